"""Whether catch-at-age recovers a stock that NumPy simulates, and how long a fit takes.

python benchmarks/catch_at_age_recovery.py [REPLICATES]

The data are ages from the catch, lengths from a survey, and two indices. Fits have one start.
"""

import sys

from common import pin, report, timed

pin(1)

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402

import ecojax as ej  # noqa: E402

YEARS, AGES = pd.Index(range(1996, 2021), name="year"), np.arange(1, 9)
BINS = np.arange(15, 85, 5)
LENGTH = 80 * (1 - np.exp(-0.3 * (AGES + 0.2)))
WEIGHT, MATURITY, M = 5 * (LENGTH / 80) ** 3, np.array([0, 0.1, 0.5, 0.9, 1, 1, 1, 1]), 0.25
LEVEL = np.interp(YEARS, [1996, 2006, 2011, 2016, 2020], [0.05, 0.9, 0.9, 0.2, 0.2])
FISHERY, SURVEY = 1 / (1 + 19 ** ((3 - AGES) / 1.5)), 1 / (1 + 19 ** (1.5 - AGES))
TRUTH = {"R0": 1000, "steepness": 0.6, "recruitment_sd": 0.3, "age50": 3}


def steady(total):
    numbers = TRUTH["R0"] * np.exp(total - total.cumsum())
    numbers[-1] /= 1 - np.exp(-total[-1])
    return numbers


def simulated(random):
    """Total catch with its ages, a survey with its lengths, and a fleet's catch rate."""
    fishing, h = np.outer(LEVEL, FISHERY), TRUTH["steepness"]
    unfished = steady(np.full(len(AGES), M)) @ (WEIGHT * MATURITY)
    rows = [steady(fishing[0] + M) * random.lognormal(0, 0.3, len(AGES))]
    for year in fishing[:-1]:
        left, alive = rows[-1] @ (WEIGHT * MATURITY) / unfished, rows[-1] * np.exp(-year - M)
        recruits = TRUTH["R0"] * 4 * h * left / (1 - h + (5 * h - 1) * left)
        rows.append(np.array([recruits * random.lognormal(0, 0.3), *alive[:-2], alive[-2:].sum()]))
    numbers = np.array(rows)
    caught = numbers * fishing / (fishing + M) * (1 - np.exp(-fishing - M))
    aged = random.multinomial(100, caught / caught.sum(1, keepdims=True))
    measured = []
    for seen in numbers * SURVEY:
        lengths = random.choice(LENGTH, 100, p=seen / seen.sum()) * random.normal(1, 0.1, 100)
        measured.append(np.bincount(np.digitize(lengths, BINS[1:]), minlength=len(BINS)))
    indices = 0.01 * numbers @ (WEIGHT * [SURVEY, FISHERY]).T
    indices *= random.lognormal(0, 0.15, indices.shape)
    model = ej.fisheries.catch_at_age(
        pd.Series(caught @ WEIGHT * random.lognormal(0, 0.05, len(YEARS)), YEARS),
        weight=WEIGHT,
        maturity=MATURITY,
        natural_mortality=M,
        indices=pd.DataFrame(indices, YEARS, ["trawl", "cpue"]),
        index_kind="biomass",
        index_selectivity={"cpue": "fishery"},
        age_compositions=pd.DataFrame(aged, YEARS, AGES),
        length_compositions={"trawl": pd.DataFrame(measured, YEARS, BINS)},
        growth={"Linf": 80, "K": 0.3, "t0": -0.2, "cv": 0.1},
    )
    latest = {"current_B": numbers[-1] @ (WEIGHT * MATURITY), "current_F": fishing[-1].max()}
    return model, pd.Series(TRUTH | latest)


def main(replicates):
    errors, covered, seconds = [], [], []
    for seed in range(replicates):
        model, truth = simulated(np.random.default_rng(seed))
        took, fit = timed(lambda model=model: ej.fit(model, starts=1))
        seconds.append(took)
        print(f"Replicate {seed}: {fit.status.value} in {took:.1f} s", flush=True)
        if fit.converged:
            rows = pd.concat([fit.summary(), fit.derived]).loc[truth.index]
            errors.append(rows["estimate"] / truth - 1)
            covered.append((rows["lower"] < truth) & (truth < rows["upper"]))
    errors, coverage = pd.DataFrame(errors), pd.DataFrame(covered).mean()
    table = {"bias": errors.mean(), "rmse": (errors**2).mean() ** 0.5, "coverage": coverage}
    print(pd.DataFrame(table).round(3))
    print(f"First fit {seconds[0]:.1f} s, and later ones {np.median(seconds[1:]):.2f} s")
    report("fits converge", f"{len(errors)} of {replicates}", len(errors) >= 0.95 * replicates)
    bias = errors[["current_B", "current_F"]].mean().abs().max()
    report("the last biomass and F are within 5% on average", f"{bias:.1%}", bias < 0.05)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
