"""Assess a simulated stock from ages and lengths, and find the index that misleads.

Figures go to output/.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import ecojax as ej
from ecojax import fisheries

years, ages = pd.Index(range(1996, 2021), name="year"), np.arange(1, 9)
settings = {
    "weight": 5 * (1 - np.exp(-0.3 * (ages + 0.2))) ** 3,
    "maturity": [0, 0.1, 0.5, 0.9, 1, 1, 1, 1],
    "natural_mortality": 0.25,
    "growth": {"Linf": 80, "K": 0.3, "t0": -0.2, "cv": 0.1},
    "index_selectivity": {"cpue": "fishery"},
}

# Simulated data. Tables of empty cells lay out what is observed, and ej.simulate fills them.
design = fisheries.catch_at_age(
    pd.Series(np.nan, years),
    indices=pd.DataFrame(np.nan, years, ["trawl", "cpue"]),
    index_kind="biomass",
    age_compositions=pd.DataFrame(np.nan, years, ages),
    length_compositions={"trawl": pd.DataFrame(np.nan, years, range(15, 85, 5))},
    sample_size=100,
    planned=True,
    **settings,
)
truth = {
    **{"R0": 1000, "initial_recruits": 1000, "steepness": 0.6, "recruitment_sd": 0.3},
    **{"age50": 3, "width": 1.5, "index_age50": 1.5, "index_width": 1},
    **{"q": 0.01, "index_sd": 0.15},
    "fishing": np.interp(years, [1996, 2006, 2011, 2016, 2020], [0.05, 0.9, 0.9, 0.2, 0.2]),
}
data = ej.simulate(design, truth, seed=1).data()

# The fleet grows 5% more efficient each year, which the model does not know.
indices = data["indices"]
indices.loc[indices["survey"] == "cpue", "value"] *= 1.05 ** np.arange(len(years))

doubtful = ej.fit(fisheries.catch_at_age(**data, **settings))
profile = fisheries.source_profile(doubtful, name="fishing:2020", points=7)
print(doubtful.message, profile, fisheries.residuals(doubtful), sep="\n\n")

fit = ej.fit(fisheries.catch_at_age(**data, **settings, source_weights={"cpue": 0}))
print(f"\nWithout the fleet's index: {fit.message}", fisheries.reference_points(fit), sep="\n")
results = {
    "per_recruit": fisheries.per_recruit(fit),
    "msy": fisheries.msy(fit),
    "retrospective": fisheries.retrospective(fit, peels=3),
    "forecast": fisheries.forecast(fit, years=5, catch=500, times_Fmsy=1),
}
figures = {"summary": fit.plot(), "kobe": fit.plot("kobe"), "profile": profile.plot()}
for name, result in results.items():
    print(f"\n{result}")
    figures[name] = result.plot()

Path("output").mkdir(exist_ok=True)
for name, figure in figures.items():
    figure.savefig(f"output/catch_at_age_{name}.png")
