"""The panels that the figures of occupancy models share."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError
from ecojax.core.figures import COLOURS, Axes, Figure, literal, note_held, panels, rug
from ecojax.inference import Fitted
from ecojax.occupancy.shared.model import SiteModel
from ecojax.occupancy.shared.reports import Target, probabilities
from ecojax.predictors.figures import check_drawn, draw_intervals, is_chosen, label_ticks
from ecojax.predictors.maps import Map

Panel: TypeAlias = Callable[[Axes], None]

_CURVE_POINTS = 60


def figure_of(drawings: Sequence[Panel], covariate: str | None = None) -> Figure:
    check_drawn(drawings, covariate)
    if not drawings:
        raise EcojaxError("There are no covariates to plot. Use fit.plot('seasons').")
    figure, grid = panels(len(drawings))
    for axes, draw in zip(grid, drawings, strict=True):
        draw(axes)
    return figure


def effects_on(
    fit: Fitted[SiteModel], name: str, target: Target, covariate: str | None = None
) -> list[Panel]:
    """Only fitted values are used, so every level is one that has a coefficient."""
    details = fit.model.info.details
    sample: dict[str, pd.Series] = {}
    surface = None
    for predictor in target.predictors:
        table, rows = details.samples[predictor]
        if covariates := details.specs[predictor].formula.terms.covariates:
            sample |= table.select(covariates).take(np.flatnonzero(rows)).to_frame().items()
            surface = Map.of(details.specs[predictor], table.take(np.flatnonzero(rows))) or surface
    if not sample:
        return []
    typical = {column: _typical(values) for column, values in sample.items()}
    effects: list[Panel] = []
    if not (chosen := [column for column in sample if is_chosen(column, covariate)]):
        return []
    if surface:  # the map stands for the coordinates, and the curves are for its centre
        typical |= surface.centre()
        sample = {column: v for column, v in sample.items() if column not in surface.places}
        if target.outcomes is None and not set(chosen).isdisjoint(surface.places):
            mapped = probabilities(fit, {name: target}, name, surface.rows(typical), 0.95)
            effects.append(partial(surface.draw, name, mapped["estimate"], typical))
        if not sample:
            return effects
    ranges = [_range(values) for values in sample.values()]
    data = pd.concat([pd.DataFrame(typical | {one.name: one}) for one in ranges], ignore_index=True)
    predicted, start = probabilities(fit, {name: target}, name, data, 0.95), 0
    levelled = "".join(column for each in target.predictors for column in details.specs[each].names)
    for values in ranges:
        numeric = pd.api.types.is_numeric_dtype(values) and f"factor({values.name}" not in levelled
        size = len(values) * len(predicted) // len(data)
        part = predicted.iloc[start : (start := start + size)]
        band, held = (
            numeric and len(values) > 2,
            {k: typical[k] for k in sample if k != values.name},
        )
        if values.name in chosen:
            effects.append(
                partial(
                    _draw_effect, name, values, part, sample[values.name] if band else None, held
                )
            )
    return effects


def _draw_effect(
    name: str,
    x: pd.Series,
    table: pd.DataFrame,
    data: pd.Series | None,
    held: Mapping[str, object],
    axes: Axes,
) -> None:
    """One curve, or one for each outcome. Without `data` along it, the covariate has levels."""
    band = data is not None
    draw = draw_intervals if table.index.nlevels == 1 else draw_outcomes
    draw(axes, x.to_numpy() if band else np.arange(len(x)), table, band)
    note_held(axes, held)
    if data is not None:
        rug(axes, data)
    else:
        label_ticks(axes, [f"{value:g}" if isinstance(value, float) else value for value in x])
    axes.set(xlabel=literal(x.name), ylabel=literal(name), ylim=(0, 1.02))


def draw_outcomes(axes: Axes, x: np.ndarray, table: pd.DataFrame, band: bool) -> None:
    """A series for each outcome, which is a categorical last level of the index."""
    outcomes = table.index.get_level_values(-1)
    codes = np.unique(outcomes.codes)
    for place, code in enumerate(codes):
        shift = 0 if band else 0.3 * (place - (len(codes) - 1) / 2) / len(codes)
        label, part = literal(outcomes.categories[code]), table[outcomes.codes == code]
        draw_intervals(axes, x + shift, part, band, label, COLOURS[code % len(COLOURS)])
    axes.legend(
        title=outcomes.name,
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        loc="upper left",
        bbox_to_anchor=(1, 1),
    )


def draw_matrix(title: str, matrix: pd.DataFrame, axes: Axes) -> None:
    """Probabilities, with a dash for NaN."""
    axes.imshow(matrix, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (row, column), value in np.ndenumerate(matrix.to_numpy()):
        text, colour = "-" if np.isnan(value) else f"{value:.2f}", "w" if value > 0.6 else "k"
        axes.text(column, row, text, ha="center", va="center", color=colour)
    label_ticks(axes, matrix.columns, len(matrix.columns))
    axes.set_yticks(range(len(matrix)), map(literal, matrix.index))
    axes.set(xlabel=matrix.columns.name, ylabel=matrix.index.name)
    axes.set_title(literal(title), fontsize="medium")


def _typical(column: pd.Series) -> object:
    if pd.api.types.is_numeric_dtype(column):
        return np.sort(column)[len(column) // 2]
    return column.mode().iloc[0]


def _range(column: pd.Series) -> pd.Series:
    """Unlike a `FormulaModel`'s figure, this keeps every value where there are few."""
    values = column.drop_duplicates().sort_values()
    if pd.api.types.is_numeric_dtype(values) and len(values) > _CURVE_POINTS:
        targets = np.linspace(values.iloc[0], values.iloc[-1], _CURVE_POINTS)
        values = values.iloc[np.unique(values.searchsorted(targets))]
    return values.reset_index(drop=True)
