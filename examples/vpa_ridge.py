"""A simulated stock, assessed by untuned, tuned and ridge VPA.

Fishing falls in the last years, which an untuned VPA cannot know. The ridge weight is the one
with the least retrospective bias in spawning biomass.
"""

import numpy as np
import pandas as pd

from ecojax import fisheries

random = np.random.default_rng(3)
ages, years = np.arange(1, 8), np.arange(1996, 2021)
weight, maturity = 4 * (1 - np.exp(-0.3 * ages)) ** 3, np.array([0, 0.2, 0.7, 1, 1, 1, 1])

level = np.interp(years, [1996, 2012, 2016, 2020], [0.4, 0.8, 0.8, 0.4])
fishing = np.outer([0.15, 0.5, 0.9, 1, 1, 1, 1], level)
numbers = random.lognormal(9, 0.4, fishing.shape) * np.exp(-0.5 * (ages - 1))[:, None]
for year in range(1, len(years)):
    alive = numbers[:, year - 1] * np.exp(-fishing[:, year - 1] - 0.2)
    numbers[1:, year] = [*alive[:-2], alive[-2:].sum()]
caught = numbers * np.exp(-0.1) * (1 - np.exp(-fishing)) * random.lognormal(0, 0.1, fishing.shape)
counted = numbers[:-1] * random.lognormal(-5, 0.45, numbers[:-1].shape)

stock = {
    "catch": pd.DataFrame(caught, ages, years),
    "weight": weight,
    "maturity": maturity,
    "natural_mortality": 0.2,
}
survey = pd.DataFrame(counted, pd.Index(ages[:-1], name="age"), years)

rows = {}
for label, options in {
    "untuned": {},
    **{f"ridge {w}": {"indices": survey, "ridge": w} for w in (0, 0.2, 0.4, 0.6, 0.8)},
}.items():
    assessment = fisheries.vpa(**stock, **options)
    rho = fisheries.retrospective(assessment, peels=4).rho["ssb"]
    rows[label] = {"last SSB": assessment.ssb.iloc[-1], "Mohn's rho": rho}
table = pd.DataFrame(rows).T
print(f"Simulated data. The true last SSB is {(weight * maturity) @ numbers[:, -1]:.0f}.")
print(table.round(3))
print("Least retrospective bias:", table["Mohn's rho"].drop("untuned").abs().idxmin())
