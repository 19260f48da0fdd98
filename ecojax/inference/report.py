"""A fit as text and as a figure."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ecojax.core.figures import COLOURS, Figure, literal, panels

if TYPE_CHECKING:
    from ecojax.inference.fits import Fit

_MOST_ROWS = 60


def describe(fit: "Fit") -> str:
    lines = [paragraph(line) for line in repr(fit.model).splitlines()]
    if fit.factorisation:
        method = "adaptive quadrature" if fit.options.quadrature else "the Laplace approximation"
        lines.append(f"Random effects by {method} ({fit.factorisation}).")
    restricted = fit.options.reml or fit.model.restricted()
    figures = [
        f"{'Restricted log' if restricted else 'Log'}-likelihood {fit.loglik:.4f}",
        f"AIC {fit.aic:.2f}",
        f"{fit.n_parameters} parameter{'' if fit.n_parameters == 1 else 's'}",
    ]
    if abs(fit.objective + fit.loglik) > 1e-9 * abs(fit.objective):
        figures.append(f"objective with priors {fit.objective:.4f}")
    lines += [paragraph(fit.message), ", ".join(figures)]
    if fit.overdispersion > 1:
        lines.append(f"Errors and intervals allow for a c-hat of {fit.overdispersion:.3g}.")
    for table, source in ((fit.summary(), "fit.summary()"), (fit.derived, "fit.derived")):
        if len(table):
            lines += ["", table_text(table, source)]
    return "\n".join(lines)


def paragraph(text: str) -> str:
    return textwrap.fill(text, 100, break_on_hyphens=False, break_long_words=False)


def table_text(table: pd.DataFrame, source: str, most: int = _MOST_ROWS) -> str:
    """A table without its empty columns. `source` says where the rows beyond `most` are."""
    shown = table.head(most).rename_axis([None] * table.index.nlevels)
    used = [name for name in shown if (shown[name].notna() & (shown[name] != "")).any()]
    text = shown[used].to_string(float_format=_number, na_rep="-")
    lines = [line.rstrip() for line in text.splitlines()]
    if len(table) > most:
        lines.append(f"... and {len(table) - most:,} more rows in {source}")
    return "\n".join(lines)


def _number(value: float) -> str:
    if 1000 <= abs(value) < 1e9:
        return f"{value:.1f}"
    return f"{value:.4f}" if 0.01 <= abs(value) < 1000 or value == 0 else f"{value:.3g}"


def coefficient_figure(table: pd.DataFrame) -> Figure:
    labels = [f"{name} ({note})" if note else name for name, note in table["note"].items()]
    return interval_figure(table, labels, "Estimate", signed=True)


def interval_figure(
    table: pd.DataFrame,
    labels: Sequence[str],
    title: str,
    groups: Sequence[str] | None = None,
    *,
    signed: bool = False,
) -> Figure:
    """Estimates with their intervals, one to a line. Colours alternate from group to group."""
    figure, (axes,) = panels(size=(6.5, 1.2 + 0.26 * len(table)))
    lines = np.arange(len(table))
    codes = 0 * lines if groups is None else pd.factorize(np.asarray(groups))[0]
    colours = [COLOURS[code % 2] for code in codes]
    axes.axvline(0, color="0.8", linewidth=1, zorder=0)
    axes.hlines(lines, table["lower"], table["upper"], colors=colours)
    axes.scatter(table["estimate"], lines, c=colours, s=24, clip_on=False)
    axes.set_yticks(lines, [literal(label) for label in labels])
    axes.set(xlabel=f"{title} and 95% interval", ylim=(len(table) - 0.4, -0.6))
    axes.set_xlim(left=None if signed else 0)
    return figure
