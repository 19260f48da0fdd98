"""Figures of a two-state fit."""

from functools import partial

import numpy as np

from ecojax.core import EcojaxError, one_of
from ecojax.core.figures import COLOURS, Axes, Figure, key_above, literal
from ecojax.core.verbs import PLOT
from ecojax.inference import Fitted
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.dynamic.model import TwoStateModel
from ecojax.occupancy.dynamic.neighbour_model import CoupledOccupancy, Landscape
from ecojax.occupancy.dynamic.reports import targets
from ecojax.occupancy.shared.figures import Panel, effects_on, figure_of
from ecojax.predictors.figures import draw_intervals, label_ticks


@PLOT.register(TwoStateModel)
def plot(fit: Fitted[TwoStateModel], what: str = "all", *, covariate: str | None = None) -> Figure:
    """Occupancy by season, and the effect of each covariate with the others at typical values.

    Args:
        fit: A fit or a posterior.
        what: "all", "seasons", "effects", or one formula's name, such as "detection".
        covariate: Show only the effects of this one.
    """
    one_of(what, "what", ["all", "seasons", "effects", *fit.model.info.details.specs])
    return figure_of(_panels(fit, what, covariate), covariate)


@PLOT.register(CoupledOccupancy)
def plot_with_neighbours(
    fit: Fitted[CoupledOccupancy], what: str = "all", *, covariate: str | None = None
) -> Figure:
    """Occupancy by season, the effects of neighbours and covariates, and a map of the last season.

    Args:
        fit: A fit or a posterior.
        what: "all", "seasons", "effects", one formula's name, or "map", which needs coordinates.
        covariate: Show only the effects of this one.
    """
    details = fit.model.info.details
    assert isinstance(details, Landscape)
    one_of(what, "what", ["all", "seasons", "effects", "map", *details.specs])
    if what == "map" and details.places.shape[1] != 2:
        raise EcojaxError("A map needs two coordinates for each site, with a radius or kernel.")
    mapped = what in ("all", "map") and details.places.shape[1] == 2 and not covariate
    maps: list[Panel] = [partial(_draw_map, fit, details)] * mapped
    return figure_of(_panels(fit, what, covariate) + maps, covariate)


def _draw_map(fit: Fitted[CoupledOccupancy], details: Landscape, axes: Axes) -> None:
    last = fit.predict("smoothed")["estimate"].to_numpy().reshape(len(details.places), -1)[:, -1]
    size = min(60, 12_000 / len(last))
    x, y = details.places.to_numpy().T
    marks = axes.scatter(x, y, size, last, vmin=0, vmax=1, linewidths=0)
    axes.figure.colorbar(marks, label=literal(f"occupancy in season {details.grid.seasons[-1]}"))
    east, north = map(literal, details.places)
    axes.set(xlabel=east, ylabel=north, aspect="equal")


def _panels(fit: Fitted[TwoStateModel], what: str, covariate: str | None) -> list[Panel]:
    names, known = fit.model.info.details.specs, targets(fit.model)
    chosen = [name for name in names if what in ("all", "effects", name)]
    seasons = [partial(_draw_seasons, fit)] if what in ("all", "seasons") and not covariate else []
    return [
        *seasons,
        *(e for name in chosen for e in effects_on(fit, name, known[name], covariate)),
    ]


def _draw_seasons(fit: Fitted[TwoStateModel], axes: Axes) -> None:
    seasons, y = fit.model.info.details.grid.seasons, np.asarray(fit.model.y)
    projected, smoothed = (
        fit.derived[fit.derived.index.str.startswith(name)] for name in ("projected", "smoothed")
    )
    surveyed = (y != MISSING).any(1).sum(1)
    naive = (y > 0).any(1).sum(1) / np.where(surveyed > 0, surveyed, np.nan)
    positions = np.arange(len(seasons))
    draw_intervals(axes, positions, projected, len(seasons) > 1, "projected")
    axes.plot(positions, smoothed["estimate"], "s", ms=4, color=COLOURS[1], label="smoothed")
    axes.plot(positions, naive, "x", color="grey", label="naive")
    label_ticks(axes, seasons)
    axes.set(xlabel="season", ylabel="share of sites occupied", ylim=(0, 1.02))
    key_above(axes)
