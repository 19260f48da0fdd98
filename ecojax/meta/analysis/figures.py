"""Forest and funnel plots."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ecojax.core import one_of
from ecojax.core.figures import COLOURS, Axes, Figure, literal, panels
from ecojax.core.intervals import quantile
from ecojax.core.verbs import PLOT
from ecojax.inference import Fit
from ecojax.meta.analysis.levels import row_level
from ecojax.meta.analysis.model import Details, MetaAnalysis, coefficients
from ecojax.meta.analysis.reports import predict

_MOST_LABELS = 100


@PLOT.register(MetaAnalysis)
def plot(
    fit: Fit[MetaAnalysis],
    what: Literal["forest", "funnel"] = "forest",
    *,
    label: str | Sequence[str] | None = None,
    level: float = 0.95,
) -> Figure:
    """A forest plot of the effect sizes, or a funnel plot of them against their errors.

    Each outcome has a panel of its own.

    Args:
        fit: A fitted meta-analysis.
        what: "forest" or "funnel".
        label: The column or columns that name the rows of a forest plot.
        level: The coverage of the intervals, and of the funnel.
    """
    details = fit.model.info.details
    parts = {"": np.arange(len(details.table))}
    if (outcomes := details.outcomes) is not None:
        parts = {
            name: np.flatnonzero(outcomes.codes == c) for c, name in enumerate(outcomes.labels)
        }
    count, size = max(map(len, parts.values())), (6.0, 5.0)
    if forest := one_of(what, "what", ("forest", "funnel")) == "forest":
        size = 6 if outcomes else 8, 1.8 + 0.24 * count if count <= _MOST_LABELS else 7
    figure, grid = panels(len(parts), size=size)
    for axes, (name, chosen) in zip(grid, parts.items(), strict=True):
        if forest:
            _forest(axes, fit, chosen, _row_names(details, label), level, count <= _MOST_LABELS)
        else:
            _funnel(axes, fit, chosen, level)
        axes.set_title(literal(name))
    handles = [handle for axes in grid for handle in axes.get_legend_handles_labels()[0]]
    distinct = {handle.get_label(): handle for handle in handles}.values()
    figure.legend(handles=list(distinct), loc="outside lower center", ncols=2, frameon=False)
    return figure


def _has_one_mean(details: Details, chosen: np.ndarray) -> bool:
    if details.outcomes is None:
        return not details.has_moderators
    return not np.ptp(details.matrix[chosen], axis=0).any()


def _row_names(details: Details, label: str | Sequence[str] | None) -> list[str]:
    table = details.table
    if label is None and details.outcomes is not None:
        trials = details.outcomes.trials
        return [trials.labels[code] for code in trials.codes]
    if label is None:
        label = [name for name in ("study", "author", "year") if table.has(name)]
        label = label if label != ["year"] else []
    columns = [label] if isinstance(label, str) else list(label)
    if not columns:
        return [f"Row {name}" for name in row_level(table).labels]
    return [" ".join(table.cell(row, name) for name in columns) for row in range(len(table))]


def _forest(
    axes: Axes,
    fit: Fit[MetaAnalysis],
    chosen: np.ndarray,
    names: list[str],
    level: float,
    labelled: bool,
) -> None:
    details = fit.model.info.details
    effects, variances = np.asarray(fit.model.effects)[chosen], details.variances[chosen]
    reach, count = quantile(level) * np.sqrt(variances), len(effects)
    names = [names[row] for row in chosen]
    # Too many rows to name are sorted, so that their spread shows.
    heights = np.arange(count, 0, -1) if labelled else np.argsort(np.argsort(effects)) + 1
    axes.axvline(0, color="0.7", linewidth=1)
    axes.hlines(heights, effects - reach, effects + reach, "0.3" if labelled else "0.75", lw=1)
    precision = 1 / (variances + fit.model.row_heterogeneity(fit.params)[chosen])
    areas = 6 + 60 * precision / precision.max() if labelled else 3
    axes.scatter(effects, heights, areas, COLOURS[0], marker="s", linewidths=0, zorder=3)
    rows = list(zip(heights, names, effects, reach, strict=True)) if labelled else []

    means = predict(fit, level=level)
    means = means.iloc[chosen] if details.outcomes else means
    if not _has_one_mean(details, chosen):
        points = means["estimate"], heights, 14 if labelled else 3
        axes.scatter(*points, c=COLOURS[1], marker="D", lw=0, label="Fitted mean", zorder=4)
    else:
        mean, unit = means.iloc[0], max(1, count / 40 * (not labelled))
        _pooled(
            axes, mean, -0.6 * unit, 0.4 * unit, level, bool(details.levels or details.outcomes)
        )
        rows.append((-0.6 * unit, "Pooled", mean["estimate"], mean["upper"] - mean["estimate"]))
    ticks = [row[0] for row in rows]
    axes.set_yticks(ticks, [literal(row[1]) for row in rows])
    numbers = axes.secondary_yaxis("right")
    numbers.set_yticks(ticks, [_interval_text(*row[2:]) for row in rows])
    for side, spine in ((axes, "left"), (numbers, "right")):
        side.tick_params(axis="y", length=0)
        side.spines[spine].set_visible(False)
    axes.set_xlabel(f"{details.scale} and {100 * level:g}% interval")
    axes.set_ylabel("" if labelled else f"{count:,} effect sizes, in order")
    axes.margins(y=0.6 / count if labelled else 0.02)


def _pooled(
    axes: Axes, mean: pd.Series, height: float, half: float, level: float, varies: bool
) -> None:
    corners = mean[["lower", "estimate", "upper", "estimate"]]
    heights = height + half * np.array([0, 1, 0, -1])
    axes.fill(corners, heights, color=COLOURS[1], label="Mean effect", zorder=3)
    if varies:
        ends = mean[["prediction_lower", "prediction_upper"]]
        name = f"{100 * level:g}% prediction interval"
        axes.plot(ends, [height, height], color=COLOURS[1], linestyle=":", label=name)


def _interval_text(estimate: float, reach: float) -> str:
    digits = int(np.clip(1 - np.floor(np.log10(reach)), 2, 8)) if reach > 0 else 2
    return "{:.{d}f} [{:.{d}f}, {:.{d}f}]".format(
        estimate, estimate - reach, estimate + reach, d=digits
    )


def _funnel(axes: Axes, fit: Fit[MetaAnalysis], chosen: np.ndarray, level: float) -> None:
    details = fit.model.info.details
    effects, errors = np.asarray(fit.model.effects)[chosen], np.sqrt(details.variances[chosen])
    fitted, plain = details.matrix[chosen] @ coefficients(fit)[0], _has_one_mean(details, chosen)
    values, centre = (effects, fitted[0]) if plain else (effects - fitted, 0.0)
    grid = np.linspace(0, 1.05 * errors.max(), 100)
    tau2 = fit.model.row_heterogeneity(fit.params)[chosen[0]]
    narrow, wide = (quantile(level) * np.sqrt(grid**2 + extra) for extra in (0, tau2))
    name = f"{100 * level:g}% from sampling error"
    axes.fill_betweenx(grid, centre - narrow, centre + narrow, color="0.9", label=name)
    if details.levels or details.outcomes:
        for side, name in ((-1, "With heterogeneity"), (1, "")):
            axes.plot(centre + side * wide, grid, color=COLOURS[1], linestyle=":", label=name)
    axes.axvline(centre, color="0.4", linewidth=1)
    crowded = len(values) > _MOST_LABELS
    axes.scatter(values, errors, 8 if crowded else 24, alpha=0.5 if crowded else 1, linewidths=0)
    scale = details.scale if plain else f"{details.scale}, less the fitted mean"
    axes.set(xlabel=scale, ylabel="Standard error", ylim=(grid[-1], 0))
