"""New sites follow the rates of each season."""

import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from tests.contract.cases.occupancy import dynamic

NEW = pd.DataFrame({"name": ["a", "b"]})


def fit_with(colonization):
    data = dynamic()["data"]
    data = data.assign(year=2019 + data["season"], rain=np.array([3.0, 7, 4])[data["season"]])
    return ej.fit(ej.occupancy.dynamic(data, colonization=colonization))


def assert_is_the_fitted_trajectory(found, fit):
    expected = fit.derived.loc[[f"projected[{t}]" for t in range(3)], ["estimate", "se"]]
    np.testing.assert_allclose(found[["estimate", "se"]], np.tile(expected, (2, 1)), rtol=1e-6)


@pytest.mark.parametrize("formula", ["~ factor(season)", "~ season", "~ factor(year)", "~ rain"])
def test_the_seasons_own_covariates_need_not_be_given(formula):
    fit = fit_with(formula)
    assert_is_the_fitted_trajectory(fit.predict("projected", NEW), fit)


@pytest.mark.parametrize(("column", "value"), [("season", 0), ("year", 2019)])
def test_one_season_is_not_repeated(column, value):
    fit = fit_with(f"~ factor({column})")
    with pytest.warns(UserWarning, match=f"'{column}' of the data is not used"):
        found = fit.predict("projected", NEW.assign(**{column: value}))
    assert_is_the_fitted_trajectory(found, fit)


def test_a_covariate_that_is_given_is_held():
    fit = fit_with("~ rain")
    first, second, _ = fit.predict("projected", {"rain": 7.0})["estimate"]
    gain, loss = (
        fit.predict(name, {"rain": 7.0})["estimate"].item()
        for name in ("colonization", "extinction")
    )
    assert second == pytest.approx(first * (1 - loss) + (1 - first) * gain)
