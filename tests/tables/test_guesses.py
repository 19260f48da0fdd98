"""What a reader cannot know, it refuses or reports, in every family."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ecojax as ej
from ecojax import EcojaxError
from ecojax.inference.recipes import find_constructor
from ecojax.tables import Formula
from tests.contract.calls import CASES


def build(name, change, argument="data", **options):
    call = CASES[name]()
    return find_constructor(name).function(**call | {argument: change(call[argument])} | options)


def notes(model):
    return "\n".join(model.info.notes)


def adding(header, value=2):
    return lambda table: table.assign(**{header: value})


def renaming(old, new):
    return lambda table: table.rename(columns={old: new})


def wide(*stems):
    generator = np.random.default_rng(0)
    columns = {f"{stem}{n}": generator.integers(0, 2, 30) for stem in stems for n in (1, 2, 3)}
    return pd.DataFrame(columns).astype(object)


@pytest.mark.parametrize("slip", [3, "l", -1, 0.5])
@pytest.mark.parametrize("stems", [("det", "grazed"), ("frog", "grazed"), ("frog",)])
@pytest.mark.parametrize("constructor", [ej.occupancy.single_season, ej.occupancy.false_positive])
def test_a_slip_among_the_detections_is_named(constructor, stems, slip):
    table = wide(*stems)
    table.iloc[7, 1] = slip
    with pytest.raises(EcojaxError, match=f"row 7, column '{stems[0]}2'.*'{slip}'"):
        constructor(table)


@pytest.mark.parametrize(
    "table",
    [
        wide("grazed").join(wide("det").replace({0: "no", 1: "yes"})),
        wide("grazed").assign(detected=[0, 1] * 15),
        wide("rain").join(5 * wide("frog")),
    ],
)
def test_a_covariate_is_not_taken_for_the_detections(table):
    with pytest.raises(EcojaxError, match="Name the detections with y="):
        ej.occupancy.single_season(table)


def test_clear_detections_are_still_found():
    table = wide("det", "observers")
    table.loc[3, "observers1"] = 2
    assert "read from det1 to det3" in notes(ej.occupancy.single_season(table))


@pytest.mark.parametrize("header", ["dte3", "det3 (redone)"])
def test_a_visit_with_a_misspelt_header_is_reported(header):
    model = ej.occupancy.single_season(wide("det").rename(columns={"det3": header}))
    assert f"'{header}' is not read as a visit" in notes(model)


def test_a_coordinate_is_not_taken_for_the_states():
    def change(table):
        return table.assign(States=table["y"], x=table["site"] // 6, y=table["site"] % 6)

    with pytest.raises(EcojaxError, match="Give y='States'"):
        build("occupancy.sessile", change)


@pytest.mark.parametrize(
    ("name", "header", "replaces"),
    [
        ("distance.conventional", "Cluster size", None),
        ("distance.conventional", "grp_size", None),
        ("distance.conventional", "Stratum", None),
        ("distance.conventional", "Area (km2)", "Area"),
        ("distance.conventional", "Efort", "Effort"),
        ("distance.mark_recapture", "GroupSize", None),
        ("distance.hazard_probability", "forward distance", "forward"),
        ("occupancy.false_positive", "Survey method", None),
        ("occupancy.multistate", "methods", None),
        ("occupancy.sessile", "Plot ID", None),
        ("decomposition.litter", "Rep", "replicate"),
        ("fisheries.production", "indx2", None),
        ("fisheries.production", "index_cv", None),
        ("fisheries.stock_recruit", "Yr", "year"),
        ("fisheries.band_cycle", "Sampling year", "year"),
        ("diet.preference", "n trials", None),
        ("diet.isoweb", "d34S muscle", None),
    ],
)
def test_a_header_that_looks_like_an_optional_column_is_reported(name, header, replaces):
    change = renaming(replaces, header) if replaces else adding(header)
    assert f"'{header}' is not" in notes(build(name, change))


@pytest.mark.parametrize("name", ["distance.conventional", "occupancy.multistate"])
@pytest.mark.parametrize("header", ["site_elevation", "side", "remarks"])
def test_other_headers_get_no_note(name, header):
    assert header not in notes(build(name, adding(header)))


def test_lookalikes_in_a_second_table_are_reported():
    assert "'Priors' is not" in notes(build("diet.isoweb", adding("Priors"), "web"))
    assert "'Yr' is not" in notes(build("decomposition.litter", adding("Yr", 2020), "climate"))


def test_new_rows_with_a_misspelt_group_are_reported():
    table = ej.read_table(pd.DataFrame({"site": [1, 1, 2, 2]}))
    spec = Formula.parse("~ (1 | site)", name="mean").design(table).spec
    with pytest.warns(UserWarning, match="'Site ID' is not read as 'site'"):
        spec.design(ej.read_table(pd.DataFrame({"Site ID": [1]})))


def seasons_of(labels, convert=lambda column: column):
    rows = [(site, label, site % 2) for label in labels[::-1] for site in range(4)]
    table = pd.DataFrame(rows, columns=["site", "season", "y"])
    model = ej.occupancy.dynamic(table.assign(season=convert(table["season"])))
    return list(model.info.details.grid.seasons)


@pytest.mark.parametrize(
    "labels",
    [
        ["05.2019", "10.2019", "05.2020", "10.2020"],
        [5.2019, 10.2019, 5.202, 10.202],
        [2019.25, 2019.5, 2019.75, 2020.25],
        [1.25, 1.5, 2.25, 2.5],
        ["wet98", "wet99", "wet00"],
    ],
)
def test_seasons_are_put_in_order_of_time(labels):
    assert seasons_of(labels) == list(map(str, labels))


def test_an_alphabetical_categorical_states_no_order():
    labels = ["S8", "S9", "S10"]
    assert seasons_of(labels, pd.Categorical) == labels
    for names in (["May", "Jun", "Jul"], ["wet 2019", "dry 2020", "wet 2020"]):
        with pytest.raises(EcojaxError, match="order of the seasons cannot be told"):
            seasons_of(names, pd.Categorical)
        assert seasons_of(names, lambda column, names=names: pd.Categorical(column, names)) == names


@pytest.mark.parametrize(
    "labels",
    [
        ["2019.5", "2019.10", "2020.5"],
        ["05.19", "10.19", "05.20"],
        ["15.05", "01.06"],
        ["99", "00"],
    ],
)
def test_seasons_of_doubtful_order_are_refused(labels):
    with pytest.raises(EcojaxError, match=r"seasons=\["):
        seasons_of(labels)


@pytest.mark.parametrize(
    "pattern", ["{m:02}.{y}", "{y}{m:02}", "{y}{m:02}15", "{y}.{m}", "{y}.{m:02}"]
)
def test_dates_written_as_numbers_are_not_times(pattern):
    times = [pattern.format(y=y, m=m) for y in range(2001, 2005) for m in (4, 10)]
    table = pd.DataFrame({"year": times, "count": np.arange(50, 58)})
    with pytest.raises(EcojaxError, match="look like dates"):
        ej.extinction.density_independent(table)
    with pytest.raises(EcojaxError, match=r"look like dates|not a whole number"):
        ej.regression.glm("count ~ ar(year, 1)", table, family="poisson")


def with_last_year(year):
    return lambda table: table.assign(year=[*table["year"][:-1], year])


@pytest.mark.parametrize("year", [20190, 219, 19, 2919])
@pytest.mark.parametrize(
    "name",
    [
        "extinction.diffusion",
        "extinction.density_independent",
        "fisheries.production",
        "fisheries.stock_recruit",
        "fisheries.band_cycle",
        "regression.glm",
    ],
)
def test_a_mistyped_year_is_refused(name, year):
    with pytest.raises(EcojaxError, match=rf"row \d+, column 'year': '?{year}\b"):
        build(name, with_last_year(year))


def test_a_possible_year_far_from_the_rest_is_reported():
    assert "2091 is far from" in notes(build("extinction.diffusion", with_last_year(2091)))


def test_a_mistyped_year_in_a_date_is_refused():
    table = ej.read_table(pd.DataFrame({"day": ["2019-05-01", "2919-05-02", "2019-05-03"]}))
    with pytest.raises(EcojaxError, match=r"row 1.*2919-05-02 is too far"):
        table.dates("day")


@pytest.mark.parametrize(
    "times",
    [[0, 1500, 1800, 2100, 2300], [1.05, 2.03, 3.08, 4.01, 5.1], [2001, 2001.5, 2002.1, 2004]],
)
def test_other_times_are_taken_as_they_are(times):
    table = pd.DataFrame({"year": times, "count": [50, 58, 53, 61, 55][: len(times)]})
    assert f"from {times[0]} to {times[-1]}" in ej.extinction.density_independent(table).info.title


def test_months_and_years_are_not_the_age_of_litter():
    with pytest.raises(EcojaxError, match="look like months and years"):
        build("decomposition.litter", lambda table: table.assign(month=1.2019 + 0 * table["month"]))


@pytest.mark.parametrize(("written", "noted"), [("AB", True), ("b + a", True), ("AxB", False)])
def test_duplicates_without_timing_say_how_they_were_read(written, noted):
    model = build("distance.hazard_probability", lambda table: table.replace("AxB", written))
    assert ("without timing" in notes(model)) == noted


def workbook(path, cell):
    """A workbook that does not ask to be calculated, with `cell` as the XML of B3."""
    book = openpyxl.Workbook()
    for row in [("y", "x"), (1, 10), (2, 777), (4, 30), (3, 5)]:
        book.active.append(row)
    book.calculation.fullCalcOnLoad = False
    book.save(path / "plain.xlsx")
    with zipfile.ZipFile(path / "plain.xlsx") as old, zipfile.ZipFile(path / "a.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(r'<c r="B3".*?</c>', cell, old.read(name).decode()))
    return path / "a.xlsx"


@pytest.mark.parametrize(
    "cell",
    [
        '<c r="B3"><f>B2*2</f><v/></c>',
        '<c r="B3" t="str"><f>B2*2</f></c>',
        '<c><f t="shared" si="0"/></c>',
        '<c r="B3"><f t="array" ref="B3:B4">A3:A4</f></c>',
    ],
)
def test_a_formula_without_a_value_is_not_a_missing_value(tmp_path, cell):
    path, message = workbook(tmp_path, cell), "row 3, column 'x'.*never been calculated"
    with pytest.raises(EcojaxError, match=message):
        ej.regression.glm("y ~ x", path, family="poisson")
    with pytest.raises(EcojaxError, match=message):
        ej.read_table(path).to_frame()
    assert ej.regression.glm("y ~ 1", path, family="poisson").info.observations == 4


@pytest.mark.parametrize(
    ("cell", "value"),
    [('<c r="B3"><f>B2*2</f><v>20</v></c>', 20), ('<c r="B3" t="str"><f>""</f><v/></c>', np.nan)],
)
def test_a_formula_gives_its_saved_value(tmp_path, cell, value):
    found = ej.read_table(workbook(tmp_path, cell)).numbers("x")
    np.testing.assert_array_equal(found, [10, value, 30, 5])


@pytest.mark.parametrize(("levels", "bar"), [(300, "|"), (300, "||"), (30, "|")])
def test_a_random_term_written_backwards_is_refused(levels, bar):
    rows = np.arange(1200)
    table = pd.DataFrame({"y": rows % 3, "id": rows // 2, "site": [f"s{n}" for n in rows % levels]})
    with pytest.raises(EcojaxError, match=rf"{levels} effects.*write \(1 \| site\)"):
        ej.regression.glm(f"y ~ (site {bar} id)", table, family="poisson")
