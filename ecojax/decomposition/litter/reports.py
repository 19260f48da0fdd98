"""Turnover, masses and climate responses with intervals, from a fit or a posterior."""

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike

from ecojax.core import EcojaxError, Params, one_of
from ecojax.core.constraints import Constraint
from ecojax.core.intervals import total_variance_table
from ecojax.core.verbs import PREDICT
from ecojax.decomposition.litter import likelihood, times
from ecojax.decomposition.litter.bags import Bags
from ecojax.decomposition.litter.likelihood import Schedule
from ecojax.decomposition.litter.model import Litter
from ecojax.decomposition.litter.schedule import lay_out
from ecojax.inference import Fitted
from ecojax.numerics import kalman
from ecojax.tables import TableSource, read_table

_POINTS = 41  # on a curve


@PREDICT.register(Litter)
def predict(
    fit: Fitted[Litter],
    what: Literal["turnover", "remaining", "mass", "temperature", "rain"] = "turnover",
    data: TableSource | ArrayLike | None = None,
    *,
    at: ArrayLike | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimates with standard errors and intervals.

    Args:
        what: "turnover", the decay rate of each site in each month; "remaining", the expected
            share of the mass that is left at each site; "mass", the true mass of each collected
            bag, weighed or not; or the response to "temperature" or "rain".
        data: A table with a column `month`, since placement, for "remaining", or `temperature`
            or `rain` for a response. Each distinct value is predicted, in rising order.
        at: Those values alone, in place of `data`.
        level: The coverage of the intervals.
    """
    drivers = fit.model.info.details.climate.drivers
    one_of(what, "what", ["turnover", "remaining", "mass", *drivers])
    if what in ("turnover", "mass"):
        if at is not None or data is not None:
            remedy = f"Leave out {'data' if at is None else 'at'}."
            raise EcojaxError(f"'{what}' is predicted for the experiment itself. {remedy}")
        return (_turnovers if what == "turnover" else _masses)(fit, level)
    if data is not None:
        if at is not None:
            raise EcojaxError("Give the values in data or in at, and not in both.")
        at = _column(data, "month" if what == "remaining" else what)
    values = None if at is None else _checked(at, -np.inf if what == "temperature" else 0)
    if what == "remaining":
        return _curves(fit, values, level)
    if values is None:
        met = drivers[what][fit.model.info.details.climate.needed]
        values = np.linspace(0 if what == "rain" else met.min(), met.max(), 5 * _POINTS)
    function = _temperature if what == "temperature" else _rain
    constraint: Constraint = "positive" if what == "temperature" else "unit"
    labels = pd.Index(values, name=what)
    return fit.delta(function, values, constraint=constraint, labels=labels, level=level)


def keys(bags: Bags, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The site and covariates of these rows."""
    found = {"site": np.array(bags.sites.levels, dtype=object)[bags.sites.codes[rows]]}
    for name in map(bags.table.resolve, bags.design.spec.terms.covariates):
        if name != bags.columns.site:
            found[name] = bags.table.select([name]).to_frame()[name].to_numpy()[rows]
    return found


def _column(data: Any, name: str) -> ArrayLike:
    """The values may also stand in the table's place."""
    is_table = isinstance(data, TableSource) or hasattr(data, "columns")
    return read_table(data).numbers(name, required=True) if is_table else data


def _checked(at: ArrayLike, least: float) -> np.ndarray:
    try:
        values = np.unique(np.asarray(at, dtype=float))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if not (values.size and np.isfinite(values).all() and values[0] >= least):
        raise EcojaxError(f"at must hold numbers{' from zero up' * (least == 0)}, not {at!r}.")
    return values


def _index(columns: dict[str, np.ndarray]) -> pd.Index:
    return pd.DataFrame(columns).set_index(list(columns)).index


def _turnovers(fit: Fitted[Litter], level: float) -> pd.DataFrame:
    bags, climate = fit.model.info.details.bags, fit.model.info.details.climate
    sites = bags.sites.codes[bags.examples]
    treatment, month = np.nonzero(climate.needed[sites])
    columns = keys(bags, bags.examples[treatment])
    if climate.kind == "normals":
        columns["month"] = month + 1
    elif climate.kind == "record":
        dates = climate.origin[sites[treatment]] + month
        columns["month"] = np.array([times.month_name(each, True) for each in dates], object)
    return fit.delta(
        _turnover, treatment, month, constraint="positive", labels=_index(columns), level=level
    )


def _curves(fit: Fitted[Litter], ages: np.ndarray | None, level: float) -> pd.DataFrame:
    """From the placing of each treatment's first row."""
    bags, climate = fit.model.info.details.bags, fit.model.info.details.climate
    examples = bags.examples
    lasts = pd.Series(bags.age).groupby(bags.series).max().to_numpy()[bags.series[examples]]
    if ages is None:
        grid = lasts[:, None] * np.linspace(0, 1, _POINTS)
    elif climate.kind == "record" and ages[-1] > lasts.min():
        raise EcojaxError(f"A climate record cannot project beyond {lasts.min():.4g} months.")
    elif ages[-1] > times.LONGEST:
        raise EcojaxError(f"at counts months since placement, up to {times.LONGEST}.")
    else:
        grid = np.tile(ages, (len(examples), 1))
    rows = examples.repeat(grid.shape[1])
    schedule, slots = lay_out(bags, climate, rows, grid.ravel())
    labels = _index(keys(bags, rows) | {"month": grid.ravel()})
    return fit.delta(
        _remaining, schedule, _places(slots), constraint="unit", labels=labels, level=level
    )


def _masses(fit: Fitted[Litter], level: float) -> pd.DataFrame:
    model = fit.model
    bags, rows = model.info.details.bags, np.flatnonzero(model.info.details.bags.later)
    schedule, slots = lay_out(bags, model.info.details.climate, rows)
    columns = keys(bags, rows)
    if bags.columns.replicate is not None:
        replicates = bags.table.labels(bags.columns.replicate)
        columns["replicate"] = np.array(replicates.levels, dtype=object)[replicates.codes[rows]]
    labels, weighed = _index(columns | {"month": bags.age[rows]}), model.masses()[rows]
    if model.dynamics == "state_space":
        arguments = schedule, np.where(schedule.weighed, weighed[slots], 0), _places(slots)
        table = total_variance_table(fit.delta(_smoothed, *arguments), labels, level)
    else:
        table = fit.delta(_expected, schedule, _places(slots), labels=labels, level=level)
    return table.assign(observed=weighed)


def _places(slots: np.ndarray) -> np.ndarray:
    """Where each entry lies among the flattened slots."""
    return np.argsort(slots.ravel())[(slots < 0).sum() :]


def _turnover(model: Litter, params: Params, treatment: Array, month: Array) -> Array:
    return likelihood.turnover(params, model.conditions)[treatment, month]


def _remaining(model: Litter, params: Params, schedule: Schedule, places: Array) -> Array:
    return likelihood.remaining(params, model.conditions, schedule).ravel()[places]


def _expected(model: Litter, params: Params, schedule: Schedule, places: Array) -> Array:
    return model.expected(params, schedule).ravel()[places]


def _smoothed(
    model: Litter, params: Params, schedule: Schedule, mass: Array, places: Array
) -> Array:
    """The means, and then the variances given the parameters."""
    mean, variance = kalman.smooth(model.system(params, schedule), mass, schedule.weighed)
    parts = [(schedule.bag * mean).ravel(), (schedule.bag**2 * variance).ravel()]
    return jnp.concatenate([part[places] for part in parts])


def _temperature(model: Litter, params: Params, values: Array) -> Array:
    return likelihood.temperature_response(params, values)


def _rain(model: Litter, params: Params, values: Array) -> Array:
    return likelihood.rain_response(params, values)
