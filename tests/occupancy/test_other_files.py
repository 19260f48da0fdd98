"""The files of other programs give the detections that a plain table gives."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import ecojax as ej
from ecojax.tables import limits
from tests.tables.support import contents, refusal, seeded

Y = np.array([[0, 1, 0, 0], [1, 1, np.nan, 0], [0, 0, 0, 0], [np.nan, 0, 1, 1], [1, 0, 0, 1]])
surveys = arrays(
    float,
    st.tuples(st.integers(4, 7), st.sampled_from([4, 6])),
    elements=st.sampled_from([0, 0, 1, 1, np.nan]),
    fill=st.nothing(),
).filter(lambda y: np.isfinite(y).any(1).all() and np.isfinite(y).any(0).all())


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    def write(name, *lines):
        (path := folder / name).write_text("\n".join([*lines, ""]), encoding="utf-8")
        return path

    folder = tmp_path_factory.mktemp("files")
    return write


def rows(y, between, gap):
    return [between.join(gap if np.isnan(v) else f"{v:g}" for v in row) for row in y]


def detections(model):
    """Sites by visits, through all seasons."""
    y = np.asarray(model.y).reshape(-1, model.y.shape[-1]).T
    return np.where(y < 0, np.nan, y)


def presence(y, *middle, seasons=None, end=()):
    body = [f"{len(y)}\t{y.shape[1]}", *rows(y, "\t", "-"), *(middle or ("0", "0"))]
    return [*body, seasons or str(y.shape[1]), "Invented", *end]


@seeded(30)
@given(surveys)
def test_every_layout_gives_the_same_detections(written, y):
    half = y.shape[1] // 2
    visits = ",".join(map(str, [*range(1, half + 1)] * 2))
    labelled = [f"s{n},{row}" for n, row in enumerate(rows(y, ",", "NA"))]
    single = [
        written("a.csv", "ch", *rows(y, "", ".")),
        written("b.txt", *rows(y, "", "-")),
        written("c.txt", *rows(y, " ", "NA")),
        written("d.csv", *rows(y, ",", "")),
        written("e.csv", *labelled),
        written("f.pao", *presence(y)),
    ]
    for path in single:
        np.testing.assert_array_equal(detections(ej.occupancy.single_season(path)), y, path.name)
    merged = "".join(f",{year}" + "," * (half - 1) for year in (2019, 2020))
    repeated = ",".join(["2019"] * half + ["2020"] * half)
    for model in (
        ej.occupancy.dynamic(single[0], visits_per_season=half),
        ej.occupancy.dynamic(written("g.pao", *presence(y, seasons=f"{half},{half};1"))),
        ej.occupancy.dynamic(written("h.pao", *presence(y, seasons=str(half)))),
        ej.occupancy.dynamic(written("i.csv", merged, f"site,{visits}", *labelled)),
        ej.occupancy.dynamic(written("j.csv", f"site,{repeated}", f",{visits}", *labelled)),
    ):
        assert model.y.shape == (2, half, len(y))
        np.testing.assert_array_equal(detections(model), y)


def test_a_frequency_repeats_its_site(written):
    counts = np.array([2, 1, 0, 3, 1])
    lines = [f"{history},{count}" for history, count in zip(rows(Y, "", "."), counts, strict=True)]
    counted = presence(np.column_stack([Y, counts]), seasons="4")
    for path in (
        written("a.csv", "ch,freq", *lines),
        written("b.csv", "site,ch,freq", *(f"p{n},{line}" for n, line in enumerate(lines))),
        written("d.inp", *(f"/* invented */ {line.replace(',', ' ')};" for line in lines)),
        written("c.pao", "5 4", *counted[1:]),
    ):
        model = ej.occupancy.single_season(path)
        np.testing.assert_array_equal(detections(model), Y.repeat(counts, 0))


def test_a_presence_file_has_covariates_and_names(written):
    wind = np.arange(20).reshape(5, 4) / 4
    covariates = ["2", "Tree cover", *"12-45", "season", *"aabba", "1", "wind1"]
    lines = presence(Y, *covariates, *rows(wind, "\t", "-"), end=[*"EDCBA", *"1234", "0"])
    table = ej.read_table(written("a.pao", *(f"{line}\t" for line in lines)))
    found = contents(table)
    assert list(found) == ["site", "visit", "y", "Tree cover", "season_covariate", "wind1"]
    assert found["site"] == [*np.repeat([*"EDCBA"], 4)]
    assert found["Tree cover"] == [*np.repeat([1, 2, None, 4, 5], 4)]
    assert found["wind1"] == [*wind.ravel()]
    assert table.place(4) == "a.pao, row 3"


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["6\t4", *presence(Y)[1:]], "row 7: a row of detections has 4 values, but this has 1"),
        (["4\t4", *presence(Y)[1:]], "row 6: expected the number of site covariates"),
        (["5\t3", *presence(Y)[1:]], "row 9: expected the surveys in each season"),
        (presence(Y, "1", "x", *"1234", "0"), "row 14: .*'Invented'|ends before|expected"),
        (presence(Y, seasons="3,3"), "row 9: .* sum to 4, not '3,3'"),
        (["1\t2", "0\t1\t0.5", "0", "0", "2"], "row 2: the frequency '0.5' is not a whole"),
        (presence(Y)[:-2], "the file ends before the surveys in each season"),
    ],
)
def test_a_damaged_presence_file_is_refused_with_its_row(written, lines, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.read_table(written("a.pao", *lines))


def test_a_presence_file_has_a_size_limit(written, monkeypatch):
    monkeypatch.setattr(limits, "PRESENCE_BYTES", 10)
    assert "at most 10 bytes" in refusal(ej.read_table, written("a.pao", *presence(Y)))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"ch": [1010, 110]}, "row 1, column 'ch': the history 110 is shorter .* leading zeros"),
        ({"ch": ["101", "1x1"]}, "row 1, column 'ch': the history 1x1 must have 0 to 1"),
        ({"ch": ["101", "111"], "freq": [1, -2]}, "row 1, column 'freq': -2 is not a number of"),
        ({"ch": ["101", "111"], "freq": [1, 1e9]}, "the sites must number from 1 to"),
    ],
)
def test_bad_histories_are_refused_with_their_row(columns, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.occupancy.single_season(pd.DataFrame(columns))


def test_a_history_is_never_taken_for_a_number_with_separators(written):
    histories = ["1.000.101", "1.001.001", "1.010.000"]
    for data in (written("a.csv", "ch", *histories), pd.DataFrame({"ch": histories})):
        assert ej.occupancy.single_season(data).y.shape == (1, 9, 3)


def test_two_header_rows_name_covariates_too(written):
    path = written(
        "a.csv",
        "Invented survey",
        ",2019,,,2020,,,,",
        "site,v1,v2,rain,v1,v2,rain,elev",
        *(f"s{n},1,0,{n},0,1,{n + 5},{n * 100}" for n in range(3)),
    )
    names = ("site", "v2019_1", "v2019_2", "rain_2019", "v2020_1", "v2020_2", "rain_2020", "elev")
    assert ej.read_table(path).columns == names
    model = ej.occupancy.dynamic(path, colonization="~ rain", occupancy="~ elev")
    assert model.y.shape == (2, 2, 3)


@pytest.mark.parametrize(
    ("lines", "columns"),
    [
        (["site,a,,b,", "s1,1,2,1,2", "s2,1,2,1,2", "s3,2,1,1,2"], 5),
        (["1,2,3,4", "0,1,0,0", "1,1,0,0", "0,0,0,1"], 4),
        (["2001,2002,2003", "5,5,1", "4,4,2", "7,1,1"], 3),
        (["0,1,2,3", "5,5,1,0", "4,4,2,0", "7,1,1,0"], 4),
    ],
)
def test_an_ordinary_header_stays_one(written, lines, columns):
    table = ej.read_table(written("a.csv", *lines))
    assert (len(table), len(table.columns), table.columns[0]) == (
        3,
        columns,
        lines[0].split(",")[0],
    )


def test_the_user_can_say_that_there_is_no_header(written):
    table = ej.read_table(written("a.csv", "3,5,2", "1,0,7", "2,2,9"), header=False)
    assert contents(table) == {"y1": [3, 1, 2], "y2": [5, 0, 2], "y3": [2, 7, 9]}


@pytest.mark.parametrize(("stem", "other"), [("det", "ch"), ("v", "history")])
def test_beside_columns_of_visits_a_history_is_a_covariate(stem, other):
    frame = pd.DataFrame(Y).rename(columns=lambda n: f"{stem}{n + 1}").assign(**{other: 10})
    np.testing.assert_array_equal(detections(ej.occupancy.single_season(frame)), Y)
