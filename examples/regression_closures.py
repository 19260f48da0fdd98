"""Do fishers make up for a closed day? A simulated fishery in which they do not.

A day is closed after a big catch, and good fishing comes in runs. A plain GLM therefore finds that
catches and boats are high after closures. A latent AR(2) accounts for the runs, and finds nothing.

The slopes and autocorrelations are those of Ichinokawa and others (2015). The other values are
made up, so the findings match theirs and the digits do not. effort_mackerel.py goes on to what
the closures do for the stock.
"""

import sys

import numpy as np
import pandas as pd

import ecojax as ej

days = pd.DataFrame({"day": np.arange(5 * 365), "biomass": 600_000})
days["year"] = days["day"] // 365


def fishery(boats, catch):
    return ej.regression.daily_fishery(
        days,
        closure="~ over_yesterday",
        fishing="~ fished_yesterday + offset(0.44 * log(biomass / 600000))",
        boats=f"~ closed_yesterday + offset(0.96 * log(biomass / 600000)) {boats}",
        catch=f"~ closed_yesterday + log(boats) + offset(0.63 * log(biomass / 600000)) {catch}",
        licensed=25,
        threshold=2500,
        planned=True,
    )


def autoregression(part, phi, sd):
    """The parameters of ar(day, 2), from its two coefficients and its stationary sd."""
    values = {"sd": sd, "rho": phi[0] / (1 - phi[1]), "partial": phi[1]}
    return {f"{part}:{name}(ar(day))": value for name, value in values.items()}


latent, plain = fishery("+ ar(day, 2)", "+ ar(day, 2)"), fishery("", "")
truth = {
    "closure": [-5, 6.5],
    "fishing": [0.4, -0.38],
    "boats": [-0.9, 0],
    "catch": [3.7, 0, 1.3],
    "shape": 3,
    **autoregression("boats", (0.34, 0.35), sd=1.2),
    **autoregression("catch", (0.89, 0.06), sd=0.9),
}

replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 200
study = ej.study(latent, truth, replicates=replicates, seed=0, estimators={"plain GLM": plain})
effects = study.summary().query("name.str.endswith('closed_yesterday')")
print(effects[["truth", "mean", "sd", "coverage", "power", "failures"]].round(3).to_string())
