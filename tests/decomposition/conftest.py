import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def climate():
    """Normals of three sites, with one month of no rain."""
    generator = np.random.default_rng(0)
    frame = pd.DataFrame({"site": np.repeat(list("ABC"), 12), "month": np.tile(range(1, 13), 3)})
    frame = frame.assign(temperature=generator.uniform(-5, 28, 36), rain=generator.gamma(1, 50, 36))
    frame.loc[10, "rain"] = 0
    return frame


@pytest.fixture
def bags():
    """Irregular weighings of two replicates, each bag with its own initial mass."""
    generator = np.random.default_rng(1)
    months = {"A": [1, 4, 16, 28], "B": [3, 12], "C": [12, 24, 25]}
    rows = [(site, each, month) for site in months for each in (1, 2) for month in months[site]]
    frame = pd.DataFrame(rows, columns=["site", "replicate", "month"])
    frame["placed"] = frame["site"].map({"A": 10, "B": 1, "C": 6})
    frame["initial"] = generator.uniform(9, 11, len(frame))
    frame["mass"] = 9 * np.exp(-0.04 * frame["month"]) + generator.normal(0, 0.2, len(frame))
    frame.loc[2, "mass"] = np.nan
    return frame.sample(frac=1, random_state=0).reset_index(drop=True)
