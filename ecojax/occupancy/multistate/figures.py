"""Figures of a multistate fit."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from ecojax.core import one_of
from ecojax.core.figures import COLOURS, Axes, Figure
from ecojax.core.verbs import PLOT
from ecojax.inference import Fitted
from ecojax.occupancy.multistate.likelihood import Row, support
from ecojax.occupancy.multistate.matrices import MATRICES
from ecojax.occupancy.multistate.model import Multistate, estimated_cells
from ecojax.occupancy.multistate.reports import targets
from ecojax.occupancy.shared.figures import Panel, draw_matrix, draw_outcomes, effects_on, figure_of
from ecojax.predictors.figures import label_ticks


@PLOT.register(Multistate)
def plot(fit: Fitted[Multistate], what: str = "all", *, covariate: str | None = None) -> Figure:
    """The states by season, the mean matrices, and the effect of each covariate on each row.

    Args:
        fit: A fit or a posterior.
        what: "all", "seasons", "matrices", "effects", or the effects on one matrix, row or cell,
            such as "transition", "transition[0>*]" or "transition[0>1]".
        covariate: Show only the effects of this one.
    """
    known = {name: one for name, one in targets(fit.model).items() if name.startswith(MATRICES)}
    one_of(what, "what", ["all", "seasons", "matrices", "effects", *known])
    drawings: list[Panel] = []
    if what in ("all", "seasons") and not covariate:
        drawings.append(partial(_draw_seasons, fit))
    if what in ("all", "matrices") and not covariate:
        drawings += [partial(draw_matrix, *each) for each in _mean_matrices(fit).items()]
    rows = [name for name in known if name == "occupancy" or name.endswith("*]")]
    chosen = [name for name in rows if what in ("all", "effects", name.partition("[")[0])]
    for name in chosen or {what}.intersection(known):
        drawings += effects_on(fit, name, known[name], covariate)
    return figure_of(drawings, covariate)


def _derived(fit: Fitted[Multistate], key: str) -> pd.DataFrame:
    return fit.derived[fit.derived.index.str.startswith(f"{key}[")]


def _draw_seasons(fit: Fitted[Multistate], axes: Axes) -> None:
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


def _mean_matrices(fit: Fitted[Multistate]) -> dict[str, pd.DataFrame]:
    """Structural zeros are NaN."""
    model = fit.model
    structure, (states, categories, methods) = model.process.structure, model.info.details.labels

    def filled(name: str, matrices: Sequence[tuple[Row, ...]], columns: int) -> np.ndarray:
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
