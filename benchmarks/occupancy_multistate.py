"""A dynamic multistate fit against unmarked's occuMS, and the coverage of its intervals.

python benchmarks/occupancy_multistate.py [--sites 300] [--replicates 1000]

The model has 3 states, 5 seasons, 3 visits and 18 coefficients.
"""

import argparse

from common import BUILD, UNMARKED_RSCRIPT, has_r_package, pin, report, run_r, timed

FORMULAS = {
    "occupancy": "~ habitat",
    "transition": {"0>1": "~ rain", "1>0": "~ habitat", "2>1": "~ rain"},
    "detection": {"1>1": "~ effort", "2>2": "~ effort"},
}
TRUTH = {
    "occupancy[1]": [0.1, 0.6],
    "occupancy[2]": [0.0, 1.2],
    "transition[0>1]": [-1.0, 0.7],
    "transition[0>2]": -1.6,
    "transition[1>0]": [-0.9, -0.7],
    "transition[1>2]": -0.4,
    "transition[2>0]": -1.2,
    "transition[2>1]": [-0.8, -0.6],
    "detection[1>1]": [0.3, 0.5],
    "detection[2>1]": -0.4,
    "detection[2>2]": [0.5, 0.5],
}


def speed(plan):
    import numpy as np

    import ecojax as ej

    frame = ej.simulate(plan, TRUTH, seed=0).to_frame()
    model = ej.occupancy.multistate(frame, **FORMULAS)
    first, _ = timed(lambda: ej.fit(model))
    seconds, fit = timed(lambda: ej.fit(model), 10)
    single, _ = timed(lambda: ej.fit(model, starts=1), 10)
    print(f"ecojax: {seconds * 1e3:.0f} ms with five starts, {single * 1e3:.0f} ms with one")
    print(f"ecojax: {first:.1f} s for the first fit, which compiles or reads the compile cache")
    if not has_r_package("unmarked", UNMARKED_RSCRIPT):
        print("unmarked is not installed, so the comparison is skipped.")
        return
    BUILD.mkdir(parents=True, exist_ok=True)
    frame.to_csv(BUILD / "multistate.csv", index=False)
    starts = np.concatenate([parameter.start for parameter in model.parameters().values()])
    arguments = BUILD / "multistate.csv", *(f"{start:.6f}" for start in starts)
    peer = run_r("occupancy_multistate.R", *arguments, rscript=UNMARKED_RSCRIPT)
    print(f"unmarked {peer['version']}: {peer['seconds']:.2f} s with one start")
    gap = fit.loglik - peer["loglik"]
    report("the same log-likelihood, within 1e-5", f"{gap:+.0e}", abs(gap) < 1e-5)
    worst = max(np.abs(fit.coef - peer["coef"]).max(), np.abs(fit.se - peer["se"]).max())
    report("the same estimates and errors, within 1e-3", f"{worst:.0e}", worst < 1e-3)
    ratio = peer["seconds"] / seconds
    report("a warm fit 30 times faster than unmarked", f"{ratio:.0f} times", ratio >= 30)


def coverage(plan, replicates):
    import ecojax as ej

    study = ej.study(plan, TRUTH, replicates=replicates, seed=0)
    summary = study.summary().loc["model"]
    print(f"study: {study.seconds / replicates * 1e3:.1f} ms a replicate")
    low, high = summary["coverage"].min(), summary["coverage"].max()
    reach = 3 * (0.95 * 0.05 / replicates) ** 0.5
    report(
        f"95% intervals cover within {reach:.1%}, three Monte Carlo errors",
        f"{low:.1%} to {high:.1%} for {len(summary)} quantities",
        low >= 0.95 - reach and high <= 0.95 + reach,
    )
    failures = int(summary["failures"].max())
    report("every replicate converges", f"{failures} failures", not failures)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=300)
    parser.add_argument("--replicates", type=int, default=1000, help="0 skips the study")
    options = parser.parse_args()
    pin(1)
    import ecojax as ej

    covariates = {"habitat": "site", "rain": "site-season", "effort": "visit"}
    design = ej.occupancy.survey(sites=options.sites, seasons=5, visits=3, covariates=covariates)
    plan = ej.occupancy.multistate(design.to_frame(), states=3, **FORMULAS)
    speed(plan)
    if options.replicates:
        coverage(plan, options.replicates)


if __name__ == "__main__":
    main()
