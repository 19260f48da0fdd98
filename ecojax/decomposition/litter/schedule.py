"""Lays weighings out by step and series, and cuts the time between them into months."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ecojax.decomposition.litter.bags import Bags, groups
from ecojax.decomposition.litter.climate import ROUNDING, Climate
from ecojax.decomposition.litter.likelihood import Schedule


def lay_out(
    bags: Bags,
    climate: Climate,
    rows: Int[np.ndarray, " entries"],
    ages: Float[np.ndarray, " entries"] | None = None,
) -> tuple[Schedule, Int[np.ndarray, "steps series"]]:
    """The schedule of these rows, at their own or other `ages`, and each slot's entry or -1."""
    ages = bags.age[rows] if ages is None else ages
    series = groups(bags.series[rows])
    step = pd.Series(ages).groupby(series).rank(method="first").to_numpy(int) - 1
    slots = np.full((step.max() + 1, series.max() + 1), -1)
    slots[step, series] = np.arange(len(rows))
    filled, example = slots >= 0, rows[slots[0]]

    ends = np.maximum.accumulate(np.where(filled, ages[slots], 0))
    duration = np.diff(ends, axis=0, prepend=0)
    begin = np.zeros(slots.shape)
    if bags.placed is not None and climate.kind != "constant":
        begin = ends - duration + bags.placed[example] - climate.origin[bags.sites.codes[example]]
    months = climate.needed.shape[1]
    treatment = np.broadcast_to(bags.treatment[example], slots.shape)
    keys = np.stack([treatment, _rounded(begin) % months, duration], axis=-1) * filled[..., None]
    distinct, interval = np.unique(_rounded(keys).reshape(-1, 3), axis=0, return_inverse=True)

    treatment, begin, duration = distinct.T
    first, offset = np.divmod(begin, 1)
    pieces = np.arange(np.ceil((offset + duration).max() - ROUNDING))[:, None]
    length = np.minimum(offset + duration, pieces + 1) - np.maximum(offset, pieces)

    initial = pd.Series(bags.initial).groupby(bags.series).transform("mean").to_numpy()[example]
    arrays: tuple[Any, ...] = (
        (treatment * months + (first + pieces) % months).astype(np.int32),
        length.clip(0),
        interval.reshape(slots.shape).astype(np.int32),
        initial,
        np.where(filled, bags.initial[rows][slots] / initial, 1),
        filled & bags.used[rows][slots],
    )
    return Schedule(*arrays), slots


def months_out(
    schedule: Schedule, shape: tuple[int, int]
) -> Float[np.ndarray, "treatments months"]:
    """The time that the weighed series spent in each cell of `turnover`."""
    intervals = np.asarray(schedule.interval)[np.asarray(schedule.weighed)]
    lengths = np.asarray(schedule.length)[:, intervals].ravel()
    cells = np.asarray(schedule.cell)[:, intervals].ravel()
    return np.bincount(cells, lengths, shape[0] * shape[1]).reshape(shape)


def _rounded(months: np.ndarray) -> np.ndarray:
    return np.round(months / ROUNDING) / round(1 / ROUNDING)
