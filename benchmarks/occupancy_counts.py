"""N-mixture fits against unmarked's pcount, their time by the number of sites, and their coverage.

python benchmarks/occupancy_counts.py [speed] [first] [scale] [coverage]

The tight K keeps unmarked's log-likelihood within 1e-4. Coverage is from 400 replicates of each
mixture and of Royle-Nichols.
"""

import sys
import tempfile

from common import (
    BUILD,
    REFERENCE,
    UNMARKED_RSCRIPT,
    peak_megabytes,
    pin,
    report,
    run_json,
    run_r,
    timed,
)

MALLARD = REFERENCE / "counts" / "mallard.csv"
FORMULAS = {"abundance": "~ length + elev + forest", "detection": "~ ivel + date + I(date^2)"}
MIXTURES = {"poisson": "P", "negative_binomial": "NB"}
FIRST = f"""
import ecojax as ej
fit = ej.fit(ej.occupancy.n_mixture({str(MALLARD)!r}, **{FORMULAS}))
print(fit.summary())
print(fit.loglik)
"""


def unmarked(path, mixture="poisson", bound=0, repeats=1):
    """With TMB, its fastest engine here. A `bound` of 0 is its own: the largest count plus 100."""
    options = f"{FORMULAS['detection']} {FORMULAS['abundance']}", MIXTURES[mixture], "TMB"
    return run_r("occupancy_counts.R", path, *options, bound, repeats, rscript=UNMARKED_RSCRIPT)


def simulated(sites, mean):
    import numpy as np

    import ecojax as ej

    covariates = dict.fromkeys(["length", "elev", "forest"], "site")
    covariates |= dict.fromkeys(["ivel", "date"], "visit")
    plan = ej.occupancy.abundance_survey(sites=sites, visits=3, covariates=covariates, **FORMULAS)
    truth = {"abundance": [np.log(mean), 0.1, -0.2, 0.1], "detection": [0.3, 0.3, -0.3, 0.0]}
    return ej.simulate(plan, truth, seed=0).to_frame()


def warm(data, mixture="poisson", repeats=10):
    import ecojax as ej

    model = ej.occupancy.n_mixture(data, mixture=mixture, **FORMULAS)
    ej.fit(model)
    return timed(lambda: ej.fit(model), repeats)


def speed():
    """unmarked also gets a tight bound on N, as from a user who knows the answer."""
    BUILD.mkdir(parents=True, exist_ok=True)
    simulated(100, 300).to_csv(BUILD / "hundreds.csv", index=False)
    simulated(1000, 3).to_csv(BUILD / "few.csv", index=False)
    cases = {
        "mallard, Poisson": (MALLARD, "poisson", [0, 15]),
        "mallard, negative binomial": (MALLARD, "negative_binomial", [0, 25]),
        "1,000 sites with 3 animals": (BUILD / "few.csv", "poisson", [0, 25]),
        "100 sites with 300 animals": (BUILD / "hundreds.csv", "poisson", [700]),
    }
    for name, (path, mixture, bounds) in cases.items():
        seconds, fit = warm(path, mixture)
        for bound in bounds:
            peer = unmarked(path, mixture, bound, 2)
            ratio, gap = peer["seconds"] / seconds, fit.loglik - peer["loglik"]
            figure = (
                f"{seconds * 1e3:.1f} ms against {peer['seconds'] * 1e3:.0f}, {ratio:.0f} times"
            )
            claim = f"{name}, K = {peer['bound']}: 30 times faster, to the same log-likelihood"
            report(claim, f"{figure}, {gap:+.0e}", ratio >= 30 and abs(gap) < 1e-4)


def first():
    def ours():
        with tempfile.TemporaryDirectory() as cache:
            return run_json(sys.executable, "-c", FIRST, ECOJAX_CACHE=cache, ECOJAX_TIER="auto")

    seconds = timed(ours, 2)[0]
    for bound in (0, 15):
        theirs, peer = timed(lambda bound=bound: unmarked(MALLARD, bound=bound), 2)
        claim = f"a first fit in twice unmarked's process, K = {peer['bound']}"
        report(claim, f"{seconds:.2f} s against {theirs:.2f}", seconds <= 2 * theirs)


def scale():
    for mean, sizes in ((3, (1000, 10_000)), (300, (300, 3000))):
        small, large = (warm(simulated(sites, mean), repeats=1)[0] for sites in sizes)
        claim = f"ten times {sizes[0]:,} sites of {mean} animals in at most 12 times as long"
        report(claim, f"{small:.3f} s and {large:.3f} s", large <= 12 * small)
    print(f"peak memory: {peak_megabytes():.0f} MB")


def coverage(replicates=400):
    import ecojax as ej

    truth = {"abundance": [0.7, 0.5], "detection": -0.3}
    cases = {
        "Poisson": ({}, {}),
        "negative binomial": ({"mixture": "negative_binomial"}, {"dispersion": 2.0}),
        "zero-inflated": ({"mixture": "zero_inflated"}, {"zero_inflation": 0.3}),
        "Royle-Nichols": ({"records": "detections"}, {"abundance": [0.0, 0.5]}),
    }
    for name, (options, more) in cases.items():
        plan = ej.occupancy.abundance_survey(
            sites=150, visits=4, covariates={"x": "site"}, abundance="~ x", **options
        )
        summary = ej.study(plan, truth | more, replicates=replicates, seed=0).summary()
        low, high = summary["coverage"].min(), summary["coverage"].max()
        reach = 3 * (0.95 * 0.05 / replicates) ** 0.5
        report(
            f"{name}: 95% intervals cover within {reach:.1%}, three Monte Carlo errors",
            f"{low:.1%} to {high:.1%}, {summary['failures'].max():.0f} failures",
            low >= 0.95 - reach and high <= 0.95 + reach,
        )


if __name__ == "__main__":
    pin(1)
    for part in (speed, first, scale, coverage):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
