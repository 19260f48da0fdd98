import re

import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax.occupancy import multistate

HISTORIES = {"A": "00 01 12", "B": "22 21 00", "C": "10 00 02", "D": "00 00 00"}


@pytest.fixture
def frame():
    rows = [
        (site, 2020 + season, visit + 1, int(y), ord(site) + season * visit)
        for site, history in HISTORIES.items()
        for season, visits in enumerate(history.split())
        for visit, y in enumerate(visits)
    ]
    return pd.DataFrame(rows, columns=["site", "season", "visit", "y", "date"])


def refused(*parts):
    return pytest.raises(ej.EcojaxError, match=".*".join(map(re.escape, parts)))


@pytest.mark.parametrize(
    ("label", "options", "parts"),
    [
        (7, {}, ["'7' is not one of the states 0, 1, 2"]),
        ("x", {}, ["'x' is not one of the states 0, 1, 2"]),
        (3, {"states": 3}, ["'3' is not one of the states", "Choose from: 0, 1, 2"]),
        (1.5, {"states": [0, 1, 2]}, ["'1.5' is not one of the states"]),
        (4, {"states": 3, "categories": 4}, ["'4' is not one of the categories"]),
    ],
)
def test_an_unknown_label_is_named(frame, tmp_path, label, options, parts):
    frame["y"] = frame["y"].astype(object)
    frame.loc[4, "y"] = label
    frame.to_csv(tmp_path / "owls.csv", index=False)
    with refused("owls.csv, row 6, column 'y'", *parts):
        multistate(tmp_path / "owls.csv", **options)


def test_named_states_need_an_order_and_then_equal_numbered_ones(frame):
    named = frame.assign(y=np.array(["None seen", "pair", "nest"])[frame["y"]])
    with refused("order cannot be told", "states="):
        multistate(named)
    with refused("'nest' is not one of the states", "Did you mean 'nests'"):
        multistate(named, states=["none seen", "pair", "nests"])
    model = multistate(
        named, states=["none seen", "pair", "nest"], transition={"Pair -> nest": "~1"}
    )
    np.testing.assert_array_equal(model.y, multistate(frame).y)
    np.testing.assert_array_equal(model.y, multistate(frame.assign(y=frame["y"] + 1)).y)


def test_a_category_that_reads_as_missing_is_refused(frame):
    frame["y"] = frame["y"].astype(str).mask(frame.index == 3, "?")
    with refused("'?' is read as a missing value"):
        multistate(frame, states=3, categories=["0", "1", "2", "?"])


@pytest.mark.parametrize(
    ("options", "parts"),
    [
        (
            {"transition": {"2>0": 0, "2>1": 0}, "detection": {"2>0": 0}},
            ["row 10,", "site B", "0 in season 2022", "cannot follow '2'", "transition="],
        ),
        ({"occupancy": {"2": 0}}, ["row 6,", "site B", "no site begins in", "histories: 1 (B)"]),
        ({"detection": {"2>2": 0}}, ["site A", "no state can be recorded so", "3 (A, B, C)"]),
        ({"detection": {"2>1": 0}}, ["row 5,", "1, 2 in season 2022", "no one state"]),
        ({"method": "visit", "detection": {"1:*>2": 0}}, ["site B", "by method '1'"]),
    ],
)
def test_an_impossible_history_is_named(frame, options, parts):
    with refused(*parts):
        multistate(frame, **options)


def test_a_state_may_be_reached_through_an_unsurveyed_season(frame):
    options = {"transition": {"0>2": 0}, "detection": {"1>0": 0, "2>0": 0, "2>1": 0}}
    frame = frame[frame["site"].isin(["C", "D"]) & (frame["visit"] == 2)]
    with refused("site C", "needs state '2', which cannot follow '0' in season 2021"):
        multistate(frame, states=3, **options)
    model = multistate(
        frame[frame["season"] != 2021], states=3, seasons=range(2020, 2023), **options
    )
    assert model.info.sample_size == 2


@pytest.mark.parametrize(
    ("options", "parts"),
    [
        ({"transition": {"0>3": "~1"}}, ["transition has no cell '0>3'"]),
        ({"transition": {"1>1": "~ site"}}, ["transition[1>1] cannot have a formula", "[1>0]"]),
        ({"detection": {"0>*": "~ date"}}, ["detection[0>*] cannot have a formula"]),
        ({"transition": {"1>*": 0}}, ["Every cell of transition[1>*] is zero"]),
        ({"transition": {"0>1": "~1", "0->1": 0}}, ["twice"]),
        ({"detection": {"2>1": "detection[0>1]"}}, ["cannot share"]),
        ({"detection": {"2>1": 0.5}}, ["detection[2>1] formula must be text"]),
        ({"transition": "~ date"}, ["varies within a site and season", "transition[0>1]"]),
        ({"parameterization": "binomial"}, ["parameterization cannot be 'binomial'"]),
        ({"detection_matrix": "full"}, ["detection_matrix cannot be 'full'"]),
        ({"states": ["0", "1", "1"]}, ["label '1'"]),
        ({"states": "012"}, ["states must be a count, or a list"]),
        ({"method": "gear"}, ["no column 'gear'", "method="]),
    ],
)
def test_bad_options_are_named(frame, options, parts):
    with refused(*parts):
        multistate(frame, **options)


@pytest.mark.parametrize("season", [2020, 2021, 2022])
def test_a_site_with_a_missing_season_stays(frame, season):
    gap = (frame["site"] == "B") & (frame["season"] == season)
    for data in (frame[~gap], frame.assign(y=frame["y"].mask(gap))):
        model = multistate(data, detection="~ date")
        assert (model.info.sample_size, model.info.observations) == (4, len(frame) - 2)
        assert model.known.all()


def test_one_season_has_no_transitions(frame):
    with refused("only one season", "transition="):
        multistate(frame[frame["season"] == 2020], transition="~ site")


def test_shapes_open_and_close_cells(frame):
    def cells(name, **options):
        names = multistate(frame.assign(y=np.nan), states=3, **options).parameters()
        return " ".join(key[len(name) + 1 : -1] for key in names if key.startswith(name))

    assert cells("detection") == "1>1 2>1 2>2"
    assert cells("detection", detection_matrix="free") == "0>1 0>2 1>1 1>2 2>1 2>2"
    assert cells("detection", detection={"0>1": "~1"}) == "0>1 1>1 2>1 2>2"
    assert cells("detection", categories=2) == "1>1 2>1"
    assert cells("transition") == "0>1 0>2 1>0 1>2 2>0 2>1"
    assert cells("transition", transition_matrix="triangular") == "0>1 0>2 1>2"
    assert cells("transition", parameterization="conditional") == "0>1 0>2 1>1 1>2 2>1 2>2"
    assert cells("transition", transition={"2>0": "~1", "*>0": "0"}) == "0>2 1>2 2>0 2>1"


def test_a_method_column_gives_matrices_unless_it_is_ignored_or_in_a_formula(frame):
    def methods(data, **options):
        return multistate(data, **options).info.details.labels.methods

    frame["Method"] = np.where(frame["visit"] == 1, "ear", "eye")
    assert methods(frame) == ("ear", "eye")
    assert methods(frame, method=None) == methods(frame, detection="~ method") == ()
    assert methods(frame.assign(Method="ear")) == ()


def test_a_column_for_each_visit(frame):
    wide = frame.pivot(index="site", columns=["season", "visit"], values=["y", "date"])
    stems = {"y": "state", "date": "date"}
    wide.columns = [f"{stems[stem]}{season}_{visit}" for stem, season, visit in wide.columns]
    model = multistate(wide.reset_index(), detection="~ date")
    np.testing.assert_array_equal(model.y, multistate(frame).y)
