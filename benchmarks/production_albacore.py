"""A warm fit of the continuous-time model to South Atlantic albacore, on one core, against spict.

Run: python benchmarks/production_albacore.py [--no-peer]

The model has 738 states. ecojax's time runs from the file to the reference points and yearly
series with their errors, and includes restarting two variances near zero.
"""

import sys

from common import REFERENCE, has_r_package, pin, report, run_r, timed

pin(1)

import ecojax as ej  # noqa: E402

DATA = REFERENCE / "production" / "albacore.csv"
CONSTANT = 3.22392589148924  # in spict's objective, from a prior on a parameter that is not used


def assess(**options):
    """From the file to the reference points and yearly series, all with standard errors."""
    fit = ej.fit(ej.fisheries.continuous_production(DATA), **options)
    return fit.objective + CONSTANT, fit.derived.loc["MSY", "estimate"]


def main():
    if not DATA.exists():
        sys.exit(f"This benchmark needs {DATA}: the albacore series of Polacheck et al. (1993).")
    first, _ = timed(assess)
    one, (objective, msy) = timed(lambda: assess(starts=1), 5)
    default, _ = timed(assess, 3)
    print(f"ecojax: {one:.3f} s from one start, {default:.3f} s with default starts")
    print(
        f"  objective {objective:.5f}, MSY {msy:.4f}; first call, with compilation, {first:.1f} s"
    )
    if "--no-peer" in sys.argv or not has_r_package("spict"):
        print("spict was skipped.")
        return
    peer = run_r("production_spict.R", DATA)
    for name, way in peer.items():
        print(f"spict {name}: {way['seconds']:.3f} s, objective {way['objective']:.5f}")
        if abs(way["objective"] - objective) > 1e-3 or abs(way["MSY"] / msy - 1) > 1e-2:
            sys.exit("The answers differ.")
    for name, way in peer.items():
        seconds = way["seconds"]
        figure = f"{seconds / one:.1f} times from one start, {seconds / default:.1f} by default"
        report(f"5 times spict ({name})", figure, seconds / default >= 5)


if __name__ == "__main__":
    main()
