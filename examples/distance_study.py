"""Reruns the simulation study of the hazard-probability model (Okamura and others 2003).

    python examples/distance_study.py FOLDER [--observers AB] [--replicates 1000]

All data are simulated. The published figures are from tables 2-4 of Okamura's study of marine
mammal assessment, and rest on 100 replicates.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import ecojax as ej
from ecojax.core.figures import panels

# Ten transects of length 100 and half-width 4, with 100 animals in each: a density of 0.125.
PLAN = pd.DataFrame({"Sample.Label": range(1, 11), "Effort": 100, "Area": 8000, "Animals": 100})
SPEED, HALF_WIDTH = 10, 4
DENSITY, TRUE_DENSITY = "density[Total]", 0.125
KNOWN = {"fixed": {"rate:Intercept": np.log(5)}}
TRUTH = {"sigma:Intercept": np.log(1.5), "mu:Intercept": np.log(0.7 / 0.3), "gamma": 2}
TRUTH |= KNOWN["fixed"]
INFORMED = {"sigma:informed": np.log(1.2 / 1.5), "mu:informed": np.log(0.6 / 0.4 / (0.7 / 0.3))}

FIGURES = ["sightings", "g(0)", "w", "density", "bias %", "CV", "estimated CV", "RMSE"]
PUBLISHED = {
    ("AB", "rate known"): [196.69, 0.499, 0.787, 0.125, 0.307, 0.086, 0.089, 0.011],
    ("AB", "rate known, x only"): [196.69, 0.496, 0.779, 0.127, 1.689, 0.104, 0.105, 0.014],
    ("AB", "rate estimated"): [196.69, 0.467, 0.735, 0.137, 9.595, 0.177, 0.169, 0.026],
    ("AB", "rate estimated, x only"): [196.69, 0.466, 0.734, 0.138, 10.017, 0.183, 0.171, 0.027],
    ("AC", "rate known"): [158.08, 0.441, 0.632, 0.126, 1.017, 0.123, 0.117, 0.015],
    ("AC", "rate estimated"): [158.08, 0.411, 0.587, 0.151, 20.402, 0.426, 0.362, 0.060],
    ("ABC", "rate known"): [214.95, 0.535, 0.861, 0.125, 0.054, 0.078, 0.077, 0.010],
    ("ABC", "rate estimated"): [214.95, 0.504, 0.809, 0.135, 7.964, 0.146, 0.149, 0.022],
}


def planned(observers, forward="all"):
    """A and B are alike. C, if present, has its own sigma and mu."""
    formula = "~ informed" if "C" in observers else "~ 1"
    return ej.distance.hazard_probability(
        PLAN,
        observers=observers,
        forward=forward,
        sigma=formula,
        mu=formula,
        speed=SPEED,
        truncation=HALF_WIDTH,
    )


def run(observers, replicates, perpendicular=True):
    """One study, in which every estimator is fitted to the same simulated surveys."""
    model = planned(observers)
    estimators = {"rate known": (model, KNOWN)}
    if observers == "AB":
        if perpendicular:
            x_only = planned(observers, "none")
            estimators |= {"rate known, x only": (x_only, KNOWN), "rate estimated, x only": x_only}
        estimators["g(0) = 1"] = ej.distance.conventional(PLAN, truncation=HALF_WIDTH)
    truth = TRUTH | (INFORMED if "C" in observers else {})
    return ej.study(model, truth, replicates=replicates, seed=0, estimators=estimators)


def usable(study):
    """The fits with a density and its error, by estimator.

    That keeps a fit whose mu is at its limit of 1. It leaves out one whose rate has gone to zero,
    as happens when a survey has no delayed duplicates.
    """
    table = study.table
    good = table["status"].isin(["converged", "boundary"]) & table[f"se({DENSITY})"].notna()
    groups = table[good].groupby("estimator", observed=True)
    return {"rate estimated" if label == "model" else label: fits for label, fits in groups}


def figures(fits, replicates):
    density = fits[DENSITY]
    cv = fits[f"se({DENSITY})"] / density
    reach = stats.t.ppf(0.975, fits[f"df({DENSITY})"]) * np.sqrt(np.log1p(cv**2))
    return {
        "sightings": fits["sightings"].mean(),
        "g(0)": np.nan_to_num(fits["g0"].mean(), nan=1),
        "w": fits["effective_width"].mean(),
        "density": density.mean(),
        "bias %": 100 * (density.mean() / TRUE_DENSITY - 1),
        "CV": density.std() / density.mean(),
        "estimated CV": cv.mean(),
        "RMSE": np.sqrt(((density - TRUE_DENSITY) ** 2).mean()),
        "coverage %": 100 * (abs(np.log(density / TRUE_DENSITY)) <= reach).mean(),
        "failures": replicates - len(fits),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where to write the table and the figure")
    parser.add_argument("--observers", nargs="+", choices=["AB", "AC", "ABC"])
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--quick", action="store_true", help="leave out the fits to x only")
    options = parser.parse_args()

    rows, densities = {}, {}
    for observers in options.observers or ["AB", "AC", "ABC"]:
        study = run(observers, options.replicates, not options.quick)
        for label, fits in usable(study).items():
            rows[observers, label, "ecojax"] = figures(fits, options.replicates)
            if (observers, label) in PUBLISHED:
                published = dict(zip(FIGURES, PUBLISHED[observers, label], strict=True))
                rows[observers, label, "published"] = published
            densities[f"{observers}, {label}"] = fits[DENSITY]
    table = pd.DataFrame.from_dict(rows, orient="index")
    table = table.rename_axis(["observers", "estimator", "source"]).astype({"failures": "Int64"})
    print(f"{options.replicates:,} simulated surveys, with a true density of {TRUE_DENSITY}")
    print(table.round(3).astype(object).fillna("").to_string())

    options.folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(options.folder / "distance_study.csv")
    figure, (axes,) = panels(size=(7, 1.2 + 0.4 * len(densities)))
    axes.axvline(TRUE_DENSITY, color="0.7")
    for row, values in enumerate(densities.values(), 1):
        low, middle, high = values.quantile([0.025, 0.5, 0.975])
        axes.errorbar(middle, row, xerr=[[middle - low], [high - middle]], fmt="o", color="#0072B2")
    axes.set_yticks(range(1, len(densities) + 1), list(densities))
    axes.set(xlabel="Median and 95% range of the estimates of density")
    axes.invert_yaxis()
    figure.savefig(options.folder / "distance_study.png", dpi=150)


if __name__ == "__main__":
    main()
