import numpy as np
import pandas as pd

import ecojax as ej


def glm():
    generator = np.random.default_rng(0)
    year, depth = np.arange(90) % 3, generator.normal(size=90)
    catch = generator.poisson(np.exp(1 + 0.3 * year + 0.4 * depth))
    data = pd.DataFrame({"year": 2001 + year, "depth": depth, "catch": catch})
    return {"formula": "catch ~ factor(year) + depth", "data": data, "family": "poisson"}


def daily_fishery():
    generator = np.random.default_rng(0)
    closed = generator.random(120) < 0.2
    catch = generator.gamma(3, 1, 120) * (generator.random(120) < 0.7) * ~closed
    days = pd.DataFrame({"day": range(120), "closed": 1 * closed, "catch": catch})
    return {"data": days, "boats": None, "catch": "~ 1"}


def meta_analysis():
    generator = np.random.default_rng(0)
    variances = generator.uniform(0.02, 0.1, 25)
    effects = generator.normal(0.3, np.sqrt(variances + 0.2))
    return {"data": pd.DataFrame({"yi": effects, "vi": variances})}


CASES = {
    "meta.analysis": meta_analysis,
    "regression.glm": glm,
    "regression.daily_fishery": daily_fishery,
    "regression.cpue_index": lambda: {"model": ej.regression.glm(**glm())},
    "regression.subsets": lambda: {"model": ej.regression.glm(**glm())},
}
