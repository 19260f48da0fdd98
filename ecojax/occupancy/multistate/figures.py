"""Figures of a multistate fit."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError
from ecojax.core.arguments import one_of
from ecojax.core.figures import COLOURS, panels
from ecojax.inference import Fit
from ecojax.occupancy.dynamic.figures import (
    draw_effect,
    draw_matrix,
    draw_outcomes,
    effects_on,
    label_ticks,
)
from ecojax.occupancy.multistate.structure import Row, support
from ecojax.occupancy.multistate.summaries import estimated_cells
from ecojax.occupancy.shared.reports import occupancy_model

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MATRICES = ("occupancy", "transition", "detection")


def plot(fit: Fit, what: str = "all") -> "Figure":
    """The states by season, the mean matrices, and the effect of each covariate on each row.

    Args:
        fit: A fit or a posterior of a multistate model.
        what: "all", "seasons", "matrices", "effects", or the effects on one matrix, row or cell,
            such as "transition", "transition[0>*]" or "transition[0>1]".
    """
    targets = [n for n in occupancy_model(fit, "plot").targets() if n.startswith(_MATRICES)]
    one_of(what, "what", ["all", "seasons", "matrices", "effects", *targets])
    rows = [name for name in targets if name == "occupancy" or name.endswith("*]")]
    chosen = [name for name in rows if what in ("all", "effects", name.partition("[")[0])]
    effects = [e for name in chosen or {what}.intersection(targets) for e in effects_on(fit, name)]
    matrices = _mean_matrices(fit) if what in ("all", "matrices") else {}
    first = int(what in ("all", "seasons"))
    if not (first or matrices or effects):
        raise EcojaxError("There are no covariates to plot. Use fit.plot('seasons').")
    figure, axes = panels(first + len(matrices) + len(effects))
    if first:
        _draw_seasons(axes[0], fit)
    for panel, (title, matrix) in zip(axes[first:], matrices.items(), strict=False):
        draw_matrix(panel, title, matrix)
    for panel, effect in zip(axes[first + len(matrices) :], effects, strict=True):
        draw_effect(panel, effect)
    return figure


def _derived(fit: Fit, key: str) -> pd.DataFrame:
    return fit.derived[fit.derived.index.str.startswith(f"{key}[")]


def _draw_seasons(axes: Any, fit: Fit) -> None:
    seasons, states = fit.model.info.details.grid.seasons, fit.model.info.details.labels.states
    positions, band = np.arange(len(seasons)), len(seasons) > 1
    index = pd.CategoricalIndex(np.repeat(states, len(seasons)), states, name="state")
    draw_outcomes(axes, positions, _derived(fit, "projected").set_axis(index), band)
    if band:
        smoothed = _derived(fit, "smoothed")["estimate"].to_numpy().reshape(len(states), -1)
        for state, shares in enumerate(smoothed):
            axes.plot(positions, shares, "s", ms=4, color=COLOURS[state % len(COLOURS)])
        axes.set_title("lines: projected; squares: smoothed", fontsize="medium")
    label_ticks(axes, seasons)
    axes.set(xlabel="season", ylabel="share of sites", ylim=(0, 1.02))


def _mean_matrices(fit: Fit) -> dict[str, pd.DataFrame]:
    """Structural zeros are NaN."""
    model: Any = fit.model
    structure, (states, categories, methods) = model.process.structure, model.info.details.labels

    def filled(name: str, matrices: list[tuple[Row, ...]], columns: int) -> np.ndarray:
        values = np.where([support(rows, columns) for rows in matrices], 1, np.nan)
        estimates = _derived(fit, f"mean_{name}")["estimate"]
        for place, estimate in zip(estimated_cells(matrices), estimates, strict=True):
            values[place] = estimate
        return values

    found = {}
    if structure.transition:
        (values,) = filled("transition", [structure.transition], len(states))
        axes = pd.Index(states, name="from"), pd.Index(states, name="to")
        found["mean transition"] = pd.DataFrame(values, *axes)
    axes = pd.Index(states, name="true state"), pd.Index(categories, name="observed")
    for code, values in enumerate(filled("detection", structure.detection, len(categories))):
        by = f" by {methods[code]}" if methods else ""
        found[f"mean detection{by}"] = pd.DataFrame(values, *axes)
    return found
