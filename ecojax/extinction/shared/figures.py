"""Figures of censuses, risks and metapopulations."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ecojax.core.figures import COLOURS, literal, panels
from ecojax.extinction.diffusion.series import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN_PATHS = 5


def series_figure(
    series: Series, sizes: np.ndarray, params: Mapping[str, np.ndarray], risk: pd.DataFrame
) -> "Figure":
    figure, (history, future) = panels(2)
    history.plot(series.times, sizes, "o-", markersize=3.5, linewidth=1)
    if "K" in params:
        history.axhline(params["K"], color=COLOURS[1], linestyle="--", label="K")
    else:
        trend = sizes[0] * np.exp(params["r"] * (series.times - series.times[0]))
        history.plot(series.times, trend, "--", color=COLOURS[1], label="Trend")
    history.set(xlabel=literal(series.year), ylabel="Population size", ylim=(0, None))
    history.locator_params(axis="x", nbins=6, integer=True)
    history.legend(frameon=False)
    future.fill_between(risk.index, risk["lower"], risk["upper"], alpha=0.2, linewidth=0)
    future.plot(risk.index, risk["estimate"])
    future.set(xlabel="Time from the last census", ylabel="Probability of extinction")
    future.set(xlim=(0, None), ylim=(0, None))
    return figure


def risks_figure(table: pd.DataFrame) -> "Figure":
    figure, (times, losses) = panels(2, size=(4.6, 1.2 + 0.32 * len(table)), sharey=True)
    rows, kinds = -np.arange(len(table)), table.index.get_level_values("risk")
    colours = [("0.5", *COLOURS)[code] for code in pd.factorize(kinds)[0]]
    decades = (table["log_mean_time"] / np.log(10)).replace(-np.inf, np.nan)
    times.axvline(decades.iloc[0], color="0.8", linewidth=1, zorder=0)
    times.scatter(decades, rows, color=colours)
    labels = [
        "No added risk" if risk == "none" else f"{risk.replace('_', ' ').capitalize()} {amount:g}"
        for risk, amount in table.index
    ]
    noted = zip(labels, table["note"], strict=True)
    times.set_yticks(rows, [f"{label} ({note})" if note else label for label, note in noted])
    times.set_xlabel("Mean time to extinction (log$_{10}$)")
    losses.barh(rows, 100 * table["equivalent_loss"], 0.6, color=colours)
    losses.set(xlabel="Equivalent loss of habitat (%)", xlim=(0, 100))
    return figure


def patches_figure(paths: pd.DataFrame, times: np.ndarray, horizon: int) -> "Figure":
    figure, (totals, fates) = panels(2)
    totals.plot(paths.iloc[:, :_SHOWN_PATHS], linewidth=0.9)
    totals.set(xlabel="Generation", ylabel="Total size", ylim=(0, None))
    ended = np.sort(times[np.isfinite(times)])
    last = ended[-1] if len(ended) == len(times) else horizon
    extinct = np.append(np.arange(len(ended) + 1), len(ended)) / len(times)
    fates.step([0, *ended, last], extinct, where="post")
    fates.set(xlabel="Generation", ylabel="Share extinct", ylim=(0, 1.02))
    return figure


def aggregation_figure(table: pd.DataFrame, truth: float) -> "Figure":
    figure, (axes,) = panels(size=(6, 3.6))
    for method, logs in table["log_mean_time"].groupby("method", sort=False):
        decades = np.sort(logs.dropna()) / np.log(10)
        shares = np.arange(1, len(decades) + 1) / max(len(decades), 1)
        axes.step(decades, shares, where="post", label=str(method).capitalize())
    axes.axvline(np.log10(truth), color="black", linestyle="--", label="Metapopulation")
    axes.set(xlabel="Estimated mean time (log$_{10}$)", ylabel="Share of series below")
    axes.legend(frameon=False)
    return figure
