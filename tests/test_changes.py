"""Every family's change and trend, against series and errors that are worked out here."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import ecojax as ej
from ecojax.core.changes import changes
from tests.contract.calls import build, group
from tests.release.records import RELEASES


def of_series(series, times=None):
    times = np.arange(len(series)) if times is None else times
    return np.array([series[-1] / series[0], np.polyfit(times, np.log(series), 1)[0]])


def assert_delta_method(found, fit, series, times=None):
    """`series` takes the coefficients in their order."""
    centre, steps = fit.coef.to_numpy(), 1e-5 * np.diag(fit.se)
    slopes = [
        of_series(series(centre + s), times) - of_series(series(centre - s), times) for s in steps
    ]
    slopes = np.array(slopes) / (2 * np.diag(steps)[:, None])
    found = found.loc[["change", "trend"]]
    np.testing.assert_allclose(found["estimate"], of_series(series(centre), times), rtol=1e-8)
    np.testing.assert_allclose(found["se"] ** 2, np.diag(slopes.T @ fit.cov @ slopes), rtol=1e-4)


def test_padding_is_ignored_and_a_zero_spoils_no_derivative():
    series, times = np.array([4.0, 5.0, 2.0, np.nan]), np.array([2001, 2002, 2010, 2011])
    found = jax.jit(changes)(series, times, last=np.array(2))
    np.testing.assert_allclose(list(found.values()), of_series(series[:3], times[:3]))
    series = np.array([0.0, 1.0, 2.0])
    assert np.isnan(list(jax.jit(changes)(series).values())).all()
    assert np.isfinite(list(jax.jit(jax.jacrev(changes))(series).values())).all()


@group("occupancy.dynamic")
def test_occupancy():
    fit = ej.fit(build("occupancy.dynamic"))

    def series(coefficients):
        first, gain, loss, _ = expit(coefficients)
        settled = gain / (gain + loss)
        return settled + (first - settled) * (1 - gain - loss) ** np.arange(len(fit.model.y))

    assert_delta_method(fit.derived, fit, series)


@group("occupancy.dynamic")
def test_a_fit_that_was_saved_without_them_gains_them():
    found = ej.load(RELEASES[0] / "occupancy.dynamic.ecojax").derived["estimate"]
    projected = found.filter(like="projected").to_numpy()
    np.testing.assert_allclose(found[["change", "trend"]], of_series(projected))


@pytest.mark.slow
@group("foodweb.ecosim_model")
def test_a_saved_food_web_gains_them_for_each_group():
    names = ej.load(RELEASES[0] / "foodweb.ecosim_model.ecojax").derived.index
    assert names.str.startswith("change[").sum() == names.str.startswith("trend[").sum() > 1


@group("occupancy.multistate")
def test_many_states_count_as_occupied():
    fit = ej.fit(build("occupancy.multistate"))
    names = fit.coef.index.str.removesuffix(":Intercept")

    def series(coefficients):
        odds = dict(zip(names, np.exp(coefficients), strict=True))
        first = np.array([1, odds["occupancy[1]"], odds["occupancy[2]"]])
        moves = np.array([[odds.get(f"transition[{a}>{b}]", 1) for b in "012"] for a in "012"])
        moves /= moves.sum(1, keepdims=True)
        steps = [np.linalg.matrix_power(moves, t)[:, 0] for t in range(len(fit.model.y))]
        return 1 - np.array(steps) @ first / first.sum()

    assert_delta_method(fit.derived, fit, series)


def test_production():
    catches = pd.DataFrame({"year": range(2000, 2020), "catch": [140.0] * 10 + [40.0] * 10})
    plan = ej.fisheries.production(catches, planned=True, initial_depletion=1.0)
    fit = ej.fit(ej.simulate(plan, {"r": 0.4, "K": 1000, "q": 0.01, "index_sd": 0.1}, seed=0))

    def series(coefficients):
        (r, K), biomass = coefficients[:2], [coefficients[1]]
        for catch in catches["catch"]:
            biomass.append(biomass[-1] + r * biomass[-1] * (1 - biomass[-1] / K) - catch)
        return np.array(biomass)

    assert_delta_method(fit.derived, fit, series)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[group(name), pytest.mark.slow])
        for name in ("fisheries.continuous_production", "fisheries.catch_at_age")
    ],
)
def test_stocks_with_random_effects(name):
    fit = ej.fit(build(name))
    biomass = ej.fisheries.trajectory(fit).loc["B", "estimate"].to_numpy()
    found = fit.derived.loc[["change", "trend"]]
    np.testing.assert_allclose(found["estimate"], of_series(biomass))
    weights = np.polyfit(np.arange(len(biomass)), np.eye(len(biomass)), 1)[0]

    def both(model, params):
        series = model.derived(params)["B"]
        return jax.numpy.stack([series[-1] / series[0], weights @ jax.numpy.log(series)])

    np.testing.assert_allclose(found["se"], fit.delta(both)["se"], rtol=1e-6)


@group("fisheries.vpa")
@pytest.mark.parametrize("peels", [0, 2])
def test_a_vpa_ends_in_its_terminal_year(peels):
    vpa = build("fisheries.vpa")
    vpa = vpa.peeled(peels) if peels else vpa
    found = vpa.fit.derived
    np.testing.assert_allclose(found["estimate"][["change", "trend"]], of_series(vpa.ssb.values))
    own = found.loc[["biomass_change", "biomass_trend"]]
    np.testing.assert_allclose(own["estimate"], of_series(vpa.biomass.values))
    assert (own["se"] > 0).all()


def test_an_index_and_a_surface_follow_their_years():
    years = np.array([2001, 2002, 2010])
    table = pd.DataFrame({"year": years.repeat(20)[::-1], "effort": 2.0})
    table["count"] = np.random.default_rng(0).poisson(3 + (table["year"] - 2000))
    formula, grid = "count ~ factor(year)", pd.DataFrame({"year": years[::-1], "area": [1, 2, 3]})
    index = ej.regression.cpue_index(ej.regression.glm(formula, table, family="poisson"))
    options = {"detection": 0.5, "formula": formula, "family": "poisson", "grid": grid}
    surface = ej.fit(ej.distance.density_surface(table, time="year", **options))

    totals = table.groupby("year")["count"].sum().to_numpy()
    change, trend = of_series(totals, years)
    weights = np.polyfit(years, np.eye(3), 1)[0]
    errors = [change * np.sqrt(1 / totals[0] + 1 / totals[-1]), np.sqrt(weights**2 @ (1 / totals))]
    for found in (index.changes, surface.derived.loc[["change", "trend"]]):
        np.testing.assert_allclose(found["estimate"], [change, trend], rtol=1e-5)
        np.testing.assert_allclose(found["se"], errors, rtol=1e-4)
    with pytest.raises(ej.EcojaxError, match="Leave by out"):
        ej.distance.density_surface(table, time="year", by="area", **options)
