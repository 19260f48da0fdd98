"""Figures of an occupancy fit."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError
from ecojax.core.arguments import one_of
from ecojax.core.figures import COLOURS, literal, panels
from ecojax.inference import Fit
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.shared.reports import occupancy_model, predict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVE_POINTS = 60
_MOST_TICKS = 10


class Effect(NamedTuple):
    """Predictions along one covariate."""

    target: str
    covariate: str
    values: pd.Series
    predicted: pd.DataFrame
    continuous: bool


def plot(fit: Fit, what: str = "all") -> "Figure":
    """Occupancy by season, and the effect of each covariate with the others at typical values.

    Args:
        fit: A fit of an occupancy model.
        what: "all", "seasons", "effects", or one predictor such as "detection".
    """
    names = list(occupancy_model(fit, "plot").info.details.specs)
    one_of(what, "what", ["all", "seasons", "effects", *names])
    chosen = [name for name in names if what in ("all", "effects", name)]
    effects = [effect for name in chosen for effect in effects_on(fit, name)]
    first = int(what in ("all", "seasons"))
    if not first and not effects:
        raise EcojaxError("There are no covariates to plot. Use fit.plot('seasons').")
    figure, axes = panels(first + len(effects))
    if first:
        _draw_seasons(axes[0], fit)
    for panel, effect in zip(axes[first:], effects, strict=True):
        draw_effect(panel, effect)
    return figure


def _draw_seasons(axes: Any, fit: Fit) -> None:
    model = occupancy_model(fit, "plot")
    seasons, y = model.info.details.grid.seasons, np.asarray(model.y)
    projected, smoothed = (
        fit.derived[fit.derived.index.str.startswith(name)] for name in ("projected", "smoothed")
    )
    surveyed = (y != MISSING).any(1).sum(1)
    naive = (y > 0).any(1).sum(1) / np.where(surveyed > 0, surveyed, np.nan)
    positions = np.arange(len(seasons))
    _draw_estimates(axes, positions, projected, len(seasons) > 1, "projected, 95% interval")
    axes.plot(positions, smoothed["estimate"], "s", ms=4, color=COLOURS[1], label="smoothed")
    axes.plot(positions, naive, "x", color="grey", label="naive (share seen)")
    label_ticks(axes, seasons)
    axes.set(xlabel="season", ylabel="share of sites occupied", ylim=(0, 1.02))
    axes.legend(frameon=False, fontsize="small")


def draw_effect(axes: Any, effect: Effect) -> None:
    """One curve, or one for each outcome."""
    positions = effect.values if effect.continuous else np.arange(len(effect.values))
    if effect.predicted.index.nlevels == 1:
        _draw_estimates(axes, positions, effect.predicted, effect.continuous, None)
    else:
        draw_outcomes(axes, positions, effect.predicted, effect.continuous)
    if not effect.continuous:
        label_ticks(axes, [f"{v:g}" if isinstance(v, float) else v for v in effect.values])
    axes.set(xlabel=literal(effect.covariate), ylabel=literal(effect.target), ylim=(0, 1.02))


def draw_outcomes(axes: Any, x: Any, table: pd.DataFrame, band: bool) -> None:
    """A series for each outcome, which is a categorical last level of the index."""
    outcomes = table.index.get_level_values(-1)
    codes = np.unique(outcomes.codes)
    for place, code in enumerate(codes):
        shift = 0 if band else 0.3 * (place - (len(codes) - 1) / 2) / len(codes)
        label, part = literal(outcomes.categories[code]), table[outcomes.codes == code]
        _draw_estimates(axes, x + shift, part, band, label, COLOURS[code % len(COLOURS)])
    axes.legend(title=outcomes.name, frameon=False, fontsize="small", title_fontsize="small")


def _draw_estimates(
    axes: Any, x: Any, table: pd.DataFrame, band: bool, label: str | None, colour: str = COLOURS[0]
) -> None:
    if band:
        axes.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.2, lw=0)
    else:
        axes.vlines(x, table["lower"], table["upper"], color=colour)
        axes.set_xlim(-0.5, len(x) - 0.5)
    axes.plot(x, table["estimate"], "-" if band else "o", color=colour, label=label)


def draw_matrix(axes: Any, title: str, matrix: pd.DataFrame) -> None:
    """Probabilities, with a dash for NaN."""
    axes.imshow(matrix, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    for (row, column), value in np.ndenumerate(matrix.to_numpy()):
        text, colour = "-" if np.isnan(value) else f"{value:.2f}", "w" if value > 0.6 else "k"
        axes.text(column, row, text, ha="center", va="center", color=colour)
    label_ticks(axes, matrix.columns, len(matrix.columns))
    axes.set_yticks(range(len(matrix)), map(literal, matrix.index))
    axes.set(xlabel=matrix.columns.name, ylabel=matrix.index.name)
    axes.set_title(literal(title), fontsize="medium")


def label_ticks(axes: Any, labels: Any, most: int = _MOST_TICKS) -> None:
    shown = range(0, len(labels), -(-len(labels) // most))
    texts = [literal(labels[position]) for position in shown]
    slanted = sum(map(len, texts)) > 40
    axes.set_xticks(shown, texts, **({"rotation": 45, "ha": "right"} if slanted else {}))


def effects_on(fit: Fit, name: str) -> list[Effect]:
    """Only fitted values are used, so every level is one that has a coefficient."""
    details, predictors = (
        fit.model.info.details,
        occupancy_model(fit, "plot").targets()[name].predictors,
    )
    sample: dict[Any, pd.Series] = {}
    for predictor in predictors:
        table, rows = details.samples[predictor]
        if covariates := details.specs[predictor].formula.terms.covariates:
            sample |= table.select(covariates).take(np.flatnonzero(rows)).to_frame().items()
    if not sample:
        return []
    typical = {column: _typical(values) for column, values in sample.items()}
    ranges = {column: _range(values) for column, values in sample.items()}
    frames = [pd.DataFrame(typical | {column: values}) for column, values in ranges.items()]
    newdata = pd.concat(frames, ignore_index=True)
    predicted, start, effects = predict(fit, name, newdata), 0, []
    levelled = "".join(column for each in predictors for column in details.specs[each].names)
    for column, values in ranges.items():
        numeric = pd.api.types.is_numeric_dtype(values) and f"factor({column}" not in levelled
        size = len(values) * len(predicted) // len(newdata)
        part = predicted.iloc[start : (start := start + size)]
        effects.append(Effect(name, column, values, part, numeric and len(values) > 2))
    return effects


def _typical(column: pd.Series) -> Any:
    if pd.api.types.is_numeric_dtype(column):
        return np.sort(column)[len(column) // 2]
    return column.mode().iloc[0]


def _range(column: pd.Series) -> pd.Series:
    values = column.drop_duplicates().sort_values()
    if pd.api.types.is_numeric_dtype(values) and len(values) > _CURVE_POINTS:
        targets = np.linspace(values.iloc[0], values.iloc[-1], _CURVE_POINTS)
        values = values.iloc[np.unique(values.searchsorted(targets))]
    return values.reset_index(drop=True)
