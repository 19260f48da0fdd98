"""Every model is an ordinary JAX value."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ecojax as ej
from tests.contract.calls import MODELS, build, each


@each(MODELS)
def test_its_methods_can_be_traced_and_its_copies_stack(name):
    first, second = build(name), build(name)
    params = {key: np.asarray(one.start, float) for key, one in first.parameters().items()}
    slopes = jax.jit(jax.grad(first.log_density)).eval_shape(params)
    assert jax.tree.map(jnp.shape, slopes) == jax.tree.map(np.shape, params)
    jax.jit(first.derived).eval_shape(params)
    assert jax.jit(first.simulate).eval_shape(params, jax.random.key(0)).info is first.info

    traces = []
    density = jax.jit(lambda model: traces.append(1) or model.log_density(params))
    assert [density.eval_shape(model).shape for model in (first, second)] == [(), ()]
    assert len(traces) == 1
    stack = jax.tree.map(lambda *leaves: np.stack(leaves), first, second)
    assert jax.eval_shape(jax.vmap(density), stack).shape == (2,)


@pytest.mark.slow
@each(MODELS)
def test_solve_gives_its_fit_and_the_objective_its_curvature(name):
    model = build(name)
    fit, objective = ej.fit(model), ej.objective(model)
    solution = ej.solve(objective)
    assert solution.status == fit.status.code
    assert solution.loglik == pytest.approx(fit.loglik, abs=1e-5)
    assert objective(solution.x) == pytest.approx(fit.objective, abs=1e-6)
    step = np.linalg.cholesky(solution.cov).sum(1) / np.sqrt(len(solution.x))
    along = jax.jit(jax.jacfwd(jax.value_and_grad(lambda t: objective(solution.x + t * step))))
    (slope, curvature), ahead, behind = along(0.0), along(1e-4)[0], along(-1e-4)[0]
    assert slope == pytest.approx(0, abs=1e-3)
    assert curvature == pytest.approx(float(ahead - behind) / 2e-4, rel=1e-3)
