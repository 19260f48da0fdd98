"""Workbooks and data frames."""

import datetime
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ecojax.tables import limits, read_table
from tests.tables.support import cells, contents, refusal, table_of

ROWS = [["site", "y"], ["a", 1], ["b", 0]]


@pytest.fixture
def workbook(tmp_path):
    def workbook(formats=(), **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
            for cell, number_format in formats:
                sheet[cell].number_format = number_format
        book.save(tmp_path / "survey.xlsx")
        return tmp_path / "survey.xlsx"

    return workbook


def test_a_sheet_as_people_lay_it_out(workbook):
    rows = [
        ["Spring survey"],
        [],
        [None, "Site", "Date", "Mass", "Seen"],
        [None, 7, datetime.date(2024, 3, 5), 1.234, True],
        [None, "012", datetime.datetime(2024, 4, 1, 6, 30), "n/a", False],
    ]
    table = read_table(workbook(formats=[("B4", "000")], Counts=rows))
    assert table.columns == ("Site", "Date", "Mass", "Seen")
    assert table.labels("site").levels == ("007", "012")
    assert table.dates("date").astype(str).tolist() == ["2024-03-05", "2024-04-01"]
    assert contents(table.select(["mass", "seen"])) == {"Mass": [1.234, None], "Seen": [1, 0]}
    assert table.place(1, "mass") == "survey.xlsx, row 5, column 'Mass'"


def test_the_only_sheet_with_a_table_is_read(workbook):
    table = read_table(workbook(About=[["Counted at dawn"]], Counts=ROWS, Empty=[]))
    assert cells(table, "site") == ["a", "b"]
    assert "Sheet 'Counts'" in table.notes[0]


def test_several_tables_need_a_choice(workbook):
    path = workbook(Spring=ROWS, Autumn=ROWS[:2])
    assert "several sheets hold a table: Spring, Autumn" in refusal(read_table, path)
    assert [len(read_table(path, sheet=sheet)) for sheet in (0, 1, "autumn")] == [2, 1, 1]
    assert "Did you mean 'Autumn'?" in refusal(read_table, path, sheet="Autum")


def test_a_spreadsheet_error_is_not_a_number(workbook):
    table = read_table(workbook(Counts=[*ROWS, ["c", "#DIV/0!"]]))
    assert "row 4, column 'y': '#DIV/0!'" in refusal(table.numbers, "y")


def test_a_formula_that_was_never_calculated_is_not_taken_for_missing(workbook):
    table = read_table(workbook(Counts=[["site", "y"], ["a", 1], ["b", "=B2+1"]]))
    assert table.labels("site").levels == ("a", "b")
    for method in (table.numbers, table.labels):
        assert "row 3, column 'y': the cell's formula has never been" in refusal(method, "y")


def test_a_number_stored_as_text_may_have_a_thousands_point(workbook):
    path = workbook(Counts=[["text", "typed", "shown"], ["1.234", 2.345, "1.234"], [80, 80, "2.5"]])
    table = read_table(path)
    assert "'1.234' could have a decimal mark" in refusal(table.numbers, "text")
    assert (table.numbers("typed")[0], table.numbers("shown")[0]) == (2.345, 1.234)
    assert read_table(path, decimal=".").numbers("text")[0] == 1.234
    stated = read_table(path, decimal=",")
    assert (stated.numbers("text")[0], stated.numbers("typed")[0]) == (1234, 2.345)


def test_a_workbook_is_limited_by_its_unzipped_size(workbook, monkeypatch):
    path = workbook(Counts=ROWS)
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", path.stat().st_size)
    assert "over the limit" in refusal(read_table, path)


def test_frames_of_every_type():
    table = table_of(
        count=pd.array([1, None], dtype="Int64"),
        seen=[True, False],
        maybe=pd.array([None, True], dtype="boolean"),
        mixed=[1.234, "NA"],
        comma=["0,5", "1,25"],
        text=[" wet ", None],
    )
    assert contents(table) == {
        "count": [1, None],
        "seen": [1, 0],
        "maybe": [None, 1],
        "mixed": [1.234, None],
        "comma": [0.5, 1.25],
        "text": ["wet", None],
    }


def test_a_categorical_keeps_its_order_and_is_never_numeric():
    table = table_of(dose=pd.Categorical([1, 10, 1], categories=[10, 5, 1]))
    assert table.labels("dose").levels == ("10", "1")
    assert not table.is_numeric("dose")


def test_a_frame_is_copied():
    frame = pd.DataFrame({"x": [1.0, 2.0]})
    table = read_table(frame)
    frame.loc[0, "x"] = 9.0
    table.numbers("x")[1] = 9.0
    assert table.numbers("x").tolist() == [1, 2]


def test_an_index_names_rows_and_a_named_one_is_a_column():
    frame = pd.DataFrame({"y": [1, np.inf]}, index=pd.Index(["a", "b"], name="site"))
    table = read_table(frame, name="visits")
    assert cells(table, "site") == ["a", "b"]
    assert refusal(table.numbers, "y").startswith("visits, row b, column 'y': 'inf'")
    assert table.row_labels().levels == ("a", "b")


def test_tables_and_foreign_frames_are_accepted():
    table = read_table(SimpleNamespace(to_pandas=lambda: pd.DataFrame({"y": [3]})))
    assert contents(table) == {"y": [3]}
    assert read_table(table) is table
    assert "empty" in refusal(table_of, y=[])
