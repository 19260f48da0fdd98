"""Checks of the mathematics: that a model's methods are pure, and agree with one another."""

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from ecojax.core import EcojaxError, Info, Model, Params, listing
from ecojax.core.code_digests import shapes_of
from ecojax.core.runtime import compiled
from ecojax.inference.custom.checks import _MISTAKES
from ecojax.inference.layout import Layout
from ecojax.inference.mcmc.frame import height
from ecojax.inference.mcmc.target import located, posterior_target
from ecojax.inference.uncertainty import flat_values
from ecojax.inference.unknowns import Options, declare
from ecojax.kit.contract.case import Case, ContractError, require
from ecojax.predictors.model import FormulaModel

_DRAWS = 1000
_SIGMAS = 5.0  # of a mean over the draws, which chance exceeds once in a million
_STEP = 1e-3  # in standard errors
_TRACED: dict[str, Callable[[Model, Params], PyTree]] = {
    "log_density": lambda model, params: model.log_density(params),
    "log_prior": lambda model, params: model.log_prior(params),
    "derived": lambda model, params: model.derived(params),
    "pointwise": lambda model, params: model.pointwise(params),
    "simulate": lambda model, params: model.simulate_joint(params, jax.random.key(0))[0].bare(),
}


def tracing(case: Case) -> None:
    """What is compiled is pure JAX, and reads no labels."""
    model, params = case.built.bare(), declare(case.built, Options()).starts()
    for role, method in _TRACED.items():
        try:
            with _without_info(role):
                found = shapes_of(method, model, params)
        except tuple(_MISTAKES) as error:
            advice = next(text for kind, text in _MISTAKES.items() if isinstance(error, kind))
            raise ContractError(f"{role} {advice}") from error
        except EcojaxError as error:
            if role in ("pointwise", "simulate") and " model does not have " in str(error):
                continue
            raise
        require(
            not role.startswith("log_") or getattr(found, "shape", None) == (),
            f"{role} does not return a scalar. Add its terms with .sum().",
        )


@contextmanager
def _without_info(role: str) -> Iterator[None]:
    """A bare model's `info` is blank, so reading it would give a wrong answer and no error."""
    names, plain = {field.name for field in fields(Info)}, Info.__getattribute__

    def guarded(info: Info, name: str) -> object:
        if name not in names:
            return plain(info, name)
        place = traceback.extract_stack(limit=2)[0]
        raise ContractError(
            f"{role} reads info.{name} in {place.name}, at line {place.lineno}, but compiled code "
            "never sees `info`. Keep numbers in array fields, and settings in static ones."
        )

    with patch.object(Info, "__getattribute__", guarded):
        yield


def sparsity(case: Case) -> None:
    """The declared pairs of random effects hold every entry of their Hessian."""
    model, unknowns = case.built, declare(case.built, Options())
    inner = unknowns.inner
    if not inner.size or (declared := model.sparsity()) is None:
        return
    rows, columns = map(np.asarray, declared)
    require(
        rows.shape == columns.shape and all(0 <= at < inner.size for at in (*rows, *columns)),
        f"sparsity must return two equally long arrays of places from 0 to {inner.size - 1}.",
    )
    starts = unknowns.starts()
    effects = np.random.default_rng(0).normal(inner.free(starts), 0.05)
    curvature = np.abs(_curvature(model.bare(), starts, effects, inner))
    allowed = np.eye(inner.size, dtype=bool)
    allowed[rows, columns] = allowed[columns, rows] = True
    scale = np.sqrt(np.diag(curvature))
    if len(missed := np.argwhere(~allowed & (curvature > 1e-9 * np.outer(scale, scale)))):
        first, second = (unknowns.names(inner)[at] for at in missed[0])
        raise ContractError(
            f"{first} and {second} meet in the density, but sparsity leaves them out (pairs in "
            f"all: {len(missed) // 2:,}). Add them, or return None and the engine will find them. "
            "In a FormulaModel, a unit's likelihood must read no other unit."
        )


@partial(compiled, static_argnums=3, plain=True)
def _curvature(
    model: Model, params: Params, effects: Float[Array, " inner"], inner: Layout
) -> Float[Array, "inner inner"]:
    slope = jax.grad(lambda effects: model.log_density(params | inner.unpack(effects)))
    return jax.lax.map(jax.linearize(slope, effects)[1], jnp.eye(inner.size))


def gradient(case: Case) -> None:
    """Of the likelihood, with any effects integrated out, and the priors."""
    fit = case.fit
    model = fit.model.for_sampling()
    target = posterior_target(model, declare(model, Options()), Options())[0]
    generator = np.random.default_rng(0)
    x = located(target, fit.coef.to_numpy()) + generator.normal(0, 0.02, len(fit.coef))
    slope = height(target, x, fit.estimate.effects).gradient
    for step in generator.normal(0, 1e-5, (3, len(x))):
        ahead, behind = (height(target, x + s, fit.estimate.effects).value for s in (step, -step))
        found, expected = float(ahead - behind) / 2, float(slope @ step)
        require(
            abs(found - expected) <= max(1e-4 * abs(expected), 1e-9),
            f"A small step changes the density by {found:.6g}, but its gradient says "
            f"{expected:.6g}. Look for stop_gradient, custom_jvp, rounding or a jump.",
        )


def simulator(case: Case) -> None:
    """Over data from the model itself, scores average zero and their variance is the curvature."""
    fit = case.fit
    unknowns = declare(fit.model, Options())
    layout, free = unknowns.outer, np.flatnonzero(fit.se.to_numpy() > 0)
    # With its effects at their start, a smooth is drawn anew like any other term.
    truth = unknowns.starts() | {block.name: fit.params[block.name] for block in layout}
    steps = _STEP * fit.se.to_numpy()[free]
    shifts = np.zeros((1 + len(free), layout.size))
    shifts[1 + np.arange(len(free)), free] = steps
    model = fit.model.for_sampling().sized_for(truth).bare()
    keys = jax.random.split(jax.random.key(0), _DRAWS)
    found = np.asarray(_scores(model, truth, shifts, keys, layout))[..., free]
    names, scores = fit.coef.index[free], found[:, 0]
    require(
        np.isfinite(found),
        "The density of some simulated data has no finite gradient. Look for values that the "
        "simulator can draw and the density does not allow.",
    )
    remedy = (
        "Check that both use the same distributions, scales and missing cells, and that "
        "simulate_joint returns the random effects that it draws."
    )
    require(
        not (biased := names[_is_off(scores)]).size,
        f"The simulator disagrees with the density: its data pull {listing(biased)} away from "
        f"the true value. {remedy}",
    )
    information = (scores - np.diagonal(found[:, 1:], axis1=1, axis2=2)) / steps
    ratios = (scores**2).mean(0) / information.mean(0)
    # The differences are only so exact.
    wrong = _is_off(scores**2 - information) & (np.abs(ratios - 1) > 0.05)
    require(
        ~wrong,
        f"The simulator disagrees with the density: the score of {names[wrong.argmax()]} varies "
        f"{ratios[wrong.argmax()]:.2g} times as much as the density implies. {remedy}",
    )


def _is_off(draws: Float[np.ndarray, "draws names"]) -> np.ndarray:
    return np.abs(draws.mean(0)) > _SIGMAS * draws.std(0) / np.sqrt(len(draws))


@partial(compiled, static_argnums=4)
def _scores(
    model: Model,
    truth: Params,
    shifts: Float[Array, "shifts outer"],
    keys: PRNGKeyArray,
    layout: Layout,
) -> Float[Array, "draws shifts outer"]:
    def replicate(key: PRNGKeyArray) -> Array:
        drawn, params = model.simulate_joint(truth, key)

        def density(values: Array) -> Array:
            moved = {block.name: values[block.span].reshape(block.shape) for block in layout}
            return drawn.log_density(params | moved)

        return jax.lax.map(jax.grad(density), flat_values(layout, truth) + shifts)

    return jax.lax.map(replicate, keys)


def units(case: Case) -> None:
    """A `FormulaModel`'s units can be resampled, and masked ones count for nothing."""
    model = case.built
    if not isinstance(model, FormulaModel):
        return
    model, count, params = model.bare(), len(model.used), case.fit.params
    order = np.random.default_rng(0).permutation(count)
    order = np.append(order, order[: 1 + count // 2])
    padded = model.at_units(order)
    padded = padded.replace(used=padded.used & (np.arange(len(order)) < count))
    (terms, derived), (moved, again) = (_by_unit(one, params) for one in (model, padded))
    require(
        np.isclose(moved[:count], np.asarray(terms)[order[:count]], 1e-9, 1e-9),
        "A unit's log-likelihood depends on the other units or on their order. Use each unit's "
        "own row alone, and list the fields that are not by unit in `constants`.",
    )
    for key, value in derived.items():
        require(
            value.shape == again[key].shape and np.allclose(value, again[key], 1e-9, 1e-12),
            f"The derived quantity '{key}' changes when masked units are added. Sum or average "
            "over those in `self.used` alone, and leave values by unit to `predict`.",
        )


@partial(compiled, plain=True)
def _by_unit(model: Model, params: Params) -> tuple[Array, dict[str, Array]]:
    return model.pointwise(params), model.derived(params)
