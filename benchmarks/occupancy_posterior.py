"""The posterior of dynamic occupancy: agreement with JAGS, and effective samples per second.

python benchmarks/occupancy_posterior.py

ecojax runs 2 chains of 1,000 draws. The ratio is of the least effective samples a second, and
JAGS's time leaves out the building of its graph. The gaps are between the two sides' posterior
means and variances.
"""

from common import has_r_package, pin, report, timed

pin(1)

import numpy as np  # noqa: E402
import numpyro.distributions as dist  # noqa: E402
from jags import agreement, run_jags  # noqa: E402
from occupancy_design import SHAPE, TRUTH, survey  # noqa: E402
from scipy.special import expit  # noqa: E402

import ecojax as ej  # noqa: E402

RUN = {"chains": 2, "warmup": 200, "draws": 1000}


def arrays(model):
    frame = model.to_frame().sort_values(["site", "season", "visit"], key=lambda c: c.astype(int))
    columns = frame.columns.difference(["site", "season", "visit"])
    return {name: frame[name].to_numpy(float).reshape(*SHAPE.values()) for name in columns}


def race(title, model, prior, script, data, draws_of):
    priors = dict.fromkeys(TRUTH, prior)
    first, _ = timed(lambda: ej.sample(model, priors=priors, **RUN))
    seconds, posterior = timed(lambda: ej.sample(model, priors=priors, **RUN), 3)
    inits = {"z": np.ones((SHAPE["sites"], SHAPE["seasons"]))}
    theirs, their_seconds = run_jags(script, data | SHAPE, TRUTH, inits=inits, **RUN)
    table = agreement(draws_of(posterior.samples), theirs)
    print(f"\n{title}\n{table.round(3).to_string()}")
    rate, their_rate = table["ess"].min() / seconds, table["jags_ess"].min() / their_seconds
    print(f"ecojax {seconds:.2f} s (compiling {first - seconds:.1f} s), JAGS {their_seconds:.1f} s")
    gap = table[["z_mean", "z_variance"]].abs().max().max()
    report("means and variances within 3.5 Monte Carlo errors", f"{gap:.1f}", gap < 3.5)
    figure = f"{rate:.0f} against {their_rate:.1f} a second, {rate / their_rate:.0f} times"
    report("10 times JAGS's effective samples", figure, rate >= 10 * their_rate)


if __name__ == "__main__":
    if not has_r_package("rjags"):
        raise SystemExit("This benchmark needs JAGS and R's rjags.")
    model = ej.simulate(survey(), TRUTH, seed=0)
    data = arrays(model)
    race(
        "With covariates",
        model,
        dist.Normal(0, 2),
        "occupancy_dynamic.jags",
        data | {"habitat": data["habitat"][:, 0, 0]},
        lambda samples: {f"{k}[{i + 1}]": samples[k][..., i] for k in TRUTH for i in range(2)},
    )
    # A logistic prior on the logit is uniform on the probability.
    model = ej.simulate(ej.occupancy.survey(**SHAPE), {k: v[0] for k, v in TRUTH.items()}, seed=0)
    race(
        "Without covariates, where JAGS's updates are conjugate",
        model,
        dist.Logistic(0, 1),
        "occupancy_constant.jags",
        {"found": arrays(model)["y"].sum(-1)},
        lambda samples: {key: expit(samples[key][..., 0]) for key in TRUTH},
    )
