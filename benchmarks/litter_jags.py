"""Effective samples per second for the litter model at the published design, against JAGS.

python benchmarks/litter_jags.py [--draws 1000] [--jags-draws 1500]

JAGS starts at the truth, and has the states integrated out by a Kalman filter.
"""

import argparse
import sys
import warnings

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
        "one": 1,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--jags-draws", type=int, default=1500)
    arguments = parser.parse_args()
    if not has_r_package("rjags"):
        parser.exit(message="Skipped: R's rjags is not installed.\n")

    model = ej.simulate(published.planned(), published.TRUTH, seed=0)
    options = {"priors": published.PRIORS, "chains": 2, "target_accept": 0.95}
    with warnings.catch_warnings(action="ignore"):  # about its few draws
        cold, _ = timed(lambda: ej.sample(model, draws=10, **options))
    seconds, posterior = timed(lambda: ej.sample(model, draws=arguments.draws, **options))
    ours = {name: posterior.samples[name] for name in published.TRUTH}
    print(f"ecojax: {seconds:.2f} s, after a first call of {cold:.1f} s that compiles")
    print(posterior.message)

    # JAGS starts at the truth, so a short warm-up is enough.
    data, inits, draws = peer_data(model), dict(published.TRUTH), arguments.jags_draws
    cooling = np.log(inits["q10"]) * (data["temperature"].mean() - 30) / 10
    inits["centre"] = np.log(inits.pop("k")) + cooling
    steps = {"chains": 2, "warmup": max(50, draws // 10), "draws": draws}
    theirs, peer_seconds = run_jags("litter.jags", data, ours, inits=inits, glm=True, **steps)
    table = agreement(ours, theirs)
    print(f"JAGS: {peer_seconds:.1f} s\n{table.round(3).to_string()}")
    speeds = table["ess"].min() / seconds, table["jags_ess"].min() / peer_seconds
    figure = f"{speeds[0]:.1f} against {speeds[1]:.2f}, {speeds[0] / speeds[1]:.0f} times"
    report("10 times JAGS's effective samples per second", figure, speeds[0] >= 10 * speeds[1])
    worst = table[["z_mean", "z_variance"]].abs().to_numpy().max()
    report("the posteriors agree", f"largest gap {worst:.1f} Monte Carlo errors", worst < LIMIT)
