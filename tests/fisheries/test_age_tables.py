"""Every layout of a table by age gives the same values, and faults are named."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from ecojax.core import EcojaxError
from ecojax.fisheries.shared import lowestoft
from ecojax.fisheries.shared.age_tables import age_table, aligned
from ecojax.fisheries.shared.index_tables import index_table
from tests.tables.support import seeded

AGES, YEARS = np.array([1, 2, 3]), np.array([2001, 2002, 2003, 2004])
VALUES = np.arange(12).reshape(3, 4) + 0.5
WIDE = pd.DataFrame(VALUES, pd.Index(AGES, name="age"), pd.Index(YEARS, name="year"))
CATCH = age_table(WIDE)
HEAD = "2015 cod\n1 2\n2001 2004\n1 3\n"
ROWS = "0.5 4.5 8.5\n1.5 5.5 9.5\n2.5 6.5 10.5\n3.5 7.5 11.5\n"
TUNING = (
    "Surveys\n102\nSpring\n2002 2005\n1 1 0.2 0.4\n1 2\n2 10 4\n2 -1 6\n1 0 8\n1 7 9\n"
    "Autumn\n2001 2002\n1 1 0.75 0.75\n3 3\n1 5\n1 6\n"
)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    def written(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return path

    path = tmp_path_factory.mktemp("ages") / "stock.dat"
    return written


@pytest.mark.parametrize(
    "frame",
    [
        WIDE,
        WIDE.T,
        WIDE.iloc[::-1, ::-1],
        WIDE.rename_axis("Year"),  # a corner that names the columns
        WIDE.rename({3: "3+"}).add_prefix("X"),
        WIDE.T.add_prefix("age "),
        WIDE.reset_index(),
        WIDE.reset_index().assign(remarks="checked"),
        WIDE.stack().rename("catch").reset_index(),
    ],
)
def test_layouts_of_frames_and_files_agree(frame, file):
    for source in (frame, file(frame.to_csv()), file(frame.to_csv(sep=";", decimal=","))):
        pd.testing.assert_frame_equal(age_table(source).to_frame(), WIDE)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("1\n" + ROWS, VALUES),
        ("1 full table\n\n" + ROWS.replace(" ", ",\t").replace("\n", "\r\n") + "\x1a", VALUES),
        ("1\n" + ROWS.replace("5 8", "5\n8"), VALUES),
        ("2\n0.3 0.2 0.1\n", [[0.3], [0.2], [0.1]]),
        ("3\n0.2\n", 0.2),
        ("5\n1\n2\n3\n4\n", [1, 2, 3, 4]),
    ],
)
def test_lowestoft_layouts(body, expected, file):
    for encoding in ("utf-8", "utf-16"):
        found = age_table(file(HEAD + body, encoding))
        np.testing.assert_array_equal(found.values, expected + 0 * VALUES)
        np.testing.assert_array_equal(found.years, YEARS)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("4\n" + ROWS, "row 5: '4' is not a layout code"),
        ("1\n" + ROWS.replace(" 5.5", ""), "row 7: expected 3 numbers"),
        ("1\n" + ROWS.replace("6.5", "six"), "row 8: expected 3 numbers"),
        ("1\n" + ROWS[:-13], "ends after 3 rows"),
        ("1\n" + ROWS.replace(".", ","), "decimal commas"),
        ("1\n" + ROWS.replace("9.5", "-2"), "age 3 in 2002: the catch is negative"),
        ("1\n" + ROWS.replace("9.5", "-1"), "age 3 in 2002: the catch is missing"),
    ],
)
def test_faults_in_lowestoft_files_are_named(body, message, file):
    with pytest.raises(EcojaxError, match=message):
        age_table(file(HEAD + body))


def test_spare_rows_and_missing_codes_in_a_lowestoft_file_are_noted(file):
    body = "1\n" + ROWS.replace("9.5", "-1") + "1 2 3\n4 5 6\n"
    found = age_table(file(HEAD + body), missing=True)
    np.testing.assert_array_equal(found.values, np.where(VALUES == 9.5, np.nan, VALUES))
    assert "skipped: 10, 11" in found.notes[0]
    assert "-1 marks missing data in rows 7" in found.notes[1]


@seeded(60)
@given(
    values=arrays(
        float,
        st.tuples(st.integers(2, 6), st.integers(2, 5)),
        elements=st.floats(0, 1e9) | st.just(-1),
    ),
    spare=st.integers(0, 2),
    between=st.sampled_from([" ", "\t", ",", " , ", "    "]),
    ending=st.sampled_from(["\n", "\r\n", "\r", " \n\n"]),
)
def test_any_lowestoft_table_arrives_exactly(file, values, spare, between, ending):
    years, ages = values.shape
    rows = [(1, 2), (2001, 2000 + years), (1, ages), (1,), *values.tolist(), *[[7] * ages] * spare]
    text = ending.join(["Invented cod", *(between.join(map(repr, row)) for row in rows)])
    table = lowestoft.read_lowestoft(file(text))
    read = [table.numbers(f"age {age + 1}") for age in range(ages)]
    np.testing.assert_array_equal(read, np.where(values == -1, np.nan, values).T)
    assert ("were skipped" in " ".join(table.notes)) == (spare > 0)


def test_the_size_limit_is_for_lowestoft_files_alone(file, monkeypatch):
    monkeypatch.setattr(lowestoft, "_MOST_BYTES", 40)
    with pytest.raises(EcojaxError, match="that a Lowestoft file may have"):
        age_table(file(HEAD + "1\n" + ROWS))
    pd.testing.assert_frame_equal(age_table(file(WIDE.to_csv())).to_frame(), WIDE)


@pytest.mark.parametrize(
    "source",
    [
        [0.3, 0.2, 0.1],
        "0.3,0.2,0.1",
        {3: 0.1, 2: 0.2, 1: 0.3},
        pd.DataFrame({"age": AGES, "M": [0.3, 0.2, 0.1]}),
        pd.DataFrame([[0.3, 0.2, 0.1]], columns=AGES),
        np.outer([0.3, 0.2, 0.1], np.ones(4)),
    ],
)
def test_values_by_age_hold_in_every_year(source):
    found = aligned(source, CATCH, "natural_mortality")
    np.testing.assert_array_equal(found.values, np.outer([0.3, 0.2, 0.1], np.ones(4)))


def test_mismatched_ages_and_years_are_named():
    longer = aligned(WIDE.assign(**{"2005": 1.0}), CATCH, "weight")
    np.testing.assert_array_equal(longer.values, VALUES)
    assert longer.notes == ("weight: years without catches were not used: 2005.",)
    for source, message in [
        (WIDE.rename(lambda age: age - 1), "weight has ages 0-2, but catch has ages 1-3"),
        (WIDE.drop(columns=[2002, 2003]), "lacks 2002-2003 of catch"),
        (WIDE.replace(6.5, np.nan), "weight, age 2 in 2003: the weight is missing"),
        (WIDE.rename({3: 2}), "age 2 occurs twice"),
        (WIDE.rename(columns={2003: "mean"}), "'mean' is neither an age nor a year"),
        ([1, 2], r"shape \(2,\), but catch has 3 ages"),
    ]:
        with pytest.raises(EcojaxError, match=message):
            aligned(source, CATCH, "weight")
    with pytest.raises(EcojaxError, match="consecutive, but 2002 is absent"):
        age_table(WIDE.drop(columns=2002))


def test_a_tuning_file_gives_catch_per_effort_by_age(file):
    found = index_table(file(TUNING), AGES, YEARS, index_kind={"Autumn": "biomass"})
    assert found.names == ("Spring age 1", "Spring age 2", "Autumn")
    assert found.kinds == ("numbers", "numbers", "biomass")
    expected = [[np.nan, 5, np.nan, np.nan], [np.nan, 2, 3, 8], [5, 6, np.nan, np.nan]]
    np.testing.assert_array_equal(found.values, expected)
    np.testing.assert_array_equal(found.ages, np.eye(3))
    np.testing.assert_allclose(found.timing, [0.3, 0.3, 0.75])
    for words in ("missing data in rows 8", "not used: 2005", "masked: 2004"):
        assert words in " ".join(found.notes)
    assert index_table(file(TUNING), AGES, YEARS, use="Autumn").names == ("Autumn",)
    whole = index_table(file(TUNING.replace("3 3", "-1 -1")), AGES, YEARS)
    assert whole.kinds == ("numbers", "numbers", "ssb")
    assert whole.ages[2].all()


@pytest.mark.parametrize(
    "frame",
    [
        WIDE,
        WIDE.reset_index(),
        WIDE.T.add_prefix("age"),
        WIDE.stack().rename("value").reset_index(),
    ],
)
def test_layouts_of_a_survey_agree(frame, file):
    for source in (frame, file(frame.to_csv())):
        found = index_table({"trawl": source}, AGES, YEARS)
        assert found.names == ("trawl age 1", "trawl age 2", "trawl age 3")
        np.testing.assert_array_equal(found.values, VALUES)
        np.testing.assert_array_equal(found.ages, np.eye(3))


def test_indices_over_several_ages():
    table = pd.DataFrame({"year": YEARS, "cpue": VALUES[0], "eggs": VALUES[1], "eggs_cv": 0.2})
    found = index_table(table, AGES, YEARS, index_ages={"eggs": "2+"}, index_timing=[0.5, 0])
    np.testing.assert_array_equal(found.ages, [[1, 1, 1], [0, 1, 1]])
    np.testing.assert_array_equal(found.values, VALUES[:2])
    assert "not used: eggs_cv" in found.notes[0]
    for source, options, message in [
        (table, {"index_ages": "2-5"}, "covers age 2-5, but the catch has ages 1-3"),
        (table, {"use": "egs"}, "Did you mean 'eggs'"),
        (table, {"index_timing": 6}, "from 0 to 1"),
        (table.assign(year=YEARS - 10), {}, "no positive value in the years of the catch"),
        (table.assign(year=2001), {}, "row 1: 'cpue' has 2001 twice"),
        (table.assign(eggs=-1), {}, "row 0, column 'eggs': -1 is negative"),
        (WIDE.rename_axis(None), {}, "not clear whether 1, 2, 3 are ages"),
    ]:
        with pytest.raises(EcojaxError, match=message):
            index_table(source, AGES, YEARS, **options)


def test_a_mistyped_year_among_the_headers_is_named():
    frame = pd.DataFrame([["A", 1, 2, 3]], columns=["survey", "1991", "199l", "1993"])
    with pytest.raises(EcojaxError, match=r"199l.*not a year"):
        index_table(frame, AGES, YEARS)
