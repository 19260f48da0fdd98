"""The summary figure of a catch-at-age fit."""

from itertools import cycle
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ecojax.core import Params, one_of
from ecojax.core.figures import COLOURS, Axes, Figure, band, key_above, literal, panels
from ecojax.core.verbs import PLOT
from ecojax.fisheries.catch_at_age.model import CatchAtAge
from ecojax.fisheries.shared.age_stock import summary_f
from ecojax.fisheries.shared.figures import FIGURES, finish
from ecojax.fisheries.shared.sources import evaluated, history_of
from ecojax.fisheries.shared.status import trajectory
from ecojax.inference import Fitted
from ecojax.likelihoods.stocks.selectivity import Lengths

_PANELS = {"B": "Spawning biomass", "F": "F", "recruits": "Recruits", "catch": "Catch"}


@PLOT.register(CatchAtAge)
def plot(
    fit: Fitted[CatchAtAge],
    what: Literal["summary", "trajectory", "kobe"] = "summary",
    *,
    level: float = 0.95,
) -> Figure:
    """The assessment.

    Args:
        what: "summary" for the stock's history, selectivity, and recruits against spawners;
            "trajectory" for its status and the fit to each series; or "kobe".
        level: The coverage of the intervals.
    """
    if one_of(what, "what", ("summary", *FIGURES)) != "summary":
        return FIGURES[what](fit, level=level)
    history, table, model = history_of(fit), trajectory(fit, level=level), fit.model
    names, several = model.info.details.fleets, model.population.several
    fleets, by_length = evaluated(_fleets, model, fit.params), _by_length(model)
    figure, grid = panels(len(_PANELS) + 2 + bool(by_length), columns=3 + bool(by_length))
    for axes, name in zip(grid, _PANELS, strict=False):
        band(axes, table.loc[name], "0.2" if several else COLOURS[0], "all" * several)
    colours = dict(zip(dict.fromkeys((*names, *by_length)), cycle(COLOURS)))
    for name, fleet, rows in zip(names, fleets, model.catches.rows, strict=True):
        colour, seen = colours[name], np.asarray(model.catches.weights)[rows] > 0
        reported = (np.exp(model.log_catch[rows]) * seen * fleet["worth"]).sum(0)[seen.any(0)]
        style = {"color": colour if several else "0.2", "markersize": 3}
        grid[3].plot(model.years[seen.any(0)], reported, "o", **style)
        if several:
            grid[1].plot(model.years, fleet["F"], color=colour, label=literal(name))
            grid[3].plot(model.years, fleet["catch"], color=colour)
        label = f"{literal(name)}, {model.years[-1]}" if several else str(model.years[-1])
        _selectivity_by_age(grid[4], model, fleet["fishing"], colour, label)
    for axes, label in zip(grid, _PANELS.values(), strict=False):
        finish(axes, label)
    if several:
        key_above(grid[1])
    for name, lengths in by_length.items():
        _selectivity_by_length(grid[5], lengths, fit.params, colours[name], literal(name))
    spawners, recruits = (table.loc[name, "estimate"].to_numpy() for name in ("B", "recruits"))
    lag, across = history.first_age, np.linspace(0, 1.1 * spawners.max(), 100)
    assert history.recruitment is not None
    grid[-1].plot(across, history.recruitment.median(across))  # type: ignore[arg-type]
    grid[-1].plot(spawners[: len(spawners) - lag], recruits[lag:], "o", color="0.2", markersize=4)
    grid[-1].set(xlabel=_PANELS["B"], ylabel="Recruits", xlim=(0, None), ylim=(0, None))
    grid[-1].locator_params("x", nbins=5)
    return figure


def _selectivity_by_age(
    axes: Axes, model: CatchAtAge, fishing: Array, colour: str, label: str
) -> None:
    ages, selectivity = model.population.ages, fishing / fishing.max(1, keepdims=True)
    earlier = {"color": colour, "alpha": 0.15} if model.population.several else {"color": "0.8"}
    axes.plot(ages, selectivity.T, linewidth=0.6, **earlier)
    axes.plot(ages, selectivity[-1], "o-", color=colour, label=label)
    axes.set(xlabel="Age", ylabel="Selectivity", ylim=(0, 1.05))
    axes.locator_params("x", integer=True)
    key_above(axes)


def _selectivity_by_length(
    axes: Axes, lengths: Lengths, params: PyTree, colour: str, label: str
) -> None:
    oldest = np.exp(lengths.log_chances[-1]) @ lengths.nodes
    across = np.linspace(0, 1.25 * oldest, 200)
    axes.plot(across, np.exp(lengths.gear.logs(params, across)), color=colour, label=label)
    axes.set(xlabel="Length", ylabel="Selectivity", xlim=(0, None), ylim=(0, 1.05))
    key_above(axes)


def _by_length(model: CatchAtAge) -> dict[str, Lengths]:
    """The fleets and indices that have a curve by length of their own."""
    labels = model.info.details
    fleets = zip(labels.fleets, model.population.fleets, strict=True)
    own = {name: fleet.lengths for name, fleet in fleets if fleet.lengths is not None}
    indices = model.surveys.lengths.items()
    return own | {labels.indices.names[series]: one for series, one in indices if one.gear.prefix}


def _fleets(model: CatchAtAge, params: Params) -> list[dict[str, Array]]:
    """`worth` is what one reported fish, or one unit of a total, adds to the weight caught."""
    population, catches, found = model.population, model.catches, []
    fleets = population.by_fleet(params, population.stock(params))
    for fleet, by_age, misread in zip(fleets, catches.by_age, catches.misread, strict=True):
        weight = fleet.biology.catch_weight
        if misread is not None:
            caught = fleet.numbers * fleet.share_caught()
            weight = (caught * weight) @ misread / (caught @ misread)
        found.append(
            {
                "fishing": fleet.fishing,
                "F": summary_f(fleet.fishing, model.F_ages, population.first_age),
                "catch": fleet.catch_weight(),
                "worth": weight.T if by_age else jnp.ones(()),
            }
        )
    return found
