"""What does ignoring process error do to the intervals of a production model? Simulated data."""

import numpy as np
import pandas as pd

import ecojax as ej

years = np.arange(1981, 2021)
catch = np.interp(years, [1981, 1992, 1998, 2004, 2020], [20, 115, 110, 35, 70])
frame = pd.DataFrame({"year": years, "catch": catch})
state_space = ej.fisheries.production(frame, state_space=True, planned=True)
deterministic = ej.fisheries.production(frame, planned=True)

truth = {"r": 0.4, "K": 1000, "q": 0.01, "index_sd": 0.08, "process_sd": 0.07}
study = ej.study(
    state_space, truth, replicates=1000, seed=0, estimators={"no process error": deterministic}
)
# A variance estimated at zero is a boundary, and the other estimates are still valid.
scores = study.summary(boundary=True)[["truth", "bias", "rmse", "coverage", "failures"]]
print(scores[scores.index.isin(["MSY", "Bmsy", "current_B/Bmsy"], level=1)].to_string())
