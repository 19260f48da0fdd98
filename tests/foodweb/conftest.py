"""Small invented webs. Runs share their length, so that they share their compilation."""

import io

import pandas as pd
import pytest

from ecojax import foodweb

GROUPS = """group,type,B,PB,QB,EE,BA,landings trawlers,discards trawlers,landings hunters
seal,consumer,0.1,0.12,12,,,,,0.004
cod,consumer,2,0.9,4,,,0.4,0.1,
sprat,consumer,8,1.6,8,,,1,,
zooplankton,consumer,15,12,40,,,,,
algae,producer,20,50,,,,,,
detritus,detritus,100,,,,,,,
"""
DIET = """prey,seal,cod,sprat,zooplankton
cod,0.4,0.05,,
sprat,0.5,0.55,,
zooplankton,,0.4,1,
algae,,,,0.8
detritus,,,,0.2
Import,0.1,,,
"""


@pytest.fixture
def groups():
    return pd.read_csv(io.StringIO(GROUPS), index_col="group").astype({"B": float, "PB": float})


@pytest.fixture
def diet():
    return pd.read_csv(io.StringIO(DIET), index_col="prey")


@pytest.fixture(scope="session")
def web():
    return foodweb.ecopath(*(pd.read_csv(io.StringIO(text)) for text in (GROUPS, DIET)))


@pytest.fixture(scope="session")
def run(web):
    return foodweb.ecosim(web, years=10, effort={"trawlers": [2] * 5 + [0.3] * 5})


@pytest.fixture
def split(groups, diet):
    """The arguments of `ecopath`, with cod in two stanzas."""
    groups.loc["young cod", "type"] = "consumer"
    diet["young cod"] = diet["sprat"]
    diet.loc["young cod"] = 0.0
    diet.loc[["cod", "young cod"], "cod"] = 0.03, 0.02
    stanzas = {"group": ["young cod", "cod"], "first": [0, 18], "Z": [2, 0.9], "leading": [0, 1]}
    return {
        "groups": groups,
        "diet": diet,
        "stanza_groups": pd.DataFrame({"species": ["Cod"], "K": 0.3, "Wmat": 0.1}),
        "stanzas": pd.DataFrame({"species": "Cod", **stanzas}),
    }
