import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import ecojax as ej
from ecojax.fisheries import (
    evaluate_strategies,
    operating_model,
    project,
    rules,
    stock_recruit,
    vpa,
)
from ecojax.fisheries.operating_model.populations import ContinuousSurplus
from tests.drawing import assert_series

WEIGHT, MATURITY = np.array([0.2, 0.6, 1.2, 1.9, 2.8]), np.array([0, 0.3, 0.9, 1, 1])
SELECTIVITY, M = np.array([0.2, 0.7, 1, 1, 1]), 0.3
NUMBERS, YEARS = np.array([0, 500, 300, 120, 90.0]), 60
CURVE = {"curve": "beverton_holt", "a": 4.0, "b": 0.003, "sd": 0.5, "rho": 0.4}
STOCK = {
    "weight": WEIGHT,
    "maturity": MATURITY,
    "selectivity": SELECTIVITY,
    "natural_mortality": M,
    "numbers": NUMBERS,
    "F": 0.4,
    "F_before_spawning": 0.2,
    "first_age": 2,
}


def caught(numbers, F):
    fishing = F * SELECTIVITY
    return numbers * fishing / (fishing + M) * (1 - np.exp(-fishing - M))


def aged(numbers, F):
    alive = numbers * np.exp(-F * SELECTIVITY - M)
    return np.r_[0, alive[:-2], alive[-2:].sum()]


def test_a_projection_matches_a_plain_loop():
    model = operating_model(STOCK, stock_recruit=CURVE)
    found = project(model, catch={"quota": 150}, times_current_F={"half": 0.5}, years=YEARS)
    cases = model.cases(YEARS, 2, 0)
    for label in found.paths:
        numbers, spawners = NUMBERS.copy(), list(cases.population.state.spawners[1])
        catches, deviation = [], 0.0
        for noise in cases.process_noise[1, :-1]:
            deviation = 0.4 * deviation + 0.5 * noise
            numbers[0] = 4 * spawners[-2] / (1 + 0.003 * spawners[-2]) * np.exp(deviation)
            for_quota = brentq(lambda F, now=numbers: caught(now, F) @ WEIGHT - 150, 0, 5)
            F = for_quota if label == "quota" else 0.2
            spawners.append(numbers * np.exp(-0.2 * F * SELECTIVITY) @ (WEIGHT * MATURITY))
            catches.append(caught(numbers, F) @ WEIGHT)
            numbers = aged(numbers, F)
        assert found.paths[label]["B"][1, :-1] == pytest.approx(spawners[2:])
        assert found.paths[label]["catch"][1] == pytest.approx(catches)
    lower = found.table.loc[("half", "B", 5), "lower"]
    assert lower == pytest.approx(np.quantile(found.paths["half"]["B"][:, 4], 0.05))
    for axes, name in zip(found.plot().axes, ("B", "catch", "F", "recruits"), strict=True):
        assert axes.get_ylabel() == name.capitalize()
        for place, label in enumerate(found.paths):
            assert_series(axes, found.table.loc[label].loc[name], place, "median")


def test_without_noise_the_stock_settles_at_its_reference_points():
    calm = operating_model(STOCK, stock_recruit=CURVE, process_sd=0)
    options = {"years": YEARS, "replicates": 1}
    found = project(calm, times_Fmsy={"msy": 1, "none": 0}, catch={"greedy": 5000}, **options)
    assert found.paths["msy"]["B/Bmsy"][0, -1] == pytest.approx(1, rel=1e-4)
    assert found.paths["msy"]["catch/MSY"][0, -1] == pytest.approx(1, rel=1e-4)
    assert found.paths["none"]["B/B0"][0, -1] == pytest.approx(1, rel=1e-4)
    assert found.risk.loc["msy", "P(F>Fmsy)"].max() == 0
    assert found.paths["greedy"]["F"][0] == pytest.approx(5)
    assert "'greedy' asks more than the stock can supply in 100.0%" in " ".join(found.notes)


def test_a_stock_that_cannot_replace_itself_is_at_risk():
    dying = operating_model(STOCK, stock_recruit=CURVE, scale={"recruitment": 0.01})
    found = project(dying, F=0, years=YEARS, replicates=5)
    assert (found.risk["P(B<Blim)"] == 1).all()
    assert "die out even unfished" in " ".join(found.notes)


def test_a_yield_without_a_peak_is_named():
    level = STOCK | {"weight": 1.0}
    model = operating_model(level, stock_recruit=CURVE | {"a": 1e9, "b": 1e6})
    assert (
        "yield still rises at F = 5" in project(model, F=0.2, years=YEARS, replicates=1).notes[-1]
    )


def test_a_vpa_goes_on_from_its_last_year():
    generator, numbers, rows = np.random.default_rng(0), NUMBERS.copy(), {}
    for year in range(1990, 2015):
        spawners = numbers @ (WEIGHT * MATURITY)
        numbers[0] = 4 * spawners / (1 + 0.003 * spawners) * generator.lognormal(0, 0.15)
        F = np.interp(year, [1990, 1996, 2005, 2009], [0.1, 1.6, 1.6, 0.4])
        rows[year], numbers = caught(numbers, F), aged(numbers, F)
    catch = pd.DataFrame(rows).rename_axis("age")
    biology = {"weight": list(WEIGHT), "maturity": list(MATURITY), "natural_mortality": M}
    result = vpa(catch, **biology, equation="baranov")
    with pytest.raises(ej.EcojaxError, match="no stock-recruit curve"):
        project(result)
    curve = ej.fit(stock_recruit(result))
    model = operating_model(result, stock_recruit=curve, uncertainty=False, index_sd=0)
    found = evaluate_strategies(model, {"a": rules.constant_F(0.4)}, years=3, replicates=500)
    paths = found.paths["base", "a"]
    assert model.source.catches == pytest.approx(WEIGHT @ catch)
    assert found.trajectories.index[0] == ("base", "a", "B", 2015)
    assert paths["B"][:, 0] == pytest.approx(numbers @ (WEIGHT * MATURITY), rel=0.01)
    assert paths["F"] == pytest.approx(0.4)
    assert np.log(paths["recruits"][:, 0]).std() == pytest.approx(curve.coef["sd"], rel=0.1)


def test_continuous_time_follows_the_logistic_curve():
    values = map(np.asarray, (0.5, 1000.0, 2.0, 0.3, 0.0, 0.0, 0.0))
    stock = ContinuousSurplus(*values, steps_per_year=128)
    # Under F = 0.1 the stock is logistic with a rate of 0.4 and a capacity of 800.
    assert stock.catch_at(0.1) == pytest.approx(200 * np.log1p(3 / 8 * np.expm1(0.4)), rel=2e-3)
    after, year = stock.fished(105.0, 0.0)  # its surplus production
    assert (after.depletion, year["catch"], year["F"]) == pytest.approx((0.3, 105, 0.35))
