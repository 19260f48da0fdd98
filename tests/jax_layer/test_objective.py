"""`objective` and `solve`, against other optimisers, closed forms and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import optimize

import ecojax as ej
from tests.jax_layer.surveys import counts, visits
from tests.models import grouped_data, groups, line, trials


@pytest.fixture(scope="module")
def mixed():
    return ej.regression.glm("y ~ x + (1 | group)", counts(), family="poisson")


def differences(function, at, step=1e-4):
    steps = step * np.eye(len(at))
    return np.array([(function(at + s) - function(at - s)) / (2 * step) for s in steps])


@pytest.mark.parametrize("options", [{}, {"quadrature": 7, "fixed": {"mean:x": 0.3}}])
def test_scipy_reaches_the_maximum_of_a_mixed_model(mixed, options):
    fit, objective = ej.fit(mixed, **options), ej.objective(mixed, **options)
    both = jax.jit(jax.value_and_grad(objective))
    found = optimize.minimize(both, objective.start, jac=True, method="BFGS")
    assert -found.fun == pytest.approx(fit.loglik, abs=1e-8)
    assert objective.names == tuple(fit.se.index[fit.se > 0])
    for key, value in objective.params(found.x).items():
        np.testing.assert_allclose(value, fit.params[key], atol=1e-4)


def test_the_marginal_and_its_hessian_are_those_of_the_closed_form():
    y = grouped_data(0.8)
    objective = ej.objective(groups(y))

    def exact(x):
        cov = jnp.exp(2 * x[1]) * jnp.eye(5) + jnp.exp(2 * x[2])
        return -jax.scipy.stats.multivariate_normal.logpdf(y, jnp.full(5, x[0]), cov).sum()

    points = np.random.default_rng(0).normal([2, 0, 0], 0.3, (3, 3))
    for transform in (jax.vmap, lambda f: jax.vmap(jax.hessian(f))):
        found, expected = (jax.jit(transform(f))(points) for f in (objective, exact))
        np.testing.assert_allclose(found, expected, 1e-9, 1e-9)


def test_reml_and_priors_are_those_of_a_fit():
    options = {"reml": ["mean"], "priors": {"between": dist.Gamma(2.0, 1.0)}}
    model = groups(grouped_data(0.8))
    fit, objective = ej.fit(model, **options), ej.objective(model, **options)
    assert objective(np.log(fit.coef[list(objective.names)])) == pytest.approx(fit.objective)


def test_a_batch_of_solves_equals_separate_fits():
    tables = [visits(seed) for seed in range(3)]
    tables.append(tables[0].assign(y=tables[0].groupby("site")["y"].transform("max")))
    models = [ej.occupancy.single_season(table, occupancy="~ elev") for table in tables]
    stack = jax.tree.map(lambda *leaves: jnp.stack(leaves), *map(ej.objective, models))
    solutions = jax.jit(jax.vmap(ej.solve))(stack)
    fits = [ej.fit(model) for model in models]
    assert solutions.status.tolist() == [fit.status.code for fit in fits]
    assert solutions.converged.tolist() == [True, True, True, False]
    np.testing.assert_allclose(solutions.loglik, [fit.loglik for fit in fits], atol=1e-7)
    np.testing.assert_allclose(solutions.x[:3], [fit.coef for fit in fits[:3]], atol=1e-6)
    np.testing.assert_allclose(solutions.cov, [fit.cov for fit in fits], 1e-4, 1e-8)


def test_the_gradient_through_a_fit_is_the_hat_matrix():
    model = line(centre=2000, scale=10)
    objective = ej.objective(model)

    def mean(y):
        return ej.solve(objective.with_observations({"y": y}), starts=1).params["mean"]

    centred = line().x
    hat = model.x @ jax.jit(jax.jacrev(mean))(model.y)
    np.testing.assert_allclose(hat, centred @ np.linalg.pinv(centred), atol=1e-6)


@pytest.mark.slow
def test_derivatives_through_a_mixed_fit_match_finite_differences(mixed):
    objective, y = ej.objective(mixed), np.asarray(mixed.observations()["y"])
    directions = np.random.default_rng(0).random((2, len(y))) * (y > 0)

    @jax.jit
    def results(shift):
        found = ej.solve(objective.with_observations({"y": y + shift @ directions}))
        effects = found.params["mean:effect(group)"].ravel()[:2]
        return jnp.concatenate([found.x, effects, found.loglik[None], found.cov.ravel()])

    expected = differences(results, np.zeros(2), 1e-2).T
    np.testing.assert_allclose(jax.jit(jax.jacrev(results))(np.zeros(2)), expected, 2e-3, 1e-5)


@pytest.mark.slow
def test_second_derivatives_through_a_fit_are_right():
    model = line()
    objective = ej.objective(model)

    def variance(y):
        return ej.solve(objective.with_observations({"y": y}), starts=1).params["sd"] ** 2

    residual = np.eye(40) - model.x @ np.linalg.pinv(model.x)
    np.testing.assert_allclose(jax.jit(jax.hessian(variance))(model.y), residual / 20, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["reml", "dl"])
def test_a_meta_analysis_is_differentiated_by_its_true_curvature(method):
    generator = np.random.default_rng(1)
    table = pd.DataFrame({"yi": generator.normal(0, 1, 9), "vi": generator.uniform(0.05, 0.6, 9)})
    objective = ej.objective(ej.meta.analysis(table, method=method))

    @jax.jit
    def estimates(effects):
        return ej.solve(objective.with_observations({"effects": effects}), starts=1).x

    at = table["yi"].to_numpy()
    expected = differences(estimates, at, 1e-2).T
    np.testing.assert_allclose(jax.jit(jax.jacrev(estimates))(at), expected, atol=1e-3)


def test_a_fit_that_is_not_identified_has_no_derivative():
    objective = ej.objective(trials([0, 10, 20], [0, 40, 40]))

    def first(wins):
        found = ej.solve(objective.with_observations({"wins": wins}), starts=1)
        return found.x[0], found.status

    slope, status = jax.jit(jax.grad(first, has_aux=True))(np.array([0.0, 10, 20]))
    assert status == ej.Status.NOT_IDENTIFIED.code
    assert np.isnan(slope).all()


def test_an_edited_density_is_seen_under_a_transformation():
    centre = [1.0]
    objective = ej.objective(ej.custom(lambda p, _: -((p["a"] - centre[0]) ** 2), {"a": 0.0}, {}))
    assert jax.grad(objective)(np.zeros(1)) == -2
    centre[0] = 3.0
    assert jax.grad(objective)(np.zeros(1)) == -6
    assert objective([0.0]) == 9


def test_mistakes_are_named(mixed):
    objective = ej.objective(mixed)
    for call, message in (
        (lambda: objective(np.zeros(4)), "takes 3 values"),
        (lambda: ej.solve(mixed), r"ej\.solve\(ej\.objective"),
        (lambda: objective.with_observations({"count": np.zeros(120)}), r"are \['y'\]"),
        (lambda: objective.with_observations({"y": np.zeros((2, 120))}), "use jax.vmap"),
        (lambda: objective.with_observations({"y": np.zeros(1)}), r"model's is \(120,\)"),
    ):
        with pytest.raises(ej.EcojaxError, match=message):
            call()
