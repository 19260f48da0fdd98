"""Time series of a food web, with a panel for each group."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError
from ecojax.core.figures import COLOURS, Figure, legend, literal, panels
from ecojax.foodweb.shared.names import locate_all

_MOST_PANELS = 12


def chosen_groups(frames: Sequence[pd.DataFrame], groups: Sequence[str] | None) -> list[str]:
    """The groups asked for, or those that vary most."""
    names = list(frames[0].columns)
    if groups is not None:
        return [names[i] for i in locate_all(groups, names, "group", "groups")]
    values = np.nan_to_num(np.vstack([frame.to_numpy() for frame in frames]))
    some = np.flatnonzero(values.max(0) > 0)
    steadiness = values.min(0)[some] / values.max(0)[some]
    return [names[i] for i in np.sort(some[np.argsort(steadiness, kind="stable")[:_MOST_PANELS]])]


def diet_figure(shares: pd.Series, groups: Sequence[str] | None) -> Figure:
    """Stacked shares, with a panel for each predator. Its rarest foods are drawn as one."""
    diets = {
        str(name): rows.droplevel("predator").unstack().fillna(0)
        for name, rows in shares.groupby("predator")
        if rows.any()
    }
    names = list(diets)
    if groups is None:
        change = pd.Series({name: (d.max() - d.min()).sum() for name, d in diets.items()})
        shown = list(change.nlargest(_MOST_PANELS).index)
    else:
        shown = [names[i] for i in locate_all(groups, names, "consumer", "groups")]
    if not shown:
        raise EcojaxError("There is no diet to plot.")
    figure, grid = panels(len(shown), size=(4.4, 2.4))
    for axes, name in zip(grid, shown, strict=True):
        diet = diets[name][diets[name].mean().sort_values(ascending=False).index]
        if len(diet.columns) > (most := len(COLOURS) - 1):
            diet = diet.iloc[:, :most].assign(**{"(others)": diet.iloc[:, most:].sum(axis=1)})
        edges = np.append(diet.index - 0.5, diet.index[-1] + 0.5)
        colours, steps = [*COLOURS[:most], "0.7"], np.vstack([diet, diet.iloc[-1]])
        layers = axes.stackplot(edges, steps.T, colors=colours, step="post", linewidth=0)
        labels = [literal(prey) for prey in diet.columns]
        place = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
        axes.legend(layers[::-1], labels[::-1], fontsize=8, frameon=False, **place)
        axes.set(xlim=edges[[0, -1]], ylim=(0, 1))
        axes.locator_params("x", integer=True, nbins=4)
        axes.set_title(literal(name), fontsize=10)
    figure.supylabel("Share of the diet")
    figure.supxlabel("Year")
    return figure


def series_figure(
    lines: Mapping[str, pd.DataFrame],
    groups: Sequence[str],
    label: str,
    *,
    band: tuple[pd.DataFrame, pd.DataFrame] | None = None,
    points: Mapping[str, pd.Series] | None = None,
) -> Figure:
    """Frames have time in rows and a column for each panel."""
    if not groups:
        raise EcojaxError(f"There is no {label.lower()} to plot.")
    figure, grid = panels(len(groups), columns=3 if len(groups) < 10 else 4, size=(3.2, 2.3))
    for axes, group in zip(grid, groups, strict=True):
        for index, (name, frame) in enumerate(lines.items()):
            dashes = ("-", "--", ":")[index // len(COLOURS) % 3]
            axes.plot(frame.index, frame[group], dashes, label=literal(name))
        if band is not None:
            lower, upper = band[0][group], band[1][group]
            axes.fill_between(lower.index, lower, upper, alpha=0.25, color=COLOURS[0], linewidth=0)
        if points is not None:
            axes.plot(points[group].index, points[group], "o", color="black", markersize=2.5)
        axes.set_title(literal(group), fontsize=10)
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    figure.supylabel(label)
    if len(lines) > 1:
        legend(figure, grid[0].lines, lines)
    figure.supxlabel("Year")
    return figure
