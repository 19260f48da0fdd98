"""How often a tuned VPA's intervals cover the truth, and age validation finds the true cycle.

python benchmarks/vpa_validation.py [REPLICATES]

A sample for age validation has 20 edges a month, or 4 increments a month for 5 years.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import ecojax as ej

AGES, YEARS, MONTHS = np.arange(1, 7), np.arange(1991, 2021), np.arange(1, 13)
BIOLOGY = {"weight": 0.3 * AGES**1.5, "maturity": np.minimum(AGES / 4, 1)}


def vpa_coverage(replicates):
    """The stock is projected forwards here, with none of the package's equations."""
    random, rows = np.random.default_rng(0), []
    for _ in range(replicates):
        fishing = np.outer([0.2, 0.6, 0.9, 1, 1, 1], random.uniform(0.4, 0.8, len(YEARS)))
        numbers = random.lognormal(8, 0.5, fishing.shape) * np.exp(-0.6 * AGES)[:, None]
        for year in range(1, len(YEARS)):
            alive = numbers[:, year - 1] * np.exp(-fishing[:, year - 1] - 0.25)
            numbers[1:, year] = [*alive[:-2], alive[-2:].sum()]
        catch = numbers * fishing / (fishing + 0.25) * (1 - np.exp(-fishing - 0.25))
        survey = numbers[:-1] * random.lognormal(-4, 0.25, numbers[:-1].shape)
        found = ej.fisheries.vpa(
            pd.DataFrame(catch, AGES, YEARS),
            **BIOLOGY,
            natural_mortality=0.25,
            equation="baranov",
            indices=pd.DataFrame(survey, pd.Index(AGES[:-1], name="age"), YEARS),
        )
        truth = (BIOLOGY["weight"] * BIOLOGY["maturity"]) @ numbers[:, -1]
        last = found.trajectory().loc["ssb"].iloc[-1]
        covered = last["lower"] < truth < last["upper"]
        rows.append((found.converged, last["estimate"] / truth - 1, covered))
    return pd.DataFrame(rows, columns=["converged", "bias of last SSB", "95% coverage"]).mean()


def bump(month, peak, concentration):
    return np.exp(concentration * (np.cos((month - peak) * np.pi / 6) - 1))


def cycle_choices(replicates):
    """20 fish a month for edges, and 4 a month in each of 5 years for increments.

    A sawtooth is an increment that grows all year and is then reset.
    """
    random, rows = np.random.default_rng(0), []
    year, month, _ = np.indices((5, 12, 4)).reshape(3, -1)
    for _ in range(replicates):
        peak = random.uniform(0, 12)
        for cycle, bands, shape in (
            ("none", 0, 0.3 + 0 * MONTHS),
            ("one peak", 1, bump(MONTHS, peak, 2)),
            ("one sawtooth", 1, (MONTHS - peak) % 12 / 12),
            ("two peaks", 2, bump(2 * MONTHS, 2 * peak, 1)),
        ):
            level = 0.15 + 0.6 * shape
            mean = 0.4 + 0.5 * level[month] + random.normal(0, 0.05, 5)[year]
            increments = np.abs(random.normal(mean, 0.15))
            tables = {
                "edge": {"month": MONTHS, "edge": random.binomial(20, level), "total": 20},
                "increment": {"year": year, "month": month + 1, "increment": increments},
            }
            for evidence, columns in tables.items():
                found = ej.fisheries.age_validation(pd.DataFrame(columns))
                right, table = found.bands == bands, found.table
                chosen = [table[name].idxmin() == bands for name in ("AIC", "BIC")]
                failed = table["weight"].isna().any()
                rows.append((evidence, cycle, right, *chosen, not (right or found.notes), failed))
    names = ["bands right", "AIC right", "BIC right", "wrong with no note", "failed"]
    frame = pd.DataFrame(rows, columns=["evidence", "cycle", *names])
    return frame.groupby(["evidence", "cycle"]).mean()


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    warnings.simplefilter("ignore")  # failures are counted
    print(vpa_coverage(4 * count).round(3).to_string())
    print(cycle_choices(count).to_string())
