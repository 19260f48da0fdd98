"""Masses and turnover by site, and the climate responses."""

from typing import Literal

import numpy as np
import pandas as pd

from ecojax.core import one_of
from ecojax.core.figures import COLOURS, Figure, band, literal, panels
from ecojax.core.verbs import PLOT
from ecojax.decomposition.litter.model import Litter
from ecojax.decomposition.litter.reports import keys, predict
from ecojax.inference import Fitted

_MOST_PANELS = 60
_AXES = {
    "temperature": ("Mean temperature (°C)", "Rate relative to 30 °C"),
    "rain": ("Rain (mm per month)", "Rate relative to ample rain"),
}


@PLOT.register(Litter)
def plot(
    fit: Fitted[Litter], what: Literal["remaining", "turnover", "responses"] = "remaining"
) -> Figure:
    """Curves with their bands.

    Args:
        what: "remaining" or "turnover", in a panel for each site, or the climate "responses".
    """
    bags, climate = fit.model.info.details.bags, fit.model.info.details.climate
    choices = ["remaining", *["turnover"] * (climate.kind != "constant")]
    one_of(what, "what", [*choices, *["responses"] * bool(climate.drivers)])
    if what == "responses":
        return _responses(fit)
    sites = bags.sites.levels[:_MOST_PANELS]
    size = (2.3, 1.9) if len(sites) > 4 else (4.0, 3.2)
    figure, grid = panels(len(sites), columns=6, size=size, sharey=True)
    table, left = predict(fit, what), fit.model.masses() / bags.initial
    covariates = pd.DataFrame(keys(bags, bags.examples)).drop(columns="site")
    names = [", ".join(map(str, row)) for row in covariates.to_numpy()]
    kinds, lines = list(dict.fromkeys(names)), {}
    counts = climate.needed.sum(1)[bags.sites.codes[bags.examples]]
    if what == "remaining":
        counts = np.full(len(names), len(table) // len(names))
    for treatment, (row, end) in enumerate(zip(bags.examples, counts.cumsum(), strict=True)):
        if (site := bags.sites.codes[row]) >= len(sites):
            break
        part, name = table.iloc[end - counts[treatment] : end], names[treatment]
        colour, months = COLOURS[kinds.index(name) % len(COLOURS)], part.index.get_level_values(-1)
        if what == "turnover" and climate.kind == "record":
            months = (climate.origin[site] + np.flatnonzero(climate.needed[site]) + 0.5) / 12
            grid[site].ticklabel_format(axis="x", useOffset=False)
        elif what == "turnover":
            grid[site].set_xticks([1, 4, 7, 10], ["Jan", "Apr", "Jul", "Oct"])
        lines[literal(name)] = band(grid[site], part.set_axis(months), colour)
        if what == "remaining":
            own = bags.treatment == treatment
            grid[site].plot(bags.age[own], left[own], ".", color=colour, markersize=3)
        grid[site].set_title(literal(sites[site]), fontsize="medium")
    if 1 < len(kinds) <= len(COLOURS):
        figure.legend(lines.values(), lines, loc="outside right upper", frameon=False)
    if len(sites) < len(bags.sites.levels):
        figure.suptitle(f"The first {len(sites)} of {len(bags.sites.levels):,} sites")
    across = "Year" if climate.kind == "record" else "Month of the year"
    figure.supxlabel("Months since placement" if what == "remaining" else across)
    figure.supylabel("Share of the initial mass" if what == "remaining" else "Turnover per month")
    return figure


def _responses(fit: Fitted[Litter]) -> Figure:
    climate = fit.model.info.details.climate
    figure, grid = panels(len(climate.drivers))
    for axes, (driver, values) in zip(grid, climate.drivers.items(), strict=True):
        band(axes, fit.predict(driver))
        met = values[climate.needed]
        axes.plot(met, np.zeros(len(met)), "|", color="0.4", markersize=6)
        axes.set(xlabel=_AXES[driver][0], ylabel=_AXES[driver][1])
    return figure
