from functools import partial

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import ecojax as ej
from ecojax.fisheries import evaluate_strategies, operating_model, production, rules, tune_rule
from ecojax.fisheries.evaluate_strategies.constructor import labelled_models, under
from ecojax.fisheries.rules.refits import _inverted
from ecojax.fisheries.tune_rule import Trial, slopes
from ecojax.studies.replicates import each_row
from tests.contract.cases.production import CASES
from tests.drawing import assert_series

STOCK = {"r": 0.4, "K": 1000}
LEAD_IN = np.interp(np.arange(20), [0, 6, 11, 15, 19], [40, 135, 125, 40, 50])
YEARS = 10


def world(stock=STOCK, **changes):
    """All worlds have records of one length, so that each rule compiles once."""
    errors = {"process_sd": 0.05, "index_sd": 0.15, "implementation_sd": 0.1, "lead_in": LEAD_IN}
    return operating_model(stock, **errors | changes)


def paths(model, rule, replicates=3, **options):
    found = evaluate_strategies(model, {"a": rule}, years=YEARS, replicates=replicates, **options)
    return found.paths["base", "a"]


def by_hand(model, decide, k, *, r=0.4, shape=2, rho=0.0, lag=0, interval=1):
    """Replicate k in plain Python: its biomasses, catches and indices."""
    cases = model.cases(YEARS, k + 1, 0)
    biomass, catches, indices, advised, deviation = [1000.0], [], [], [LEAD_IN[-1]] * (lag + 1), 0
    for t in range(len(LEAD_IN) + YEARS):
        now, elapsed = biomass[-1], t - len(LEAD_IN)
        indices.append(now * cases.survey_error[k, t])
        if elapsed >= 0:
            due = elapsed % interval == 0
            advised.append(decide(np.array(indices), catches, advised[-1]) if due else advised[-1])
        quota = LEAD_IN[t] if elapsed < 0 else advised[-1 - lag]
        grown = now + r * now * (1 - (now / 1000) ** (shape - 1)) / (shape - 1)
        catches.append(min(quota * cases.implementation_error[k, t], 0.95 * grown))
        deviation = rho * deviation + model.process_sd * cases.process_noise[k, t + 1]
        biomass.append((grown - catches[-1]) * np.exp(deviation))
    return np.array(biomass), np.array(catches), np.array(indices)


def trend_by_hand(index, catch, last):
    logs = np.log(index[-5:])
    level = np.exp(logs.mean()) / (0.8 * index[: len(LEAD_IN) + 1].mean())
    advice = last * level**0.25 * np.exp(1.5 * np.polyfit(np.arange(5), logs, 1)[0])
    return np.clip(advice, 0.9 * last, 1.1 * last)


def recent(seen, share):
    advice = share * jnp.mean(seen.index[-2:]) + 0.1 * seen.catch[-1]
    return jnp.where(seen.year == 3, jnp.nan, advice)


def recent_by_hand(index, catch, last):
    failed = len(catch) == len(LEAD_IN) + 3
    return 0.5 * last if failed else 0.1 * index[-2:].mean() + 0.1 * catch[-1]


@pytest.mark.parametrize(
    ("rule", "decide"),
    [
        (rules.constant_catch(190), lambda *_: 190),
        ("constant_F(times_Fmsy=0.5)", lambda index, *_: 0.1 * index[-1]),
        (
            rules.hockey_stick(trigger=1.4, limit=0.6),
            lambda index, *_: np.interp(index[-1], [300, 700], [0, 0.2]) * index[-1],
        ),
        (
            rules.pbr(growth_rate=0.3),
            lambda index, *_: stats.lognorm.ppf(0.2, 0.15, scale=index[-1]) * 0.15 * 0.5,
        ),
        (rules.level_and_trend(target=0.8, max_change=0.1), trend_by_hand),
        (rules.custom(recent, share=0.1, fallback=0.5), recent_by_hand),
    ],
    ids=["catch", "F", "hockey", "pbr", "index", "custom"],
)
def test_each_rule_matches_a_plain_loop(rule, decide):
    found = paths(world(), rule)
    biomass, catch, _ = by_hand(world(), decide, 2)
    tolerance = 1e-4 if "pbr" in str(rule) else 1e-9  # Wade's 0.842 has three digits
    assert found["catch"][2] == pytest.approx(catch[-YEARS:], rel=tolerance)
    assert found["B"][2] == pytest.approx(biomass[-YEARS - 1 :], rel=tolerance)


def test_shape_lag_interval_and_hidden_changes_match_a_plain_loop():
    model = world(STOCK | {"shape": 3}, scale={"r": 1.6}, autocorrelation=0.6, estimate_bias=1.3)
    found = paths(model, rules.constant_F(times_Fmsy=1), lag=2, interval=3)
    options = {"r": 0.64, "shape": 3, "rho": 0.6, "lag": 2, "interval": 3}
    biomass, catch, _ = by_hand(model, lambda index, *_: 0.4 / 3 * 1.3 * index[-1], 1, **options)
    assert found["catch"][1] == pytest.approx(catch[-YEARS:])
    assert found["F/Fmsy"][1] == pytest.approx((catch / biomass[:-1])[-YEARS:] / (0.64 / 3))
    assert found["decided"][1].sum() == 4
    assert biomass.min() > 100


def test_errors_have_their_stated_sizes():
    model = world(implementation_bias=1.2, index_drift=0.03)
    found = paths(model, rules.constant_catch(30), 2000)
    assert found["catch"].mean() == pytest.approx(36, rel=3e-3)
    assert np.log(found["catch"]).std() == pytest.approx(0.1, rel=0.02)
    errors = np.log(found["index"] / found["B"][:, :-1] / 1.03 ** np.arange(YEARS))
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.15), abs=4e-3)


def test_a_replicate_is_the_same_in_any_batch():
    models = {"poor": world(scale={"r": 0.7}), "base": world()}
    listed = [rules.constant_catch(60), rules.constant_F(times_Fmsy=1), rules.constant_catch(90)]
    together = evaluate_strategies(models, listed, years=YEARS, replicates=45, cores=2)
    alone = paths(world(), rules.constant_catch(90), 7)
    np.testing.assert_array_equal(together.paths["base", repr(listed[2])]["B"][:7], alone["B"])
    assert not np.allclose(paths(world(), listed[2], 7, seed=1)["B"], alone["B"])
    for axes, name in zip(together.plot().axes, ("P(B<Blim)", "catch_change"), strict=True):
        points = [bars[0].get_xydata()[0] for bars in axes.containers]
        np.testing.assert_allclose(points, together.summary()[[name, "catch"]])
    catches = together.plot_trajectories().axes[1::3]
    for axes, label in zip(catches, models, strict=True):
        assert (axes.get_title(), axes.get_ylabel()) == (label, "Catch")
        rows = together.trajectories.loc[label].loc[repr(listed[1])].loc["catch"]
        assert_series(axes, rows, 1, "median")


def test_a_year_has_the_same_errors_whatever_the_horizon_and_lead_in():
    long, short = world().cases(YEARS, 5, 0), world(lead_in=[50]).cases(4, 3, 0)
    for name in ("process_noise", "survey_error", "implementation_error"):
        shared = getattr(short, name)[:, 1:]
        np.testing.assert_array_equal(shared, getattr(long, name)[:3, 20 : 20 + shared.shape[1]])


def test_stocks_stand_for_their_operating_models():
    assert list(labelled_models(STOCK)) == ["base"]
    models = labelled_models({"small": pd.Series(STOCK), "K": world(), "large": STOCK | {"K": 5e3}})
    assert [model.summary().loc["MSY", "believed"] for model in models.values()] == [100, 100, 500]


def test_statistics_follow_their_definitions():
    result = evaluate_strategies(world(), {"a": "constant_catch(135)"}, years=YEARS, replicates=200)
    found, row = result.paths["base", "a"], result.summary().loc["base", "a"]
    left, catch = found["B"][:, 1:], found["catch"]
    assert 0.1 < row["P(ever B<Blim)"] == (left.min(1) < 200).mean() < 0.9
    assert row["P(B<Blim)"] == pytest.approx((left < 200).mean())
    assert row["P(F>Fmsy)"] == pytest.approx((catch > 0.2 * found["B"][:, :-1]).mean())
    assert row["final_B/Bmsy"] == pytest.approx(left[:, -1].mean() / 500)
    assert row["catch_change"] == pytest.approx(
        np.mean(abs(np.diff(catch)).mean(1) / catch.mean(1))
    )
    assert result.mcse()["catch"].item() == pytest.approx(stats.sem(catch.mean(1)))
    assert result.summary((22, 24))["catch"].item() == pytest.approx(catch[:, 1:4].mean())
    assert result.risk.loc[("base", "a", 31), "P(B<Blim)"] == (left[:, -1] < 200).mean()


# In the second, following last year's peak alone leads to a quota of six times K.
# The first index lacks contrast for a time. In the second, last year's peak is overtaken.
@pytest.mark.parametrize(("sd", "k", "failures"), [(0.05, 1, 3), (0.15, 72, 0)])
def test_a_refit_gives_the_advice_of_an_independent_fit_and_its_verdict(sd, k, failures):
    refused = []

    def decide(index, catch, last):
        records = {"year": range(len(index)), "catch": [*catch, np.nan], "index": index}
        fit = ej.fit(production(pd.DataFrame(records), initial_depletion=1))
        refused.append(not fit.converged)
        if refused[-1]:
            assert fit.status in ("not identified", "degenerate")
            return last

        def path(logs):
            (r, capacity), depletion = np.exp(logs), [1.0]
            for taken in catch:
                now = max(depletion[-1], 0)
                depletion.append(now * (1 + r * (1 - now)) - taken / capacity)
            return np.array(depletion)

        def objective(logs):
            if (path(logs) <= 0).any():
                return 1e9
            return len(index) / 2 * np.log(np.log(index / path(logs)).var())

        close = {"xatol": 1e-7, "fatol": 1e-11}
        search = partial(optimize.minimize, objective, method="Nelder-Mead", options=close)
        peaks = map(search, ([0, 6.3], [-0.9, 7], [-1.6, 7.6]))
        best = min(peaks, key=lambda found: found.fun).x
        depletion = path(best)[-1]
        return np.interp(depletion, [0.125, 0.5], [0, 0.5]) * np.exp(best.sum()) * depletion

    model = world(process_sd=sd)
    found = paths(model, rules.refit(), k + 1)
    assert found["catch"][k] == pytest.approx(by_hand(model, decide, k)[1][-YEARS:], rel=1e-4)
    assert found["failed"][k].tolist() == refused
    assert sum(refused) == failures


def test_a_state_space_refit_gives_the_advice_of_a_fit_to_the_records_so_far():
    found = paths(world(), rules.refit(state_space=True), 1)
    quotas = iter(found["quota"][0])
    _, catch, index = by_hand(world(), lambda *_: next(quotas), 0)
    records = pd.DataFrame({"year": range(len(catch)), "catch": catch, "index": index})
    options = {"state_space": True, "initial_depletion": 1, "priors": {"index_ratio": (1, 1)}}
    fitted = ej.fit(production(records, **options))
    r, capacity = fitted.coef[["r", "K"]]
    biomass = fitted.derived.loc[f"B[{len(catch) - 1}]", "estimate"]
    advice = np.interp(biomass / capacity, [0.125, 0.5], [0, r / 2]) * biomass
    assert not found["failed"].any()
    assert found["quota"][0, -1] == pytest.approx(advice, rel=1e-3)


def test_a_failed_refit_falls_back_and_is_counted():
    # No catch has ever moved the index, so nothing shows the stock's size.
    unfished = world(lead_in=0 * LEAD_IN + 1e-9, process_sd=0)
    result = evaluate_strategies(unfished, rules.refit(fallback=0.9), years=YEARS, replicates=20)
    (found,) = result.paths.values()
    failed, quota = found["failed"], found["quota"]
    assert failed.mean() > 0.5
    assert quota[:, 1:][failed[:, 1:]] == pytest.approx(0.9 * quota[:, :-1][failed[:, 1:]], abs=0)
    assert result.summary()["failures"].item() == failed.sum()
    assert f"{failed.sum()} of 200 refits failed" in result.notes[-1]
    assert "0.9 times the last. Give r and K priors" in result.notes[-1]


def test_the_small_inverse_is_exact_and_notices_a_saddle():
    matrix = np.array([[4.0, 1, -2], [1, 3, 0.5], [-2, 0.5, 5]])
    inverse, positive = _inverted(matrix)
    assert positive
    np.testing.assert_allclose(inverse, np.linalg.inv(matrix))
    inverse, positive = _inverted(matrix - 3 * np.eye(3))
    assert not positive
    assert np.linalg.eigvalsh(inverse).min() > 0


def test_gradients_pass_through_the_refits():
    rule, cases = rules.refit(times_Fmsy=0.9), world().cases(YEARS, 3, 0)
    trial = Trial(rule.procedure, np.array(0.2), ("times_Fmsy",), ("catch",), len(LEAD_IN))
    exact = each_row(slopes, trial, under(rule, cases))[0]["catch"][:, 0]
    up, down = (paths(world(), rule.replace(times_Fmsy=0.9 + h))["catch"] for h in (1e-4, -1e-4))
    assert exact == pytest.approx((up - down).mean(1) / 2e-4, rel=2e-3)


def test_tuning_finds_the_largest_catch_within_a_risk():
    options = {"years": YEARS, "replicates": 96, "at_most": {"P(B<Blim)": 0.05}}
    tuned = tune_rule(world(), rules.constant_catch(400), {"catch": (10, 400)}, **options)
    best = tuned.rule.parameters["catch"]
    risks = [
        (paths(world(), rules.constant_catch(catch), 96)["B"][:, 1:] < 200).mean()
        for catch in (best, 1.003 * best)
    ]
    assert tuned.converged
    assert risks[0] <= 0.05 < risks[1]
    hopeless = tune_rule(world(), tuned.rule, {"catch": (200, 400)}, **options)
    assert not hopeless.converged
    assert "No values" in hopeless.message


@pytest.fixture(scope="module")
def fit(fishery):
    return ej.fit(production(fishery, index=["cpue", "survey"]))


def test_stocks_drawn_from_a_fit_have_its_uncertainty(fit):
    model = operating_model(fit, index="survey")
    cases = model.cases(YEARS, 4000, 0)
    status = cases.population.depletion * cases.population.K / cases.truth.Bmsy
    for name, draws in (("MSY", cases.truth.MSY), ("current_B/Bmsy", status)):
        estimate, se = fit.derived.loc[name, ["estimate", "se"]]
        assert np.median(draws) == pytest.approx(estimate, abs=0.08 * se)
        assert np.log(draws).std() == pytest.approx(se / estimate, rel=0.04)
    assert model.first_year == 2020
    assert np.isnan(cases.indices[0, :8]).all()
    assert cases.index_sd[0] == pytest.approx(fit.coef["index_sd:survey"])
    assert "no process error" in repr(model)
    for name in ("B", "F", "B/Bmsy"):
        fitted = fit.derived.loc[f"{name}[2019]", "estimate"]
        assert model.source.history[name][2019] == pytest.approx(fitted)


def test_stocks_drawn_from_a_posterior_are_its_joint_draws():
    # The contract's model and settings, whose compilation this shares.
    model = production(**CASES["fisheries.production"]())
    posterior = ej.sample(model, seed=0, chains=1, warmup=60, draws=40, max_depth=5)
    cases = operating_model(posterior).cases(YEARS, 200, 0)
    status = cases.population.depletion * cases.population.K / cases.truth.Bmsy
    drawn = np.c_[cases.truth.MSY, status, cases.index_sd]
    draws = posterior.derived_draws[["MSY", "current_B/Bmsy"]].join(posterior.draws["index_sd"])
    matches = np.isclose(drawn[:, None], draws.to_numpy()).all(-1)
    assert matches.any(1).all()
    assert matches.any(0).mean() > 0.9


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: operating_model({"r": 0.4}), "K must be a number above zero"),
        (lambda: operating_model(STOCK | {"depleton": 0.5}), "Did you mean 'depletion'"),
        (lambda: operating_model({"r": [0.3, 0.4], "K": [1, 2, 3]}), "equally many draws"),
        (lambda: operating_model(STOCK | {"depletion": 40}), "depletion is B / K"),
        (lambda: operating_model(pd.DataFrame({"year": [1], "catch": 5})), "not a stock"),
        (lambda: operating_model(world()), "an operating model already"),
        (lambda: world().cases(YEARS, 10**9, 0), "replicates must be a whole number from 1 to"),
        (lambda: rules.hockey_stick(max_change=20), "max_change must be a number from 0 to 4"),
        (lambda: paths(world(), rules.constant_catch), "missing a required argument: 'catch'"),
        (lambda: world(scale={"recruitment": 2}), "this stock has no 'recruitment'"),
        (lambda: world(index_sd=20), "index_sd must be a number from 0 to 3"),
        (
            lambda: operating_model(
                production(pd.DataFrame({"year": range(9), "catch": 1}), planned=True)
            ),
            "not fitted",
        ),
        (lambda: rules.hockey_stick(trigger=0.2, limit=0.5), "is above trigger"),
        (lambda: rules.constant_F(0.2, times_Fmsy=1), "not both"),
        (lambda: rules.refit(priors={"q": (1, 1)}), "closed form"),
        (lambda: rules.custom(recent), "missing a required argument: 'share'"),
        (lambda: paths(world(), "hockey(1)"), "Did you mean 'hockey_stick'"),
        (lambda: paths(world(), "pbr(print(1))"), "is not a rule"),
        (lambda: paths(world(), lambda seen: 9 if seen.biomass > 1 else 0), "jnp.where"),
        (lambda: paths(world(), lambda seen: seen.index), "must return one number"),
        (lambda: paths(operating_model(STOCK), "level_and_trend"), "last catch, which is zero"),
        (lambda: tune_rule(world(), "pbr", {"recover": (0, 1)}), "Did you mean 'recovery'"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ej.EcojaxError, match=message):
        call()
