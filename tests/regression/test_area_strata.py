"""Strata by a tree, against planted boundaries and least squares for every cut."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ecojax as ej
from ecojax.core.runtime import compiled
from ecojax.regression import area_strata, cpue_index, glm
from ecojax.regression.area_strata import constructor

RNG, ROWS = np.random.default_rng(0), 700
HAULS = pd.DataFrame({"lat": RNG.uniform(20, 40, ROWS), "lon": RNG.uniform(140, 165, ROWS)})
HAULS = HAULS.assign(year=RNG.integers(2001, 2004, ROWS), boat=RNG.choice(["p", "q"], ROWS))
TRUE = np.select([HAULS["lat"] < 30, HAULS["lon"] < 150], [0, 1], 2)
LEVELS = np.array([[5, 5, 5], [7, 6.5, 6], [8, 9, 10]])
HAULS["y"] = RNG.normal(LEVELS[TRUE, HAULS["year"] - 2001] + (HAULS["boat"] == "q"), 0.5)
TERMS = "factor(year) * stratum"


def model(data=HAULS, formula="y ~ factor(year) + boat", family="gaussian"):
    return glm(formula, data, family=family)


def least_squares(codes):
    cells = pd.get_dummies(10 * HAULS["year"] + codes).assign(q=HAULS["boat"] == "q")
    return np.linalg.lstsq(cells.to_numpy(float), HAULS["y"])[:2]


def loglik(codes):
    return -ROWS / 2 * (np.log(2 * np.pi * least_squares(codes)[1][0] / ROWS) + 1)


@pytest.fixture(scope="module")
def strata():
    return area_strata(model(), cell=5, terms=TERMS)


def test_it_finds_the_planted_boundaries(strata):
    edges = [[20, 30, 140, 165], [30, 40, 140, 150], [30, 40, 150, 165]]
    assert_allclose(strata.table[["south", "north", "west", "east"]], edges)
    assert (strata.assign(HAULS)["stratum"] == np.array(["S1", "S2", "S3"])[TRUE]).all()
    assert strata.fit.converged
    assert strata.fit.loglik == pytest.approx(loglik(TRUE))


def test_each_step_is_the_best_of_all_cuts(strata):
    cuts = [HAULS["lat"] >= at for at in (25, 30, 35)]
    cuts += [HAULS["lon"] >= at for at in (145, 150, 155, 160)]
    for count, codes in ((2, 0 * TRUE), (3, TRUE.clip(0, 1)), (4, TRUE)):
        tried = [np.where(cut & (codes == own), 9, codes) for cut in cuts for own in set(codes)]
        best = max(loglik(split) for split in tried if len(set(split)) == count)
        expected = -2 * best + (3 * count + 2) * np.log(ROWS)
        assert strata.steps.loc[count, "BIC"] == pytest.approx(expected, abs=1e-5)
    assert strata.steps["taken"].tolist() == [True, True, True, False]


def test_the_index_weights_the_strata_by_their_areas(strata):
    bands = np.diff(np.sin(np.radians([20, 30, 40])))[[0, 1, 1]]
    areas = 6371.0088**2 * np.radians([25, 10, 15]) * bands
    assert_allclose(strata.table["area"], areas)
    *means, boat = least_squares(TRUE)[0]
    means = np.reshape(means, (3, 3)) + boat * (HAULS["boat"] == "q").mean()
    index = cpue_index(strata, relative=False).table
    assert_allclose(index["index"], means @ areas / areas.sum(), rtol=1e-6)
    grid = pd.DataFrame({"lat": [21, 35], "lon": [160, 160], "boat": "p", "km2": [1, 3]})
    own = cpue_index(strata, over=grid, area="km2", relative=False).table
    assert_allclose(np.diff(own["index"]), np.diff(means @ [0.25, 0, 0.75]), rtol=1e-5)


def test_the_map_shows_each_cells_rate_and_the_fit_is_saved(strata, tmp_path):
    axes = strata.plot().axes[0]
    (squares,) = axes.collections
    centres = pd.DataFrame([path.vertices[:4].mean(0) for path in squares.get_paths()])
    names = strata.assign(centres.set_axis(["lon", "lat"], axis=1))["stratum"]
    assert_allclose(squares.get_array(), strata.table.loc[names, "rate"])
    assert [text.get_text() for text in axes.texts] == ["S1", "S2", "S3"]
    ej.save(strata.fit, tmp_path / "fit.ecojax")
    assert repr(ej.load(tmp_path / "fit.ecojax")) == repr(strata.fit)


def test_no_cut_compiles_anything(strata, monkeypatch):
    """Not even where the tier asks for tuned programs, as large data do."""
    monkeypatch.setenv("ECOJAX_TIER", "tuned")
    functions = [f for f in vars(ej.inference.quick).values() if isinstance(f, compiled)]
    functions.append(ej.inference.starts._solve)
    grow, made = constructor.grow, []

    def counted(*arguments):
        before = sum(len(function.programs) for function in functions)
        tree = grow(*arguments)
        made.append((tree.tried, sum(len(function.programs) for function in functions) - before))
        monkeypatch.setenv("ECOJAX_TIER", "quick")
        return tree

    with patch.object(constructor, "grow", counted):
        area_strata(model(HAULS[:650], "y ~ boat"), cell=5, criterion="AIC", max_strata=4)
    assert made[0][0] > 20
    assert made[0][1] == 0


def test_an_even_ground_is_not_split_and_a_gap_in_a_year_is_reported():
    data = HAULS.assign(y=np.random.default_rng(1).normal(5, 1, ROWS))
    data = data[(data["lat"] > 25) | (data["year"] > 2001)]
    found = area_strata(model(data), cell=5, terms=TERMS)
    assert len(found.table) == 1
    assert "1 of 7 cuts could not be fitted" in found.notes[0]
    assert_allclose(cpue_index(found).table["index"], cpue_index(found.fit).table["index"])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (HAULS.assign(lat=HAULS["lat"].mask(HAULS.index == 7)), {}, "row 7, column 'lat'.*Fill"),
        (HAULS, {"latitude": "lon", "longitude": "lat"}, "row 0, column 'lon'.*degrees=False"),
        (HAULS.drop(columns="lat"), {}, "Name the column with latitude="),
        (HAULS, {"cell": 200}, "smaller cell"),
        (HAULS, {"terms": "boat"}, "terms must have stratum"),
        (HAULS, {"terms": "stratum * bot"}, "no column 'bot'"),
    ],
)
def test_bad_input_names_its_place_and_remedy(data, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        area_strata(model(data), **{"cell": 5} | options)
