import numpy as np
import pandas as pd

from ecojax import foodweb


def ecopath():
    groups = {
        "group": ["cod", "sprat", "algae", "detritus"],
        "type": ["consumer", "consumer", "producer", "detritus"],
        "B": [1, 8, 40, 100],
        "PB": [0.9, 1.6, 5, None],
        "QB": [4, 8, None, None],
        "landings boats": [0.4, 1, None, None],
    }
    diet = {"prey": ["sprat", "algae"], "cod": [1, 0], "sprat": [0, 1]}
    return {"groups": pd.DataFrame(groups), "diet": pd.DataFrame(diet)}


def ecosim():
    return {"web": foodweb.ecopath(**ecopath()), "years": 8, "effort": {"boats": [2] * 4 + [0] * 4}}


def _run():
    return foodweb.ecosim(**ecosim())


def ecosim_model():
    noise = np.random.default_rng(0).lognormal(0, 0.02, (8, 2))
    biomass = _run().annual_biomass[["cod", "sprat"]] * noise
    return {"run": _run(), "biomass": biomass.reset_index(), "shared_sigma": True}


CASES = {
    "foodweb.ecopath": ecopath,
    "foodweb.ecosim": ecosim,
    "foodweb.ecosim_model": ecosim_model,
    "foodweb.monte_carlo": lambda: {"run": _run(), "members": 8},
    "foodweb.optimal_effort": lambda: {"run": _run(), "starts": 1},
}
