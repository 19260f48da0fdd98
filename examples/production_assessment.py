"""Assess a simulated stock: fit, check, and give catch advice. Figures go to output/."""

from pathlib import Path

import numpy as np
import pandas as pd

import ecojax as ej
from ecojax import fisheries

# Simulated data: a fishery that overshoots an MSY of 100 and is then cut back.
years = np.arange(1986, 2021)
catch = np.interp(years, [1986, 1997, 2003, 2009, 2020], [20, 120, 115, 40, 70]).round()
design = fisheries.production(
    pd.DataFrame({"year": years, "catch": catch}), state_space=True, planned=True
)
truth = {"r": 0.4, "K": 1000, "q": 0.01, "index_sd": 0.08, "process_sd": 0.05}
data = ej.simulate(design, truth, seed=1).to_frame()

fit = ej.fit(fisheries.production(data, state_space=True))
print(fit.message, fisheries.reference_points(fit), sep="\n")

results = {
    "residuals": fisheries.residuals(fit),
    "retrospective": fisheries.retrospective(fit, peels=5),
    "forecast": fisheries.forecast(fit, years=5, catch={"70": 70, "110": 110}, times_Fmsy=0.8),
}
figures = {"trajectory": fit.plot(), "kobe": fit.plot("kobe")}
for name, result in results.items():
    print(f"\n{result}")
    figures[name] = result.plot()

Path("output").mkdir(exist_ok=True)
for name, figure in figures.items():
    figure.savefig(f"output/production_{name}.png")
