import numpy as np
import pandas as pd


def stock():
    generator, years = np.random.default_rng(1), np.arange(24)
    catch = np.interp(years, [0, 6, 11, 15, 23], [40, 135, 125, 35, 70])
    catch *= generator.lognormal(0, 0.1, len(years))
    biomass = [1000.0]
    for taken in catch[:-1]:
        now = biomass[-1]
        biomass.append((now + 0.4 * now * (1 - now / 1000) - taken) * generator.lognormal(0, 0.03))
    index = 0.01 * np.array(biomass) * generator.lognormal(0, 0.06, len(years))
    return pd.DataFrame({"year": 2000 + years, "catch": catch, "index": index})


def production():
    return {"data": stock(), "priors": {"r": [0.4, 0.5]}}


def continuous_production():
    priors = {"r": [0.4, 0.3], "index_ratio": [2, 0.3], "catch_ratio": [0.5, 0.3]}
    priors["initial_depletion"] = [0.95, 0.1]
    return {"data": stock(), "shape": 2.0, "steps_per_year": 1, "priors": priors}


CASES = {
    "fisheries.production": production,
    "fisheries.continuous_production": continuous_production,
}
