"""Conventional distance sampling, on simulated surveys."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.special import eval_hermitenorm

import ecojax as ej
from ecojax.core.runtime import compiled
from ecojax.distance.shared.survey import Survey
from ecojax.distance.shared.units import conversion
from ecojax.likelihoods.sightings.keys import KeyFunction
from tests.helpers import assert_lowers_for_cuda


@pytest.fixture(scope="module")
def frame():
    """Two strata, in which large groups are easier to see. The last transect has no sightings."""
    generator = np.random.default_rng(3)
    transect = generator.integers(0, 11, 150)
    size = 1 + generator.poisson(generator.gamma(1, 3, 150))
    rows = {"transect": [*transect, 11], "size": [*size, np.nan]}
    rows["distance"] = [*abs(generator.normal(0, 0.3 * size**0.5)), np.nan]
    found = pd.DataFrame(rows)
    north = found["transect"] < 5
    design = {"Region.Label": np.where(north, "N", "S"), "Area": np.where(north, 900, 400)}
    return found.assign(**design, Effort=10 + found["transect"]).rename(
        columns={"transect": "Sample.Label"}
    )


@pytest.fixture(scope="module")
def fit(frame):
    return ej.fit(ej.distance.conventional(frame, truncation=1.5, left=0.05))


@pytest.fixture(scope="module")
def used(frame):
    return frame[frame["distance"].between(0.05, 1.5)]


def fitted_law(fit):
    sigma = np.exp(fit.coef.iloc[0])
    return stats.truncnorm(0.05 / sigma, 1.5 / sigma, scale=sigma)


@pytest.mark.parametrize(
    ("key", "series", "point"),
    [
        ("hazard_rate", "cosine", False),
        ("hazard_rate", "polynomial", True),
        ("half_normal", "hermite", False),
    ],
)
def test_integrals_hold_for_cliffs_and_spikes(key, series, point):
    integral = compiled(lambda function, low: function.integral(low, np.ones(1), point))
    terms = {"cosine": lambda x: np.cos(4 * np.pi * x), "polynomial": lambda x: x**4}
    term = terms.get(series, lambda x: eval_hermitenorm(4, x))
    generator = np.random.default_rng(0)
    for _ in range(40):
        sigma, shape = np.exp(generator.uniform([-4, -0.5], [1, 4.5]))
        low = generator.choice([0, min(sigma, 0.3)])

        def g(x, sigma=sigma, shape=shape):
            hazard = -np.expm1(-np.exp(min(5, shape * np.log(sigma / x))))
            value = hazard if key == "hazard_rate" else np.exp(-((x / sigma) ** 2) / 2)
            return x**point * value * (1 + 0.1 * term(x)) / (1 + 0.1 * term(0))

        breaks = np.clip(sigma * np.array([0.1, 0.9, 1, 1.1, 1.5, 5]), low, 1)
        exact = quad(g, low, 1, points=breaks, epsabs=0, epsrel=1e-10, limit=300)[0]
        arrays = np.log([sigma]), np.array(shape), np.array([0.1]), np.ones(1)
        found = integral(KeyFunction(*arrays, key, series, (4,)), np.array([low], float))
        assert found[0] == pytest.approx(exact, rel=3e-7)


def test_left_truncation_and_empty_transects(fit, used):
    law = fitted_law(fit)
    assert fit.loglik == pytest.approx(law.logpdf(used["distance"]).sum(), abs=1e-8)
    each = compiled(type(fit.model).pointwise)(fit.model.bare(), fit.params)[: len(used)]
    np.testing.assert_allclose(each, law.logpdf(used["distance"]), atol=1e-8)
    width = np.exp(-((0.5 / np.exp(fit.coef.iloc[0])) ** 2) / 2) / law.pdf(0.5)
    south = used.loc[used["Region.Label"] == "S", "size"].sum() / (2 * width * sum(range(15, 22)))
    assert fit.derived.loc["abundance[S]", "estimate"] == pytest.approx(400 * south)
    assert fit.predict()["estimate"].item() == pytest.approx(width)


def test_goodness_of_fit_matches_scipy(fit, used):
    law, edges = fitted_law(fit), [0.05, 0.3, 0.6, 1, 1.5]
    found = ej.distance.goodness_of_fit(fit, edges)
    exact = stats.cramervonmises(used["distance"], law.cdf)
    assert found.tests.loc["Cramer-von Mises", "statistic"] == pytest.approx(exact.statistic)
    assert found.tests.loc["Cramer-von Mises", "p"] == pytest.approx(exact.pvalue, abs=2e-3)
    counts = np.histogram(used["distance"], edges)[0]
    pearson = stats.chisquare(counts, len(used) * np.diff(law.cdf(edges)), ddof=1)
    np.testing.assert_allclose(
        found.tests.loc["chi-square"], [pearson.statistic, 2, pearson.pvalue]
    )
    np.testing.assert_allclose(found.curve["density"][1:-1], law.pdf(found.curve["distance"][1:-1]))
    histogram, quantiles = found.plot().axes
    x, curve = histogram.lines[0].get_xydata()[1:-1].T
    height = curve[0] / law.pdf(x[0])  # bars and curve share one scale
    np.testing.assert_allclose(curve, height * law.pdf(x))
    bars = histogram.containers[0].datavalues
    np.testing.assert_allclose(bars, height * counts / len(used) / np.diff(edges))
    np.testing.assert_allclose(quantiles.lines[1].get_ydata(), np.sort(law.cdf(used["distance"])))


def test_the_verbs_give_what_the_functions_do(fit):
    edges, same = [0.05, 0.3, 0.6, 1, 1.5], pd.testing.assert_frame_equal
    found = fit.goodness_of_fit(cutpoints=edges)
    same(found.tests, ej.distance.goodness_of_fit(fit, edges).tests)
    assert "chi-square" in repr(found)
    for figure in (fit.plot(edges), fit.plot("detection", cutpoints=edges)):
        assert len(figure.axes[0].patches) == 4
    rows = pd.DataFrame({"distance": [0.2, 1.0]})
    same(fit.predict("effective_width", rows), fit.predict(rows))
    curve = fit.predict(distances=[0.2, 1.0])
    same(fit.predict("detection", distances=[0.2, 1.0]), curve)
    same(fit.predict("detection", rows), curve)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"what": "width"}, "what cannot be 'width'"),
        ({"what": "detection"}, "give distances="),
        ({"what": "effective_width", "distances": [1]}, "Omit what"),
        ({"distances": [[0.5, 1]]}, "from zero to the truncation"),
        ({"what": "detection", "data": pd.DataFrame({"distance": [2]})}, "to the truncation"),
    ],
)
def test_impossible_predictions_are_refused(fit, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        fit.predict(**options)


@pytest.mark.slow
def test_simulate_draws_random_effects_afresh():
    plan = pd.DataFrame(
        {"Sample.Label": range(6), "Effort": 1, "Animals": 20, "crew": [*"abc"] * 2}
    )
    model = ej.distance.conventional(plan, truncation=1, scale="~ (1 | crew)", planned=True)
    declared = model.parameters()
    params = {name: np.asarray(parameter.start, float) for name, parameter in declared.items()}
    blind = {name: values - 50 * declared[name].random for name, values in params.items()}

    @compiled
    def both(model, key):
        return model.simulate(blind, key).records, model.simulate_joint(params, key)[0].records

    alone, joint = both(model.bare(), jax.random.key(0))
    assert alone["weight"].sum() > 0
    np.testing.assert_array_equal(alone["distance"], joint["distance"])


def test_size_bias_is_corrected_only_when_significant(fit, used):
    found, plain = ej.distance.size_bias(fit), ej.distance.size_bias(fit, alpha=0)
    g = np.exp(-((used["distance"] / np.exp(fit.coef.iloc[0])) ** 2) / 2)
    design = np.column_stack([np.ones(len(g)), g])
    line, (squares,), *_ = np.linalg.lstsq(design, np.log(used["size"]))
    spread = squares / (len(g) - 2) * (1 + np.linalg.inv(design.T @ design).sum())
    size = np.exp(line.sum() + spread / 2)
    assert found.corrected
    assert found.sizes.loc["used", "estimate"] == pytest.approx(size)
    assert size < plain.sizes.loc["used", "estimate"] == pytest.approx(used["size"].mean())
    groups = ej.distance.abundance(fit).loc["group_abundance"]
    np.testing.assert_allclose(found.table.loc["abundance", "estimate"], size * groups["estimate"])
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(groups.loc["N", columns], fit.derived.loc["group_abundance[N]"])
    assert (found.table.loc["abundance", "cv"] > groups["cv"]).all()


def test_the_transect_bootstrap_matches_one_written_out(fit, used):
    found = ej.bootstrap(fit, replicates=4000, method="cases").summary().loc["abundance[Total]"]
    sums = used.assign(count=1, square=used["distance"] ** 2).groupby("Sample.Label")
    sums = sums[["count", "square", "size"]].sum().reindex(range(12), fill_value=0)
    generator = np.random.default_rng(0)
    copies = np.hstack([generator.multinomial(k, np.ones(k) / k, 4000) for k in (5, 7)])
    # The fitted half-normal is the one with the observed mean square.
    sigmas = np.linspace(0.3, 1.2, 200)
    squares = stats.truncnorm(0.05 / sigmas, 1.5 / sigmas, scale=sigmas).moment(2)
    sigma = np.interp(copies @ sums["square"] / (copies @ sums["count"]), squares, sigmas)
    width = (
        sigma * np.sqrt(2 * np.pi) * (stats.norm.cdf(1.5 / sigma) - stats.norm.cdf(0.05 / sigma))
    )
    animals, effort = copies * sums["size"].to_numpy(), copies * np.arange(10, 22)
    strata = ((900, slice(0, 5)), (400, slice(5, 12)))
    totals = sum(area * animals[:, own].sum(1) / effort[:, own].sum(1) for area, own in strata)
    assert found["failures"] == 0
    assert found["se"] == pytest.approx(np.std(totals / (2 * width)), rel=0.06)


def test_a_fit_saves_loads_and_lowers(fit, tmp_path):
    ej.save(fit, tmp_path / "fit.ecojax")
    pd.testing.assert_frame_equal(ej.load(tmp_path / "fit.ecojax").derived, fit.derived)
    assert_lowers_for_cuda(fit.model)


def test_a_planned_point_survey_recovers_density_and_a_covariate():
    plan = pd.DataFrame(
        {"Sample.Label": range(60), "Effort": 2, "forest": [0, 1] * 30, "Density": 5}
    )
    units = {"distance": "m", "area": "ha"}
    model = ej.distance.conventional(
        plan, transect="point", truncation=80, scale="~ forest", units=units
    )
    truth = {"scale:Intercept": np.log(35), "scale:forest": -0.4}
    summary = ej.study(model, truth, replicates=500, seed=0).summary().loc["model"]
    assert summary.loc["density[Total]", "truth"] == pytest.approx(5)
    for name in ("density[Total]", "scale:forest", "sightings"):
        assert abs(summary.loc[name, "relative_bias"]) < 0.025
    assert 0.92 < summary.loc["scale:forest", "coverage"] < 0.98


def test_overflow_is_a_failure_and_not_a_loss(fit):
    cramped = fit.model.replace(population=dataclasses.replace(fit.model.population, capacity=16))
    with pytest.raises(ej.EcojaxError, match="more animals or sightings"):
        ej.simulate(cramped, fit, seed=0)


@pytest.mark.parametrize("name", ["R2", "R3", "P2"])
def test_encounter_variance_counts_copies_as_transects(name):
    effort, counts, copies = (
        np.array([2.0, 3, 5, 4]),
        np.array([4.0, 0, 9, 6]),
        np.array([2.0, 1, 1, 1]),
    )
    survey = Survey(effort, np.array([0, 0, 0, 1]), None, np.ones(()), 2, name)
    found, df = jax.jit(Survey.rate_variance)(survey, counts * copies, counts * copies, copies)
    lengths, n = effort[[0, 0, 1, 2]], counts[[0, 0, 1, 2]]
    squares = (n / lengths - n.sum() / 12) ** 2
    exact = {
        "R2": 4 / 144 * lengths**2 @ squares,
        "R3": lengths @ squares / 12,
        "P2": np.var(n / lengths),
    }
    np.testing.assert_allclose(found, [exact[name] / 3, 6 / 16])
    np.testing.assert_array_equal(df, [3, np.inf])


def test_units():
    assert conversion({"distance": "Metres", "effort": "km", "area": "ha"}, None, False) == 0.1
    assert conversion({"distance": "m", "area": "km2"}, None, True) == 0.001


def test_angles_and_bins_become_distances():
    angles = pd.DataFrame({"radial": [2, 4, 3], "angle": [30, 330, -90]})
    assert list(ej.distance.conventional(angles).records["distance"][:3]) == [1, 2, 3]
    exact = ej.distance.conventional(angles, cutpoints=[0, 1, 2.5, 4])
    binned = ej.distance.conventional(
        pd.DataFrame({"distbegin": [0, 1, 2.5], "distend": [1, 2.5, 4]})
    )
    np.testing.assert_array_equal(exact.records["distance"], binned.records["distance"])
    np.testing.assert_array_equal(exact.cutpoints, binned.cutpoints)
