"""Tables written for spreadsheets, and stored inside saved fits."""

import csv
import errno
import json
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecojax.tables import Table, read_table, write_table
from tests.tables.support import cells, contents, refusal, seeded, table_of


def written(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("label", ["=1+1", "+ve", "-control", "@plot", "\uff1dSUM(A1)"])
def test_labels_stay_text_wherever_they_are(tmp_path, label):
    frame = pd.DataFrame({label: [label], "kind": pd.Categorical([label]), "x": [-1.5]})
    frame.index = pd.MultiIndex.from_tuples([(label, -2)], names=[f"{label}s", "n"])
    original = frame.copy()
    write_table(frame, tmp_path / "out.csv")
    safe = f"'{label}"
    assert written(tmp_path / "out.csv") == [
        [f"{safe}s", "n", safe, "kind", "x"],
        [safe, "-2", safe, safe, "-1.5"],
    ]
    assert cells(read_table(tmp_path / "out.csv"), label) == [label]
    pd.testing.assert_frame_equal(frame, original)


@pytest.mark.parametrize(("label", "marked"), [("forest", False), ("森林", True)])
def test_only_text_beyond_ascii_gets_a_byte_order_mark(tmp_path, label, marked):
    write_table(pd.DataFrame({"habitat": [label]}), tmp_path / "out.csv", index=False)
    assert (tmp_path / "out.csv").read_bytes().startswith(b"\xef\xbb\xbf") == marked


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path, frame = tmp_path / "out.csv", pd.DataFrame({"x": [1]})
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    assert "No space left" in refusal(write_table, frame, path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.csv", "old")]
    assert "folder exists" in refusal(write_table, frame, tmp_path / "absent" / "out.csv")


LABELS = st.text('=+-@a,;"é森', max_size=5).map(lambda text: f"{text}z")
ROWS = st.lists(
    st.tuples(LABELS, st.floats(allow_nan=False, allow_infinity=False)), min_size=1, max_size=5
)


@seeded(80)
@given(rows=ROWS)
def test_what_is_written_reads_back_exactly(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    write_table(pd.DataFrame(rows, columns=["label", "x"]), path, index=False)
    assert not any(label.startswith(tuple("=+-@")) for label, _ in written(path))
    assert list(zip(*contents(read_table(path)).values(), strict=True)) == rows


def restored(table):
    description, arrays = table.to_arrays()
    assert all(array.dtype.kind in "iuf" for array in arrays.values())
    return Table.from_arrays(json.loads(json.dumps(description)), arrays)


@seeded(50)
@given(ROWS)
def test_any_table_is_restored(rows):
    table = restored(read_table(pd.DataFrame(rows, columns=["label", "x"])))
    assert list(zip(*contents(table).values(), strict=True)) == rows


def test_a_restored_table_keeps_places_doubts_and_orders(read):
    wide = read("Title\nsite;y1;y2\n007;1;1.234\n")
    long = restored(wide.stack(["site"], {"y": ["y1", "y2"]}, {"visit": ["late", "early"]}))
    assert long.notes == wide.notes != ()
    assert long.labels("visit").levels == ("late", "early")
    assert "survey.csv, row 3, column 'y2': '1.234' could" in refusal(long.numbers, "y")
    assert not restored(table_of(dose=pd.Categorical([1, 2]))).is_numeric("dose")


@pytest.mark.parametrize(
    ("fields", "changed", "cause"),
    [
        ({"version": 2}, {}, "Upgrade ecojax"),
        ({"names": []}, {}, "differ in number"),
        ({"rows": None}, {}, "damaged"),
        ({}, {"column0": np.array([0])}, "wrong shape"),
        ({}, {"column0": np.array([0.0, 1.0])}, "wrong shape or type"),
        ({}, {"column0": np.array([0, 2])}, "codes without a text"),
    ],
)
def test_a_damaged_store_is_refused(fields, changed, cause):
    description, arrays = table_of(site=["a", "b"]).to_arrays()
    assert cause in refusal(Table.from_arrays, description | fields, arrays | changed)


RESULTS = pd.DataFrame(
    {"estimate": [0.123456, -1234.5678, np.nan], "p": [1e-7, np.inf, 0.5], "note": ["", "a", None]},
    index=pd.Index(["=1+1", "a|b_c & 5%", "<i>[x]</i>"], name="name"),
)


@pytest.mark.parametrize("ending", [".csv", ".tsv", ".XLSX", ".txt"])
def test_data_formats_read_back_whole(tmp_path, ending):
    write_table(RESULTS.drop(columns="p"), path := tmp_path / f"out{ending}")
    assert contents(read_table(path)) == {
        "name": list(RESULTS.index),
        "estimate": [0.123456, -1234.5678, None],
        "note": [None, "a", None],
    }
    assert path.read_bytes().startswith({".tsv": b"name\t", ".XLSX": b"PK"}.get(ending, b"name,"))


def test_a_workbook_holds_no_formula_or_error(tmp_path):
    texts = ["=1+1", "#REF!", "007", "-inf"]
    write_table(pd.DataFrame({"=A1": [*texts[:3], -np.inf]}), tmp_path / "a.xlsx", index=False)
    found = [row[0] for row in openpyxl.load_workbook(tmp_path / "a.xlsx").active]
    assert [(cell.value, cell.data_type) for cell in found] == [(t, "s") for t in ["=A1", *texts]]
    assert "cannot hold" in refusal(write_table, pd.DataFrame({"a": ["\x07"]}), tmp_path / "b.xlsx")
    assert [path.name for path in tmp_path.iterdir()] == ["a.xlsx"]


@pytest.mark.parametrize(
    ("ending", "lines"),
    [
        (
            ".md",
            [
                "| :--- | ---: | ---: | :--- |",
                r"| a\|b_c \& 5% | -1234.57 | inf | a |",
                r"| \<i\>\[x\]\</i\> |  | 0.5 |  |",
            ],
        ),
        (
            ".tex",
            [
                r"\begin{tabular}{lrrl}",
                r"=1+1 & $0.1235$ & $1 \times 10^{-7}$ &  \\",
                r"a\textbar{}b\_c \& 5\% & $-1234.57$ & $\infty$ & a \\",
            ],
        ),
    ],
)
def test_tables_for_papers_are_rounded_and_escaped(tmp_path, ending, lines):
    write_table(RESULTS, path := tmp_path / f"out{ending}")
    assert set(lines) <= set(path.read_text().splitlines())


def test_a_format_that_is_not_written_is_refused(tmp_path):
    assert "not written as .xls" in refusal(write_table, RESULTS, tmp_path / "a.xls")
