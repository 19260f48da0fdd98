"""Files that R itself wrote, by r_files/make.R."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st

from ecojax import EcojaxError
from ecojax.tables import limits, read_table
from tests.tables.support import cells, contents, refusal, seeded

FILES = Path(__file__).with_name("r_files")


@pytest.mark.parametrize("name", ["visits.rds", "visits_text.rds", "visits.rda"])
def test_every_kind_of_column_keeps_its_values_and_gaps(name):
    table = read_table(FILES / name)
    assert contents(table) == {
        "site": ["007", "杉", None],
        "cover": ["wet", None, "dry"],
        "count": [3, None, 0],
        "depth": [1.234, None, -2],
        "seen": [1, None, 0],
        "day": ["2024-03-31", None, "1969-12-31"],
        "time": ["2024-04-01 00:30:00", None, "2024-04-02 23:00:00"],
        "order": [1, 2, 3],
        "scaled": [-1, 0, 1],
    }
    assert table.labels("cover", required=False).levels == ("wet", "dry")
    assert table.notes == ("Columns that hold lists or matrices were not read: photos.",)
    assert table.place(2, "count") == f"{name}, row 3, column 'count'"


def test_one_of_several_tables_must_be_chosen():
    path = FILES / "several.RData"
    assert "visits, survey$y, survey$named" in refusal(read_table, path)
    assert contents(read_table(path, sheet="survey$y")) == {"y1": [1, 0, None], "y2": [1, 1, 0]}
    named = read_table(path, sheet=2)
    assert (named.columns, cells(named, "row")) == (("row", "v1", "v2"), ["a", "b", "c"])
    assert "no table 'sites'" in refusal(read_table, path, sheet="sites")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("twice.rds", "several columns are called 'a'"),
        ("function.rds", "saveRDS|as.data.frame"),
        ("vast.rds", "over the limit"),
    ],
)
def test_what_is_no_table_is_refused_and_never_run(name, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(EcojaxError, match=message):
        read_table(FILES / name)
    assert not list(tmp_path.iterdir())


def test_the_limit_is_on_the_unzipped_size(monkeypatch):
    monkeypatch.setattr(limits, "R_BYTES", (FILES / "visits.rds").stat().st_size + 1)
    assert "over the limit" in refusal(read_table, FILES / "visits.rds")


def test_a_file_cut_short_is_refused(tmp_path):
    whole = gzip.decompress((FILES / "visits.rds").read_bytes())
    for end in range(0, len(whole) - 1, 23):
        (tmp_path / "cut.rds").write_bytes(whole[:end])
        assert refusal(read_table, tmp_path / "cut.rds").startswith("cut.rds: ")


@seeded(25)
@given(st.lists(st.floats(allow_infinity=False), min_size=1, max_size=6))
def test_numbers_arrive_exactly(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "numbers.rds"
    rdata.write_rds(path, pd.DataFrame({"x": values}, index=pd.RangeIndex(1, len(values) + 1)))
    np.testing.assert_array_equal(read_table(path).numbers("x"), values)
