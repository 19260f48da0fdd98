"""The yearly model against equations written out again in NumPy."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import ecojax as ej
from ecojax import fisheries
from ecojax.inference.mcmc.target import posterior_target
from ecojax.inference.unknowns import Options, declare
from ecojax.likelihoods.stocks import curve
from tests.drawing import assert_line, assert_series, texts
from tests.helpers import assert_lowers_for_cuda

TWO = {"index": ["cpue", "survey"], "index_cv": {"survey": "survey_cv"}}


@pytest.fixture(scope="module")
def plain(fishery):
    return ej.fit(fisheries.production(fishery, index="cpue"))


@pytest.fixture(scope="module")
def noisy(fishery):
    priors = {"process_sd": (0.06, 0.3)}
    return ej.fit(fisheries.production(fishery, state_space=True, priors=priors, **TWO))


def grown(biomass, r, capacity, shape=2):
    if shape == 1:
        return biomass * (1 - r * np.log(biomass / capacity))
    return biomass * (1 + r / (shape - 1) * (1 - (biomass / capacity) ** (shape - 1)))


def path(catches, r, capacity, shape=2, first=None):
    biomass = [first or capacity]
    for catch in catches:
        biomass.append(grown(biomass[-1], r, capacity, shape) - catch)
    return np.array(biomass)


def least_squares(frame):
    def errors(logs):
        biomass = path(frame["catch"], *np.exp(logs[:2]))[:-1]
        return (np.log(frame["cpue"] / biomass) - logs[2]).dropna()

    return optimize.least_squares(errors, np.log([0.4, 1200, 0.01]), xtol=1e-14, ftol=1e-14)


def test_points_are_the_top_of_the_curve_at_any_shape():
    depletion = np.linspace(1e-6, 1, 200_001)
    rates, points = jax.jit(curve.growth), jax.jit(curve.deterministic_points)
    for shape in (0.4, 1 - 5e-5, 1.0, 1 + 2e-4, 2.0, 3.5):
        surplus = 50 * depletion * np.asarray(rates(0.3, shape, depletion, np.log(depletion)))
        expected = grown(50 * depletion, 0.3, 50, shape) - 50 * depletion
        np.testing.assert_allclose(surplus, expected, atol=1e-9)
        top, where = surplus.max(), 50 * depletion[surplus.argmax()]
        np.testing.assert_allclose(points(0.3, 50.0, shape), [top, where, top / where], rtol=1e-4)


@pytest.mark.parametrize("shape", [1, 2.7])
def test_density_with_timing_known_errors_and_initial_depletion(fishery, shape):
    model = fisheries.production(
        fishery, shape=shape, initial_depletion=0.9, index_timing=[0, 0.25], **TWO
    )
    params = {"r": 0.5, "K": 1500.0, "q": np.array([0.01, 0.4]), "index_sd": np.array([0.1, 0.2])}
    logs = np.log(path(fishery["catch"], 0.5, 1500, shape, first=1350))
    later = 0.75 * logs[:-1] + 0.25 * logs[1:]
    cpue = stats.norm.logpdf(np.log(fishery["cpue"] / 0.01), logs[:-1], 0.1)
    spread = np.hypot(0.2, fishery["survey_cv"])
    survey = stats.norm.logpdf(np.log(fishery["survey"] / 0.4), later, spread)
    density = jax.jit(type(model).log_density)
    assert density(model.bare(), params) == pytest.approx(np.nansum(cpue) + np.nansum(survey))
    assert not np.isfinite(density(model.bare(), params | {"K": 200.0}))


def test_observation_error_fit_is_least_squares(plain, fishery):
    best = least_squares(fishery)
    assert plain.converged
    np.testing.assert_allclose(plain.coef[["r", "K", "q"]], np.exp(best.x), rtol=1e-5)
    r, capacity = plain.coef[["r", "K"]]
    points = fisheries.reference_points(plain)["estimate"]
    expected = [r * capacity / 4, capacity / 2, r / 2]
    np.testing.assert_allclose(points[["MSY", "Bmsy", "Fmsy"]], expected)
    series = fisheries.trajectory(plain)["estimate"]
    np.testing.assert_allclose(series["B"], path(fishery["catch"], r, capacity))
    assert series["F", 2000] == pytest.approx(fishery["catch"][10] / series["B", 2000])
    residuals = fisheries.residuals(plain).table["residual"]
    np.testing.assert_allclose(residuals, best.fun / np.std(best.fun), atol=1e-4)


def test_peels_equal_fits_to_shorter_series(plain, fishery):
    result = fisheries.retrospective(plain, peels=2)
    full, differences = path(fishery["catch"], *plain.coef[["r", "K"]]), []
    for peel in (1, 2):
        r, capacity, _ = np.exp(least_squares(fishery[:-peel]).x)
        differences.append(path(fishery["catch"], r, capacity)[29 - peel] / full[29 - peel] - 1)
    assert result.rho["B"] == pytest.approx(np.mean(differences), abs=1e-5)
    assert result.table.loc[2].index.unique("year").max() == 2017
    biomass = result.plot().axes[0]
    assert biomass.get_title() == f"Mohn's rho {np.mean(differences):.3f}"
    for peel, line in enumerate(biomass.lines):
        years = line.get_xdata()
        assert years[-1] == 2019 - peel
        assert_line(line, years, result.table.loc[peel].loc["B", "estimate"][years])
    assert texts(biomass.figure.legends[0].texts) == ["to 2018", "to 2017"]
    with pytest.raises(ej.EcojaxError, match="fewer peels"):
        fisheries.retrospective(plain, peels=27)


def test_forecast_scenarios(plain):
    r, capacity = plain.coef[["r", "K"]]
    last = plain.derived.loc["B[2020]", "estimate"]
    quotas = {"stepped": [50, 60, 0], "ruin": 600}
    result = fisheries.forecast(plain, catch=quotas, F=0.1, times_Fmsy=1, times_current_F=2)
    values = result.table["estimate"]
    np.testing.assert_allclose(values["stepped", "B"], path([50, 60, 0], r, capacity, first=last))
    assert values["F 0.1", "catch", 2020] == pytest.approx(0.1 * last)
    np.testing.assert_allclose(values["1 x Fmsy", "F"], r / 2)
    current = plain.derived.loc["F[2019]", "estimate"]
    np.testing.assert_allclose(values["2 x current F", "F"], 2 * current)
    assert len(result.notes) == 1
    assert "'ruin' exhausts the stock in 2021" in result.notes[0]
    assert result.table.loc["ruin"].loc["B", "se"].isna().tolist() == [False, False, True, True]
    assert result.risk.loc[("stepped", 2022), "P(F>Fmsy)"] == 0
    figure, scenarios = result.plot(), list(result.table.index.unique("scenario"))
    assert texts(figure.legends[0].texts) == scenarios
    assert [axes.get_ylabel() for axes in figure.axes] == ["B", "catch", "B/Bmsy", "F/Fmsy"]
    assert_series(figure.axes[0], result.history.loc["B"])
    for place, label in enumerate(scenarios, 1):
        assert_series(figure.axes[0], result.table.loc[label].loc["B"], place)
    with pytest.raises(ej.EcojaxError, match="2 values for 3 years"):
        fisheries.forecast(plain, years=3, catch=[1, 2])
    with pytest.raises(ej.EcojaxError, match="zero or more"):
        plain.predict(F=-0.1)


@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_flat_index_is_not_identified(fishery, noise):
    flat = fishery.assign(cpue=np.random.default_rng(1).lognormal(0, noise, 30))
    fit = ej.fit(fisheries.production(flat, index="cpue"))
    assert fit.status == ej.Status.NOT_IDENTIFIED
    assert {"K", "q"} <= set(fit.unidentified)
    assert "no contrast in cpue" in fit.message
    assert np.isnan(fit.derived.loc["MSY", "se"])
    assert fit.model.unidentified({"r", "q", "index_sd"}) is None


def test_a_study_recovers_the_truth_and_a_fit_is_saved(plain, tmp_path):
    study = ej.study(plain.model, plain, replicates=300, seed=0, cores=1)
    scores = study.summary().loc["model"].loc[["r", "K", "MSY", "current_B/Bmsy"]]
    assert (scores["bias"].abs() < 0.04 * scores["truth"]).all()
    assert scores["coverage"].between(0.87, 0.98).all()
    ej.save(plain, tmp_path / "fit.ecojax")
    loaded = ej.load(tmp_path / "fit.ecojax")
    pd.testing.assert_frame_equal(loaded.predict(years=3), plain.predict(years=3))


def grid_filter(frame, coef):
    """The exact filter on a fine grid: the log-likelihood and the quantile residuals."""
    logs = np.linspace(np.log(100), np.log(2000), 700)
    sd, total, residuals = coef["process_sd"], 0.0, {}
    mass = stats.norm.pdf(logs, np.log(coef["K"]), sd) * np.diff(logs)[0]
    for row in frame.itertuples():
        for name, cv in (("cpue", 0), ("survey", row.survey_cv)):
            if not np.isnan(value := getattr(row, name)):
                law = stats.norm(logs, np.hypot(coef[f"index_sd:{name}"], cv))
                seen = np.log(value / coef[f"q:{name}"])
                residuals[name, row.year] = stats.norm.ppf(mass @ law.cdf(seen))
                chance = mass @ law.pdf(seen)
                mass, total = mass * law.pdf(seen) / chance, total + np.log(chance)
        left = np.maximum(grown(np.exp(logs), coef["r"], coef["K"]) - row.catch, 1e-9)
        mass = stats.norm.pdf(logs[:, None], np.log(left), sd) @ mass * np.diff(logs)[0]
    return total, pd.Series(residuals)


def test_state_space_fit_and_residuals_match_an_exact_filter(noisy, fishery):
    assert noisy.converged
    loglik, exact = grid_filter(fishery, noisy.coef)
    assert noisy.loglik == pytest.approx(loglik, abs=0.01)
    result = fisheries.residuals(noisy)
    np.testing.assert_allclose(result.table["residual"], exact[result.table.index], atol=0.03)
    assert result.tests["count"].to_dict() == {"cpue": 28, "survey": 22}
    survey = result.table.loc["survey"]
    fitted, by_year, quantiles, _ = result.plot().axes[4:]
    assert_line(by_year.lines[1], survey.index, survey["residual"])
    np.testing.assert_allclose(quantiles.lines[1].get_ydata(), np.sort(survey["residual"]))
    panels = noisy.plot().axes
    assert_series(panels[0], fisheries.trajectory(noisy).loc["B"])
    for axes in (fitted, panels[-1]):
        assert axes.get_ylabel() == "survey"
        seen = fishery.set_index("year")["survey"][axes.lines[1].get_xdata()]
        np.testing.assert_allclose(axes.lines[1].get_ydata(), seen)
    assert_line(fitted.lines[0], survey.index, survey["fitted"])


def test_simulated_errors_have_their_stated_sizes(noisy):
    def errors(model, params, key):
        data, truth = model.simulate_joint(params, key)
        index = data.measured(truth)
        return data.innovations(truth), (index.value - index.mean) / index.sd, data.catch

    keys = jax.random.split(jax.random.key(0), 300)
    draw = jax.jit(jax.vmap(errors, (None, None, 0)))
    for capacity in np.array([noisy.coef["K"], 500]):  # the second cannot supply the catches
        *standard, catches = draw(noisy.model.bare(), noisy.params | {"K": capacity}, keys)
        for values in map(np.asarray, standard):
            assert (values.mean(), values.std()) == pytest.approx((0, 1), abs=0.03)
        assert (np.asarray(catches) <= noisy.model.catch).all()
    assert np.asarray(catches)[:, -1].max() < 1


def test_an_index_that_is_peeled_away_is_set_aside(fishery):
    late = fishery.assign(survey=fishery["survey"].where(fishery["year"] > 2016))
    model = fisheries.production(late, **TWO)
    assert model.peeled(1)[1] == []
    assert model.peeled(2)[1] == ["q:survey", "index_sd:survey"]


def test_objective_lowers_for_cuda(noisy):
    assert_lowers_for_cuda(noisy.model)


@pytest.mark.parametrize(
    "priors",
    [{}, {"r": (0.4, 0.3), "q": (0.01, 0.5)}, {"MSY": (90, 0.2)}, {"index_ratio": (1.5, 0.4)}],
)
def test_sampling_gives_stated_priors_their_log_normal_shapes(fishery, priors):
    model = fisheries.production(
        fishery, index="cpue", state_space=True, priors=priors
    ).for_sampling()
    unknowns = declare(model, Options())
    target = posterior_target(model, unknowns, Options())[0]
    states = unknowns.inner.free(unknowns.starts())
    stated = {"r": (0.3, 1), "K": (1250, 1.5), "index_sd": (0.2, 1), "process_sd": (0.1, 0.75)}
    replaced = {{"MSY": "K", "index_ratio": "index_sd"}.get(name) for name in priors}
    stated = {name: pair for name, pair in (stated | priors).items() if name not in replaced}

    def gap(logs):
        """The sampler's log prior density of the logs, less the expected one."""
        params = target.params(logs, states)
        values = params | {"MSY": params["r"] * params["K"] / 4}
        values |= {"index_ratio": params["index_sd"] / params["process_sd"]}
        expected = sum(
            stats.norm.logpdf(np.log(values[name]), np.log(median), sd)
            for name, (median, sd) in stated.items()
        )
        return -target.joint(logs, states) - model.log_density(params) - expected

    assert gap(target.origin) == pytest.approx(gap(target.origin + np.linspace(0.2, 0.6, 5)))


def test_the_verbs_equal_the_functions(plain):
    same, year = pd.testing.assert_frame_equal, plain.model.years[-1] + 1
    checks = fisheries.residuals(plain)
    same(plain.residuals(), checks.table)
    same(plain.goodness_of_fit().tests, checks.tests)
    future = pd.DataFrame({"year": year + np.arange(3), "catch": [60, 70, 80]})
    same(plain.predict("forecast", future), fisheries.forecast(plain, catch=[60, 70, 80]).table)
    same(plain.predict(data=future[["year"]]), plain.predict(years=3))
    same(plain.predict(data=future[["catch"]]), plain.predict(catch=[60, 70, 80]))
    assert plain.plot("kobe").axes[0].get_xlabel() == "B/Bmsy"
    for options, message in [
        ({"data": future[::-1]}, f"List every year from {year}"),
        ({"data": future.rename(columns={"catch": "quota"})}, "no scenario"),
        ({"data": future, "catch": 50}, "data sets catch already"),
        ({"what": "biomass"}, "what cannot be"),
    ]:
        with pytest.raises(ej.EcojaxError, match=message):
            plain.predict(**options)


@pytest.mark.parametrize("build", [fisheries.production, fisheries.continuous_production])
def test_simulate_takes_plain_numbers_and_needs_no_states(fishery, build):
    model, key = build(fishery, index="cpue"), jax.random.key(0)
    parameters = model.parameters()
    plain = {name: float(one.start) for name, one in parameters.items() if not one.random}
    whole = {name: np.asarray(one.start) for name, one in parameters.items()}
    ours, theirs = (model.simulate(params, key).log_index for params in (plain, whole))
    np.testing.assert_allclose(ours, theirs)
