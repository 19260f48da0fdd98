"""Quadrature for blocks of random effects, against sums over fine grids and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import ecojax as ej
from ecojax.inference import laplace_error, quadrature
from ecojax.inference.laplace import marginal
from ecojax.inference.shared_programs import sharing

GROUPS, X = 40, np.linspace(-1.5, 1.5, 6)


def grid(width, count, reach=7.0):
    """Points, and the weights of the trapezoid rule for a standard normal."""
    axis = np.linspace(-reach, reach, count)
    points = np.stack(np.meshgrid(*[axis] * width), -1).reshape(-1, width)
    return points, stats.norm.pdf(points).prod(1) * (axis[1] - axis[0]) ** width


def binary(seed=2):
    generator = np.random.default_rng(seed)
    effects = generator.multivariate_normal([-0.3, 0.8], [[2.2, 0.5], [0.5, 1.2]], GROUPS)
    return 1 * (generator.random((GROUPS, len(X))) < special.expit(effects @ [X**0, X]))


def slopes(y, term="(1 + x | g)"):
    table = pd.DataFrame({"g": np.repeat(range(GROUPS), len(X)), "x": np.tile(X, GROUPS)})
    return ej.regression.glm(f"y ~ x + {term}", table.assign(y=y.ravel()), family="binomial")


def exact(y, intercept, slope, first_sd, second_sd, correlation=0.0):
    points, weights = grid(2, 71)
    second = points @ [correlation, np.sqrt(1 - correlation**2)]
    eta = intercept + first_sd * points[:, :1] + (slope + second_sd * second[:, None]) * X
    return np.log(np.exp(y @ eta.T - np.logaddexp(0, eta).sum(1)) @ weights).sum()


def differences(function, at, step=1e-5):
    steps = step * np.eye(len(at))
    return np.array([(function(at + s) - function(at - s)) / (2 * step) for s in steps])


@pytest.fixture(scope="module")
def fitted():
    return ej.fit(slopes(binary()), quadrature=True, starts=1)


def test_a_random_intercept_and_slope_reach_the_exact_maximum(fitted):
    y = binary()
    bounds = [(None, None)] * 2 + [(0.1, 5)] * 2 + [(-0.99, 0.99)]
    best = optimize.minimize(lambda at: -exact(y, *at), [0, 0, 1, 1, 0], bounds=bounds, tol=1e-13)
    assert fitted.converged
    assert "is poor" not in fitted.message
    assert fitted.factorisation == "independent blocks, 40 x 2"
    assert fitted.loglik == pytest.approx(-best.fun, abs=1e-3)
    assert_allclose(fitted.coef, best.x, atol=2e-3)
    hessian = differences(lambda at: differences(lambda a: exact(y, *a), at, 1e-3), best.x, 1e-3)
    assert_allclose(fitted.se, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-2)


def test_the_check_measures_the_error_with_padded_groups(fitted):
    assert sharing(fitted._problem).problem.structure.block_shape == (48, 2)
    error = laplace_error.inspect(fitted._problem, *fitted.estimate[:2]).error
    assert error == pytest.approx(fitted.loglik - exact(binary(), *fitted.coef), abs=2e-6)


def test_a_saved_fit_keeps_its_rule(fitted, tmp_path):
    ej.save(fitted, tmp_path / "fit.ecojax")
    loaded = ej.load(tmp_path / "fit.ecojax")
    assert loaded.loglik == fitted.loglik
    assert loaded._problem.nodes == fitted._problem.nodes == 11


# Blocks of three, two and one, whose members are not neighbours.
MEMBERS = [(0, 4, 7), (1, 5), (2,), (3, 6, 8)]
DESIGN = np.vstack(
    [
        np.random.default_rng(place).normal(0, 0.7, (5, 9)) * np.isin(range(9), members)
        for place, members in enumerate(MEMBERS)
    ]
)
COUNTS = np.random.default_rng(0).poisson(1.0, len(DESIGN))


def uneven_density(params, data):
    eta = params["level"] + data["design"] @ params["effects"]
    own = norm.logpdf(params["effects"], 0, params["sd"]).sum()
    return (data["y"] * eta - jnp.exp(eta)).sum() + own


def gaussian_density(params, data):
    mean = params["level"] + data["design"] @ params["effects"]
    return (
        norm.logpdf(data["y"], mean).sum() + norm.logpdf(params["effects"], 0, params["sd"]).sum()
    )


def custom(density, design):
    effects = np.zeros(design.shape[1])
    parameters = {"level": 0.0, "sd": ej.Parameter(1.0, "positive"), "effects": effects}
    data = {"design": design, "y": 1.0 * COUNTS[: len(design)]}
    return ej.custom(density, parameters, data, random="effects")


def uneven_exact(point):
    total = 0
    for place, members in enumerate(MEMBERS):
        rows, (points, weights) = slice(5 * place, 5 * place + 5), grid(len(members), 49, 6.5)
        eta = point[0] + np.exp(point[1]) * points @ DESIGN[rows, members].T
        total -= np.log(np.exp(eta @ COUNTS[rows] - np.exp(eta).sum(1)) @ weights)
    return total


def test_uneven_blocks_have_the_exact_value_and_gradient(monkeypatch):
    monkeypatch.setattr(quadrature, "_BATCH_ENTRIES", 2**16)  # many batches, the last filled up
    objective = ej.objective(custom(uneven_density, DESIGN), quadrature=16)
    assert objective.problem.structure.block_shape == (4, 3)
    point = np.array([-0.2, -0.5])
    value, gradient, _ = jax.jit(marginal)(objective.problem, point, objective.effects)
    assert value == pytest.approx(uneven_exact(point), abs=1e-7)
    assert_allclose(gradient, differences(uneven_exact, point), atol=1e-6)


def test_the_gradient_is_that_of_a_coarse_rule_itself():
    """A fine rule hardly depends on where its nodes are, which would hide an error there."""
    objective = ej.objective(custom(uneven_density, DESIGN), quadrature=2)
    both = jax.jit(lambda point: marginal(objective.problem, point, objective.effects))
    point = np.array([-0.2, 0.6])
    assert_allclose(both(point)[1], differences(lambda at: both(at)[0], point), atol=1e-7)
    assert_allclose(objective(point), both(point)[0], rtol=1e-12)


def test_a_gaussian_model_is_exact_in_nested_blocks_of_four():
    design = np.kron(np.eye(5), np.hstack([np.ones((3, 1)), np.eye(3)]))
    objective = ej.objective(custom(gaussian_density, design), quadrature=True)
    assert objective.problem.structure.block_shape == (5, 4)
    truth = stats.multivariate_normal(np.full(15, 0.4), np.eye(15) + 4 * design @ design.T)
    assert objective([0.4, np.log(2)]) == pytest.approx(-truth.logpdf(COUNTS[:15]), abs=1e-10)


def test_short_chains_are_blocks_though_a_band_would_be_cheaper():
    table = pd.DataFrame({"a": np.arange(40) // 4, "b": np.arange(40) // 2, "y": np.arange(40) % 3})
    model = ej.regression.glm("y ~ 1 + (1 | a) + (1 | b)", table, family="poisson")
    assert ej.objective(model).problem.structure.block_shape is None
    assert ej.objective(model, quadrature=True).problem.structure.block_shape == (10, 3)


def counts(terms):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 4)), columns=list("xzvw"))
    table = table.assign(a=np.arange(80) // 8, b=np.arange(80) % 4, y=np.arange(80) % 3)
    return ej.regression.glm(f"y ~ x + {terms}", table, family="poisson")


@pytest.mark.parametrize(
    ("terms", "nodes", "remedy"),
    [
        ("(1 + x | a)", None, "Fit again with quadrature=True."),
        ("(1 + x + z + v | a)", True, "Fit again with quadrature=10, or use ej.sample."),
        ("(1 + x + z + v | a)", 10, "biased. Use ej.sample."),
        ("(1 | a) + (1 | b)", None, "Confirm with fit.check_laplace(), or use ej.sample."),
    ],
)
def test_a_poor_rule_is_given_a_remedy_that_is_allowed(terms, nodes, remedy, monkeypatch):
    monkeypatch.setattr(laplace_error, "_shifts", lambda *_: [])
    problem = ej.objective(counts(terms), quadrature=nodes).problem
    assert laplace_error.warning(problem, None, None, 10.0).endswith(remedy)


@pytest.mark.parametrize(
    ("terms", "nodes", "message"),
    [
        ("(1 + x + z | a)", 22, r"10,648 nodes in each block of 3.*at most 21"),
        ("(1 + x + z + v + w | a)", True, r"at most 4.*check_laplace"),
        ("(1 | a) + (1 | b)", True, r"at most 4.*bordered.*check_laplace"),
    ],
)
def test_refusals(terms, nodes, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.fit(counts(terms), quadrature=nodes)


@pytest.mark.slow
def test_uncorrelated_effects_and_the_message_of_a_coarse_rule():
    y = binary()
    model = slopes(y, "(1 + x || g)")
    fine = ej.fit(model, quadrature=25, starts=1)
    assert fine.loglik == pytest.approx(exact(y, *fine.coef), abs=1e-6)
    wide = {name: 8.0 for name in fine.coef.index[2:]}
    coarse = ej.fit(model, quadrature=2, fixed=wide, starts=1)
    assert "2 nodes in each dimension is poor" in coarse.message
    assert "quadrature=5" in coarse.message


@pytest.mark.slow
def test_higher_derivatives_and_solve():
    model = custom(uneven_density, DESIGN)
    objective = ej.objective(model, quadrature=3)
    point, slope = np.array([-0.2, 0.3]), jax.jit(jax.grad(objective))
    assert_allclose(jax.jit(jax.hessian(objective))(point), differences(slope, point), atol=1e-6)
    fit, found = ej.fit(model, quadrature=3, starts=1), ej.solve(objective, starts=1)
    assert found.loglik == pytest.approx(fit.loglik, abs=1e-6)


@pytest.mark.slow
def test_the_tuned_tier_and_a_study_agree_with_the_quick_tier(fitted, monkeypatch):
    monkeypatch.setenv("ECOJAX_TIER", "tuned")
    tuned = ej.fit(fitted.model, quadrature=True, starts=1)
    assert tuned.loglik == pytest.approx(fitted.loglik, abs=1e-8)
    assert_allclose(tuned.se, fitted.se, rtol=1e-4)
    study = ej.study(fitted.model, fitted, replicates=1, seed=0, quadrature=True, cores=1)
    monkeypatch.setenv("ECOJAX_TIER", "quick")
    again = ej.fit(ej.simulate(fitted.model, fitted, seed=0, replicate=0), quadrature=True)
    assert study.table["loglik"].item() == pytest.approx(again.loglik, abs=1e-4)
