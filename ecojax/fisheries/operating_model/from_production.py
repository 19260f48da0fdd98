"""Pella-Tomlinson stocks for operating models, from a fit, a posterior or plain values."""

from collections.abc import Callable, Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree

from ecojax.core import EcojaxError, Params, listing, numbers, one_of
from ecojax.core.arguments import refuse_unknown
from ecojax.core.runtime import compiled
from ecojax.fisheries.continuous_production.model import ContinuousProduction
from ecojax.fisheries.operating_model.populations import ContinuousSurplus, Surplus
from ecojax.fisheries.operating_model.source import HELD, INDEX_SD, NO_YEARS, Conditioned, Stocks
from ecojax.fisheries.production.base import SurplusModel
from ecojax.fisheries.shared.sources import evaluated
from ecojax.fisheries.shared.stock import stock_of
from ecojax.inference import Fit, Fitted, delta
from ecojax.inference.problem import Problem
from ecojax.inference.solver import Estimate
from ecojax.studies.replicates import repeated

VALUES = {"r": None, "K": None, "shape": 2.0, "depletion": 1.0}

_MOST_DEPLETION = 4  # more is a percentage or a biomass
_DRAWN = ("r", "K", "shape", "depletion", "q", "F")


def of_values(given: Mapping[str, object], uncertain: bool) -> Conditioned:
    refuse_unknown(given, VALUES, "A Pella-Tomlinson stock has no")
    values = {name: numbers(value, name, ends=False) for name, value in {**VALUES, **given}.items()}
    if (highest := values["depletion"].max()) > _MOST_DEPLETION:
        raise EcojaxError(f"depletion is B / K, such as 0.4, and cannot be {highest:g}.")
    lengths = {len(value) for value in values.values()}
    if len(lengths - {1}) > 1:
        sizes = listing(f"{name} has {len(value)}" for name, value in values.items())
        raise EcojaxError(f"Give each value one number, or equally many draws: {sizes}.")
    constants = {"q": 1.0, "index_sd": INDEX_SD, "process_sd": 0.0, "F": np.nan}
    table = {name: np.resize(value, max(lengths)) for name, value in (values | constants).items()}
    estimate, draws = _resampled(table, None, uncertain)
    return Conditioned("Pella-Tomlinson stock", estimate, draws, 1, NO_YEARS, NO_YEARS)


def of_production(fit: Fitted[SurplusModel], index: str | None, uncertain: bool) -> Conditioned:
    model = fit.model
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
    notes.append(f"Each replicate's stock is drawn from {source}." if uncertain else HELD)
    if len(names) > 1:
        notes.append(f"Only the index '{names[which]}' goes on.")
    catches = model.recorded_catch()
    if np.isnan(catches).any():
        fitted = fit.derived.loc[[f"catch[{year}]" for year in model.years], "estimate"]
        catches = np.where(np.isnan(catches), fitted, catches)
        notes.append("Rules see the estimates of the catches that are missing.")
    indices = np.where(np.asarray(model.index_seen) > 0, np.exp(model.log_index), np.nan)[which]
    title, first = model.info.title.partition(":")[0], int(model.years[-1]) + 1
    past = {"catch": catches} | evaluated(_past, model, fit.params)
    history = {name: pd.Series(v, model.years[0] + np.arange(len(v))) for name, v in past.items()}
    records = catches, indices, False, history
    return Conditioned(title, estimate, draws, first, *records, notes=(*notes,), fit=fit)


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
    fields: dict[str, PyTree] = {name: values[name] for name in (*VALUES, "process_sd")}
    fields |= dict.fromkeys(("rho", "deviation"), np.zeros(len(values["r"])))
    population = ContinuousSurplus(**fields, steps_per_year=steps) if steps else Surplus(**fields)
    return Stocks(population, values["q"], values["index_sd"], values["F"])


def _described(model: SurplusModel, which: int, params: Params) -> Params:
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


def _past(model: SurplusModel, params: Params) -> Params:
    biomass, fishing = model.trajectory(params)
    return {"B": biomass, "F": fishing, "B/Bmsy": biomass / model.deterministic_points(params).Bmsy}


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
