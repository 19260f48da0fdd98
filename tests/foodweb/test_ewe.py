"""EwE's files give the web that the plain tables give. The web is invented."""

import io
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecojax as ej
from ecojax.foodweb.ecopath import eiixml
from ecojax.inference.saved import _decode
from tests.cli.support import run
from tests.tables.support import refusal, seeded

GROUPS = """\
group,type,B,PB,QB,EE,BA,immigration,emigration,landings nets,discards nets,fate mud,fate offal
"fish, big & small",consumer,2,0.6,4,,0.04,0.1,0.2,0.3,0.05,1,0
krill,consumer,,6,25,0.9,,,,,,0.8,0.2
algae,producer,10,60,,,,,,,,1,0
mud,detritus,20,,,,,,,,,0,0
offal,detritus,1,,,,,,,,,1,0
nets,fleet,,,,,,,,,,0,1
"""
DIET = """predator,prey,share
"fish, big & small",krill,0.9
"fish, big & small",Import,0.1
krill,algae,0.75
krill,mud,0.25
"""
FISH = '"fish, big & small"'
GRIDS = {
    "groups": (
        ",Group name,Hab area (proportion),Biomass in habitat area (t/km^2),"
        "Total mortality (/year),Production / biomass (/year),Consumption / biomass (/year),"
        "Ecotrophic Efficiency,Other mortality,Production / consumption,Unassim. consumption,"
        "Detritus import (t/km^2/year)",
        ",Fishes,,,,,,,,,,",
        f"1,{FISH},0.5,4,0.6,,4,,,,0.2,",
        "2,krill,1,,,6,25,,0.1,,0.2,",
        "3,algae,1,10,,60,,,,,,",
        "4,mud,1,20,,,,,,,,0",
        "5,offal,1,1,,,,,,,,0",
    ),
    "diet": (
        ",Prey \\ predator,1,2",
        *(f"1,{FISH},,", "2,krill,0.9,", "3,algae,,0.75", "4,mud,,0.25", "5,offal,,"),
        *(",Import,0.1,0", ",Sum,1,1", ",(1 - Sum),0,0"),
    ),
    "landings": (",Group name,nets,Total", f"1,{FISH},0.3,0.3", "2,krill,,0", ",Sum,0.3,0.3"),
    "discards": (",Group name,nets,Total", f"1,{FISH},0.05,0.05", ",Sum,0.05,0.05"),
    "detritus_fate": (
        ",Source / fate,mud,offal,Export,Sum",
        *(
            f"1,{FISH},1,,0,1",
            "2,krill,0.8,0.2,0,1",
            "3,algae,1,,0,1",
            "4,mud,,,1,1",
            "5,offal,1,,0,1",
        ),
    ),
    "discard_fate": (",Fleet name,mud,offal,Export,Sum", "1,nets,,1,0,1"),
    "other_production": (
        ",Group name,Immigration (t/km^2/year),Emigration (t/km^2/year),Emigration rate (/year),"
        "Biomass accumulation (t/km^2/year),Biomass accumulation rate (/year)",
        *(f"1,{FISH},0.1,,0.1,,0.02", "2,krill,,,,,"),
    ),
}
XML = {
    "EcopathGroup": (
        "GroupID,GroupName,Sequence,Type,Area,Biomass,ProdBiom,ConsBiom,EcoEfficiency,BiomAcc,"
        "BiomAccRate,Unassim,ImpVar,Immigration,Emigration,EmigRate,vbK",
        f"7,{FISH},1,0,0.5,2,0.6,4,-9999,0.04,0.02,0.2,0.1,0.1,0,0.1,0.3",
        "3,krill,2,0,1,-9999,6,25,0.9,0,0,0.2,0,0,0,0,0",
        "9,algae,3,1,1,10,60,-9999,-9999,0,0,0,0,0,0,0,0",
        "1,mud,4,2,1,20,-9999,-9999,0,0,0,0,0,0,0,0,-1",
        "2,offal,5,2,1,1,-9999,-9999,0,0,0,0,0,0,0,0,-1",
    ),
    "EcopathDietComp": (
        "PredID,PreyID,Diet,DetritusFate",
        *("7,3,0.9,0", "7,1,0,1", "3,9,0.75,0", "3,1,0.25,0.8", "3,2,0,0.2", "9,1,0,1", "2,1,1,1"),
    ),
    "EcopathFleet": ("FleetID,FleetName,Sequence", "4,nets,1"),
    "EcopathCatch": ("FleetID,GroupID,Landing,Discards,DiscardMortality", "4,7,0.3,0.1,0.5"),
    "EcopathDiscardFate": ("FleetID,GroupID,DiscardFate", "4,2,1"),
}


def frame(text):
    return pd.read_csv(io.StringIO(text))


def assert_same(web, right):
    pd.testing.assert_frame_equal(web.table, right.table, rtol=1e-12)
    for field in ("diet", "fate", "landings", "discards", "discard_fate"):
        np.testing.assert_allclose(getattr(web.inputs, field), getattr(right.inputs, field))


@pytest.fixture(scope="module")
def right():
    return ej.foodweb.ecopath(frame(GROUPS), frame(DIET))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("ewe")


def model_file(folder, tables):
    lines = ['<?xml version="1.0"?>', '<EwEModel Name="Invented">']
    for name, (header, *rows) in tables.items():
        columns = ",".join(f"{column}:System.Single" for column in header.split(","))
        lines += [f'<Table Name="{name}" Columns="{columns}" Num="99">']
        lines += [*(f"<Row>{escape(row)}</Row>" for row in rows), "</Table>"]
    (path := folder / "web.eiixml").write_text("\n".join([*lines, "</EwEModel>"]))
    return path


@pytest.mark.parametrize("decimal", ".,")
@seeded(6)
@given(random=st.randoms(use_true_random=False))
def test_the_exported_grids_make_the_whole_web(right, folder, decimal, random):
    paths = {name: folder / f"{name}.csv" for name in GRIDS}
    for name, (header, *rows) in GRIDS.items():
        rows = rows if name == "groups" else random.sample(rows, len(rows))
        cells = pd.read_csv(io.StringIO("\n".join(rows)), header=None, dtype=str)
        cells = cells.replace(r"(?<=\d)\.", decimal, regex=True)
        paths[name].write_text(f"{header}\n{cells.to_csv(index=False, header=False)}")
    assert_same(ej.foodweb.ecopath(**paths), right)
    alone = ej.foodweb.ecopath(paths["groups"], paths["diet"])
    assert "Without landings=, nothing is caught" in " ".join(alone.notes)
    assert "goes with EwE's" in refusal(ej.foodweb.ecopath, **paths | {"groups": frame(GROUPS)})


def test_a_blank_habitat_area_is_the_whole_area_and_is_named(tmp_path):
    groups, diet = tmp_path / "groups.csv", tmp_path / "diet.csv"
    diet.write_text("\n".join(GRIDS["diet"]))
    groups.write_text("\n".join(GRIDS["groups"]))
    assert "habitat area" not in " ".join(ej.foodweb.ecopath(groups, diet).notes)
    groups.write_text(groups.read_text().replace(",0.5,4,", ",,4,"))
    web = ej.foodweb.ecopath(groups, diet)
    assert web.table["B"].iloc[0] == 4
    assert "fill the whole area: fish, big & small." in " ".join(web.notes)


@seeded(8)
@given(st.randoms(use_true_random=False))
def test_a_model_file_is_read_whatever_the_order_of_its_rows(right, folder, random):
    tables = {k: (header, *random.sample(rows, len(rows))) for k, (header, *rows) in XML.items()}
    assert_same(ej.foodweb.ecopath(model_file(folder, tables)), right)


def test_the_command_takes_a_model_file_alone(folder):
    assert "krill" in run("fit", "foodweb.ecopath", model_file(folder, XML)).stdout


def test_a_model_file_brings_its_stanzas(folder):
    young = "8,fry,6,0,1,-9999,2,-9999,-9999,0,0,0.2,0,0,0,0,0.3"
    groups = [
        row.replace("0.04,0.02", "0,0").replace("0.1,0,0.1", "0,0,0") for row in XML["EcopathGroup"]
    ]
    tables = XML | {
        "EcopathGroup": (*groups, young),
        "EcopathDietComp": (*XML["EcopathDietComp"], "8,3,1,0", "8,1,0,1"),
        "Stanza": (
            "StanzaID,StanzaName,WmatWinf,BABsplit,RecPower,LeadingLifeStage",
            "5,cod,0.1,0,1,2",
        ),
        "StanzaLifeStage": (
            "StanzaID,GroupID,Sequence,AgeStart,Mortality",
            "5,7,2,24,0.6",
            "5,8,1,0,2",
        ),
    }
    plain = frame(GROUPS + "fry,consumer,,2,,,,,,,,1,0").drop(
        columns=["BA", "immigration", "emigration"]
    )
    stanzas = f"species,group,first,Z,leading\ncod,fry,0,2,no\ncod,{FISH},24,0.6,yes"
    split = {"stanza_groups": frame("species,K,Wmat\ncod,0.3,0.1"), "stanzas": frame(stanzas)}
    right = ej.foodweb.ecopath(plain, frame(DIET + "fry,krill,1"), **split)
    assert_same(ej.foodweb.ecopath(model_file(folder, tables)), right)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7,3,0.9,0", "7,6,0.9,0", "row 11, column 'PreyID': nothing has the ID 6"),
        ("7,3,0.9,0", "7,3,0.9", "row 11: there are 3 cells but 4 columns"),
        ("7,1,0,1", "7,3,0,1", "row 12: an earlier row has the same pair"),
        ("25,0.9,0,0,", "25,0.9,0,0.1,", "row 5, column 'BiomAccRate': a rate of 0.1 needs"),
        ("1,10,60", "1,-10,60", r"\(groups\), row 6, column 'B': algae has -10"),
        ("</EwEModel>", "", "this is not whole XML"),
        ("<EwEModel", '<!DOCTYPE a [<!ENTITY b "c">]><EwEModel', "no DOCTYPE"),
    ],
)
def test_a_damaged_model_file_is_refused_with_its_line(folder, old, new, message):
    path = model_file(folder, XML)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ej.EcojaxError, match=message):
        ej.foodweb.ecopath(path)


def test_a_model_file_has_a_size_limit(folder, monkeypatch):
    monkeypatch.setattr(eiixml, "MOST_BYTES", 10)
    assert "over the limit" in refusal(ej.foodweb.ecopath, model_file(folder, XML))


def test_zeros_may_fill_the_unknowns_of_rpaths_layout():
    header = "Group,Type,Biomass,PB,QB,EE,ProdCons,BioAcc,Unassim,DetInput,mud\n"
    rows = "krill,0,0,6,25,0.9,0,0,0.2,0,1\nfish,0,2,0.6,4,0,0,0,0.2,0,1\n"
    filled = frame(f"{header}{rows}algae,1,10,60,0,0,0,0,0,0,1\nmud,2,20,0,0,0,0,0,0,0,0")
    unknown = ["Biomass", "PB", "QB", "EE", "ProdCons"]
    blank = filled.assign(**filled[unknown].replace(0, np.nan))
    diet = frame("predator,prey,share\nfish,krill,1\nkrill,algae,1")
    web = ej.foodweb.ecopath(filled, diet)
    assert_same(web, ej.foodweb.ecopath(blank, diet))
    assert "Zeros" in " ".join(web.notes)


def test_a_saved_call_from_before_migration_was_read_gives_the_web_that_it_gave():
    tables = {"groups": ej.read_table(frame(GROUPS)), "diet": ej.read_table(frame(DIET))}
    closed = frame(GROUPS).drop(columns=["immigration", "emigration"])
    rebuilt = _decode(None, "call", ["foodweb.ecopath", tables, None])
    assert_same(rebuilt, ej.foodweb.ecopath(closed, frame(DIET)))
