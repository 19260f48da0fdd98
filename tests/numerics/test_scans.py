import jax
import jax.numpy as jnp
import numpy as np

from ecojax.numerics.scans import scan_at_once


def step(params, state, given):
    rate, power = params
    x, y = state["x"], state["y"]
    return {"x": x + rate * jnp.sin(y) * given, "y": y - (x**power).sum()}, x * y


def test_values_and_two_derivatives_are_those_of_a_scan():
    def total(scan, v):
        end, outputs = scan((v[0], jnp.array(2)), {"x": v[1:3], "y": v[3]}, v[4] * jnp.arange(15))
        return (outputs**2).sum() + end["y"] * end["x"][0]

    def derivatives(scan):
        def f(v):
            return total(scan, v)

        return jax.jit(lambda v: (f(v), jax.grad(f)(v), jax.hessian(f)(v)))(v)

    v = jnp.array([0.3, 0.2, -0.1, 0.5, 0.05])
    found = derivatives(lambda *parts: scan_at_once(step, step, *parts))
    expected = derivatives(lambda p, *rest: jax.lax.scan(lambda *a: step(p, *a), *rest))
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-11)
