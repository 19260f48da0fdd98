"""Which harvest rule should manage a rebuilding stock? All data are simulated.

A production model's posterior is sampled, and rules are tried on it and on two worlds that the
manager does not expect. The hockey stick is then tuned to be safe in all three.
"""

import sys

import numpy as np
import pandas as pd

import ecojax as ej
from ecojax import fisheries
from ecojax.fisheries import rules

years = np.arange(1991, 2021)
catch = np.interp(years, [1991, 1998, 2005, 2010, 2020], [30, 135, 120, 40, 50])
design = fisheries.production(pd.DataFrame({"year": years, "catch": catch}), planned=True)
data = ej.simulate(design, {"r": 0.4, "K": 1000, "q": 0.01, "index_sd": 0.15}, seed=1)
posterior = ej.sample(data, seed=0, target_accept=0.95)

errors = {"process_sd": 0.08, "implementation_sd": 0.1}
models = {
    "as fitted": fisheries.operating_model(posterior, **errors),
    "less productive": fisheries.operating_model(posterior, **errors, scale={"r": 0.7}),
    "creeping index": fisheries.operating_model(posterior, **errors, index_drift=0.02),
}
candidates = {
    "constant catch": rules.constant_catch(90),
    "constant F": rules.constant_F(times_Fmsy=1),
    "hockey stick": rules.hockey_stick(max_change=0.3),
    "PBR": rules.pbr(growth_rate=0.4),
    "index rule": rules.level_and_trend(target=0.8),
    "yearly refit": rules.refit(priors={"r": (0.4, 0.5)}),
}
size = {"years": 30, "replicates": int(sys.argv[1]) if len(sys.argv) > 1 else 1000, "lag": 1}
print(fisheries.evaluate_strategies(models, candidates, **size), end="\n\n")

ranges = {"times_Fmsy": (0.2, 1.5), "trigger": (0.5, 2)}
limits = {"P(B<Blim)": 0.05, "catch_change": 0.2}
print(fisheries.tune_rule(models, candidates["hockey stick"], ranges, at_most=limits, **size))
