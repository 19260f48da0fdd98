"""Bradley-Terry fits against the published fur seal figures and direct calculations."""

from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import ecojax as ej
from ecojax.core.runtime import compiled
from ecojax.diet.compare_foods import holm
from tests.drawing import texts

DATA = Path(__file__).parents[2] / "examples" / "data"
SIGMA = (1.145 / 63) ** 0.5


@pytest.fixture(scope="module")
def amounts():
    model = ej.diet.preference(DATA / "fur_seal_amounts.csv", trials=3)
    return ej.fit(model, fixed={"sigma": SIGMA})


@pytest.fixture(scope="module")
def wins():
    return ej.fit(ej.diet.preference(DATA / "fur_seal_wins.csv", family="binomial"))


@pytest.fixture(scope="module")
def uneven(amounts):
    """As many rows as the fur seal's, so that they share a compilation: 10 pairs, in any order."""
    generator = np.random.default_rng(0)
    pairs = np.array([(i, (i + 1) % 7) for i in range(7)] + [(0, 3), (1, 5), (2, 6)])
    pairs = generator.permuted(pairs[[*range(10), *generator.integers(10, size=11)]], axis=1).T
    eaten = generator.gamma(3 * (1 + pairs))
    frame = pd.DataFrame({"food1": pairs[0], "food2": pairs[1]})
    return frame.assign(amount1=eaten[0], amount2=eaten[1], trials=generator.integers(1, 4, 21))


def test_fur_seal_amounts(amounts):
    ratings = amounts.predict("ratings")
    expected = [0.2670, 0.2479, 0.2051, 0.1654, 0.0477, 0.0385, 0.0285]
    assert_allclose(ratings["estimate"], expected, atol=1e-4)
    errors = [0.0329, 0.0309, 0.0264, 0.0221, 0.0091, 0.0078, 0.0064]
    assert_allclose(ratings["se"], errors, atol=1e-3)
    assert amounts.derived.loc["rating[rainbow trout]", "estimate"] == pytest.approx(0.2479, 1e-3)


def test_fur_seal_wins(wins):
    result = ej.diet.compare_foods(wins)
    expected = [0.3802, 0.3802, 0.1385, 0.0733, 0.0103, 0.0103, 0.0072]
    assert_allclose(result.ratings["estimate"], expected, atol=1e-4)
    errors = [0.174, 0.174, 0.085, 0.051, 0.010, 0.010, 0.007]
    assert_allclose(result.ratings["se"], errors, atol=1e-3)
    assert_allclose(result.tests.loc["lack_of_fit", ["statistic", "df"]], [16.56, 15], atol=5e-3)
    frame = wins.model.to_frame()
    equal = stats.binom(3, 0.5).logpmf(frame["wins1"]).sum()
    statistic = wins.derived.loc["equal_preference_statistic", "estimate"]
    assert statistic == pytest.approx(2 * (wins.loglik - equal))


def test_correlations_and_contrasts_follow_from_the_covariance(amounts):
    result = ej.diet.compare_foods(amounts, scale="rating")
    rating = result.ratings["estimate"].to_numpy()
    slopes = (np.diag(rating) - np.outer(rating, rating))[:, 1:]
    covariance = slopes @ amounts.cov.to_numpy()[:6, :6] @ slopes.T
    sd = np.sqrt(np.diag(covariance))
    assert_allclose(result.correlation, covariance / np.outer(sd, sd), atol=1e-8)
    assert result.correlation.iloc[0, 1] == pytest.approx(-0.404, abs=0.02)  # as published
    pair = result.pairs.loc["common mackerel"].loc["walleye pollock"]
    assert pair["p"] / 2 == pytest.approx(0.011, abs=2e-3)  # published one-sided
    logs = ej.diet.compare_foods(amounts).pairs.loc["common mackerel"]
    assert_allclose(logs["z"], -amounts.summary()["z"].iloc[:6])


def test_holm():
    adjusted = holm(np.array([0.04, 0.01, np.nan, 0.011, 0.6]))
    assert_allclose(adjusted, [0.12, 0.05, np.nan, 0.05, 1.0])


def test_unequal_replication_is_weighted_least_squares(uneven):
    fit = ej.fit(ej.diet.preference(uneven))
    first, second, weights = (uneven[name].to_numpy() for name in ("food1", "food2", "trials"))
    share = (uneven["amount1"] / (uneven["amount1"] + uneven["amount2"])).to_numpy()

    def residuals(logs):
        logs = np.append(0, logs)
        return weights**0.5 * (share - special.expit(logs[first] - logs[second]))

    best = optimize.least_squares(residuals, np.zeros(6), xtol=1e-14, ftol=1e-14)
    ratings = fit.predict("ratings")["estimate"].sort_index()
    assert_allclose(ratings, special.softmax(np.append(0, best.x)), atol=1e-6)
    assert fit.coef["sigma"] ** 2 == pytest.approx(2 * best.cost / 21, rel=1e-5)

    pair = np.minimum(first, second) * 7 + np.maximum(first, second)
    design = (pair[:, None] == np.unique(pair)) * (np.sign(first - second) * weights**0.5)[:, None]
    within = np.linalg.lstsq(design, weights**0.5 * (share - 0.5))[1][0]
    squares = np.array([within, 2 * best.cost, weights @ (share - 0.5) ** 2])
    tests = ej.diet.compare_foods(fit).tests
    assert_allclose(tests["statistic"], 21 * np.diff(np.log(squares)), rtol=1e-6)
    assert_allclose(tests["df"], [4, 6])
    ratios = np.diff(squares) / [4, 6] / (squares[:2] / [11, 15])
    assert_allclose(tests["p_F"], stats.f([4, 6], [11, 15]).sf(ratios), rtol=1e-5)


def test_totals_alone_cannot_test_the_fit(amounts):
    tests = ej.diet.compare_foods(ej.fit(amounts.model)).tests
    assert tests["p"].isna().tolist() == [True, False]


def test_a_food_never_eaten_is_named_and_spares_the_rest():
    table = pd.read_csv(DATA / "fur_seal_amounts.csv", index_col=0)
    table.iloc[0, 1:] = 0
    fit = ej.fit(ej.diet.preference(table, trials=3))
    assert "none of common mackerel" in repr(fit.model)
    assert fit.boundary == ("log_rating:common mackerel",)
    ratings = fit.predict("ratings")
    assert ratings["estimate"].iloc[0] < 1e-4
    assert (ratings["se"].iloc[1:] > 0).all()


def test_a_food_that_always_wins_gets_firths_estimate():
    frame = pd.DataFrame({"winner": ["herring"] * 7, "loser": ["cod"] * 4 + ["squid"] * 3})
    fit = ej.fit(ej.diet.preference(frame))
    assert fit.converged
    assert "ever won against herring" in repr(fit.model)
    # With no loop among the pairs, the penalty adds half a win to each side.
    assert_allclose(fit.predict().loc["herring"]["estimate"], [4.5 / 5, 3.5 / 4], atol=1e-6)


def test_simulated_shares_have_the_models_mean_and_variance(amounts):
    model, params = amounts.model.bare(), amounts.params
    keys = jax.random.split(jax.random.key(0), 2000)
    shares = np.asarray(
        compiled(lambda: jax.lax.map(lambda k: model.simulate(params, k).share, keys))()
    )
    assert ((shares >= 0) & (shares <= 1)).all()
    assert_allclose(shares.mean(0), special.expit(model.design @ params["log_rating"]), atol=0.007)
    assert_allclose(shares.std(0), SIGMA / 3**0.5, rtol=0.08)


def test_expected_diet_and_its_errors(amounts):
    foods = ["Walleye Pollock", "common squid", "rainbow trout"]
    table = pd.DataFrame({"food": foods, "biomass": [10.0, 30, 0], "se": [2.0, 3, 0]})
    exact, rough = (ej.diet.expected_diet(amounts, t).table for t in (table.iloc[:, :2], table))
    share = 0.1654 * 10 / (0.1654 * 10 + 0.0385 * 30)
    assert_allclose(exact["share"], [share, 1 - share, 0], atol=1e-3)
    logit_se = ej.diet.compare_foods(amounts).pairs["se"]["walleye pollock"]["common squid"]
    slope = exact["share"][0] * exact["share"][1]
    assert_allclose(exact["se"], [slope * logit_se] * 2 + [0])
    assert rough["se"][0] == pytest.approx(slope * np.sqrt(logit_se**2 + 0.2**2 + 0.1**2))
    two = ej.diet.expected_diet(
        amounts, table.assign(predator=["seal", "seal", "otter"], biomass=1)
    )
    assert_allclose(two.table.groupby("predator")["share"].sum(), 1)
    assert "not available to otter: common mackerel" in repr(two)
    with pytest.raises(ej.EcojaxError, match="Did you mean 'common squid'"):
        ej.diet.expected_diet(amounts, {"comon squid": 1})


def test_ecopath_takes_the_expected_diet(amounts):
    biomass = {"walleye pollock": 12.0, "Pacific sand lance": 20.0, "common squid": 3.0}
    diet = ej.diet.expected_diet(amounts, biomass, predator="fur seal").table
    groups = pd.DataFrame(
        {
            "group": ["fur seal", *biomass, "detritus"],
            "type": ["consumer", "producer", "producer", "producer", "detritus"],
            "B": [0.1, *biomass.values(), 1],
            "PB": [0.1, 1, 1, 1, None],
            "QB": [20, None, None, None, None],
        }
    )
    web = ej.foodweb.ecopath(groups, diet)
    assert web.balanced
    predation = web.table["M2"][list(biomass)].to_numpy()
    assert_allclose(predation * list(biomass.values()), 0.1 * 20 * diet["share"])
    assert_allclose(predation / predation[0], np.array([0.1654, 0.0477, 0.0385]) / 0.1654, 3e-3)


def test_figures(amounts, wins):
    (axes,) = amounts.plot().axes
    foods = texts(axes.get_yticklabels())
    assert foods[0] == "common mackerel"
    ratings = amounts.predict("ratings")["estimate"]
    assert_allclose(axes.collections[1].get_offsets()[:, 0], ratings[foods])
    fitted, shares = wins.plot("fit").axes[0].collections[0].get_offsets().T, wins.predict()
    assert_allclose(np.sort(fitted[0]), np.sort(shares["estimate"])[21:])


def test_residuals_and_tests_of_fit_are_those_of_the_figure_and_the_comparison(amounts, wins):
    rows = amounts.residuals()
    fitted = amounts.predict(what="pairs")["estimate"][pd.MultiIndex.from_frame(rows.iloc[:, :2])]
    share = rows["amount1"] / (rows["amount1"] + rows["amount2"])
    assert_allclose(rows["residual"], (share - fitted.to_numpy()) * np.sqrt(3) / SIGMA, atol=1e-9)
    drawn = amounts.plot(kind="fit").axes[1].lines[0].get_ydata()
    assert_allclose(drawn, rows["residual"] * np.sign(rows["fitted"] - 0.5))
    tests = wins.goodness_of_fit()
    pd.testing.assert_frame_equal(tests.tables()["tests"], ej.diet.compare_foods(wins).tests)
    assert "lack_of_fit" in repr(tests)
    assert tests.plot().axes[0].get_ylabel() == "Observed share"
