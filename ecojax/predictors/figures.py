"""Figures of estimates with intervals, and of the effect of each covariate of a formula."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ecojax.core import EcojaxError, one_of
from ecojax.core.figures import Axes, Figure, literal, note_held, panels, rug, shade
from ecojax.core.verbs import PLOT
from ecojax.inference import Fitted
from ecojax.predictors.maps import Map
from ecojax.predictors.model import FormulaModel
from ecojax.predictors.reports import predict
from ecojax.predictors.specs import PredictorSpec
from ecojax.tables import Table
from ecojax.tables.cells import fold

_CURVE_POINTS = 60
_MOST_LETTERS = 40  # in all the labels of an axis, before they slant


@PLOT.register(FormulaModel)
def plot(
    fit: Fitted[FormulaModel],
    what: str | None = None,
    *,
    covariate: str | None = None,
    level: float = 0.95,
) -> Figure:
    """Each part against each of its covariates, with the others and the groups at typical values.

    A part with a field also has a map.

    Args:
        fit: A fit or a posterior of a `FormulaModel`.
        what: One part's name. By default, all of them.
        covariate: Show only the effects of this one.
        level: The coverage of the intervals.
    """
    parts = fit.model.info.details.parts
    drawings = effect_panels(
        fit, parts if what is None else [one_of(what, "what", parts)], level, covariate=covariate
    )
    check_drawn(drawings, covariate)
    figure, all_axes = panels(len(drawings))
    for axes, draw in zip(all_axes, drawings, strict=True):
        draw(axes)
    return figure


def effect_panels(
    fit: Fitted[FormulaModel],
    names: Iterable[str],
    level: float,
    report: Callable[..., pd.DataFrame] = predict,
    covariate: str | None = None,
) -> list[Callable[[Axes], None]]:
    """What draws each curve of these parts, and then each map. `report` is like `predict`."""
    curves: list[Callable[[Axes], None]] = []
    maps: list[Callable[[Axes], None]] = []
    for name in names:
        spec, grid, _ = fit.model.info.details.parts[name]
        fitted = grid.table.take(grid.rows[grid.rows >= 0])
        surface = Map.of(spec, fitted)
        if surface and any(is_chosen(place, covariate) for place in surface.places):
            typical = _along_covariates(spec, fitted)[2]
            estimates = report(fit, name, surface.rows(typical))["estimate"]
            maps.append(partial(surface.draw, name, estimates, typical))
        data, ranges, typical = _along_covariates(spec.without_fields(), fitted)
        predicted, start = report(fit, name, data, effects=False, level=level), 0
        for values in ranges:
            table = predicted.iloc[start : (start := start + len(values))]
            if is_chosen(values.name, covariate):
                held = {key: value for key, value in typical.items() if key != values.name}
                curves.append(partial(_draw_curve, name, values, table, fitted, held))
    return curves + maps


def _draw_curve(
    name: str,
    values: pd.Series,
    table: pd.DataFrame,
    fitted: Table,
    held: Mapping[str, object],
    axes: Axes,
) -> None:
    draw_estimates(axes, values, table)
    note_held(axes, held)
    if pd.api.types.is_numeric_dtype(values) and len(values) > 2:
        rug(axes, fitted.numbers(str(values.name)))
    axes.set(xlabel=literal(values.name), ylabel=literal(name))


def draw_estimates(axes: Axes, x: ArrayLike, table: pd.DataFrame, label: str | None = None) -> None:
    """A table's `estimate`, `lower` and `upper`: a curve if `x` is numbers, and else points."""
    at, label = pd.Series(x), label and literal(label)
    band = pd.api.types.is_numeric_dtype(at) and len(at) > 2
    draw_intervals(axes, at.to_numpy() if band else np.arange(len(at)), table, band, label)
    if not band:
        label_ticks(axes, at.tolist(), len(at))


def draw_intervals(
    axes: Axes,
    x: np.ndarray,
    table: pd.DataFrame,
    band: bool,
    label: str | None = None,
    colour: str | None = None,
) -> None:
    """A curve with a band, or else points with bars, which lie at or beside 0, 1 and so on."""
    style = "-" if band else "o"
    (line,) = axes.plot(x, table["estimate"].to_numpy(), style, color=colour, label=label)
    limits = table["lower"], table["upper"]
    if band:
        shade(axes, x, *limits, line.get_color())
    else:
        axes.vlines(x, *limits, color=line.get_color())
        axes.set_xlim(-0.5, len(x) - 0.5)


def label_ticks(axes: Axes, labels: Sequence[object], most: int = 10) -> None:
    """Name the places 0, 1 and so on, or no more than `most` of them."""
    shown = range(0, len(labels), -(-len(labels) // most) if len(labels) else 1)
    texts = [literal(labels[place]) for place in shown]
    if len("".join(texts)) > _MOST_LETTERS:
        axes.set_xticks(shown, texts, rotation=45, ha="right")
    else:
        axes.set_xticks(shown, texts)


def _along_covariates(
    spec: PredictorSpec, table: Table
) -> tuple[pd.DataFrame, list[pd.Series], dict[str, object]]:
    """Rows that vary one covariate at a time over its fitted values; those; and typical ones."""
    if not (covariates := spec.formula.terms.covariates):
        return pd.DataFrame({"all": [0]}), [pd.Series([""], name="")], {}
    typical, ranges, frames = {}, [], []
    sample, names = table.select(covariates).to_frame(), "".join(spec.names)
    for column, values in sample.items():
        distinct = values.drop_duplicates().sort_values()
        if numeric := pd.api.types.is_numeric_dtype(values) and f"factor({column}" not in names:
            targets = np.linspace(distinct.iloc[0], distinct.iloc[-1], _CURVE_POINTS)
            distinct = distinct.iloc[np.unique(distinct.searchsorted(targets))]
        typical[column] = np.sort(values)[len(values) // 2] if numeric else values.mode().iloc[0]
        frames.append({column: distinct.to_numpy()})
        ranges.append(distinct if numeric else distinct.astype(str))
    rows = pd.concat([pd.DataFrame(typical | one) for one in frames], ignore_index=True)
    return rows, ranges, typical


def is_chosen(column: object, covariate: str | None) -> bool:
    return covariate is None or fold(str(column)) == fold(str(covariate))


def check_drawn(drawings: Sized, covariate: str | None) -> None:
    if covariate is not None and not drawings:
        raise EcojaxError(f"No formula in this figure has '{covariate}'. Check it, and what=.")
