import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import ecojax as ej
from ecojax.fisheries import effort_control
from tests.drawing import assert_series, texts

WEIGHT, MATURITY = np.array([130, 290, 430, 600]), np.array([0, 0, 0.5, 1])
SELECTIVITY, NUMBERS = np.array([0.35, 0.7, 1, 1]), np.array([0, 500, 300, 100.0])
STOCK = {
    "weight": WEIGHT,
    "maturity": MATURITY,
    "selectivity": SELECTIVITY,
    "numbers": NUMBERS,
    "natural_mortality": 0.4,
    "equation": "pope",
    "stock_recruit": {"curve": "hockey_stick", "a": 0.008, "b": 1e6, "sd": 0.3},
}
TRUTH = {"closure": [-6, 8], "fishing": 1.0, "catch": 6.0, "shape": 3}
TRUTH |= {"catch:sd(ar(day))": 1.0, "catch:rho(ar(day))": 0.9}


@pytest.fixture(scope="module")
def run():
    days = pd.DataFrame({"day": np.arange(600), "biomass": 4e5})
    days["year"] = 2004 + days["day"] // 200
    fishery = ej.regression.daily_fishery(
        days,
        closure="~ over_yesterday",
        boats=None,
        catch="~ offset(0.6 * log(biomass / 400000)) + ar(day, 1)",
        threshold=1500,
        planned=True,
    )

    def run(truth=TRUTH, stock=STOCK, **options):
        return effort_control(fishery, stock, truth=truth, replicates=200, **options)

    return run


def test_a_steady_fishery_matches_a_plain_loop(run):
    steady = {"closure": [-50, 0], "fishing": 50, "shape": 1e14, "catch:sd(ar(day))": 1e-9}
    deviations = [0.5, -0.3, 0.2, 0.1]
    found = run(TRUTH | steady, deviations=deviations).paths["rule"]
    numbers, biomasses, catches = NUMBERS.copy(), [], []
    for deviation in deviations:
        numbers[0] = 0.008 * numbers @ (WEIGHT * MATURITY) * np.exp(deviation)
        biomasses.append(numbers @ WEIGHT)
        catches.append(200 * np.exp(6) * (biomasses[-1] / 4e5) ** 0.6)

        def excess(F, now=numbers):
            return now * (1 - np.exp(-F * SELECTIVITY)) * np.exp(-0.2) @ WEIGHT - catches[-1]

        alive = numbers * np.exp(-brentq(excess, 0, 5) * SELECTIVITY - 0.4)
        numbers = np.r_[0, alive[:-2], alive[-2:].sum()]
    assert found["total_biomass"][0] == pytest.approx(biomasses, rel=1e-5)
    assert found["catch"][0] == pytest.approx(catches[:-1], rel=1e-5)


def test_closing_after_big_catches_beats_closing_at_random(run):
    result = run()
    summary = result.summary()
    ratios = summary.xs("total_biomass", level="quantity")["ratio"]
    assert ratios["rule"] > ratios["random"] + 0.03 > ratios["none"] + 0.06
    days = {name: paths["closed_days"].sum(1).mean() for name, paths in result.paths.items()}
    assert days["random"] == pytest.approx(days["rule"], rel=0.05)
    assert days["none"] == 0
    figure, names = result.plot(), ("catch", "harvest_rate", "total_biomass", "B")
    assert texts(figure.legends[0].texts) == list(result.paths)
    for axes, name in zip(figure.axes, names, strict=True):
        assert axes.get_ylabel() == name.replace("_", " ").capitalize()
        for place, label in enumerate(result.paths):
            assert_series(axes, result.table.loc[label].loc[name], place, "median")
    assert result.table.index[0] == ("rule", "B", 2004)


def test_a_stock_in_other_units_is_named_and_never_overdrawn(run):
    result = run(stock=STOCK | {"numbers": NUMBERS / 1000, "last_year": 2020})
    assert "starts in 2004, but on the stock as it stands in 2021" in " ".join(result.notes)
    assert "unit of the catch" in " ".join(result.notes)
    assert "stops at F = 5" in " ".join(result.notes)
    assert result.paths["none"]["harvest_rate"].max() < np.exp(-0.2)
    with pytest.raises(ej.EcojaxError, match=r"deviations has 3 values\. Give 4"):
        run(deviations=[0, 0, 0])
