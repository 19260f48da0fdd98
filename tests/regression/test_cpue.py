"""Standardised indices, against the cell means that a saturated delta model must reproduce."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ecojax as ej
from ecojax.regression import cpue_index, glm
from tests.drawing import assert_line, assert_series

YEARS, STOCK = np.arange(2001, 2007), np.array([1.6, 1.3, 1.1, 0.8, 0.7, 0.5])


@pytest.fixture(scope="module")
def hauls():
    """The fleet moves to the better ground as the stock falls, which hides the fall."""
    generator, year = np.random.default_rng(0), np.repeat(np.arange(6), 400)
    rich = generator.random(2400) < 0.15 + 0.14 * year
    mean, hours = STOCK[year] * np.where(rich, 4, 1), generator.uniform(1, 4, 2400)
    caught = generator.random(2400) < 0.7
    kg = caught * generator.gamma(3, mean * hours / 3)
    return pd.DataFrame(
        {"Year": YEARS[year], "ground": np.where(rich, "rich", "poor"), "hours": hours, "kg": kg}
    )


@pytest.fixture(scope="module")
def fit(hauls):
    formula = "kg ~ factor(year) * ground + offset(log(hours))"
    return ej.fit(glm(formula, hauls, family="gamma", hurdle=True), starts=1)


def test_the_index_is_the_area_weighted_mean_rate(hauls, fit):
    rates = (
        (hauls["kg"] / hauls["hours"]).groupby([hauls["Year"], hauls["ground"]]).mean().unstack()
    )
    strata = pd.DataFrame({"ground": ["poor", "rich"], "km2": [300, 100]})
    index = cpue_index(fit, over=strata, area="km2", relative=False).table
    assert_allclose(index["index"], rates @ [0.75, 0.25], rtol=1e-6)
    assert (abs(index["index"] - 0.7 * 1.75 * STOCK) < 3 * index["se"]).all()


def test_standardising_shows_the_fall_and_feeds_a_production_model(fit):
    catches = pd.DataFrame({"year": np.arange(2000, 2007), "catch": 100.0})
    index = cpue_index(fit, catches=catches)
    table = index.table.dropna()
    assert (abs(table["index"] - STOCK / STOCK.mean()) < 3 * table["se"]).all()
    assert table["index"].mean() == pytest.approx(1)
    assert table["nominal"].iloc[-1] > table["upper"].iloc[-1]
    model = ej.fisheries.production(index.table, index_cv="cv")
    assert "'index' is missing, and masked, in 2000." in model.info.notes
    assert "2006" in repr(index)
    (axes,) = index.plot().axes
    assert_series(axes, index.table.set_index("year"), column="index")
    assert_line(axes.lines[1], index.table["year"], index.table["nominal"])


def test_a_year_without_a_catch_has_no_index(hauls, fit):
    data = hauls.assign(kg=hauls["kg"] * (hauls["Year"] != 2003))
    model = glm("kg ~ factor(year) + offset(log(hours))", data, family="gamma", hurdle=True)
    index = cpue_index(model)
    assert index.table["cv"].isna().tolist() == [year == 2003 for year in YEARS]
    assert "Nothing was caught in 2003" in index.notes[0]


def test_a_numeric_year_is_refused(hauls):
    with pytest.raises(ej.EcojaxError, match=r"Write factor\(Year\)"):
        cpue_index(glm("kg ~ year", hauls, family="gaussian"))
