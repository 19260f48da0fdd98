"""A fit's tables of standard errors, from the compiled delta method."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float, PyTree

from ecojax.core import EcojaxError, Model, Params
from ecojax.core.constraints import Bounds
from ecojax.core.intervals import (
    interval_table,
    ordered_quantities,
    quantile,
    quantity_names,
    stacked,
)
from ecojax.core.runtime import compiled
from ecojax.core.tiers import tiered
from ecojax.inference import delta
from ecojax.inference.layout import Layout
from ecojax.inference.preparation import prepare
from ecojax.inference.problem import Problem
from ecojax.inference.shared_programs import sharing
from ecojax.inference.solver import Estimate
from ecojax.inference.unknowns import Options, declare

if TYPE_CHECKING:
    from ecojax.inference.fits import Fit


def coefficient_covariance(fit: "Fit") -> Float[np.ndarray, "coefficients coefficients"]:
    layout, estimate = fit._unknowns.coefficients, fit.estimate
    if not fit._has_hessian:  # a view, which takes no memory
        return np.broadcast_to(np.nan, (layout.size, layout.size))
    if layout != fit._unknowns.outer:  # REML has integrated some of them out
        return np.asarray(_covariance(fit._problem, estimate, layout))
    values = fit.coef.to_numpy()
    slopes = layout.join({b.name: b.bounds.slope(values[b.span]) for b in layout})
    valid = np.isfinite(delta.variances(estimate, estimate.axes.T))
    root = slopes[:, None] * np.asarray(estimate.root)
    root[fit._unknowns.held] = 0
    return np.where(np.outer(valid, valid), root @ root.T, np.nan)


def derived_table(fit: "Fit") -> pd.DataFrame:
    tables = []
    if type(fit.model).derived is not Model.derived:
        values, variances, freedom = jax.device_get(_derived(fit._problem, fit.estimate))
        for key, quantity in ordered_quantities(fit.model.quantities(), values).items():
            names = quantity_names(key, quantity, values[key])
            bounds, reach = Bounds.of(quantity.constraint), quantile(0.95, freedom.get(key))
            tables.append(interval_table(names, values[key], variances[key], bounds, reach))
    if statistics := fit.model.statistics(fit):
        figures = np.array(list(statistics.values()), dtype=float)
        tables.append(interval_table(list(statistics), figures, figures * np.nan, Bounds(), 0.0))
    return stacked(tables)


def compile_derived(model: Model, options: Options) -> None:
    """Compile what `Fit.derived` will need. Another thread can do this while the fit compiles."""
    unknowns = declare(model, options)
    if unknowns.inner.size or type(model).derived is Model.derived:
        return
    flat = np.zeros(unknowns.outer.size, dtype=bool)
    estimate: Any = unknowns.origin, np.zeros(0), unknowns.basis, unknowns.basis, flat
    _derived(prepare(model, unknowns, options), Estimate(*estimate))


def random_table(fit: "Fit") -> pd.DataFrame:
    unknowns = fit._unknowns
    blocks = [block for block in unknowns.inner if unknowns.parameters[block.name].random]
    if not blocks:
        return stacked([])
    variances, params = np.asarray(_effect_variances(fit._problem, fit.estimate)), fit.params
    tables = []
    for block in blocks:
        values = params[block.name].ravel()
        variance = variances[block.span] * block.bounds.slope(values) ** 2
        tables.append(
            interval_table(unknowns.names([block]), values, variance, block.bounds, quantile(0.95))
        )
    return stacked(tables)


def function_moments(
    fit: "Fit", function: Callable[..., ArrayLike], arguments: tuple[PyTree, ...]
) -> tuple[np.ndarray, np.ndarray]:
    value, variance, _ = jax.device_get(_moments(fit._problem, fit.estimate, function, arguments))
    return one_array(value), variance


def one_array(value: object) -> np.ndarray:
    if not isinstance(value, np.ndarray):
        raise EcojaxError("The function must return one array. Join its parts with jnp.stack.")
    return value


def flat_values(layout: Layout, params: Params) -> Float[Array, " size"]:
    return jnp.concatenate([jnp.zeros(0), *(jnp.ravel(params[block.name]) for block in layout)])


@partial(tiered, static_argnums=2)
def _covariance(problem: Problem, estimate: Estimate, layout: Layout) -> Array:
    return delta.covariance(problem, estimate, partial(flat_values, layout))[1]


def _derived_moments(problem: Problem, estimate: Estimate) -> delta.Moments:
    about = delta.linearise(problem, estimate)
    return delta.derived_moments(
        problem, estimate, about, lambda params: problem.model_at(params).derived(params)
    )


def _derived_quickly(problem: Problem, estimate: Estimate) -> delta.Moments:
    shared = sharing(problem)
    if shared.parts:
        problem, estimate = shared.problem, shared.estimate(estimate)
    return _derived_plainly(problem, estimate)


@partial(tiered, static_argnums=2)
def _moments(
    problem: Problem,
    estimate: Estimate,
    function: Callable[..., ArrayLike],
    arguments: tuple[PyTree, ...],
) -> delta.Moments:
    about = delta.linearise(problem, estimate)
    return delta.moments(
        problem, estimate, about, lambda params: function(problem.model, params, *arguments)
    )


_derived_plainly = compiled(_derived_moments, plain=True)
_derived = tiered(_derived_moments, quick=_derived_quickly)
_effect_variances = tiered(delta.effect_variances)
