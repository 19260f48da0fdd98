"""Estimates and draws from whatever describes a stock: a cohort analysis, a fit or a posterior."""

import os
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Array

from ecojax.core import EcojaxError, Model, Params
from ecojax.core.tiers import tiered
from ecojax.fisheries.shared.age_stock import AgeHistory, AgeModel, Assessment
from ecojax.inference import Fit, Fitted, delta, load
from ecojax.inference.modes import structure_of
from ecojax.inference.problem import Problem
from ecojax.inference.solver import Estimate
from ecojax.tables import read_table

Kind = TypeVar("Kind", bound=Model)
Value = TypeVar("Value")


def read_source(source: Any) -> object:
    """A result as it is, a saved fit opened, and anything else as a table."""
    if isinstance(source, Model):
        raise EcojaxError("This model is not fitted yet. Give ej.fit(model) in its place.")
    if isinstance(source, Assessment) or isinstance(getattr(source, "model", None), Model):
        return source
    return load(source) if _is_saved_fit(source) else read_table(source)


def history_of(source: Assessment | Fitted) -> AgeHistory:
    if isinstance(source, Assessment):
        return source.age_history()
    model = fitted_model(source, AgeModel, "a VPA or a fit of fisheries.catch_at_age")
    return replace(evaluated(_history, model, source.params), first_year=int(model.years[0]))


def history_draws(
    source: Assessment | Fitted[AgeModel], count: int, seed: int
) -> AgeHistory | None:
    if isinstance(source, Assessment):
        return source.age_history_draws(count, seed)
    return evaluated_each(_history, source.model, parameter_draws(source, count, seed))


def fitted_model(result: object, kind: type, wanted: str) -> Any:
    """The model behind a fit that reached its optimum, or behind a posterior."""
    model = getattr(result, "model", result)
    if model is result or not isinstance(model, kind):
        raise EcojaxError(f"Expected {wanted}, not this {type(model).__name__}.")
    if isinstance(result, Fit) and not result.status.at_optimum:
        raise EcojaxError(f"A fit that failed cannot describe a stock. {result.message}")
    return model


def parameter_draws(result: Fitted, count: int, seed: int) -> dict[str, np.ndarray]:
    """From a posterior's samples, or a fit's normal approximation with its random effects."""
    generator = np.random.default_rng(seed)
    if isinstance(result, Fit):
        outer = generator.normal(size=(count, len(result.estimate.free)))
        inner = generator.normal(size=(count, len(result.estimate.effects)))
        return jax.device_get(_normal_draws(result._problem, result.estimate, outer, inner))
    pooled = {key: np.concatenate(np.asarray(value)) for key, value in result.samples.items()}
    chosen = np.resize(generator.permutation(len(next(iter(pooled.values())))), count)
    return {key: value[chosen] for key, value in pooled.items()}


def evaluated(function: Callable[[Kind, Params], Value], model: Kind, params: Mapping) -> Value:
    return jax.device_get(_once(function, model.bare(), params))


def evaluated_each(function: Callable[[Kind, Params], Value], model: Kind, draws: Mapping) -> Value:
    return jax.device_get(_each(function, model.bare(), draws))


def _history(model: AgeModel, params: Params) -> AgeHistory:
    return model.history(params)


@partial(tiered, static_argnums=0)
def _once(function: Callable[[Kind, Params], Value], model: Kind, params: Params) -> Value:
    return function(model, params)


@partial(tiered, static_argnums=0)
def _each(function: Callable[[Kind, Params], Value], model: Kind, draws: Params) -> Value:
    return jax.lax.map(partial(function, model), draws)


@tiered
def _normal_draws(problem: Problem, estimate: Estimate, outer: Array, inner: Array) -> Params:
    mode, moves = delta.linearise(problem, estimate)

    def draw(noise: tuple[Array, Array]) -> Params:
        along, effects = estimate.spread @ noise[0], estimate.effects
        if mode is not None:
            structure = structure_of(problem)
            effects += along @ moves + structure.colour(mode.factor, noise[1])
        return problem.params(estimate.free + estimate.axes @ along, effects)

    return jax.lax.map(draw, (outer, inner))


def _is_saved_fit(source: object) -> bool:
    """A workbook is a zip file too."""
    if not (isinstance(source, str | os.PathLike) and zipfile.is_zipfile(source)):
        return False
    try:
        with zipfile.ZipFile(source) as archive:
            return "contents.json" in archive.namelist()
    except zipfile.BadZipFile:
        return False
