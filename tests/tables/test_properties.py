"""Seeded searches for a way of saving a table that changes what is read."""

import datetime
import io

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecojax import EcojaxError
from ecojax.tables import limits, read_table
from tests.tables.support import contents, refusal, seeded

SITES = st.integers(0, 9999).map("0{}".format)
AMOUNTS = st.none() | st.integers(-(10**11), 10**11).map(lambda hundredths: hundredths / 100)
DAYS = st.dates(datetime.date(1901, 1, 1), datetime.date(2100, 1, 1))
ROWS = st.lists(st.tuples(SITES, AMOUNTS, DAYS), max_size=5).map(
    lambda rows: [("007", 1234.25, datetime.date(2024, 3, 31)), *rows]  # these settle the style
)
HEADERS = st.sampled_from(
    [("site id", "mass", "day"), (" SITE_ID", "Mass ", "DAY"), ("Site.Id", "mass\xa0", " Day ")]
)


def as_read(table):
    columns = table.labels("site id"), table.numbers("mass").tolist(), table.dates("day").tolist()
    sites = [columns[0].levels[code] for code in columns[0].codes]
    masses = [None if mass != mass else mass for mass in columns[1]]
    return list(zip(sites, masses, columns[2], strict=True))


def laid_out(header, rows, data):
    """The rows with a title, and with blank rows and a blank column in random places."""
    grid = [list(row) for row in (header, *rows)]
    blank = data.draw(st.integers(0, 3))
    grid = [[*row[:blank], None, *row[blank:]] for row in grid]
    for place in data.draw(st.lists(st.integers(0, len(grid)), max_size=2)):
        grid.insert(place, [None] * 4)
    return [["Spring survey", None, None, None]] * data.draw(st.integers(0, 2)) + grid


@seeded(150)
@given(
    rows=ROWS,
    header=HEADERS,
    delimiter=st.sampled_from(",;\t"),
    marks=st.sampled_from([",.", ".,", " ,", "\u202f,", "'.", "\xa0."]),
    missing=st.sampled_from(["", "NA", "n/a", "#N/A", "NULL", ".", "-", "missing"]),
    style=st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y"]),
    data=st.data(),
)
def test_numbers_dates_and_codes_survive_any_style(
    read, rows, header, delimiter, marks, missing, style, data
):
    local = str.maketrans(",.", marks)
    written = [
        (site, missing if mass is None else f"{mass:,.2f}".translate(local), day.strftime(style))
        for site, mass, day in rows
    ]
    lines = [
        [f'"{cell}"' if cell else "" for cell in row] for row in laid_out(header, written, data)
    ]
    assert as_read(read("\n".join(map(delimiter.join, lines)))) == rows


def saved(grid):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in grid:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


@seeded(30)
@given(rows=ROWS, header=HEADERS, data=st.data())
def test_any_sheet_gives_its_table(read, rows, header, data):
    assert as_read(read(saved(laid_out(header, rows, data)))) == rows


WORDS = {
    "cp1252": [
        "Åland",
        "Müritz",
        "Côte d\u2019Or",
        "Doñana",
        "Færø",
        "São Tomé",
        "Þing",
        "µg",
        "é",
    ],
    "cp932": [
        "佐渡",
        "新潟県",
        "スギ",
        "アカマツ林",
        "水田",
        "森",
        "ため池",
        "表",
        "能登",
        "竹林A",
    ],
}


@seeded(150)
@given(encoding=st.sampled_from(list(WORDS)), data=st.data())
def test_names_survive_the_legacy_encodings(read, encoding, data):
    names = data.draw(st.lists(st.sampled_from(WORDS[encoding]), min_size=1, max_size=4))
    text = "site,y\n" + "".join(f"{name},1\n" for name in names)
    assert contents(read(text.encode(encoding)))["site"] == names


@seeded(60)
@given(st.floats(0, 1, exclude_max=True), st.binary(max_size=3), st.booleans())
def test_a_damaged_workbook_gives_its_table_or_a_message(tmp_path_factory, where, patch, cut):
    whole, path = saved([["site", "y"], ["a", 1]]), tmp_path_factory.getbasetemp() / "book.xlsx"
    start = 8 + int(where * (len(whole) - 8))
    path.write_bytes(whole[:start] + patch + (b"" if cut else whole[start + len(patch) :]))
    try:
        outcome = contents(read_table(path)) == {"site": ["a"], "y": [1]}
    except EcojaxError as error:
        outcome = str(error).startswith("book.xlsx")
    assert outcome


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_long_line_is_refused_wherever_it_is(read, monkeypatch, encoding):
    monkeypatch.setattr(limits, "LINE_CHARACTERS", 50)
    text = "a,b\n" + "1,2\n" * 300 + "1," + "2" * 60
    assert "a line is over the limit of 50" in refusal(read, text.encode(encoding))
