"""Every verb gives the same answers by the sparse factor as by blocks, or as the closed form."""

from contextlib import contextmanager
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import multivariate_normal, norm
from numpy.testing import assert_allclose

import ecojax as ej
from ecojax import likelihoods as lk
from ecojax.inference import preparation
from ecojax.numerics import orderings
from ecojax.studies import chunks

NODES = 70
MESH = lk.mesh(np.random.default_rng(0).uniform(size=(NODES, 2)))
TRUTH = {"level": 1.0, "sd": 1.0}
ERROR = 0.5


@contextmanager
def sparse_factors():
    """So small a model would not repay one."""
    with (
        patch.object(orderings, "_sparse_if_cheaper", lambda g, _: orderings.sparse_structure(g)),
        patch.object(preparation, "_planned", preparation._planned.__wrapped__),
    ):
        yield


def density(params, data):
    field = lk.gaussian_field(params["u"], lk.matern(data["mesh"], 0.3, params["sd"]))
    return field + norm.logpdf(data["y"], params["level"] + params["u"], ERROR).sum()


def simulate(params, data, key):
    first, second = jax.random.split(key)
    u = lk.simulate_gaussian_field(first, lk.matern(data["mesh"], 0.3, params["sd"]))
    return {"u": u, "y": params["level"] + u + ERROR * jax.random.normal(second, u.shape)}


def total(params, data):
    return {"total": params["level"] + params["u"].mean()}


@pytest.fixture(scope="module")
def model():
    parameters = {"level": 0.0, "sd": ej.Parameter(0.7, "positive"), "u": np.zeros(NODES)}
    data = {"mesh": MESH, "y": simulate(TRUTH, {"mesh": MESH}, jax.random.key(0))["y"]}
    return ej.custom(density, parameters, data, random=["u"], simulate=simulate, derived=total)


@pytest.fixture(scope="module")
def correlation():
    return np.linalg.inv(jax.jit(lambda: lk.matern(MESH, 0.3).times(np.eye(NODES)))())


@pytest.fixture(scope="module")
def fit(model):
    with sparse_factors():
        return ej.fit(model)


@jax.jit
def exact(x, y, correlation):
    covariance = jnp.exp(2 * x[1]) * correlation + ERROR**2 * jnp.eye(NODES)
    return -multivariate_normal.logpdf(y, jnp.full(NODES, x[0]), covariance)


CURVATURE = jax.jit(jax.hessian(exact))


def test_a_fit_has_the_exact_likelihood_and_errors(model, fit, correlation):
    assert fit.converged
    assert fit.factorisation.startswith("sparse")
    y, (level, sd) = model.data["y"], fit.coef
    x = np.array([level, np.log(sd)])
    value, slope = jax.jit(jax.value_and_grad(exact))(x, y, correlation)
    assert_allclose([fit.loglik, *slope], [-value, 0, 0], atol=1e-4)
    covariance = np.linalg.inv(CURVATURE(x, y, correlation))
    assert_allclose(fit.se, np.sqrt(np.diag(covariance)) * [1, sd], rtol=1e-4)

    def mode(x):
        precision = np.linalg.inv(correlation) / jnp.exp(2 * x[1]) + np.eye(NODES) / ERROR**2
        given = jnp.linalg.inv(precision)
        return given @ (y - x[0]) / ERROR**2, given

    moves, given = jax.jit(jax.jacfwd(mode, has_aux=True))(x)
    effects = given + moves @ covariance @ moves.T
    assert_allclose(fit.random["estimate"], jax.jit(mode)(x)[0], atol=1e-7)
    assert_allclose(fit.random["se"], np.sqrt(np.diag(effects)), rtol=1e-4)
    slopes = moves.mean(0) + np.array([1, 0])
    variance = given.mean() + slopes @ covariance @ slopes
    assert_allclose(fit.derived.loc["total", "se"], np.sqrt(variance), rtol=1e-4)


def test_reml_has_the_exact_likelihood(model, correlation):
    with sparse_factors():
        fit = ej.fit(model, reml=["level"], starts=1)
    assert fit.factorisation.startswith("sparse")
    x = np.array([fit.coef["level"], np.log(fit.coef["sd"])])
    information = CURVATURE(x, model.data["y"], correlation)[0, 0]
    expected = -exact(x, model.data["y"], correlation) - np.log(information / (2 * np.pi)) / 2
    assert_allclose(fit.loglik, expected, atol=1e-8)


@pytest.mark.slow
def test_the_objective_has_exact_derivatives(model, correlation):
    with sparse_factors():
        objective = ej.objective(model)
    assert str(objective.problem.structure).startswith("sparse")
    x = np.array([0.4, -0.2])
    for transform in (jax.grad, jax.hessian):
        expected = jax.jit(transform(exact))(x, model.data["y"], correlation)
        assert_allclose(jax.jit(transform(objective))(x), expected, rtol=1e-7)


@pytest.mark.slow
def test_a_study_equals_that_by_blocks_and_lowers_for_cuda(model):
    kernel, settings = chunks.run_chunk, {"replicates": 4, "seed": 0, "lanes": 2, "cores": 1}
    with sparse_factors(), patch.object(chunks, "run_chunk", side_effect=kernel) as watched:
        table = ej.study(model, TRUTH, **settings).table
    arguments = watched.call_args_list[0].args
    assert "SparseStructure" in str(jax.tree.structure(arguments))
    text = kernel.jitted.trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()
    assert "lapack" not in text
    assert "callback" not in text
    by_blocks = ej.study(model, TRUTH, **settings).table
    assert (table["status"] == "converged").all()
    assert_allclose(table.select_dtypes(float), by_blocks.select_dtypes(float), rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("effects", ["sample", "integrate"])
def test_the_posterior_is_the_exact_one(model, correlation, effects):
    with sparse_factors():
        posterior = ej.sample(
            model, fixed={"sd": 1.0}, effects=effects, seed=0, chains=1, warmup=200, draws=600
        )
    weights = np.linalg.solve(correlation + ERROR**2 * np.eye(NODES), np.ones(NODES))
    mean, sd = weights @ model.data["y"] / weights.sum(), weights.sum() ** -0.5
    assert posterior.coef["level"] == pytest.approx(mean, abs=0.25 * sd)
    assert posterior.se["level"] == pytest.approx(sd, rel=0.2)
