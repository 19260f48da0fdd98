"""The panels that the figures of several species share."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, one_of
from ecojax.core.figures import COLOURS, Axes, Figure, key_above, literal, note_held, rug
from ecojax.inference import Fitted
from ecojax.occupancy.shared.figures import Panel, figure_of
from ecojax.occupancy.shared.species.model import SpeciesModel
from ecojax.occupancy.shared.species.reports import estimates, targets
from ecojax.predictors.figures import draw_intervals, is_chosen, label_ticks

Panels: TypeAlias = Mapping[str, Callable[[], list[Panel]]]

_CURVE_POINTS = 30
_MOST_NAMES = 30  # along an axis


def figure(
    choices: Panels, what: str | None, usual: tuple[str, ...], covariate: str | None
) -> Figure:
    if covariate is not None:
        one_of(what or "effects", "With a covariate, what", ["effects"])
        return figure_of(choices["effects"](), covariate)
    names = usual if what is None else [one_of(what, "what", choices)]
    if not (drawings := [panel for name in names for panel in choices[name]()]):
        raise EcojaxError(f"The model has no {what} to plot. Use fit.plot().")
    return figure_of(drawings)


def common_panels(fit: Fitted[SpeciesModel], level: float, covariate: str | None) -> Panels:
    def table(what: str) -> pd.DataFrame:
        return estimates(fit, targets(fit.model)[what], None, level)

    def species() -> list[Panel]:
        names = "mean_occupancy", "mean_detection"
        return [partial(draw_ranked, name.replace("_", " "), table(name), (0, 1)) for name in names]

    return {
        "species": species,
        "richness": lambda: [partial(_draw_richness, table("richness"))],
        "effects": lambda: [
            panel
            for name in ("occupancy", "detection")
            for panel in _effects(fit, name, level, covariate)
        ],
    }


def draw_ranked(
    label: str, table: pd.DataFrame, limits: tuple[float, float] | None, axes: Axes
) -> None:
    """A point and a bar for each row, from the lowest estimate up."""
    table, places = table.sort_values("estimate"), np.arange(len(table))
    few = len(table) <= _MOST_NAMES
    axes.hlines(places, table["lower"], table["upper"], COLOURS[0], lw=1.2 if few else 0.6)
    axes.plot(table["estimate"], places, "o", markersize=4 if few else 1.5)
    axes.set(xlabel=literal(label), ylim=(-0.7, len(table) - 0.3))
    if limits:
        axes.set_xlim(limits)
    if few:
        size = min(10, 170 / len(table))
        axes.set_yticks(places, map(literal, table.index), fontsize=size)
    else:
        axes.set(yticks=[], ylabel=f"{table.index.name}, in order")


def _draw_richness(table: pd.DataFrame, axes: Axes) -> None:
    table, places = table.sort_values("estimate"), np.arange(1, len(table) + 1)
    limits = table["lower"], table["upper"]
    axes.fill_between(places, *limits, step="mid", color=COLOURS[0], alpha=0.2, lw=0)
    axes.plot(places, table["estimate"].to_numpy(), label="estimated")
    axes.plot(places, table["observed"].to_numpy(), ".", markersize=3, label="detected")
    axes.set(xlabel="sites, in order", ylabel="species at the site")
    axes.locator_params(integer=True)
    key_above(axes)


def _effects(
    fit: Fitted[SpeciesModel], name: str, level: float, covariate: str | None
) -> list[Panel]:
    """Each covariate over its fitted values, with the others at typical ones."""
    records, target = fit.model.records, targets(fit.model)[name]
    sample: dict[str, pd.Series] = {}
    factors = ""
    for key, (spec, grid, _) in fit.model.info.details.parts.items():
        if key.startswith(target.parts):
            columns = spec.without_fields().formula.terms.covariates
            sample |= grid.table.select(columns).take(grid.rows[grid.rows >= 0]).to_frame().items()
            factors += "".join(spec.names)
    traits = records.traits(sample)
    if not (sample := {key: values for key, values in sample.items() if key not in traits}):
        return []
    ordered = {column: values.sort_values() for column, values in sample.items()}
    typical = {column: values.iloc[len(values) // 2] for column, values in ordered.items()}
    ranges = []
    for column, values in ordered.items():
        distinct = values.drop_duplicates()
        curve = pd.api.types.is_numeric_dtype(values) and f"factor({column}" not in factors
        if curve := curve and len(distinct) > 2:
            points = np.linspace(distinct.iloc[0], distinct.iloc[-1], _CURVE_POINTS)
            ranks = np.linspace(0, len(distinct) - 1, _CURVE_POINTS, dtype=int)  # for a skewed one
            distinct = distinct.iloc[np.union1d(distinct.searchsorted(points), ranks)]
        ranges.append((distinct, curve))
    rows = [pd.DataFrame(typical | {x.name: x.to_numpy()}) for x, _ in ranges]
    predicted = estimates(fit, target, pd.concat(rows, ignore_index=True), level, fields=False)
    ends = len(records.names) * np.cumsum([0, *map(len, rows)])
    return [
        partial(_draw_effect, name, x, predicted.iloc[start:end], curve, sample[x.name], typical)
        for (x, curve), start, end in zip(ranges, ends, ends[1:], strict=False)
        if is_chosen(x.name, covariate)
    ]


def _draw_effect(
    name: str,
    x: pd.Series,
    table: pd.DataFrame,
    curve: bool,
    data: pd.Series,
    typical: Mapping[str, object],
    axes: Axes,
) -> None:
    """Each species with its interval, or if colours would run out, thin lines and their mean."""
    at, count = x.to_numpy() if curve else np.arange(len(x)), len(table) // len(x)
    if count <= len(COLOURS):
        for place, colour in enumerate(COLOURS[:count]):
            own, shift = table.iloc[place::count], 0.4 * (place - (count - 1) / 2) / count
            draw_intervals(
                axes, at + shift * (not curve), own, curve, literal(own.index[0][-1]), colour
            )
    else:
        each = table["estimate"].to_numpy().reshape(len(x), count)
        axes.plot(at, each, color=COLOURS[0], lw=0.6, alpha=0.4)[0].set_label("each species")
        axes.plot(at, each.mean(1), color=COLOURS[1], lw=2, label="their mean")
    note_held(axes, {key: value for key, value in typical.items() if key != x.name})
    if curve:
        rug(axes, data)
    else:
        label_ticks(axes, [f"{value:g}" if isinstance(value, float) else value for value in x])
    axes.set(xlabel=literal(x.name), ylabel=name, ylim=(0, 1.02))
    axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
