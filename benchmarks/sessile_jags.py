"""The exact sessile posterior against JAGS, for each kind of surroundings.

python benchmarks/sessile_jags.py [--points 25] [--draws 1000]

The survey has 5 seasons, 2 visits and 3 states. A point's surroundings are the whole plot, a
radius or a kernel.
"""

import argparse
import warnings

from common import has_r_package, pin, report, timed

pin(1)

import numpy as np  # noqa: E402
from jags import agreement, run_jags  # noqa: E402

import ecojax as ej  # noqa: E402

STATES, SEASONS, VISITS, RADIUS = ["rock", "mussel", "alga"], 5, 2, 1.5
TRANSITION = [[0.6, 0.25, 0.15], [0.1, 0.8, 0.1], [0.25, 0.15, 0.6]]
KINDS = {"plot-wide": {}, "neighbourhood": {"radius": RADIUS}, "kernel": {"kernel": "gaussian"}}
LIMIT = 4  # Monte Carlo errors, for the largest of some 50 gaps


def peer_data(model, options):
    places = model.to_frame().groupby("site")[["x", "y"]].first().to_numpy()
    squared = ((places[:, None] - places) ** 2).sum(-1)
    return {
        "y": np.asarray(model.y) + 1,
        "near": squared <= options.get("radius", np.inf) ** 2,
        "squared": squared * ("kernel" in options),
        "ones": np.ones(len(STATES)),
        "labels": np.arange(len(STATES)) + 1,
        "states": len(STATES),
        "points": len(places),
        "seasons": SEASONS,
        "visits": VISITS,
    } | ({} if "kernel" in options else {"bandwidth": 1})


def compare(kind, options, points, draws):
    plan = ej.occupancy.sessile_survey(
        states=STATES, sites=points, seasons=SEASONS, visits=VISITS, composition="exact", **options
    )
    extra = {"bandwidth": 1.0} if "kernel" in options else {}
    model = ej.simulate(plan, plan.coefficients(transition=TRANSITION, error=0.3, **extra), seed=1)
    steps = {"chains": 2, "warmup": 300, "draws": draws}
    with warnings.catch_warnings(action="ignore"):  # about the few draws of a call that compiles
        ej.sample(model, **steps | {"draws": 10})
    seconds, posterior = timed(lambda: ej.sample(model, **steps))
    ours = {name: posterior.samples[name] for name in ("error", *extra)}
    for name in ("transition", "cover"):
        values = posterior.recorded[name]
        ours |= {
            f"{name}[{i + 1},{j + 1}]": values[..., i, j] for i, j in np.ndindex(values.shape[2:])
        }
    theirs, peer_seconds = run_jags(
        "sessile.jags",
        peer_data(model, options),
        ["error", "transition", "cover", *extra],
        inits={"z": np.asarray(model.states) + 1},
        **steps,
    )
    table = agreement(ours, theirs)
    print(f"\n{kind}\n{table[~table.index.str.startswith('cover')].round(3).to_string()}")
    worst = table[["z_mean", "z_variance"]].abs().to_numpy().max()
    figure = f"largest gap in {len(table)} means and variances {worst:.1f} Monte Carlo errors"
    report(f"{kind} posterior agrees with JAGS", figure, worst < LIMIT)
    speeds = table["ess"].min() / seconds, table["jags_ess"].min() / peer_seconds
    print(f"Effective samples per second: {speeds[0]:.0f}, against {speeds[1]:.0f} for JAGS")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--points", type=int, default=25)
    parser.add_argument("--draws", type=int, default=1000)
    arguments = parser.parse_args()
    if not has_r_package("rjags"):
        parser.exit(message="Skipped: R's rjags is not installed.\n")
    for kind, options in KINDS.items():
        compare(kind, options, arguments.points, arguments.draws)
