"""Finding, checking and reshaping columns."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.tables.support import cells, contents, refusal, seeded, table_of


@pytest.mark.parametrize("name", ["Sample.Label", "sample label", "SAMPLE_LABEL", " samplelabel "])
def test_names_match_without_case_or_spacing(name):
    assert table_of(**{"Sample.Label": [1]}).resolve(name) == "Sample.Label"


def test_separators_between_digits_tell_columns_apart():
    table = table_of(**{"y1.11": [0], "y11.1": [1]})
    assert table.resolve("Y11_1") == "y11.1"
    assert not table.has("y111")


def test_misspelt_and_repeated_names(read):
    table = read("elev,Y,y,n,n\n1,2,3,4,5\n")
    assert "no column 'elve'. Did you mean 'elev'?" in refusal(table.numbers, "elve")
    assert "'n' (column 4), 'n' (column 5)" in refusal(table.numbers, "n")
    assert (table.numbers("Y")[0], table.numbers("y")[0]) == (2, 3)


@pytest.mark.parametrize("text", ["<5", "3 m", "1_0", "0x1F", "inf", "1e999", "12%"])
def test_a_cell_that_is_no_number_is_refused_only_when_used(read, text):
    table = read(f"y,x\n1,2\n0,{text}\n1,4\n")
    assert table.numbers("y").tolist() == [1, 0, 1]
    assert table.is_mostly_numeric("x")
    assert refusal(table.numbers, "x").startswith(f"survey.csv, row 3, column 'x': '{text}' is not")
    assert table.take([0, 2]).numbers("x").tolist() == [2, 4]


def test_required_cells(read):
    table = read("site,x\na,1\n,\t\n,2\nb,\nc,\n")
    assert "row 5, column 'x': the value is missing (in 2 rows" in refusal(
        table.numbers, "x", required=True
    )
    assert "row 4, column 'site'" in refusal(table.labels, "site")
    assert table.labels("site", required=False).codes.tolist() == [0, -1, 1, 2]


@pytest.mark.parametrize(
    ("values", "levels", "codes", "ordered"),
    [
        (["plot10", "Plot3", "plot2"], ("plot2", "Plot3", "plot10"), [2, 1, 0], False),
        (["10", "9.0", "9"], ("9", "10"), [1, 0, 0], True),
        ([10.0, -1.0, 2.5], ("-1", "2.5", "10"), [2, 0, 1], True),
        (["7", "007", "7"], ("007", "7"), [1, 0, 1], True),
        (["1.10", "1.1", "1.2"], ("1.1", "1.10", "1.2"), [1, 0, 2], True),
    ],
)
def test_levels_and_their_order(values, levels, codes, ordered):
    labels = table_of(site=values).labels("site")
    assert (labels.levels, labels.codes.tolist(), labels.ordered) == (levels, codes, ordered)


def test_a_word_in_several_cases_is_one_label_but_a_code_is_not(read):
    table = read("habitat,genotype\nWET,AA\nwet,Aa\ndry,AA\nwet,aa\nWet,AA\n")
    assert table.labels("habitat").codes.tolist() == [1, 1, 0, 1, 1]
    assert "'WET' as 'wet', 'Wet' as 'wet'" in table.notes[0]
    assert "differs only in letter case" in refusal(table.labels, "genotype")
    assert table_of(a=["Bog", "bog", "bog"]).labels("a").levels == ("bog",)
    assert table_of(a=pd.Categorical(["Bog", "bog"])).labels("a").levels == ("Bog", "bog")


@pytest.mark.parametrize("variant", ["wEt", "wet.", "\uff57\uff45\uff54"])
def test_labels_that_barely_differ_are_refused(read, variant):
    message = refusal(read(f"habitat,y\nwet,1\ndry,1\n{variant},0\n").labels, "habitat")
    assert f"row 4, column 'habitat': '{variant}' differs only" in message
    assert "'wet' in row 2" in message


@seeded(100)
@given(
    st.lists(st.dates(datetime.date(1800, 1, 1), datetime.date(2200, 1, 1)), max_size=4),
    st.sampled_from(
        ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y"]
    ),
    st.sampled_from(["", " 06:30", "T23:59:59Z"]),
)
def test_dates_in_any_style(days, style, time):
    days = [*days, datetime.date(2024, 3, 31)]  # the 31st shows which part is the day
    table = table_of(date=[day.strftime(style) + time for day in days] + [None])
    assert table.dates("date").tolist() == [*days, None]


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["01/01/2024", "01/02/2024"], "could be day/month or month/day"),
        (["31/01/2024", "01/31/2024"], "opposite orders"),
        (["2024-02-28", "2024-02-30"], "not a full date"),
        (["2024-02-28", "31/01/24"], "not a full date"),
        (["2024-02-28", "45356"], "spreadsheet's count of days"),
    ],
)
def test_doubtful_dates_are_refused(texts, cause):
    message = refusal(table_of(date=texts).dates, "date")
    assert message.startswith("data, row 1, column 'date'")
    assert cause in message


def test_taken_rows_keep_their_place_and_lose_unused_levels(read):
    table = read("site,y\na,1\nb,0\nc,1\n")
    taken = table.take([2, 2, 0])
    assert taken.labels("site").levels == ("a", "c")
    assert str(taken.error(0, "Y", "too big.")) == "survey.csv, row 4, column 'y': too big."
    assert cells(table.take(np.array([False, True, True])), "site") == ["b", "c"]


def test_select_and_assign_leave_the_table_alone():
    table = table_of(a=[1, 2], b=[3, 4])
    assert table.select(["B", "a", "b"]).columns == ("b", "a")
    assert contents(table.assign({"A": [5, 6], "c": "x"})) == {
        "A": [5, 6],
        "b": [3, 4],
        "c": ["x", "x"],
    }
    assert contents(table) == {"a": [1, 2], "b": [3, 4]}
    assert "each of the 2 rows" in refusal(table.assign, {"c": [1]})


def test_stacking_remembers_the_wide_cell(read):
    wide = read("site,y1,y2,wind1\na,1,0,calm\nb,,x,gale\n")
    stacked = {"y": ["y1", "Y2"], "wind": ["wind1", None]}
    long = wide.stack(["site"], stacked, {"visit": [1, 2]})
    assert {name: cells(long, name) for name in long.columns} == {
        "site": ["a", "b", "a", "b"],
        "visit": ["1", "1", "2", "2"],
        "y": ["1", "", "0", "x"],
        "wind": ["calm", "gale", "", ""],
    }
    assert refusal(long.numbers, "y").startswith("survey.csv, row 3, column 'y2'")
    assert "equally many" in refusal(wide.stack, [], stacked, {"visit": [1]})


def test_to_frame_keeps_identifiers_as_text(read):
    frame = read("site,tag,n,x\n007,12345678901234567,1,0.5\n12,2,2,\n").to_frame()
    assert frame["site"].tolist() == ["007", "12"]
    assert frame["tag"].tolist() == ["12345678901234567", "2"]
    assert frame["n"].dtype == np.int64
    np.testing.assert_array_equal(frame["x"], [0.5, np.nan])
