"""Effective samples per second for the litter model at the published design, against JAGS.

python benchmarks/litter_jags.py [--draws 1000] [--jags-draws 1000] [--monthly-draws 200]
"""

import argparse
import sys

from common import HERE, has_r_package, pin, report, timed

pin(1)
sys.path.append(str(HERE.parent / "examples"))

import litter_recovery as published  # noqa: E402
import numpy as np  # noqa: E402
from jags import agreement, run_jags  # noqa: E402

import ecojax as ej  # noqa: E402

LIMIT = 4  # Monte Carlo errors


def peer_data(model):
    bags, climate = model.to_frame(), published.design()[1]
    sites, replicates = bags["site"].nunique(), bags["replicate"].nunique()
    mass = bags["mass"].to_numpy().reshape(sites, replicates, -1)
    return {
        "mass": mass,
        "gap": bags["month"].to_numpy().reshape(mass.shape)[:, 0, 0],
        "month": (published.PLACED - 1 + np.arange(bags["month"].max())) % 12 + 1,
        **{name: climate[name].to_numpy().reshape(sites, 12) for name in ("temperature", "rain")},
        **dict(zip(("sites", "replicates", "steps"), mass.shape, strict=True)),
        "initial": published.INITIAL,
        "initial_sd": published.INITIAL_SD,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--jags-draws", type=int, default=1000)
    parser.add_argument("--monthly-draws", type=int, default=200, help="0 skips that model")
    arguments = parser.parse_args()
    if not has_r_package("rjags"):
        parser.exit(message="Skipped: R's rjags is not installed.\n")

    model = ej.simulate(published.planned(), published.TRUTH, seed=0)
    options = {"priors": published.PRIORS, "chains": 2, "warmup": 300}
    cold, _ = timed(lambda: ej.sample(model, draws=10, **options))
    seconds, posterior = timed(lambda: ej.sample(model, draws=arguments.draws, **options))
    ours = {name: posterior.samples[name] for name in published.TRUTH}
    print(f"ecojax: {seconds:.2f} s, after a first call of {cold:.1f} s that compiles")
    print(posterior.message)

    for peer, draws in (("filtered", arguments.jags_draws), ("monthly", arguments.monthly_draws)):
        if not draws:
            continue
        # JAGS starts at the truth, so a short warm-up is enough.
        steps = {"chains": 2, "warmup": max(50, draws // 10), "draws": draws}
        theirs, peer_seconds = run_jags(
            f"litter_{peer}.jags", peer_data(model), ours, inits=published.TRUTH, glm=True, **steps
        )
        table = agreement(ours, theirs)
        print(f"\nJAGS, {peer}: {peer_seconds:.1f} s\n{table.round(3).to_string()}")
        speeds = table["ess"].min() / seconds, table["jags_ess"].min() / peer_seconds
        figure = f"{speeds[0]:.1f} against {speeds[1]:.2f}, {speeds[0] / speeds[1]:.0f} times"
        claim = f"effective samples per second at least 10 times those of JAGS, {peer}"
        report(claim, figure, speeds[0] >= 10 * speeds[1])
        # The monthly model's chains move too slowly for their Monte Carlo error to be known.
        if peer == "filtered":
            worst = table[["z_mean", "z_variance"]].abs().to_numpy().max()
            report("the posteriors agree", f"largest gap {worst:.1f} errors", worst < LIMIT)
