"""Operating models that are weighted, as stated or by the likelihoods of their fits."""

import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ecojax as ej
from ecojax import fisheries
from ecojax.fisheries import evaluate_strategies, operating_model
from ecojax.fisheries.evaluate_strategies.weights import _same, _series
from tests.contract.cases import age_structured
from tests.fisheries.test_strategy_runs import FIXTURE, RULES, assert_same, run, stored, world

WEIGHTS = {"base": 3, "poor": 1}


def worlds(**changes):
    return {"base": world(), "poor": world(scale={"r": 0.5}, **changes)}


@pytest.fixture(scope="module")
def fits(fishery):
    model = fisheries.production(fishery, index="cpue")
    return {"free": ej.fit(model), "slow": ej.fit(model, fixed={"r": 0.33})}


def weights_of(models, weights="likelihood"):
    return evaluate_strategies(models, RULES, years=5, replicates=2, weights=weights)


def test_equal_weights_give_the_plain_table_and_its_mean():
    plain, equal = run(model=worlds()), run(model=worlds(), weights="equal")
    for name, table in plain.tables().items():
        pd.testing.assert_frame_equal(equal.tables()[name], table, check_exact=True)
    assert "pooled" in repr(equal)
    assert "pooled" not in repr(plain)
    means = plain.summary().groupby("rule", sort=False).mean()
    for pooled in (equal.pooled, plain.pooled):
        pd.testing.assert_frame_equal(pooled.summary(), means)
    both = np.vstack([plain.paths[model, "high"]["B"] for model in WEIGHTS])
    wanted = [both.mean(0), *np.quantile(both, [0.5, 0.05, 0.95], axis=0)]
    assert_allclose(equal.pooled.trajectories.loc["high"].loc["B"].T, wanted)


def test_a_weight_counts_as_so_many_copies_of_a_model():
    models = worlds()
    copies = run(model=models | dict.fromkeys("ab", models["base"])).pooled
    pooled = run(model=models, weights=WEIGHTS).pooled
    assert pooled.weights.to_dict() == pytest.approx({"base": 0.75, "poor": 0.25})
    assert_allclose(pooled.summary((2, 4)), copies.summary((2, 4)))
    assert_allclose(pooled.mcse(), copies.mcse(), atol=1e-12)
    assert_allclose(pooled.risk, copies.risk)
    ours, theirs = (one.trajectories.loc["high"].loc["B"] for one in (pooled, copies))
    assert_allclose(ours, theirs, 0.02)  # they interpolate between neighbours differently
    alone = run(model=models, weights={"base": 0, "poor": 2})
    assert_allclose(alone.pooled.mcse(), alone.mcse().loc["poor"])
    assert_allclose(alone.pooled.trajectories, alone.trajectories.loc["poor"])


def test_monte_carlo_errors_are_the_spread_between_seeds():
    models, weights = worlds(), {"base": 1, "poor": 2}
    results = [run(None, 50, models, weights=weights, seed=seed) for seed in range(100)]
    key = "low", "final_B/Bmsy"
    spread = np.std([one.pooled.summary().loc[key] for one in results], ddof=1)
    stated = np.mean([one.pooled.mcse().loc[key] for one in results])
    assert stated == pytest.approx(spread, rel=0.15)
    # The models share their random numbers, so errors that were taken as independent are too small.
    apart = results[0].mcse()[key[1]].xs("high", level="rule") * results[0].weights
    assert np.hypot(*apart) < 0.85 * results[0].pooled.mcse().loc[key]


def test_weights_follow_the_likelihoods(fits, fishery):
    logliks = []
    for fit in fits.values():
        rows = fit.residuals()
        errors = np.log(rows["observed"] / rows["fitted"])
        logliks.append(stats.norm.logpdf(errors, 0, fit.coef["index_sd"]).sum())
    odds = np.exp(logliks[1] - logliks[0])
    assert 0.01 < odds < 0.99
    for method, penalty in {"likelihood": 0, "AIC": 1, "BIC": np.log(28) / 2}.items():
        result = weights_of(fits, method)
        assert result.weights["slow"] / result.weights["free"] == pytest.approx(
            odds * np.exp(penalty)
        )
        assert ("favours the most" in repr(result)) == (method == "likelihood")


def test_curves_of_one_stock_are_weighted_by_their_own_fits():
    pairs, stock = age_structured.stock_recruit()["data"], age_structured.stock_at_age()["source"]

    def model(curve, data=pairs, stock=stock):
        fit = ej.fit(fisheries.stock_recruit(data, curve=curve))
        return fit, operating_model(stock, stock_recruit=fit, uncertainty=False)

    (first, holt), (second, ricker) = model("beverton_holt"), model("ricker")
    weights = weights_of({"holt": holt, "ricker": ricker}).weights
    assert np.log(weights["holt"] / weights["ricker"]) == pytest.approx(
        first.loglik - second.loglik
    )
    for change, message in (
        ({"data": pairs.assign(ssb=2 * pairs["ssb"])}, "different data"),
        ({"stock": stock.assign(natural_mortality=0.4)}, "differ in the stock"),
    ):
        with pytest.raises(ej.EcojaxError, match=message):
            weights_of({"holt": holt, "other": model("ricker", **change)[1]})


def test_likelihoods_that_cannot_be_compared_are_refused(fits, fishery):
    free = fits["free"]
    swapped = fishery.assign(cpue=fishery["cpue"].to_numpy()[[1, 0, *range(2, 30)]])
    for data in (swapped, fishery.assign(catch=1.01 * fishery["catch"])):
        other = free.refit(fisheries.production(data, index="cpue"))
        with pytest.raises(ej.EcojaxError, match="'a' and 'b' were fitted to different data"):
            weights_of({"a": free, "b": other})
    with pytest.raises(ej.EcojaxError, match="'b' scales r, so it no longer has"):
        weights_of({"a": free, "b": operating_model(free, scale={"r": 0.7})})
    with pytest.raises(ej.EcojaxError, match=r"'b' has no likelihood.*weights as numbers"):
        weights_of({"a": free, "b": world()})


def test_assessments_have_the_same_data_whatever_they_assume():
    case = age_structured.catch_at_age()

    def alike(**change):
        return _same(*(_series(fisheries.catch_at_age(**case | one)) for one in ({}, change)))

    assert alike(natural_mortality=0.2, ageing_error=0.3, indices=case["indices"][::-1])
    assert not alike(source_weights={"index": 0.5})
    assert not alike(use_indices="index age 1")


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"base": 1}, "weights lacks 'poor'"),
        ({"base": 1, "pour": 1}, "Did you mean 'poor'"),
        ({"base": 1, "poor": -1}, r"weights\['poor'\] must be a number of 0 or more"),
        ({"base": 1, "poor": np.nan}, r"weights\['poor'\] must be a number"),
        ({"base": 0, "poor": 0}, "Every weight is zero"),
        ("aic", "Did you mean 'AIC'"),
        ([1, 2], "weights cannot be"),
        (WEIGHTS, "different years: 'base' in 1, 'poor' in 2"),
    ],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises(ej.EcojaxError, match=message):
        run(model=worlds(lead_in=[50]), weights=weights)


def test_a_store_of_format_1_takes_more_models_and_any_weights(tmp_path):
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    for weights in (WEIGHTS, "equal"):
        kept, fresh = (run(path, 9, worlds(), weights=weights) for path in (tmp_path, None))
        assert_same(kept, fresh, 1e-9)
        assert_allclose(kept.pooled.summary(), fresh.pooled.summary(), 1e-9)
        assert stored(tmp_path) == 36


def test_tuning_maximises_the_weighted_mean():
    models, size = worlds(), {"years": 5, "replicates": 20}
    aim = {"catch": 1, "final_B/Bmsy": 115}
    rules = {str(catch): f"constant_catch({catch})" for catch in range(0, 201, 4)}
    weights = {"base": 9, "poor": 1}
    grid = evaluate_strategies(models, rules, weights=weights, **size).pooled.summary()
    tuned = fisheries.tune_rule(
        models, "constant_catch(60)", {"catch": (0, 200)}, maximize=aim, weights=weights, **size
    )
    scores = grid[list(aim)] @ pd.Series(aim)
    assert tuned.rule.parameters["catch"] == pytest.approx(float(scores.idxmax()), abs=4)
    plain = fisheries.tune_rule(
        models, "constant_catch(60)", {"catch": (0, 200)}, maximize=aim, **size
    )
    assert abs(plain.rule.parameters["catch"] - tuned.rule.parameters["catch"]) > 8
