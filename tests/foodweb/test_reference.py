"""The answers of Rpath."""

import json

import numpy as np
import pandas as pd
import pytest

from ecojax import foodweb

WEBS = ("anchovy_bay", "reco", "ebs")
RUNS = [
    *(
        f"{web}_sim_{case}"
        for web in WEBS
        for case in ("base", "closed", "double", "vulnerability")
    ),
    "reco_nostanza_sim_double",
]


def load(reference, name):
    case = json.loads((reference / "foodweb" / f"{name}.json").read_text())
    groups, diet, *split = (reference / "foodweb" / file for file in case["data"])
    if not case["model"]["stanzas"]:
        split = []
    stanzas = dict(zip(("stanza_groups", "stanzas"), split, strict=False))
    return case, foodweb.ecopath(groups, diet, **stanzas)


@pytest.mark.parametrize("name", WEBS)
def test_balance(reference, name):
    case, web = load(reference, f"{name}_ecopath")
    expected = case["expected"]
    assert list(web.table.index) == expected["group"]
    for column in ("TL", "B", "PB", "QB", "EE", "GE"):
        np.testing.assert_allclose(web.table[column], expected[column], rtol=1e-10)
    np.testing.assert_allclose(web.impacts, expected["mti"], atol=1e-10)
    assert web.balanced == expected["balanced"]
    assert not web.notes


@pytest.mark.parametrize("name", RUNS)
def test_run(reference, name):
    case, web = load(reference, name)
    model, expected = case["model"], case["expected"]
    effort = {change["fleet"]: change["multiplier"] for change in model["effort"]}
    run = foodweb.ecosim(web, years=50, effort=effort, vulnerability=model["vulnerability"])
    assert run.steps_per_year == 48
    for key, found in {
        "biomass": run.biomass.loc[expected["time"]],
        "biomass_first_year": run.biomass.iloc[1:13],
        "catch": run.catch,
    }.items():
        for group, values in expected[key].items():
            np.testing.assert_allclose(found[group], values, rtol=1e-8, err_msg=f"{key} {group}")
    final = pd.Series(expected["biomass_final"])
    np.testing.assert_allclose(run.biomass.loc[50, final.index], final, rtol=1e-8)


def test_blanked_stanzas_are_recomputed(reference):
    case, web = load(reference, "reco_ecopath")
    groups, diet, species, stanzas = (reference / "foodweb" / file for file in case["data"])
    blanked = pd.read_csv(groups)
    blanked.loc[blanked["Group"].str.startswith("Juv"), ["Biomass", "PB", "QB"]] = np.nan
    adult = blanked["Group"] == "AduFlatfish2"
    blanked.loc[adult, ["Biomass", "EE"]] = np.nan, web.table.loc["AduFlatfish2", "EE"]
    again = foodweb.ecopath(blanked, diet, stanza_groups=species, stanzas=stanzas)
    pd.testing.assert_frame_equal(again.table, web.table, rtol=1e-10)


def test_rpath_headers_count_by_position(reference):
    case, web = load(reference, "anchovy_bay_ecopath")
    groups, diet = (pd.read_csv(reference / "foodweb" / file) for file in case["data"])
    again = foodweb.ecopath(groups, diet.rename(columns={"cod": "COD1"}))
    pd.testing.assert_frame_equal(again.table, web.table)
    assert "'COD1' as cod" in again.notes[0]
