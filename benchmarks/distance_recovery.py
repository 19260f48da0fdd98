"""Bias and coverage of density from whale surveys that are recorded roughly, and with multipliers.

python benchmarks/distance_recovery.py [untimed] [bins] [schools] [multipliers]

Each starts from the design of Okamura and others (2003), with observers A and B.

The surveys of schools add ten transects in closing mode. Schools average two animals, and passing
mode misses half of those beyond the first. The survey without `mode` has 100 times the effort. The
multipliers are applied to 4,000 conventional surveys.
"""

import sys

import numpy as np
import pandas as pd
from common import HERE, report

sys.path.insert(0, str(HERE.parent / "examples"))

from distance_study import DENSITY, HALF_WIDTH, KNOWN, PLAN, SPEED, TRUTH

import ecojax as ej

SEED = 0
ACROSS, AHEAD = [0, 0.5, 1, 1.5, 2, 4], [0, 0.5, 1, 2]
SCHOOLS = {"sigma:log(size)": 0.3, "natural(school)": 1.0, "school_dispersion": 0.5}
SCHOOLS |= {"natural(counted)": 0.5}


def whales(table=PLAN, **options):
    return ej.distance.hazard_probability(table, speed=SPEED, truncation=HALF_WIDTH, **options)


def scored(label, model, replicates, truth=TRUTH, **options):
    """Prints each estimator's figures. A fit on a boundary counts if density has an error."""
    study = ej.study(model, truth, replicates=replicates, seed=SEED, progress=False, **options)
    found = study.summary(boundary=True).xs(DENSITY, level=1)
    for name, row in found.iterrows():
        se = row["sd"] / row["truth"] / (replicates - row["failures"]) ** 0.5
        print(
            f"{label if name == 'model' else name}: bias {row['relative_bias']:.2%} "
            f"(se {se:.2%}), CV {row['sd'] / row['mean']:.3f}, "
            f"coverage {row['coverage']:.1%}, failures {row['failures']:.0f} of {replicates:,}",
            flush=True,
        )
    return found


def judge(label, row):
    met = abs(row["relative_bias"]) < 0.02 and 0.92 <= row["coverage"] <= 0.97
    figure = f"{row['relative_bias']:.2%}, {row['coverage']:.1%}"
    report(f"{label}: density is biased by under 2% and covered at 92-97%", figure, met)


def untimed():
    for forward in ("first", "none"):
        label = f"Untimed, rate known, forward={forward}"
        found = scored(label, whales(timing="none", forward=forward), 4000, **KNOWN)
        judge(label, found.loc["model"])
    scored("Untimed, rate estimated, forward=first", whales(timing="none"), 300)


def bins():
    for label, options in {
        "Five bins of x, rate known": {"cutpoints": ACROSS},
        "With four of y too": {"cutpoints": ACROSS, "forward_cutpoints": AHEAD},
    }.items():
        judge(label, scored(label, whales(**options), 1000, **KNOWN).loc["model"])


def schools():
    """Ten more transects are run in closing mode. Half of the further animals are missed."""
    both = [PLAN.assign(mode="passing"), PLAN.assign(mode="closing")]
    plan = pd.concat(both, ignore_index=True).assign(**{"Sample.Label": range(20)})
    options, truth = {"sigma": "~ log(size)", "mode": "mode", "largest": 15}, TRUTH | SCHOOLS
    model, as_true = whales(plan, **options), {"fixed": KNOWN["fixed"] | {"counted:Intercept": 20}}
    estimators = {"Recorded sizes taken as true": (model, as_true)}
    found = scored("Closing and passing", model, 500, truth, estimators=estimators, **KNOWN)
    judge("Closing and passing", found.loc["model"])

    # The model without modes reads its sizes from a table, so it is fitted to one large survey.
    large = whales(plan.assign(Animals=10_000, Effort=10_000), **options)
    survey = ej.simulate(large, truth, seed=SEED).to_frame().query("mode == 'passing'")
    plain = ej.fit(whales(survey, sigma="~ log(size)"), **KNOWN).derived.loc[DENSITY]
    bias, se = plain[["estimate", "se"]] / found.loc["model", "truth"] - np.array([1, 0])
    print(f"Passing mode alone, without modes, 100 times the effort: bias {bias:.1%} (se {se:.1%})")


def multipliers():
    rates = pd.DataFrame({"name": ["production", "decay"], "rate": [25, 160], "CV": [0.1, 0.15]})
    plan = PLAN.drop(columns="Animals").assign(Density=0.125 / 4000)
    model, exact = (
        ej.distance.conventional(plan, truncation=HALF_WIDTH, multipliers=table)
        for table in (rates.assign(df=[None, 9]), rates.assign(CV=0))
    )
    estimators = {"Their errors ignored": exact}
    scored("Two multipliers", model, 4000, {"natural(scale)": 1.5}, estimators=estimators)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (untimed, bins, schools, multipliers)}
    for name in sys.argv[1:] or parts:
        parts[name]()
