"""Where an operating model's stocks come from: a fit, a posterior, an assessment or values."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import EcojaxError, Params
from ecojax.core.arguments import one_of
from ecojax.core.errors import listing, suggestion
from ecojax.core.runtime import compiled
from ecojax.fisheries import age_dynamics as dynamics
from ecojax.fisheries.age_stock import summary_f
from ecojax.fisheries.equilibrium.sources import read_source
from ecojax.fisheries.equilibrium.stocks import stock_at_age
from ecojax.fisheries.stock import stock_of
from ecojax.fisheries.strategies.batches import repeated
from ecojax.fisheries.strategies.checks import numbers
from ecojax.fisheries.strategies.populations import Cohorts, ContinuousSurplus, Population, Surplus
from ecojax.fisheries.surplus.base import SurplusModel
from ecojax.fisheries.surplus.continuous import ContinuousProduction
from ecojax.inference import Fit, delta
from ecojax.inference.problem import Problem
from ecojax.inference.solver import Estimate

# A file, values by name, or a result: a fit, a posterior or an assessment.
Described: TypeAlias = str | Mapping[str, Any] | Any

_INDEX_SD = 0.2  # where the source has no index
_VALUES = {"r": None, "K": None, "shape": 2.0, "depletion": 1.0}
_DRAWN = ("r", "K", "shape", "depletion", "q", "F")
_NO_YEARS = np.zeros(0)


class Stocks(NamedTuple):
    """One row for each replicate."""

    population: Population
    q: np.ndarray
    index_sd: np.ndarray
    current_F: np.ndarray


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A stock's best estimate, as one row, with a source of draws and the records so far.

    Attributes:
        indices: NaN where there is none. It may reach one year beyond the catches.
        exact_indices: Whether they still lack their observation errors.
        history: Past quantities by year, for figures.
    """

    title: str
    estimate: Stocks
    draws: Callable[[int, int], Stocks]
    first_year: int
    catches: np.ndarray
    indices: np.ndarray
    exact_indices: bool = False
    history: Mapping[str, pd.Series] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def conditioned(stock: Any, stock_recruit: Any, index: str | None, uncertain: bool) -> Conditioned:
    stock = read_source(stock) if isinstance(stock, str | os.PathLike) else stock
    fitted = isinstance(getattr(stock, "model", None), SurplusModel)
    stated = isinstance(stock, Mapping) and bool(stock.keys() & _VALUES.keys())
    if index is not None and not fitted:
        raise EcojaxError("index names one of a production model's indices. Leave it out here.")
    if not (fitted or stated):
        return of_ages(stock, stock_recruit, uncertain)
    if stock_recruit is not None:
        raise EcojaxError("A production model has no recruits. Leave out stock_recruit.")
    return _of_production(stock, index, uncertain) if fitted else _of_values(stock, uncertain)


def of_ages(source: Any, stock_recruit: Any, uncertain: bool) -> Conditioned:
    options = dict(source) if isinstance(source, Mapping) else {"source": source}
    for name in options.keys() - (known := inspect.signature(stock_at_age).parameters).keys():
        raise EcojaxError(f"A stock has no '{name}'. {suggestion(name, [*_VALUES, *known])}")
    options |= {} if stock_recruit is None else {"stock_recruit": stock_recruit}
    stock = stock_at_age(**options)
    if stock.state.recruitment is None:
        raise EcojaxError(
            "This stock has no stock-recruit curve, so it has no future. Give one, as in "
            "stock_recruit='beverton_holt'."
        )

    def rows(state: Any) -> Stocks:
        state = jax.tree.map(lambda leaf: np.asarray(leaf, float), state)
        ones = np.ones(len(state.current_f))
        return Stocks(Cohorts(state), ones, _INDEX_SD * ones, state.current_f)

    @lru_cache(maxsize=4)  # they may take a bootstrap
    def draws(count: int, seed: int) -> Stocks:
        return rows(stock.draws(count, seed) if uncertain else repeated(stock.state, count))

    past, first = dict.fromkeys(("catch", "exploitable"), _NO_YEARS), int(stock.last_year) + 1
    if stock.history is not None:
        past = jax.device_get(_age_records(stock.history, stock.state.selectivity))
    varied = listing(stock.uncertainty) if uncertain else ""
    note = f"Replicates differ by the uncertainty of: {varied}." if varied else _held("stock")
    return Conditioned(
        f"Age-structured stock, ages {stock.ages[0]} to {stock.ages[-1]}",
        rows(repeated(stock.state, 1)),
        draws,
        first,
        past["catch"],
        past["exploitable"],
        exact_indices=True,
        history={name: pd.Series(v, range(first - len(v), first)) for name, v in past.items()},
        notes=(*stock.notes, note),
    )


def _of_values(given: Mapping[str, Any], uncertain: bool) -> Conditioned:
    for name in given.keys() - _VALUES.keys():
        raise EcojaxError(f"A Pella-Tomlinson stock has no '{name}'. {suggestion(name, _VALUES)}")
    values = {
        name: numbers(value, name, ends=False) for name, value in {**_VALUES, **given}.items()
    }
    lengths = {len(value) for value in values.values()}
    if len(lengths - {1}) > 1:
        sizes = listing(f"{name} has {len(value)}" for name, value in values.items())
        raise EcojaxError(f"Give each value one number, or equally many draws: {sizes}.")
    constants = {"q": 1.0, "index_sd": _INDEX_SD, "process_sd": 0.0, "F": np.nan}
    table = {name: np.resize(value, max(lengths)) for name, value in (values | constants).items()}
    estimate, draws = _resampled(table, None, uncertain)
    return Conditioned("Pella-Tomlinson stock", estimate, draws, 1, _NO_YEARS, _NO_YEARS)


def _of_production(fit: Any, index: str | None, uncertain: bool) -> Conditioned:
    model: SurplusModel = fit.model
    names = model.series.columns.indices
    which = 0 if index is None else names.index(one_of(index, "index", names))
    steps = model.steps if isinstance(model, ContinuousProduction) else None
    notes = [] if fit.converged else [f"The fit's own message: {fit.message}"]
    if isinstance(fit, Fit):
        stock_of(fit, purpose="an operating model")
        estimate, draws = _approximated(fit, which, steps, uncertain)
        source = "the fit's normal approximation"
    else:
        flat = {key: np.reshape(v, (-1, *np.shape(v)[2:])) for key, v in fit.samples.items()}
        table = jax.device_get(_each_described(model.bare(), flat, which))
        (estimate, draws), source = _resampled(table, steps, uncertain), "the posterior"
    notes.append(f"Each replicate's stock is drawn from {source}." if uncertain else _held("fit"))
    if len(names) > 1:
        notes.append(f"Only the index '{names[which]}' goes on.")
    catches = model.recorded_catch()
    if np.isnan(catches).any():
        fitted = fit.derived.loc[[f"catch[{year}]" for year in model.years], "estimate"]
        catches = np.where(np.isnan(catches), fitted, catches)
        notes.append("Rules see the estimates of the catches that are missing.")
    indices = np.where(np.asarray(model.index_seen) > 0, np.exp(model.log_index), np.nan)[which]
    title, first = model.info.title.partition(":")[0], int(model.years[-1]) + 1
    history = {"catch": pd.Series(catches, model.years)}
    return Conditioned(title, estimate, draws, first, catches, indices, False, history, (*notes,))


def _approximated(
    fit: Fit, which: int, steps: int | None, uncertain: bool
) -> tuple[Stocks, Callable[[int, int], Stocks]]:
    """Draws of the logs of the curve and the final state together, so that none is impossible."""
    centre = jax.device_get(_each_described(fit.model.bare(), repeated(fit.params, 1), which))
    root = np.zeros((len(_DRAWN), len(_DRAWN)))
    if uncertain:
        covariance = np.asarray(_log_covariance(fit._problem, fit.estimate, which))
        unknown = [name for name in fit.unidentified if not name.partition(":")[0].endswith("_sd")]
        unknown = unknown or list(np.array(_DRAWN)[np.isnan(np.diag(covariance))])
        if unknown:
            raise EcojaxError(
                f"The fit gives no standard error for {listing(unknown)}, so stocks cannot be "
                f"drawn from it. Use a posterior, or uncertainty=False. {fit.message}"
            )
        variances, axes = np.linalg.eigh(covariance)
        root = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T

    def draws(count: int, seed: int) -> Stocks:
        noise = np.random.default_rng(seed).standard_normal((count, len(_DRAWN)))
        factors = dict(zip(_DRAWN, np.exp(noise @ root).T, strict=True))
        values = {name: v * factors.get(name, np.ones(count)) for name, v in centre.items()}
        return _surplus_rows(values, steps)

    return _surplus_rows(centre, steps), draws


def _resampled(
    table: Mapping[str, np.ndarray], steps: int | None, uncertain: bool
) -> tuple[Stocks, Callable[[int, int], Stocks]]:
    medians = {name: np.median(values, keepdims=True) for name, values in table.items()}
    source = table if uncertain else medians

    def draws(count: int, seed: int) -> Stocks:
        rows = (np.random.default_rng(seed).random(count) * len(source["r"])).astype(int)
        return _surplus_rows({name: values[rows] for name, values in source.items()}, steps)

    return _surplus_rows(medians, steps), draws


def _surplus_rows(values: Mapping[str, np.ndarray], steps: int | None) -> Stocks:
    fields: Any = {name: values[name] for name in (*_VALUES, "process_sd")}
    fields |= dict.fromkeys(("rho", "deviation"), np.zeros(len(values["r"])))
    population = ContinuousSurplus(**fields, steps_per_year=steps) if steps else Surplus(**fields)
    return Stocks(population, values["q"], values["index_sd"], values["F"])


def _held(what: str) -> str:
    return f"Every replicate starts from the same {what}: its uncertainty is left out."


def _described(model: SurplusModel, which: Any, params: Params) -> Params:
    biomass, fishing = model.trajectory(params)
    variance = params["index_sd"].ravel()[which] ** 2
    if model.index_cv is not None:
        seen = jnp.asarray(model.index_seen)[which] > 0
        variance += (jnp.where(seen, jnp.asarray(model.index_cv)[which], 0) ** 2).sum() / seen.sum()
    return {
        "r": params["r"],
        "K": params["K"],
        "shape": jnp.asarray(model.shape_of(params), float),
        "depletion": biomass[-1] / params["K"],
        "q": params["q"].ravel()[which],
        "F": fishing[-1],
        "index_sd": jnp.sqrt(variance),
        "process_sd": jnp.asarray(params.get("process_sd", 0.0), float),
    }


@compiled
def _each_described(model: SurplusModel, samples: Params, which: int) -> Params:
    return jax.vmap(partial(_described, model, which))(samples)


@compiled
def _log_covariance(problem: Problem, estimate: Estimate, which: int) -> Array:
    def logs(params: Params) -> Array:
        described = _described(problem.model, which, params)  # type: ignore[arg-type]
        values = jnp.stack([described[name] for name in _DRAWN])
        return jnp.log(jnp.where(values > 0, values, 1))  # the last F may be zero

    return delta.covariance(problem, estimate, logs)[1]


@compiled
def _age_records(history: Any, selectivity: Array) -> dict[str, Array]:
    weight, mortality = history.biology.catch_weight, history.biology.natural_mortality
    caught = dynamics.catch_numbers(history.numbers, history.fishing, mortality, history.equation)
    return {
        "catch": (caught * weight).sum(-1),
        "exploitable": (history.numbers * selectivity * weight).sum(-1),
        "B": history.spawners,
        "F": summary_f(history.fishing, history.f_ages, history.first_age),
        "recruits": history.numbers[:, 0],
    }
