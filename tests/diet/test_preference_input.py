"""Layouts of paired trials, and what is noted or refused."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import ecojax as ej

TRIALS = pd.DataFrame(
    [
        ("cod", "herring", 1.0, 3.0),
        ("cod", "squid", 2.5, 1.0),
        ("herring", "squid", 2.0, 0.0),
        ("squid", "herring", 1.5, 1.0),
        ("Herring", "cod", 1.0, 2.0),
    ],
    columns=["food1", "food2", "amount1", "amount2"],
)
WINS = pd.DataFrame(
    [("cod", "herring", 1, 1), ("cod", "squid", 1, 0), ("herring", "squid", 1, 1)],
    columns=["food1", "food2", "wins1", "wins2"],
)
NAMES = ["cod", "herring", "squid"]
MATRIX = pd.DataFrame([[np.nan, 1, 1], [1, np.nan, 1], [0, 1, np.nan]], NAMES, NAMES)


def more(*rows):
    return pd.concat([TRIALS, pd.DataFrame(rows, columns=TRIALS.columns)], ignore_index=True)


def read(data, **options):
    return ej.diet.preference(data, **options).to_frame()


def test_layouts_of_amounts_agree():
    long = pd.wide_to_long(TRIALS.reset_index(names="trial"), ["food", "amount"], "trial", "side")
    assert_frame_equal(read(long.sort_index().reset_index()), read(TRIALS))
    renamed = TRIALS.set_axis(["left", "right", "kg left", "kg right"], axis=1)
    options = {"foods": ["left", "right"], "amounts": ["kg left", "kg right"]}
    assert_frame_equal(read(renamed, **options), read(TRIALS))
    assert_frame_equal(read(read(TRIALS, trials=2)), read(TRIALS).assign(trials=2))


def test_layouts_of_wins_agree():
    duels = {"winner": ["cod", "herring", "cod", "herring", "squid"]}
    duels["loser"] = ["herring", "cod", "squid", "squid", "herring"]
    summed = MATRIX.assign(Total=MATRIX.sum(axis=1))
    summed.loc["Total"] = summed.sum()
    for data in (TRIALS, pd.DataFrame(duels), MATRIX, MATRIX[NAMES[::-1]], summed):
        assert_frame_equal(read(data, family="binomial"), read(WINS))


def test_empty_missing_and_tied_trials_are_noted():
    data = more(("cod", "squid", 0, 0), ("cod", "squid", np.nan, 1), ("cod", "squid", 2, 2))
    model = ej.diet.preference(data, family="binomial")
    assert "nothing was eaten: row 5" in repr(model)
    assert "a value is missing: row 6" in repr(model)
    assert "half a win each: row 7" in repr(model)
    assert model.to_frame().loc[1, ["wins1", "wins2"]].tolist() == [1.5, 0.5]
    assert len(read(data)) == 6


def test_foods_never_compared_are_named():
    apart = more(("krill", "shrimp", 1, 2), ("krill", "cod", 0, 0), ("eel", "cod", 0, 0))
    groups = r"through others: cod, herring, squid; krill, shrimp; eel\."
    with pytest.raises(ej.EcojaxError, match=groups):
        ej.diet.preference(apart)
    chained = more(("krill", "shrimp", 1, 2), ("shrimp", "squid", 1, 2))
    assert "5 foods" in repr(ej.diet.preference(chained))


def test_firth_is_used_only_where_wins_need_it():
    assert not ej.diet.preference(WINS).firth
    swept = WINS.assign(wins2=[0, 0, 1])
    assert ej.diet.preference(swept).firth
    assert "against cod, or lost to herring, squid" in repr(ej.diet.preference(swept, firth=False))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (more(("cod", "squid", -1, 2)), {}, "row 5, column 'amount1': this cannot be negative"),
        (more(("cod", "Cod", 1, 2)), {}, "row 5, column 'food2': both foods are the same"),
        (more((None, "cod", 1, 2)), {}, "row 5, column 'food1': the name is missing"),
        (TRIALS.assign(trials=[1, 2, 0, 1, 1]), {}, "row 2, column 'trials'"),
        (TRIALS.assign(amount1=0, amount2=0), {}, "no trial has a result"),
        (TRIALS, {"family": "binomial", "trials": 3}, "do not say which food won"),
        (TRIALS, {"family": "gaussian"}, "family cannot be"),
        (TRIALS.set_axis(list("abcd"), axis=1), {}, "food1, food2, amount1 and amount2"),
        (WINS, {"family": "normal"}, "these are wins"),
        (WINS.assign(wins1=[1, 0.3, 1]), {}, "row 1, column 'wins1': this is not a count"),
        (MATRIX, {}, "could be wins or amounts"),
        (MATRIX * 1.1, {"family": "binomial"}, "not a count of wins"),
        (MATRIX.replace(0, np.nan), {"family": "normal"}, "row squid, column 'cod'"),
        (MATRIX.fillna(1), {"family": "normal"}, "cannot meet itself"),
        (MATRIX.iloc[:2], {"family": "normal"}, "both a row and a column for squid"),
        (pd.DataFrame({"trial": 1, "food": NAMES, "amount": 1}), {}, "does not have two rows"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.diet.preference(data, **options)
