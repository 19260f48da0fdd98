import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def fishery():
    """A simulated Schaefer stock with process error, fished down and rebuilt, and two indices."""
    random = np.random.default_rng(4)
    years = np.arange(30)
    catch = np.interp(years, [0, 9, 14, 19, 29], [20, 125, 115, 30, 70])
    biomass = [1000.0]
    for removed in catch[:-1]:
        now = biomass[-1]
        biomass.append((now + 0.4 * now * (1 - now / 1000) - removed) * random.lognormal(0, 0.06))
    frame = pd.DataFrame({"year": 1990 + years, "catch": catch})
    frame["cpue"] = 0.01 * np.array(biomass) * random.lognormal(0, 0.06, 30)
    frame["survey"] = 0.5 * np.array(biomass) * random.lognormal(0, 0.1, 30)
    frame["survey_cv"] = random.uniform(0.02, 0.06, 30)
    frame.loc[[3, 11], "cpue"] = np.nan
    frame.loc[:7, "survey"] = np.nan
    return frame
