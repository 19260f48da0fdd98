"""Hoisting rests on JAX's internals. Without them a fit is slower, and no different."""

import runpy
import sys

import jax
import jax.extend.core
import jax.numpy as jnp
import numpy as np
import pytest

import ecojax as ej
from ecojax.inference import modes
from ecojax.inference.laplace import marginal
from ecojax.inference.preparation import prepare
from ecojax.inference.unknowns import Options, declare
from ecojax.numerics import invariants
from tests.models import grouped_data, groups

COUNTS = np.arange(1.0, 5.0)


def looped(counts):
    def step(x):
        return {"next": jnp.sin(x) + jax.lax.lgamma(counts)}

    rest = modes.hoisted(step, counts)
    return jax.lax.while_loop(lambda x: x[3] < 1, lambda x: rest(x)["next"], 0 * counts)


def loop_body():
    *_, loop = jax.make_jaxpr(lambda counts: looped(counts))(COUNTS).eqns
    return str(loop.params["body_jaxpr"])


def no_module(patch):
    patch.delattr(jax.extend, "core")
    patch.setitem(sys.modules, "jax.extend.core", None)
    patch.setattr(modes, "hoisted", runpy.run_path(invariants.__file__)["hoisted"])


def no_class(patch):
    patch.delattr(jax.extend.core, "Var")


def other_arguments(patch):
    patch.setattr(jax.extend.core, "Jaxpr", lambda: None)


def failing_in_the_loop(patch):
    evaluate = jax.core.eval_jaxpr
    patch.setattr(jax.core, "eval_jaxpr", lambda graph, consts: evaluate(graph, consts))


OTHER_JAX = [no_module, no_class, other_arguments, failing_in_the_loop]


def test_the_installed_jax_needs_no_fallback():
    assert "sin" in loop_body()
    assert "lgamma" not in loop_body()


@pytest.mark.parametrize("change", OTHER_JAX)
def test_another_jax_gets_the_plain_function(change, monkeypatch):
    change(monkeypatch)
    assert "lgamma" in loop_body()
    np.testing.assert_allclose(looped(COUNTS), np.log([1, 1, 2, 6]), atol=1e-14)


def test_the_marginal_likelihood_is_the_same_without_it(monkeypatch):
    model = groups(grouped_data(1.0))
    unknowns = declare(model, Options())
    given = prepare(model, unknowns, Options()), unknowns.origin, np.zeros(unknowns.inner.size)
    usual = jax.jit(lambda *given: marginal(*given))(*given)
    no_class(monkeypatch)
    plain = jax.jit(lambda *given: marginal(*given))(*given)
    assert np.isfinite(usual[0])
    np.testing.assert_allclose(np.hstack(plain), np.hstack(usual), 1e-12, 1e-12)


@pytest.mark.parametrize("change", [lambda patch: None, *OTHER_JAX])
def test_a_mistake_in_the_function_is_not_swallowed(change, monkeypatch):
    change(monkeypatch)
    with pytest.raises(jax.errors.TracerBoolConversionError) as caught:
        modes.hoisted(lambda x: x if x[0] else -x, COUNTS)
    assert caught.value.__context__ is None


@pytest.mark.parametrize("change", [lambda patch: None, no_class])
def test_a_mistake_in_a_density_reaches_the_user(change, monkeypatch):
    class Mistaken(ej.Model):
        def parameters(self):
            return {"mean": ej.Parameter(0.0), "effects": ej.Parameter(COUNTS, random=True)}

        def sparsity(self):  # so that the search for the mode is the first to trace it
            return np.zeros(0, int), np.zeros(0, int)

        def log_density(self, params):
            return -((params["effects"] - params["mena"]) ** 2).sum()

    change(monkeypatch)
    with pytest.raises(KeyError, match="mena") as caught:
        ej.fit(Mistaken())
    assert "hoisted" in [entry.name for entry in caught.traceback]
