"""A file gives the clean file's result however it was saved, or a message naming the cause."""

import codecs
import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecojax import EcojaxError
from ecojax.tables import grid, limits, read_table
from tests.tables.support import cells, contents, refusal, seeded

HEADER = "site,habitat,elev,y\n"
BODY = "007,forêt,1450.5,1\n012,wet meadow,980.25,\n100,forêt,12000,0\n"
CLEAN = HEADER + BODY
EXPECTED = {
    "site": [7, 12, 100],
    "habitat": ["forêt", "wet meadow", "forêt"],
    "elev": [1450.5, 980.25, 12000],
    "y": [1, None, 0],
}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN,
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "decomposed accents": CLEAN.replace("ê", "e\u0302", 1),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace("wet meadow", '"wet meadow"').replace(",\n", ",NA\n").replace(",", " "),
    "decimal commas": EUROPEAN,
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "thousands points": EUROPEAN.replace("1450", "1.450").replace("12000", "12.000"),
    "thousands spaces": EUROPEAN.replace("1450", "1\u202f450").replace("12000", "12\xa0000"),
    "thousands commas": CLEAN.replace("1450.5", '"1,450.5"').replace("12000", '"12,000"'),
    "thousands apostrophes": CLEAN.replace("1450", "1'450").replace("12000", "12\u2019000"),
    "exponents": CLEAN.replace("12000", "1.2E+04"),
    "full-width digits": CLEAN.replace("980.25", "\uff19\uff18\uff10\uff0e\uff12\uff15"),
    "padding": CLEAN.replace(",", " ,\xa0"),
    "zero-width space": CLEAN.replace("forêt", "\u200bforêt", 1),
    "title": "Spring survey\n\n" + CLEAN,
    "title with commas": "Spring survey, Vosges, France, 2024\n" + CLEAN,
    "title as wide as the table": "Spring survey,Vosges,France,May\n\n" + CLEAN,
    "details of the export": "Project:,Birds,Year:,2024\nBy:,AB,,\n,,,\n" + CLEAN,
    "header with spaces": HEADER.replace(",", ", ") + "\n" + BODY,
    "codes as formulas": CLEAN.replace("007", '="007"'),
    "padded title": "Spring survey,2024,,\n,,,\n" + CLEAN,
    "comments": "# sites, habitats, heights, detections\n" + CLEAN + "# end\n",
    "code fence": "```csv\n" + CLEAN + "```\n",
    "units": HEADER + ",,m,-\n" + BODY,
    "units in brackets": HEADER + "(code),[class],(m a.s.l.),(0/1)\n" + BODY,
    "dashes for units": HEADER + ",,-,-\n" + BODY,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n"),
    "blank columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "footnote": CLEAN + "\nCounted at dawn\n",
    "total": CLEAN + "Total,,14430.75,1\n",
    "total and mean": CLEAN + "Total,,14430.75,1\nMean,,4810.25,0.5\n",
    "source": CLEAN + "Source: the park, 2024\n",
    "short row": CLEAN.replace(",\n", "\n"),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_clean_result(read, way):
    table = read(SAVED[way])
    assert contents(table) == EXPECTED
    assert table.labels("site").levels == ("007", "012", "100")


@pytest.mark.parametrize(
    ("way", "note"),
    [
        ("cp1252", "Windows-1252"),
        ("decimal commas", "decimal commas in: elev"),
        ("thousands commas", "thousands separators in: elev"),
        ("title", "Row 1, above the header, was skipped: 'Spring survey'"),
        ("units", "Row 2, which holds units, was skipped: 'm -'"),
        ("total", "Row 5, below the data, was skipped"),
        ("blank rows", "Blank rows"),
        ("short row", "filled with missing: 3"),
    ],
)
def test_whatever_is_guessed_or_skipped_is_noted(read, way, note):
    assert note in " ".join(read(SAVED[way]).notes)


def test_a_clean_file_has_no_notes(read):
    assert read(CLEAN).notes == ()


@pytest.mark.parametrize("row", ["whales,,", "whales,-,-", "m,NA,NA", "(a),1,", ",lost,2", ",NA,"])
def test_a_sparse_first_row_is_not_taken_for_units(read, row):
    assert len(read(f"group,cod,seals\n{row}\ncod,0.5,1\nkrill,0.5,2\n")) == 3


@pytest.mark.parametrize("above", ["site id,n\na,1\n", "site,n\n"])
def test_a_header_or_data_above_a_blank_row_is_no_title(read, above):
    assert read(f"{above}\nlost,torn\nb,2\nc,3\n").columns[1] == "n"


def test_a_spreadsheet_error_is_no_label(read):
    message = refusal(read("site,y\na,1\n#REF!,0\n").labels, "site")
    assert "row 3, column 'site': '#REF!' is a spreadsheet's error" in message


def test_a_long_cell_is_refused_without_backtracking(read):
    assert "is not a number" in refusal(read(f"a,b\n{'1' * 100_000}x,1\n2,2").numbers, "a")


def test_a_level_called_total_is_data(read):
    assert len(read("kind,n\nTotal,1\nPartial,2\nTotal,3\n")) == 3


@pytest.mark.parametrize("encoding", ["cp932", "utf-8", "utf-16"])
@pytest.mark.parametrize("labels", [["さくら", "スギ"], ["森林", "草原"]])
def test_japanese_names(read, encoding, labels):
    table = read(f"地点,標高\n{labels[0]},1\n{labels[1]},2\n".encode(encoding))
    assert contents(table) == {"地点": labels, "標高": [1, 2]}


def test_another_code_page_is_refused_until_it_is_named(read):
    river = "Иртыш"
    content = f"site,y\nlake,0\n{river},1\n".encode("cp1251")
    assert "survey.csv, row 3: the text encoding" in refusal(read, content)
    assert cells(read(content, encoding="cp1251"), "site") == ["lake", river]
    assert "not an encoding" in refusal(read, content, encoding="russian")
    assert "not all in the encoding utf-8" in refusal(read, content, encoding="utf-8")


@pytest.mark.parametrize("word", ["", "NA", "N/A", "#N/A", "NaN", "NULL", ".", "-", "?", "none"])
def test_spellings_of_missing(read, word):
    assert contents(read(f"site,y\na,1\nb,{word}\nc,0\n"))["y"] == [1, None, 0]


def test_words_for_missing_can_be_levels(read):
    table = read("treatment,sign\nNone,+\nBurnt,-\n")
    assert contents(table) == {"treatment": ["None", "Burnt"], "sign": ["+", "-"]}


def test_a_numeric_code_for_missing_is_kept_and_noted(read):
    table = read("site,depth\na,-999\nb,4\n")
    assert contents(table)["depth"] == [-999, 4]
    assert "-999 was read as a number" in table.notes[0]


@pytest.mark.parametrize(
    ("text", "by_point", "by_comma"),
    [('a,x\np,"1,234"\nq,5\n', 1234, 1.234), ("a;x\np;1.234\nq;5\n", 1.234, 1234)],
)
def test_a_doubtful_separator_is_refused_until_the_mark_is_stated(read, text, by_point, by_comma):
    message = refusal(read(text).numbers, "x")
    assert message.startswith("survey.csv, row 2, column 'x'")
    assert "decimal=" in message
    assert read(text, decimal=".").numbers("x")[0] == by_point
    assert read(text, decimal=",").numbers("x")[0] == by_comma


def test_another_column_settles_the_decimal_mark(read):
    assert read("a;x\n0,5;1.234\n2;5\n").numbers("x")[0] == 1234
    assert read("a;x\n0.5;1.234\n2;5\n").numbers("x")[0] == 1.234


def test_mixed_decimal_marks_are_refused(read):
    assert "row 3, column 'x': '2,5' has another" in refusal(read("a;x\np;1.5\nq;2,5").numbers, "x")


@pytest.mark.parametrize("text", ['"","n"\n"a",1\n"b",2\n', '"n"\t"m"\n"a"\t1\t5\n"b"\t2\t6\n'])
def test_row_names_as_r_writes_them(read, text):
    found = contents(read(text))
    assert (found["row"], found["n"]) == (["a", "b"], [1, 2])


def test_years_can_be_headers(read):
    assert read(",1991,1992\n0,1.5,2\n1,3,4\n").columns == ("row", "1991", "1992")


def test_rows_are_numbered_by_their_line_in_the_file(read):
    table = read('Title\n\nsite,note,y\na,"two\nlines",1\n\nb,,oops\n')
    assert refusal(table.numbers, "y").startswith("survey.csv, row 7, column 'y': 'oops'")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "the file is empty"),
        ("\n,,\n", "the file is empty"),
        (HEADER, "header in row 1 but no data"),
        ("a,b,c\n1,2,3\n4,5,6,7\n8,9,0\n", "row 3: there are 4 cells but 3 headers"),
        ('a,b\n1,"x\n2,y\n3,z\n', "row 2: a quotation mark"),
        ("a,b\né,1\nè,2\n".encode() + b"\xe9,3\n", "row 4: the text encoding"),
        (b"site,y\nlake,0\npond\0,1\n", "row 3: there is a zero byte"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", ".xls"),
        (b"\x1f\x8b\x08", "compressed"),
        ('{\n"type": "FeatureCollection",\n"features": []}', "a JSON file"),
        ("<html><table>\n<tr><td>1</td></tr>", "a web page"),
        (b"PK\x03\x04broken", "not a readable .xlsx"),
    ],
)
def test_unusable_files_name_the_cause(read, content, cause):
    message = refusal(read, content)
    assert message.startswith("survey.csv")
    assert cause in message


def test_wrong_paths_and_options(tmp_path, read):
    (tmp_path / "counts.csv").write_text(HEADER)
    assert "Did you mean 'counts.csv'?" in refusal(read_table, tmp_path / "count.csv")
    assert "folder" in refusal(read_table, tmp_path)
    assert "a list is not a table" in refusal(read_table, [1, 2])
    assert "no sheets" in refusal(read, CLEAN, sheet=0)
    assert "not a decimal mark" in refusal(read, CLEAN, decimal=";")


@pytest.mark.parametrize(
    ("limit", "value"),
    [("FILE_BYTES", 20), ("LINE_CHARACTERS", 10), ("TABLE_COLUMNS", 3), ("TABLE_CELLS", 11)],
)
def test_size_limits(read, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    assert f"over the limit of {value}" in refusal(read, CLEAN)


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ",")])
def test_a_long_file_is_exact_across_blocks(read, monkeypatch, delimiter, mark):
    monkeypatch.setattr(grid, "_TEXTS_KEPT", 100)
    rows = 2 * grid.BLOCK_ROWS + 7
    x = np.random.default_rng(0).normal(size=rows)
    x[::997] = np.nan
    frame = pd.DataFrame({"site": [f"{i % 900:04}" for i in range(rows)], "x": x})
    table = read(frame.to_csv(sep=delimiter, decimal=mark, index=False) + "\nA footnote\n")
    np.testing.assert_array_equal(table.numbers("x"), x)
    assert table.to_frame()["site"].tolist() == frame["site"].tolist()
    assert table.place(rows - 1) == f"survey.csv, row {rows + 1}"


def test_reference_files_read_as_pandas_reads_them(reference):
    paths = sorted(reference.rglob("*.csv"))
    assert paths
    for path in paths:
        frame, table = pd.read_csv(path), read_table(path)
        assert (len(table), len(table.columns)) == frame.shape, path.name
        for name, (_, values) in zip(table.columns, frame.items(), strict=True):
            if values.dtype.kind in "iuf":
                np.testing.assert_allclose(table.numbers(name), values, 1e-12, err_msg=path.name)


LABELS = st.text('abé森Ж,;|"\t', max_size=5).map(lambda text: " ".join(f"s{text}z".split()))
NUMBERS = st.none() | st.floats(allow_nan=False, allow_infinity=False)


@seeded(100)
@given(
    rows=st.lists(st.tuples(LABELS, NUMBERS, st.integers(-(10**9), 10**9)), max_size=6),
    style=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    ending=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.booleans(),
)
def test_any_table_survives_any_dialect(read, rows, style, encoding, ending, quoting, title):
    rows = [("first", 0.25, 1), *rows]  # 0.25 shows which mark is decimal
    text = io.StringIO()
    writer = csv.writer(text, delimiter=style[0], lineterminator=ending, quoting=quoting)
    writer.writerows([["Survey"], []] * title + [["site", "x", "n"]])
    for site, x, n in rows:
        writer.writerow([site, "NA" if x is None else repr(x).replace(".", style[1]), n])
    found = contents(read(text.getvalue().encode(encoding)))
    assert list(found) == ["site", "x", "n"]
    assert list(zip(*found.values(), strict=True)) == rows


@seeded(250)
@given(st.binary(max_size=40) | st.text('a1,;.\t "\n\r#-é', max_size=40))
def test_any_file_gives_a_table_or_a_message(read, content):
    try:
        table = read(content)
    except EcojaxError as error:
        outcome = str(error).startswith("survey.csv")
    else:
        outcome = table.to_frame().shape == (len(table), len(table.columns)) and len(table) > 0
    assert outcome
