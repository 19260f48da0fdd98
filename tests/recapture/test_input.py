"""Every layout gives the same model, and what is wrong is refused with its row."""

import re

import jax
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ecojax as ej
from ecojax.recapture import multistate, survey, survival

TEXTS = ["0011", "0101", "1100", "1011", "0110", "1000"]
WIDE = pd.DataFrame({"ch": TEXTS, "freq": [1, 1, -1, 1, 1, 1], "mass": [3.5, 4, 1, 2, 6, 5]})
YEARS = pd.DataFrame({"time": [2001, 2002, 2004, 2005], "rain": [5, 3, 8, 1]})
LONG = pd.DataFrame(
    [
        (f"bird {bird}", *YEARS.iloc[t], WIDE["mass"][bird], 1 * (bird == 2 and t == 1))
        for bird, text in enumerate(TEXTS)
        for t, mark in enumerate(text)
        if mark == "1"
    ],
    columns=["ring", "year", "rain", "mass", "removed"],
)
FORMULAS = {"survival": "~ mass + time", "capture": "~ rain"}
BY_ROW = {"animal": "ring", "time": "year"}


def assert_same(model, expected):
    assert jax.tree.structure(model.bare()) == jax.tree.structure(expected.bare())
    for ours, theirs in zip(
        *(jax.tree.leaves(one.bare()) for one in (model, expected)), strict=True
    ):
        assert_allclose(ours, theirs)
    assert model.parameters()["survival"].labels == expected.parameters()["survival"].labels


def test_files_keep_leading_zeros(tmp_path):
    expected = survival(WIDE, occasions=YEARS, **FORMULAS)
    assert expected.design.T.tolist() == [list(map(int, text)) for text in TEXTS]
    assert np.argwhere(expected.y != expected.design).tolist() == [[2, 2], [3, 2]]
    WIDE.to_csv(tmp_path / "plain.csv", index=False)
    WIDE.to_csv(tmp_path / "german.csv", index=False, sep=";", decimal=",")
    WIDE.to_excel(tmp_path / "text.xlsx", index=False)
    WIDE.astype({"ch": int}).to_excel(tmp_path / "format.xlsx", index=False)
    book = openpyxl.load_workbook(tmp_path / "format.xlsx")
    for cell in book.active["A"]:
        cell.number_format = "0000"
    book.save(tmp_path / "format.xlsx")
    for path in list(tmp_path.iterdir()):
        assert_same(survival(path, occasions=YEARS, **FORMULAS), expected)
    WIDE.to_csv(tmp_path / "birds.inp", index=False, header=False, sep=" ", lineterminator=";\n")
    table = ej.read_table(tmp_path / "birds.inp", covariates=["mass"])
    assert_same(survival(table, occasions=YEARS, **FORMULAS), expected)
    (tmp_path / "alone.csv").write_text("ch\n0A.B\nB00A\n0AB0\n")
    assert multistate(tmp_path / "alone.csv").y.T.tolist()[0] == [0, 1, -1, 2]


def test_long_tables():
    expected = survival(WIDE, occasions=YEARS, **FORMULAS)
    shuffled = LONG.sample(frac=1, random_state=0)
    assert_same(survival(shuffled, **BY_ROW, **FORMULAS), expected)
    # Covariates given once, the occasions in a table of their own, and a row for a miss.
    sparse = LONG.assign(mass=LONG["mass"].mask(LONG["ring"].duplicated()), caught=True)
    sparse.loc[len(sparse)] = "bird 5", 2004, 8, np.nan, 0, False
    years = YEARS.rename(columns={"time": "year"})
    model = survival(sparse.drop(columns="rain"), occasions=years, **BY_ROW, **FORMULAS)
    assert_same(model, expected)
    staged = multistate(LONG.assign(state=["young", "old"] * 6), **BY_ROW)
    assert staged.parameters()["transition"].labels == ("move[old>young]", "move[young>old]")


@pytest.mark.parametrize(("table", "options"), [(LONG, BY_ROW), (WIDE, {"occasions": YEARS})])
def test_simulated_data_are_read_back(table, options):
    model = survival(table, **options, **FORMULAS)
    y = np.array([[0, 0, 1, 0], [0, 1, 1, -1], [1, 1, 0, 1], [1, 0, 0, 0], [0, 1, 0, 1], [1] * 4])
    data = model.observations() | {"y": y.T.astype(np.int8)}
    again = survival(model.as_simulated(data).to_frame(), **options, **FORMULAS)
    assert (again.design != again.y).sum() == 1
    assert_same(again.replace(losses=model.losses, design=model.design), model.replace(**data))


def test_losses_leave_models_with_and_without_a_covariate_comparable():
    table = WIDE.assign(w1=1, w2=[1, 2, 3, 4, 5, 6], w3=[2, 1, None, 5, 3, 1])
    plain, full = survival(table), survival(table, survival="~ w")
    assert (plain.design != full.design).any()
    jax.tree.map(np.testing.assert_array_equal, plain.observations(), full.observations())


def test_what_the_reader_must_know():
    table = WIDE.assign(mass=[3.5, np.nan, 1, 2, 6, 5], age=[1, 2, 3, 1, 2, 3])
    model = survival(table.assign(freq=[1, 3, -2, 0, 1, 1]), survival="~ mass + age")
    text = " ".join(model.info.notes)
    assert "Animals masked because survival lacks 'mass': 3, the first in row 1" in text
    assert "no animals in row 3" in text
    assert "not released after their last capture (a negative count marks them): 2" in text
    assert "'age' is your own column" in text
    # Releases: the first animal once, the two that were lost once, and then two and one.
    assert model.info.sample_size == 6
    assert "'count' is not read as 'freq'" in repr(survival(WIDE.rename(columns={"freq": "count"})))


def test_age_classes_by_time():
    model = survival(WIDE, survival="~ 0 + age_time", capture="~ age", age_classes=[0, 1, 2])
    names = [f"age_time[{name}]" for name in ("0,1", "0,2", "0,3", "1,2", "1,3", "2+,3")]
    assert list(model.parameters()["survival"].labels) == names
    assert model.parameters()["capture"].labels == ("Intercept", "age[2+]")


def strings(*texts, **columns):
    return pd.DataFrame({"ch": texts, **columns})


STATES = strings("AB0", "BA0", "A0B", "0BA")
REFUSALS = [
    (survival, strings("0110", "011", "1100"), {}, "row 1, column 'ch': the history 011 does not"),
    (survival, strings(110, 11, 10), {}, "row 1, column 'ch': the history 11 does not have the 3"),
    (survival, strings(110, 11), {}, "leading zeros"),
    (survival, strings("110", "000"), {}, "row 1, column 'ch': this animal was never caught"),
    (survival, strings("110", "0.."), {}, "row 1, column 'ch': this animal was never caught"),
    (survival, strings("110", "102"), {}, "row 1, column 'ch': '2' is an unknown state"),
    (survival, strings("110", None), {}, "row 1, column 'ch': the history is missing"),
    (
        survival,
        strings("110", "101", freq=[1, 2.5]),
        {},
        "row 1, column 'freq': 2.5 is not a whole",
    ),
    (
        survival,
        strings("110", "101", freq=[1, None]),
        {},
        "row 1, column 'freq': the value is miss",
    ),
    (survival, strings("110", "101", removed=[0, 2]), {}, "row 1, column 'removed': 2 is not 0 or"),
    (
        survival,
        pd.DataFrame({"caps": ["1.101.010", "1.100.000"]}),
        {"history": "caps"},
        "Call the column ch",
    ),
    (survival, strings("1", "1"), {}, "only one occasion"),
    (survival, strings("01", "01"), {}, "no animal could have been caught again"),
    (survival, WIDE, {"frequency": "n"}, "Name the column with frequency="),
    (survival, WIDE.rename(columns={"ch": "h"}), {}, "Name them with history="),
    (survival, WIDE, {"intervals": [1, 2]}, "needs the 3 times between the 4 occasions"),
    (survival, WIDE, {"intervals": [1, -2, 1]}, "must be a number of 0 or more"),
    (survival, WIDE, {"occasions": YEARS[:3]}, "there are 3 rows, but the histories have 4"),
    (survival, WIDE, {"occasions": YEARS.assign(time=1)}, "row 1, column 'time': an earlier row"),
    (survival, WIDE, {"survival": "~ Time"}, "A trend in time is `elapsed`"),
    (survival, WIDE, {"survival": "~ ch"}, "the records cannot be a covariate"),
    (survival, WIDE.assign(time=1), {"survival": "~ time"}, "Rename the column"),
    (survival, WIDE, {"survival": "~ age", "age_classes": [1, 2]}, "must rise from the lowest age"),
    (survival, WIDE.assign(w1=1, w2=2), {"survival": "~ w"}, "value from occasion 3, whether"),
    (
        survival,
        WIDE,
        {"occasions": YEARS.assign(rain=[1, 2, None, 4]), "capture": "~ rain"},
        "occasions, row 2, column 'rain': capture needs it on occasion 2004",
    ),
    (survival, LONG.iloc[[0, 1, 1, 2]], BY_ROW, "an earlier row has the same ring and year"),
    (
        survival,
        LONG.assign(caught=[0, 0] + [1] * 10),
        BY_ROW,
        "row 0, column 'caught': this animal",
    ),
    (survival, LONG.assign(removed=[1] + [0] * 11), BY_ROW, "row 0: 'removed' is 1, but this is"),
    (survival, LONG.assign(w=range(12)), BY_ROW | {"capture": "~ w"}, "whether it was caught"),
    (survival, LONG[:2], BY_ROW, "no animal is ever missed"),
    (multistate, LONG.assign(state=[None] + ["A"] * 11), BY_ROW, "row 0, column 'state': the capt"),
    (multistate, STATES, {"states": ["A", "C"]}, "row 0, column 'ch': 'B' is an unknown state"),
    (multistate, strings(*STATES["ch"], "AX0"), {}, "row 4, column 'ch': 'X' is an unknown state"),
    (multistate, strings(*STATES["ch"], "aa0"), {}, "row 4, column 'ch': 'a' is an unknown state"),
    (multistate, strings(*STATES["ch"], "A??"), {}, "row 4, column 'ch': '?' is an unknown state"),
    (multistate, STATES, {"moves": ["A>B"]}, "row 1, column 'ch': the animal cannot have reached"),
    (multistate, STATES, {"intervals": [1, 0]}, "row 3, column 'ch': the animal cannot have"),
    (multistate, STATES, {"moves": ["A>C"]}, "moves: there is no 'A>C'"),
    (multistate, STATES, {"unobservable": ["B"]}, "row 0, column 'ch': 'B' is unobservable"),
    (multistate, STATES, {"uncertain": {"U": ["C"]}}, "uncertain, for 'U': there is no 'C'"),
    (multistate, STATES, {"assignment": "~ 1"}, "means nothing without uncertain records"),
    (multistate, STATES.assign(state=1), {"capture": "~ state"}, "makes a column of this name"),
    (multistate, WIDE, {}, "For one, use ej.recapture.survival"),
]


@pytest.mark.parametrize(("build", "table", "options", "message"), REFUSALS)
def test_refusals(build, table, options, message):
    with pytest.raises(ej.EcojaxError, match=re.escape(message)):
        build(table, **options)


def test_a_planned_survey():
    plan = survey(
        occasions=4, marked=[8, 4, 0], states=["A", "B"], groups={"sex": 2}, survival="~ sex"
    )
    table = plan.to_frame()
    assert table["ch"].value_counts().to_dict() == {"A000": 4, "B000": 4, "0A00": 2, "0B00": 2}
    assert table.groupby(table["ch"].str[0] == "0")["sex"].value_counts().tolist() == [4, 4, 2, 2]
    assert plan.priced_units() == {"animal": 12, "occasion": 4}
    with pytest.raises(ej.EcojaxError, match="planned survey"):
        ej.fit(plan)
    with pytest.raises(ej.EcojaxError, match="each of the first 3 occasions"):
        survey(occasions=4, marked=[8, 4])


def test_candidates_mask_the_animals_that_any_of_them_lacks_a_covariate_for():
    gappy = WIDE.assign(mass=WIDE["mass"].where(WIDE.index > 0))
    models = survival(gappy, survival="~ complete(mass)"), survival(gappy.dropna())
    params = {"survival": np.array([0.3]), "capture": np.array([-0.2])}
    assert models[0].log_density(params) == pytest.approx(models[1].log_density(params))
