"""The tables and the plans of several species."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import ecojax as ej

BOTH = pytest.mark.parametrize("build", [ej.occupancy.co_occurrence, ej.occupancy.community])


def table(species=("cat", "fox"), sites=6):
    kind, site, visit = np.indices((len(species), sites, 3)).reshape(3, -1)
    y = np.random.default_rng(0).integers(2, size=len(site))
    columns = {"species": np.array(species)[kind], "site": site, "visit": visit + 1}
    return pd.DataFrame(columns | {"y": y, "elev": site**2 / 2})


def changed(row, column, value):
    rows = table().astype({column: object})
    rows.loc[row, column] = value
    return rows


@BOTH
@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (changed(4, "y", 0.5), "row 6, column 'y': 0.5 is not 0"),
        (changed(4, "y", -1), "row 6, column 'y': -1 is not 0"),
        (changed(4, "y", 3), "row 6, column 'y': 3 .* replace every count above 0 with 1"),
        (changed(4, "species", None), "row 6, column 'species': the value is missing"),
        (changed(4, "visit", 1), "row 6: site 1, species cat, visit 1 is a duplicate of row 5"),
        (changed(4, "elev", 9), "row 6, column 'elev': 9 differs from another row of the same"),
        (changed(slice(18, None), "y", None), "row 20, column 'species': 'fox' has no visit"),
        (table().assign(season=np.arange(36) // 30), "row 32, column 'season': 1 is another"),
        (table().drop(columns="species"), "no column 'species'.* Name the column with species="),
        (table().query("y == 1"), "column 'y': there is no 0"),
        (table(["fox"]), "only one species, 'fox'. Use occupancy.single_season"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_row_is_refused_with_its_place(build, rows, words, tmp_path):
    rows.to_csv(tmp_path / "survey.csv", index=False)
    with pytest.raises(ej.EcojaxError, match=f"survey.csv.*{words}"):
        build(tmp_path / "survey.csv", occupancy="~ elev")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"data": table(list("abcdefghi"))}, "9 species, but .* at most 8.*community"),
        ({"occupancy": {"fix": "~ 1"}}, "occupancy: there is no species 'fix'.*fox"),
        ({"interaction": {"cat": "~ 1"}}, "interaction: there is no pair 'cat'"),
        ({"interaction": {"cat:fox": "~ 1", "fox:cat": "~ 0"}}, "two formulas for cat:fox"),
        ({"interaction": "~ visit"}, "row 1, column 'visit': 2 differs from another row"),
        ({"detection": "~ y"}, "cannot be a covariate"),
        ({"detection": "~ wind"}, r"no column 'wind'.* needed by the detection\[cat\] formula"),
        ({"species": "site"}, "one column cannot be two"),
    ],
)
def test_a_mistake_in_the_options_of_co_occurrence(options, words):
    with pytest.raises(ej.EcojaxError, match=words):
        ej.occupancy.co_occurrence(**{"data": table()} | options)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ (elev | species)", "elev cannot vary by species"),
        ("~ elev + (1 | species) + (0 + elev | species)", "2 terms by species"),
    ],
)
def test_a_mistake_in_a_term_of_species(formula, words):
    with pytest.raises(ej.EcojaxError, match=words):
        ej.occupancy.community(table(), occupancy=formula)


@BOTH
def test_wide_tables_give_the_long_one(build):
    rows = table()
    expected = rows.y.to_numpy().reshape(2, 6, 3).swapaxes(0, 1)
    by_species = rows.pivot(index=["site", "visit"], columns="species", values="y").reset_index()
    by_visit = rows.pivot(index=["site", "species"], columns="visit", values="y").add_prefix("y")
    assert_array_equal(build(rows.iloc[::-1]).y, expected)
    assert_array_equal(build(by_species, species=["cat", "fox"]).y, expected)
    assert_array_equal(build(by_visit.reset_index()).y, expected)


@BOTH
def test_what_is_masked_or_doubtful_is_noted(build):
    rows = table()
    rows.loc[rows.site == 2, "elev"] = np.nan
    rows.loc[rows.query("site == 3 and species == 'fox'").index, "elev"] = 7
    model = build(rows, occupancy="~ elev")
    assert model.used.tolist() == [True, True, False, True, True, True]
    assert "Sites masked because occupancy" in repr(model)
    assert "'elev' differs between the species at a site, as in row 27" in repr(model)


def test_a_plan_has_its_traits_gaps_and_prices():
    plan = ej.occupancy.community_survey(
        species=12,
        sites=20,
        visits=3,
        covariates={"mass": "species", "date": "visit"},
        missing=0.2,
        occupancy="~ mass",
    )
    frame = plan.to_frame()
    assert frame.groupby("species").mass.nunique().to_dict() == {
        f"sp{n:02}": 1 for n in range(1, 13)
    }
    assert frame.mass.nunique() == 12
    assert frame.date.nunique() == len(frame) / 12 == plan.priced_units()["visit"] < 60
    assert frame.y.isna().all()
    assert "occupancy:sd(species)" in plan.parameters()
