"""MARK's .inp files: what is read, what is refused, and seeded searches for a misreading."""

import contextlib
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecojax import EcojaxError
from ecojax.tables import Table, mark, read_table
from tests.tables.support import seeded

FILE = """/* Two groups, and
   their masses; in g */
/* a1 */ 0011  2 0  10.5 ;
1.01\t1\t-3\t.;   // lost on capture
0110 0 0 7; 1000
   4 0 1e1;
"""
NAMES = {"groups": ["male", "female"], "covariates": ["mass"]}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("mark") / "birds.INP"

    def read(text, encoded="utf-8", **options):
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoded))
        return read_table(path, **options)

    return read


def rows(table):
    frame = table.to_frame().astype(object)
    return [tuple(row) for row in frame.where(frame.notna(), None).to_numpy()]


def test_a_row_for_each_group_with_a_count(read):
    table = read(FILE, **NAMES)
    assert table.columns == ("ch", "freq", "group", "mass")
    assert rows(table) == [
        ("0011", 2, "male", 10.5),
        ("1.01", 1, "male", None),
        ("1.01", -3, "female", None),
        ("1000", 4, "male", 10),
    ]
    assert [table.place(row) for row in (0, 2, 3)] == [f"birds.INP, row {n}" for n in (3, 4, 5)]
    assert table.labels("group").levels == ("male", "female")
    assert table.notes == ("Records whose counts are all zero were skipped: rows 5.",)
    assert rows(Table.from_arrays(*table.to_arrays())) == rows(table)


def test_groups_may_cross_factors_and_histories_stay_text(read):
    groups = {"sex": ["m", "f", "m", "f"], "colony": [1, 1, 2, 2]}
    table = read("11 0 1 2 0; NA 0 0 0 3;", groups=groups)
    assert rows(table) == [("11", 1, "f", "1"), ("11", 2, "m", "2"), ("NA", 3, "f", "2")]
    assert rows(read("10 1 1,5;", covariates="mass", decimal=",")) == [("10", 1, 1.5)]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("11 1 0;", {}, "row 1: the history has 2 numbers after it, where 1 would be"),
        ("11 1 0 5;", {"groups": ["a", "b"]}, "covariates=['mass']"),
        ("11 1 0 5;", {"covariates": ["x"]}, "has 3 numbers after it"),
        ("11 1;\n10 1\n01 1;\n11 2;", {}, "row 2: the record has 4 fields, but others have 2"),
        ("11 1;\n10 12", {}, "row 2: the record has no semicolon"),
        ("11;", {}, "row 1: the history has no count"),
        ("110 1;\n10 1;\n011 1;", {}, "row 2: '10' has 2 characters, but other histories have 3"),
        ("11 1;\n1- 1;", {}, "row 2: '1-' is not a history"),
        ("11 1;\n10 1.5;", {}, "row 2: '1.5' is not a count"),
        ("11 1.000;", {}, "'1.000' is not a count"),
        ("11 1 2,5;", {"covariates": ["x"]}, "row 1, column 'x': '2,5' is not a number"),
        ("11 1 1e999;", {"covariates": ["x"]}, "'1e999' is not a number"),
        ("11 1;\n/* a\n10 1;\n/* b */ 01 1;", {}, "row 2: this comment is not closed"),
        ("11 1; /* a", {}, "row 1: this comment is not closed"),
        ("known fate group=1;\n48 1;", {}, "row 1: this is a summary"),
        ("/* nothing */", {}, "the file has no records"),
        ("11 0;", {}, "every count is zero"),
        ("11 1 2;", {"covariates": ["Freq"]}, "are alike"),
        ("11 1 2;", {"groups": 2}, "groups must be a list of names"),
        ("11 1 2;", {"groups": {"a": ["x", "y"], "b": ["x"]}}, "a name for each column of counts"),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(EcojaxError, match=re.escape(message)):
        read(text, **options)


def test_the_size_limit_and_names_for_other_files(read, monkeypatch):
    monkeypatch.setattr(mark, "MOST_BYTES", 10)
    with pytest.raises(EcojaxError, match="at most 10 bytes"):
        read("11 1;\n10 1;\n")
    with pytest.raises(EcojaxError, match="name the columns of an"):
        read_table("birds.csv", groups=["a"])


GAPS = st.sampled_from([" ", "\t", "   ", "\n", " /* é; 1 */ ", "/**/", "\xa0", " // 0 1;\n"])
RECORD = st.tuples(
    st.text("01AB.", min_size=5, max_size=5),
    st.integers(-99, 10**6),
    st.integers(1, 99),
    st.none() | st.floats(allow_nan=False, allow_infinity=False),
)


@seeded(60)
@given(
    st.lists(RECORD, min_size=1, max_size=5),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.data(),
)
def test_no_spacing_or_encoding_changes_what_is_read(read, records, end, encoded, data):
    text, lines, expected = "", [], []
    for history, males, females, mass in records:
        text += data.draw(GAPS)
        for count, group in ((males, "male"), (females, "female")):
            expected += [(history, count, group, mass)] * (count != 0)
            lines += [f"birds.INP, row {1 + text.count(chr(10))}"] * (count != 0)
        words = history, males, females, "." if mass is None else mass
        text += "".join(f"{word}{data.draw(GAPS)}" for word in words) + ";"
    table = read(text.replace("\n", end), encoded, **NAMES)
    assert rows(table) == expected
    assert list(map(table.place, range(len(table)))) == lines


@seeded(60)
@given(st.integers(0, 60), st.integers(0, 4), st.binary(max_size=4))
def test_damage_is_refused_or_leaves_whole_records(read, place, cut, noise):
    sound = b"/* a */ 0011 2 10.5;\n/* b */ 1010 3 11.5;\n/* c */ 0110 4 9.5;\n"
    with contextlib.suppress(EcojaxError):
        table = read(sound[:place] + noise + sound[place + cut :], covariates=["mass"])
        assert set(map(len, table.texts("ch"))) == {4}
        # So small a change cannot reach more than two of the three records.
        assert np.isin(table.numbers("mass"), [10.5, 11.5, 9.5]).any()


def test_losing_any_one_mark_of_punctuation_is_refused(read):
    sound = "/* a */ 0011 2;\n/* b */ 1010 3;\n/* c */ 0110 4;"
    for found in re.finditer(r"[/*;]", sound):
        with pytest.raises(EcojaxError):
            read(sound[: found.start()] + sound[found.end() :])
