"""Turnover, masses and climate responses with intervals, from a fit or a posterior."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike

from ecojax.core import EcojaxError, Params
from ecojax.core.arguments import one_of
from ecojax.core.constraints import Bounds
from ecojax.core.intervals import interval_table, quantile
from ecojax.decomposition.litter import likelihood, times
from ecojax.decomposition.litter.bags import Bags
from ecojax.decomposition.litter.likelihood import Schedule
from ecojax.decomposition.litter.model import Litter
from ecojax.decomposition.litter.schedule import lay_out
from ecojax.numerics import kalman

_POINTS = 41  # on a curve


def predict(
    fit: Any, what: str = "turnover", at: ArrayLike | None = None, *, level: float = 0.95
) -> pd.DataFrame:
    """Estimates with standard errors and intervals.

    Args:
        fit: A fit or posterior of a litter model.
        what: "turnover", the decay rate of each site in each month; "remaining", the expected
            share of the mass that is left at each site; "mass", the true mass of each collected
            bag, weighed or not; or the response to "temperature" or "rain".
        at: The months since placement for "remaining", or the values for a response.
        level: The coverage of the intervals.
    """
    drivers = fit.model.info.details.climate.drivers
    one_of(what, "what", ["turnover", "remaining", "mass", *drivers])
    if what in ("turnover", "mass"):
        if at is not None:
            raise EcojaxError(f"'{what}' is predicted for the experiment itself. Leave out at.")
        return (_turnovers if what == "turnover" else _masses)(fit, level)
    values = None if at is None else _checked(at, -np.inf if what == "temperature" else 0)
    if what == "remaining":
        return _curves(fit, values, level)
    if values is None:
        met = drivers[what][fit.model.info.details.climate.needed]
        values = np.linspace(0 if what == "rain" else met.min(), met.max(), 5 * _POINTS)
    function, constraint = _RESPONSES[what]
    labels = pd.Index(values, name=what)
    return fit.delta(function, values, constraint=constraint, labels=labels, level=level)


def keys(bags: Bags, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The site and covariates of these rows."""
    found = {"site": np.array(bags.sites.levels, dtype=object)[bags.sites.codes[rows]]}
    for name in map(bags.table.resolve, bags.design.spec.terms.covariates):
        if name != bags.columns.site:
            found[name] = bags.table.select([name]).to_frame()[name].to_numpy()[rows]
    return found


def _checked(at: ArrayLike, least: float) -> np.ndarray:
    try:
        values = np.unique(np.asarray(at, dtype=float))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if not (values.size and np.isfinite(values).all() and values[0] >= least):
        raise EcojaxError(f"at must hold numbers{' from zero up' * (least == 0)}, not {at!r}.")
    return values


def _index(columns: dict[str, Any]) -> pd.Index:
    return pd.DataFrame(columns).set_index(list(columns)).index


def _turnovers(fit: Any, level: float) -> pd.DataFrame:
    bags, climate = fit.model.info.details.bags, fit.model.info.details.climate
    sites = bags.sites.codes[bags.examples]
    treatment, month = np.nonzero(climate.needed[sites])
    columns: dict[str, Any] = keys(bags, bags.examples[treatment])
    if climate.kind == "normals":
        columns["month"] = month + 1
    elif climate.kind == "record":
        columns["month"] = [
            times.month_name(each, True) for each in climate.origin[sites[treatment]] + month
        ]
    return fit.delta(
        _turnover, treatment, month, constraint="positive", labels=_index(columns), level=level
    )


def _curves(fit: Any, ages: np.ndarray | None, level: float) -> pd.DataFrame:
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


def _masses(fit: Any, level: float) -> pd.DataFrame:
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
        both = fit.delta(_smoothed, *arguments)
        mean, variance = both.iloc[: len(rows)], both["estimate"].to_numpy()[len(rows) :]
        total = mean["se"].to_numpy() ** 2 + variance.clip(0)
        table = interval_table(labels, mean["estimate"], total, Bounds(), quantile(level))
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


_RESPONSES = {
    "temperature": (lambda _, params, x: likelihood.temperature_response(params, x), "positive"),
    "rain": (lambda _, params, x: likelihood.rain_response(params, x), "unit"),
}
