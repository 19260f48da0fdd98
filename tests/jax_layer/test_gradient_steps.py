"""Fits by optax, on all the data and on minibatches, and pytrees of parameters."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from jax.scipy.stats import norm

import ecojax as ej
from ecojax.inference import gradient_steps
from tests.jax_layer.surveys import counts, visits
from tests.models import grouped_data, groups

ADAM = optax.adam(0.03)
X = np.linspace(-1, 1, 500)
DATA = {"x": X, "y": 1 + 2 * X + np.random.default_rng(0).normal(0, 0.5, 500)}


def terms(params, data):
    return norm.logpdf(data["y"], params["a"] + params["b"] * data["x"], 0.5)


def penalised(params, data):
    return terms(params, data).sum() - 200 * params["b"] ** 2


MODELS = {
    "sites": lambda: ej.occupancy.single_season(
        visits(sites=700).assign(elev=lambda t: 2000 + 300 * t["elev"]), occupancy="~ elev"
    ),
    "rows": lambda: ej.regression.glm("y ~ x", counts(rows=700), family="negative_binomial"),
    "custom": lambda: ej.custom(penalised, {"a": 0.0, "b": 0.0}, DATA, pointwise=terms),
}


def assert_same(fit, expected):
    assert fit.converged, fit.message
    assert fit.loglik == pytest.approx(expected.loglik, abs=1e-5)
    np.testing.assert_allclose(fit.coef, expected.coef, 1e-5, 1e-6)
    np.testing.assert_allclose(fit.se, expected.se, 1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_minibatches_give_the_fit_of_all_the_data(name, monkeypatch):
    monkeypatch.setattr(gradient_steps, "_LEAST_PASS", 150)  # several passes, and a remainder
    model = MODELS[name]()
    assert_same(ej.fit(model, optimizer=ADAM, steps=600, batch=64), ej.fit(model))


@pytest.mark.parametrize(("optimizer", "steps"), [(ADAM, 600), (optax.lbfgs(), 30)])
def test_an_optimiser_fits_random_effects(optimizer, steps):
    model = groups(grouped_data(0.8))
    assert_same(ej.fit(model, optimizer=optimizer, steps=steps), ej.fit(model))


def test_a_search_that_stops_short_says_so_and_gives_no_errors():
    model = MODELS["sites"]()
    fit = ej.fit(model, optimizer=ADAM, steps=2)
    assert fit.status == "not converged"
    assert "Take more steps" in fit.message
    assert fit.loglik == pytest.approx(jax.jit(model.log_density)(fit.params))
    for table in (fit.summary(), fit.derived, fit.predict()):
        assert table["estimate"].notna().all()
        assert table[["se", "lower", "upper"]].isna().all(axis=None)


def test_steps_out_of_range_are_taken_back_and_reported():
    model = ej.custom(lambda p, _: jnp.log(p["a"]) - 50 * p["a"], {"a": 1.0}, {})
    fit = ej.fit(model, optimizer=optax.sgd(1.0), steps=3)
    assert "lower the learning rate" in fit.message
    assert np.isfinite(fit.loglik)


def test_very_many_parameters_are_fitted_without_a_hessian(tmp_path):
    y = np.random.default_rng(0).normal(size=30_000)

    def density(params, data):
        return norm.logpdf(data["y"], params["mean"]).sum() + norm.logpdf(params["mean"]).sum()

    model = ej.custom(
        density, {"mean": 0 * y}, {"y": y}, derived=lambda params: {"total": params["mean"].sum()}
    )
    fit = ej.fit(model)
    np.testing.assert_allclose(fit.coef, y / 2, atol=1e-8)
    assert not fit.converged
    assert "30,000 parameters there are too many for a Hessian" in fit.message
    ej.save(fit, tmp_path / "fit")
    for result in (fit, ej.load(tmp_path / "fit", model=model)):
        assert result.se.isna().all()
        assert result.derived["se"].isna().all()
        assert "more rows" in repr(result)


def test_mistakes_are_named():
    def lagged(params, data):
        return terms(params, data | {"x": jnp.roll(data["x"], 1)})

    def custom(**options):
        return ej.custom(lambda *given: lagged(*given).sum(), {"a": 0.0, "b": 0.0}, DATA, **options)

    for model, options, message in (
        (custom(), {"steps": 5, "optimizer": None}, "need an optimizer"),
        (custom(), {"optimizer": "adam"}, "one of optax's"),
        (custom(), {"starts": 3}, "one start"),
        (custom(), {"batch": 10}, "pointwise function"),
        (custom(pointwise=lagged), {"batch": 10}, "do not add up"),
        (groups(grouped_data(1)), {"batch": 4}, "Random effects join"),
    ):
        with pytest.raises(ej.EcojaxError, match=message):
            ej.fit(model, **{"optimizer": ADAM} | options)


class Noise(NamedTuple):
    sd: float


def test_parameters_may_be_pytrees(tmp_path):
    def density(params, data):
        mean = jax.vmap(params["line"])(data["x"])
        return norm.logpdf(data["y"], mean, params["error"]["noise"].sd).sum()

    module = eqx.nn.Linear("scalar", "scalar", key=jax.random.key(0))
    start = {"line": module, "error": {"noise": Noise(ej.Parameter(1.0, "positive"))}}
    model = ej.custom(density, start, DATA)
    fit = ej.fit(model)
    slope, intercept = np.polyfit(DATA["x"], DATA["y"], 1)
    assert list(fit.coef.index) == ["line.weight[0,0]", "line.bias[0]", "error.noise.sd"]
    assert fit.params["line"](jnp.array(2.0)) == pytest.approx(intercept + 2 * slope)
    assert jax.jit(model.log_density)(fit.params) == pytest.approx(fit.loglik)
    held = ej.fit(model, fixed={"line": fit.params["line"]})
    assert (held.n_parameters, held.loglik) == (1, pytest.approx(fit.loglik))
    ej.save(fit, tmp_path / "fit")
    pd.testing.assert_series_equal(ej.load(tmp_path / "fit", model=model).coef, fit.coef)


def test_the_parameters_may_be_one_module():
    def density(module, data):
        return norm.logpdf(data["y"], jax.vmap(module)(data["x"])).sum()

    module = eqx.nn.Linear("scalar", "scalar", key=jax.random.key(0))
    fit = ej.fit(ej.custom(density, module, DATA))
    np.testing.assert_allclose(fit.coef, np.polyfit(DATA["x"], DATA["y"], 1), 1e-6)
