"""Reference points by age, against the reference cases and a cohort followed year by year."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import ecojax as ej
from ecojax.fisheries import msy, per_recruit, stock_at_age

STOCK = {
    "weight": np.array([0.2, 1.0, 1.9, 2.6]),
    "catch_weight": np.array([0.4, 1.2, 2.0, 2.6]),
    "maturity": np.array([0.0, 0.4, 0.9, 1.0]),
    "natural_mortality": 0.3,
    "F": np.array([0.15, 0.4, 0.5, 0.5]),
    "F_before_spawning": 0.2,
    "M_before_spawning": 0.4,
}


def lifetime(f, selectivity=STOCK["F"] / 0.5, natural=0.3):
    """The yield and spawners of one recruit, over 300 years."""
    age = np.minimum(np.arange(300), 3)
    fishing = f * np.asarray(selectivity)[age]
    total = fishing + natural
    alive = np.cumprod(np.append(1, np.exp(-total[:-1])))
    caught = alive * fishing / total * (1 - np.exp(-total))
    spawning = alive * np.exp(-0.2 * fishing - 0.4 * natural) * STOCK["maturity"][age]
    return caught @ STOCK["catch_weight"][age], spawning @ STOCK["weight"][age]


@pytest.mark.parametrize("name", ["ex1", "ex2"])
def test_reference(reference, name):
    case = json.loads((reference / "agestructured" / f"{name}_per_recruit.json").read_text())
    model, expected = case["model"], case["expected"]
    stock = stock_at_age(
        F=model["F_current"],
        natural_mortality=model["M"],
        weight=model["weight"],
        maturity=model["maturity"],
        equation="pope",
    )
    result = per_recruit(stock, F_values=expected["curve"]["F"])
    points = result.points["estimate"]
    assert_allclose(points[:5], list(expected["exact"].values()), rtol=1e-7)
    assert points["SPR0"] == pytest.approx(expected["spr0"])
    assert points["current_SPR/SPR0"] == pytest.approx(expected["current_spr_fraction"])
    for curve in ("ypr", "spr"):
        assert_allclose(result.curves.loc[curve.upper(), "estimate"], expected["curve"][curve])


def test_intervals_follow_the_uncertainty_of_natural_mortality():
    result = per_recruit(stock_at_age(**STOCK, cv={"natural_mortality": 0.2}))
    reach = np.exp(1.96 * np.sqrt(np.log1p(0.04)))
    exact = [
        optimize.brentq(
            lambda f, m=m: lifetime(f, natural=m)[1] / lifetime(0, natural=m)[1] - 0.3, 0, 3
        )
        for m in (0.3, 0.3 / reach, 0.3 * reach)
    ]
    row = result.points.loc["F30%SPR"]
    assert row["estimate"] == pytest.approx(exact[0], rel=1e-9)
    assert_allclose(row[["lower", "upper"]], exact[1:], rtol=0.04)
    f = result.surface.loc[2].index[40]
    assert_allclose(result.surface.loc[(2, f), ["YPR", "SPR"]], lifetime(f, [0, 0, 1, 1]))


def test_first_capture_within_a_year_spares_that_share_of_its_f():
    options = {"F_values": [0.2, 0.6], "first_capture": [1.25], "knife_edge": False, "draws": 0}
    surface = per_recruit(stock_at_age(**STOCK), **options).surface
    assert_allclose(surface.loc[(1.25, 0.6), ["YPR", "SPR"]], lifetime(0.6, [0, 0.75 * 0.8, 1, 1]))


def test_a_yield_without_a_peak_has_no_fmax():
    late = STOCK | {"F": [0, 0, 0, 0.5]}
    result = per_recruit(stock_at_age(**late, cv={"natural_mortality": 0.2}))
    assert np.isnan(result.points.loc["Fmax", "estimate"])
    assert "There is no Fmax" in repr(result)
    assert np.isfinite(result.points.loc["F0.1"]).all()


@pytest.mark.parametrize("curve", ["beverton_holt", "ricker", "hockey_stick"])
def test_msy_is_the_best_steady_state(curve):
    steepness = 0.4 if curve == "hockey_stick" else 0.7  # which puts its best F at the brink
    stock = stock_at_age(**STOCK, stock_recruit={"curve": curve, "R0": 900, "steepness": steepness})
    points = msy(stock).points["estimate"]
    a, b = stock.state.recruitment.a, stock.state.recruitment.b
    recruits = {
        "beverton_holt": lambda s: a * s / (1 + b * s),
        "ricker": lambda s: a * s * np.exp(-b * s),
        "hockey_stick": lambda s: a * min(s, b),
    }[curve]

    def steady(f):
        caught, spawned = lifetime(f)
        if a * spawned <= 1:
            return 0, 0
        level = optimize.brentq(lambda r: recruits(r * spawned) / r - 1, 1e-9, 1e6)
        return level * caught, level * spawned

    best = optimize.minimize_scalar(
        lambda f: -steady(f)[0], bounds=(0, points["Fcrash"]), options={"xatol": 1e-10}
    ).x
    assert_allclose(points[["MSY", "Bmsy", "Fmsy"]], [*steady(best), best], rtol=1e-6)
    assert_allclose(points[["R0", "steepness", "B0"]], [900, steepness, steady(0)[1]])
    assert a * lifetime(points["Fcrash"])[1] == pytest.approx(1)


def test_a_table_describes_the_same_stock_in_any_order():
    table = pd.DataFrame({"Age": ["1", "2", "3", "4+"], **STOCK}).iloc[::-1]
    stock = stock_at_age(table.rename(columns={"natural_mortality": "M"}), F_ages=(1, 2))
    assert list(stock.ages) == [1, 2, 3, 4]
    assert stock.state.current_f == pytest.approx(0.275)
    assert_allclose(stock.table["F"], STOCK["F"])
    misspelt = table.rename(columns={"catch_weight": "catch wt"})
    assert "not used: catch wt" in repr(stock_at_age(misspelt))
    assert stock_at_age(stock).state is stock.state
    changed = stock_at_age(stock_at_age(stock, natural_mortality=0.5), F=STOCK["F"] * 2)
    assert_allclose(changed.table.loc[4, ["natural_mortality", "F"]], [0.5, 1])
    with pytest.raises(ej.EcojaxError, match="age 3 follows 1"):
        stock_at_age(table.drop(1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"maturity": [0, 1, 1]}, "There are 4 ages, but maturity has 3"),
        ({"maturity": [0, 40, 90, 100]}, "maturity must be .* from 0 to 1"),
        ({"weight": np.ones((4, 2))}, "not as a table"),
        ({"F": None}, "no selectivity or F"),
        ({"natural_mortality": 0}, "zero in the plus group"),
        ({"stock_recruit": "ricker"}, "no assessment to fit"),
        ({"stock_recruit": {"R0": 10, "steepness": 0.1}}, "steepness must be above 0.2"),
        ({"cv": {"M": 0.1}}, "A key of cv cannot be 'M'"),
        ({}, "MSY needs a stock-recruit curve"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(ej.EcojaxError, match=message):
        msy(stock_at_age(**STOCK | change))
