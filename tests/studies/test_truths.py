"""Truths on the natural scale and as goals, against closed forms and plain recursions."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import expit, logit, ndtri

import ecojax as ej
from ecojax.inference.unknowns import Options
from ecojax.studies.simulation import IncompleteTruthError, amended, make_source, true_values

KNOWN = {"natural(colonization)": 0.1, "natural(detection)": 0.4}
FIRST = KNOWN | {"natural(occupancy)": 0.6}
SEASONS = 6


@cache
def survey(**options):
    return ej.occupancy.survey(sites=20, visits=2, seasons=SEASONS, **options)


def coefficients(model, truth, **options):
    return make_source(model, truth, Options(**options), 0)[1]


def last_occupancy(found):
    first, gain, loss = (expit(found.iloc[place]) for place in range(3))
    settled = gain / (gain + loss)
    return settled + (first - settled) * (1 - gain - loss) ** (SEASONS - 1)


@pytest.mark.parametrize(
    ("link", "linear"),
    [("logit", logit(0.6)), ("probit", ndtri(0.6)), ("cloglog", np.log(-np.log(0.4)))],
)
def test_a_probability_goes_through_its_link_and_back(link, linear):
    model = survey(link=link, extinction="~ season")
    found = coefficients(model, FIRST | {"extinction": [0.1, -0.2]})
    np.testing.assert_allclose(found, [linear, logit(0.1), 0.1, -0.2, logit(0.4)])
    echo = true_values(model, found)
    assert list(echo["scale"]) == [link, *["logit"] * 4]
    np.testing.assert_allclose(echo["natural"], [0.6, 0.1, expit(0.1), np.nan, 0.4])
    assert echo["coefficient"].equals(found)


def test_other_families_know_their_links():
    table = pd.DataFrame({"y": [0, 1, 4, 0, 2, 7], "x": np.arange(6.0)})
    counts = ej.regression.glm("y ~ x", table, family="negative_binomial", zero="~1")
    truth = {"mean": 0.3, "natural(mean)": 5, "natural(zero)": 0.2, "dispersion": 2}
    echo = true_values(counts, coefficients(counts, truth))
    np.testing.assert_allclose(echo["coefficient"], [np.log(5), 0.3, logit(0.2), 2])
    np.testing.assert_allclose(echo["natural"], [5, np.nan, 0.2, 2])
    assert list(echo["scale"]) == ["log", "log", "logit", "identity"]

    both = ej.joint({"a": counts, "b": counts}, shared={"slope": ["a.mean:x", "b.mean:x"]})
    truth = {"natural(a.mean)": 5, "natural(b.mean)": 3, "slope": 0.3}
    truth |= {f"{part}.{key}": 1 for part in "ab" for key in ("zero", "dispersion")}
    echo = true_values(both, coefficients(both, truth))
    assert echo.loc["b.mean:Intercept", "coefficient"] == pytest.approx(np.log(3))
    assert np.isnan(echo.loc["slope", "natural"])


def test_the_chances_of_a_multinomial_row_are_met_together():
    visits = ej.occupancy.survey(sites=10, visits=2).to_frame()
    model = ej.occupancy.multistate(visits, states=3, planned=True)
    rest = {name: 0.5 for name in model.parameters() if name.startswith("detection")}
    both = {"natural(occupancy[1])": 0.2, "natural(occupancy[2])": 0.5}
    found = coefficients(model, rest | both)
    np.testing.assert_allclose(found[:2], np.log([0.2 / 0.3, 0.5 / 0.3]))
    np.testing.assert_allclose(true_values(model, found)["natural"][:2], [0.2, 0.5])
    odds = np.exp(coefficients(model, rest | {"natural(occupancy[1])": 0.2, "occupancy[2]": 1})[:2])
    assert odds.iloc[0] / (1 + odds.sum()) == pytest.approx(0.2)
    with pytest.raises(ej.EcojaxError, match=r"add up to 1\.1"):
        coefficients(model, rest | both | {"natural(occupancy[1])": 0.6})
    with pytest.raises(ej.EcojaxError, match=r"depends on occupancy\[2\]"):
        coefficients(model, rest | {"natural(occupancy[1])": 0.2})


@pytest.mark.parametrize(
    "truth",
    [
        FIRST,
        KNOWN | {"projected[1]": 0.6},
        FIRST | {"extinction:Intercept": 3.0, "extinction": "solve"},
    ],
)
def test_occupancy_falls_from_its_start_by_the_change(truth):
    found = coefficients(survey(), truth | {"change": 0.7})
    assert expit(found["occupancy:Intercept"]) == pytest.approx(0.6, rel=1e-8)
    assert last_occupancy(found) == pytest.approx(0.42, rel=1e-8)


def test_no_change_is_the_equilibrium_and_gives_the_data_of_its_coefficients():
    found = coefficients(survey(), FIRST | {"change": 1})
    assert expit(found["extinction:Intercept"]) == pytest.approx(0.1 * 0.4 / 0.6, rel=1e-8)
    one, other = (ej.simulate(survey(), t, seed=3) for t in (FIRST | {"change": 1}, dict(found)))
    np.testing.assert_array_equal(one.y, other.y)
    held = coefficients(survey(), KNOWN | {"change": 1}, fixed={"occupancy": logit(0.6)})
    np.testing.assert_allclose(held, found, rtol=1e-9)


def test_a_stock_has_the_yield_and_the_decline_asked_for():
    catches = pd.DataFrame({"year": range(2000, 2012), "catch": 110.0})
    model = ej.fisheries.production(catches, planned=True, initial_depletion=1.0)
    errors = {"q": 0.01, "index_sd": 0.1}
    assert coefficients(model, errors | {"K": 1000, "MSY": 100})["r"] == pytest.approx(0.4)
    r, K = coefficients(model, errors | {"MSY": 100, "change": 0.5})[["r", "K"]]
    biomass = K
    for catch in catches["catch"]:
        biomass += r * biomass * (1 - biomass / K) - catch
    assert (r * K / 4, biomass / K) == pytest.approx((100, 0.5), rel=1e-7)


def test_a_goal_is_the_mean_over_random_effects():
    model = ej.occupancy.survey(sites=100, visits=2, occupancy="~ 1 + (1 | site)")
    (spread,) = (name for name in model.parameters() if "sd" in name)
    found = coefficients(model, {"projected": 0.8, spread: 2.0, "detection": 0})
    nodes, weights = hermegauss(60)
    mean = weights @ expit(found["occupancy:Intercept"] + 2 * nodes) / weights.sum()
    assert mean == pytest.approx(0.8, abs=0.003)  # four Monte Carlo errors; at zero it is 0.9


def test_a_jump_over_the_goal_is_no_root():
    model = ej.custom(
        lambda params, data: -((data["y"] - params["x"]) ** 2).sum(),
        {"x": 0.0},
        {"y": np.ones(3)},
        derived=lambda params, data: {"whole": params["x"] // 1},
        simulate=lambda params, data, key: {"y": data["y"] + params["x"]},
    )
    with pytest.raises(ej.EcojaxError, match="it jumps"):
        coefficients(model, {"whole": 1.5})


def test_changes_replace_a_truth_on_either_scale():
    base = {"occupancy:Intercept": 0, "colonization": 1, "extinction": 2, "natural(detection)": 0.9}
    changes = FIRST | {"natural(extinction)": "solve", "change": 0.7}
    assert amended(survey(), base, changes) == changes
    assert amended(survey(), base, {"detection": 0}).keys() == {*list(base)[:3], "detection"}


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        # With no extinction the last occupancy is 1 - 0.4 * 0.9**5.
        (FIRST | {"change": 2}, r"ranges from about 0\.15\d* to 1\.273"),
        (KNOWN | {"projected[1]": 0.6, "change": 2}, r"the nearest is 1\.273"),
        (FIRST | {"change": 0.7, "trend": 0}, "only extinction:Intercept is left"),
        (FIRST | {"extinction": 0, "change": 0.7}, "no coefficient is left.*'solve'"),
        (KNOWN | {"change": 0.7}, "occupancy:Intercept, extinction:Intercept to be solved"),
        (FIRST | {"extinction": "solve"}, "has no goal"),
        (FIRST | {"projected[1]": 0.6}, "cannot determine extinction:Intercept"),
        (FIRST | {"change": -0.3}, "'change' must be a number above zero"),
        (FIRST | {"projected": 0.5}, r"several values. Name one: projected\[1\]"),
        (FIRST | {"chnage": 0.7}, "Did you mean 'change'"),
        (FIRST | {"natural(extinction)": 10}, r"natural\(extinction\) must be .* between 0 and 1"),
        (FIRST | {"natural(extincton)": 0.1}, "Did you mean 'extinction"),
        (FIRST | {"extinction": 0, "colonization": 0.1}, "give the same coefficient"),
    ],
)
def test_a_truth_that_cannot_hold_is_refused(truth, message):
    with pytest.raises(ej.EcojaxError, match=message):
        coefficients(survey(), truth)


def test_slopes_have_no_natural_scale_and_gaps_are_told_from_marks():
    with pytest.raises(ej.EcojaxError, match="only an intercept"):
        coefficients(survey(extinction="~ season"), FIRST | {"natural(extinction:season)": 0.5})
    with pytest.raises(IncompleteTruthError):
        coefficients(survey(), {"extinction": "solve", "change": 0.7})
