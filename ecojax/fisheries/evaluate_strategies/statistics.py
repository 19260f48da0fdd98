"""Yield, stability and risk. Every statistic is a mean over replicates."""

from collections.abc import Hashable, Mapping
from types import ModuleType
from typing import TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.fisheries.operating_model.cases import Paths
from ecojax.fisheries.operating_model.populations import Points
from ecojax.fisheries.shared.status import grouped_index

Values = TypeVar("Values", np.ndarray, Array)  # as `xp` is numpy or jax.numpy
Key = TypeVar("Key", bound=Hashable)

MEANS = (
    "catch",
    "catch/MSY",
    "lowest_catch",
    "catch_change",
    "B/Bmsy",
    "final_B/Bmsy",
    "final_B/B0",
)
RISKS = ("P(B<Blim)", "P(ever B<Blim)", "P(B<Bmsy)", "P(F>Fmsy)")

_TIE = 1e-7  # a stock held exactly at a reference point is not beyond it
_RATIOS = ("B/Bmsy", "B/B0", "F/Fmsy")
_SHOWN = ("B", "total_biomass", "recruits", "catch", "F", *_RATIOS, "harvest_rate", "closed_days")


def with_status(
    paths: Mapping[str, Values], points: Points, start: int, xp: ModuleType = np
) -> dict[str, Values]:
    """The paths from the rule's first year on, with their ratios to the true reference points."""
    kept = {name: values[..., start:] for name, values in paths.items()}
    ratios = (name.split("/") for name in (*_RATIOS, "catch/MSY"))
    with np.errstate(divide="ignore", invalid="ignore"):
        return kept | {
            f"{top}/{point}": kept[top] / xp.asarray(getattr(points, point))[..., None]
            for top, point in ratios
        }


def samples(
    paths: Mapping[str, Values], limit: float | Array, span: slice, xp: ModuleType = np
) -> dict[str, Values]:
    """Each replicate's value of `MEANS`, and for `RISKS` margins that are positive in the event.

    A year of fishing is judged by the biomass that it leaves for the next.
    """
    catch, status, depletion = paths["catch"][..., span], paths["B/Bmsy"], paths["B/B0"]
    status, depletion = status[..., 1:][..., span], depletion[..., 1:][..., span]
    mean = catch.mean(-1)
    change = xp.abs(xp.diff(catch)).sum(-1) / max(catch.shape[-1] - 1, 1)
    return {
        "catch": mean,
        "catch/MSY": paths["catch/MSY"][..., span].mean(-1),
        "lowest_catch": catch.min(-1),
        "catch_change": change / xp.where(mean > 0, mean, 1),
        "B/Bmsy": status.mean(-1),
        "final_B/Bmsy": status[..., -1],
        "final_B/B0": depletion[..., -1],
        "P(B<Blim)": 1 - _TIE - depletion / limit,
        "P(ever B<Blim)": 1 - _TIE - depletion.min(-1, keepdims=True) / limit,
        "P(B<Bmsy)": 1 - _TIE - status,
        "P(F>Fmsy)": paths["F/Fmsy"][..., span] - 1 - _TIE,
    }


def by_replicate(paths: Paths, limit: float, span: slice) -> pd.DataFrame:
    found = samples(paths, limit, span)
    columns = {name: found[name] for name in MEANS}
    columns |= {name: (found[name] > 0).mean(-1) for name in RISKS}
    columns |= {"P(shortfall)": paths["short"][:, span].mean(-1)}
    columns |= {"failures": paths["failed"][:, span].sum(-1)}
    return pd.DataFrame(columns).rename_axis("replicate")


def means(scores: pd.DataFrame) -> pd.Series:
    """Of `by_replicate`, but with the total of the failures."""
    return scores.mean().mask(scores.columns == "failures", scores["failures"].sum())


def errors(scores: pd.DataFrame) -> pd.Series:
    return scores.drop(columns="failures").sem()


def yearly_table(
    paths: Paths, first_year: int, level: float, weights: np.ndarray | None = None
) -> pd.DataFrame:
    """The mean, median and central range of each quantity over the replicates, by year."""
    names = [name for name in _SHOWN if name in paths]
    keys = [(name, first_year + year) for name in names for year in range(paths[name].shape[1])]
    values = np.hstack([paths[name] for name in names])
    shares = [0.5, (1 - level) / 2, (1 + level) / 2]
    with np.errstate(invalid="ignore"):
        if weights is None:
            quantiles = np.quantile(values, shares, axis=0)
        else:
            quantiles = np.transpose([_quantiles(column, shares, weights) for column in values.T])
    return pd.DataFrame(
        np.column_stack([np.average(values, 0, weights), *quantiles]),
        grouped_index(keys, ["quantity", "year"]),
        ["mean", "median", "lower", "upper"],
    )


def _quantiles(values: np.ndarray, shares: list[float], weights: np.ndarray) -> np.ndarray:
    """Each value stands at the middle of its weight. Equal weights give NumPy's quantiles."""
    if np.isnan(values).any():
        return np.full(len(shares), np.nan)
    order = values.argsort(kind="stable")
    middles = weights[order].cumsum() - weights[order] / 2
    return np.interp(middles[0] + np.multiply(shares, np.ptp(middles)), middles, values[order])


def yearly_risk(paths: Paths, first_year: int, limit: float) -> pd.DataFrame:
    events = {
        "P(B<Blim)": paths["B/B0"] < limit * (1 - _TIE),
        "P(B<Bmsy)": paths["B/Bmsy"] < 1 - _TIE,
        "P(F>Fmsy)": paths["F/Fmsy"] > 1 + _TIE,
        "P(shortfall)": paths["short"],
    }
    table = pd.DataFrame({name: pd.Series(event.mean(0)) for name, event in events.items()})
    return table.set_axis(pd.Index(first_year + table.index, name="year"))


def stacked(tables: Mapping[Key, pd.DataFrame], names: list[str]) -> pd.DataFrame:
    """Tables one under another, with their keys in front and in their order."""
    joined = pd.concat(tables, names=names)
    return joined.set_axis(grouped_index(list(joined.index), list(joined.index.names)))
