"""The figures of a study and of a grid of them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Status, suggestion
from ecojax.core.figures import COLOURS, Axes, Figure, legend, literal, panels
from ecojax.studies.results import Results

_DEFAULT_PANELS = 12


def study_figure(
    results: Mapping[str, Results], summary: pd.DataFrame, names: Sequence[str] | None
) -> Figure:
    known = list(summary.index.unique("name"))
    names = (
        known[:_DEFAULT_PANELS] if names is None else [names] if isinstance(names, str) else names
    )
    for name in set(names) - set(known):
        raise EcojaxError(f"The study has no '{name}' to plot. {suggestion(name, known)}")
    figure, grid = panels(max(1, len(names)), columns=4, size=(3.4, 2.6))
    for axes, name in zip(grid, names, strict=False):
        _panel(axes, name, results, summary.xs(name, level="name"))
    return figure


def _panel(axes: Axes, name: str, results: Mapping[str, Results], scores: pd.DataFrame) -> None:
    samples = {}
    for label in scores.index:
        table = results[label].table
        values = table.loc[table["status"] == Status.CONVERGED.value, name].to_numpy()
        samples[label] = values[np.isfinite(values)]
    pooled = np.concatenate(list(samples.values()))
    if len(pooled):
        low, high = np.quantile(pooled, [0.002, 0.998])
        margin = 0.02 * (high - low) + 1e-6 * max(abs(high), 1e-6)
        edges = np.linspace(low - margin, high + margin, 41)
        for label, values in samples.items():
            coverage = scores.loc[label, "coverage"]
            axes.stairs(
                # The outermost bins also hold the far tails, so that no fit is hidden.
                np.histogram(np.clip(values, edges[0], edges[-1]), edges)[0],
                edges,
                fill=len(samples) == 1,
                alpha=0.55 if len(samples) == 1 else 1,
                color=COLOURS[list(results).index(label) % len(COLOURS)],
                label=literal(label) + ("" if np.isnan(coverage) else f", covers {coverage:.1%}"),
            )
        axes.margins(y=0.12 + 0.12 * len(samples))
        axes.legend(frameon=False, fontsize="x-small", loc="upper left")
    for truth in scores["truth"].dropna().head(1):
        axes.axvline(truth, ymax=0.8, color="black", linewidth=1)
    axes.set_title(literal(name), fontsize="medium")
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)


def curve_figure(
    curve: pd.DataFrame, name: str, measure: str, along: str, others: Sequence[str]
) -> Figure:
    """A line for each value of the first of `others`, and a panel for each mix of the rest."""

    def groups(table: pd.DataFrame, keys: Sequence[str]) -> dict[str, pd.DataFrame]:
        labels = [", ".join(f"{k} = {table.at[row, k]}" for k in keys) for row in table.index]
        return dict(iter(table.groupby(np.array(labels), sort=False)))

    facets = groups(curve, others[1:])
    figure, grid = panels(len(facets), sharey=True)
    numeric = pd.api.types.is_numeric_dtype(curve[along])
    for axes, (title, facet) in zip(grid, facets.items(), strict=True):
        for label, line in groups(facet, others[:1]).items():
            line = line.sort_values(along) if numeric else line
            x = line[along] if numeric else line[along].map(literal)
            error = line.get(f"{measure}_mcse")
            bars = None if error is None else 2 * error
            axes.errorbar(x, line[measure], bars, marker="o", markersize=4, label=literal(label))
        axes.set(xlabel=literal(along), title=literal(title))
    grid[0].set_ylabel(f"{measure} of {literal(name)}")
    if measure == "power":
        grid[0].set_ylim(0, 1.02)
        if curve[measure].isna().all():
            remedy = "Power needs converged fits,\nand a value in null="
            grid[0].text(0.5, 0.5, remedy, ha="center", transform=grid[0].transAxes)
    if others:
        legend(figure, grid[0].containers, groups(next(iter(facets.values())), others[:1]))
    return figure
