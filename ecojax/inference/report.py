"""A fit as text and as a figure."""

import textwrap
from collections.abc import Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, listing
from ecojax.core.figures import COLOURS, Figure, literal, panels
from ecojax.tables.markup import as_html, is_numbered

if TYPE_CHECKING:
    from ecojax.inference.fits import Fit

_MOST_ROWS = 60


def describe(fit: "Fit") -> str:
    texts = (table_text(table, source) for source, table in fit_tables(fit).items())
    return "\n\n".join(["\n".join(map(paragraph, opening(fit))), *texts])


def fit_tables(fit: "Fit") -> dict[str, pd.DataFrame]:
    tables = {"fit.summary()": fit.summary(), "fit.derived": fit.derived}
    return {source: table for source, table in tables.items() if len(table)}


def opening(fit: "Fit") -> list[str]:
    lines = repr(fit.model).splitlines()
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
    lines += [fit.message, ", ".join(figures)]
    if fit.overdispersion > 1:
        lines.append(f"Errors and intervals allow for a c-hat of {fit.overdispersion:.3g}.")
    return lines


def diagnostics(fit: "Fit") -> pd.DataFrame:
    """What a reader needs in order to trust the search and the errors."""
    found = {
        "status": fit.status.value,
        "starts that reached this optimum": f"{fit.agreeing} of {fit.starts}",
        "on a boundary": listing(fit.boundary) or "none",
        "not identified": listing(fit.unidentified) or "none",
    }
    if len(known := fit.coef.index[fit.se > 0]) > 1:
        errors = fit.se[known].to_numpy()
        correlations = np.triu(fit.cov.loc[known, known].to_numpy() / np.outer(errors, errors), 1)
        first, second = divmod(int(np.abs(correlations).argmax()), len(known))
        pair = f"{known[first]} and {known[second]}" if first < second else "any two"
        found["strongest correlation"] = f"{correlations[first, second]:.2f}, of {pair}"
    return pd.Series(found, name="finding").rename_axis("check").to_frame()


def notebook_html(lines: Sequence[str], tables: Mapping[str, pd.DataFrame]) -> str:
    """Sentences, of which the first is a title, and tables by the way to reach each."""
    title, *rest = map(escape, lines)
    parts = [f"<p><strong>{title}</strong>", *(f"<br>{line}" for line in rest), "</p>"]
    for source, table in tables.items():
        shown = _filled(table.head(_MOST_ROWS))
        parts.append(as_html(shown, not is_numbered(shown)))
        if (more := len(table) - _MOST_ROWS) > 0:
            parts.append(f"<p>... and {more:,} more rows in <code>{escape(source)}</code></p>")
    # Jupyter would otherwise read text between dollar signs as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"


def paragraph(text: str) -> str:
    return textwrap.fill(text, 100, break_on_hyphens=False, break_long_words=False)


def table_text(table: pd.DataFrame, source: str, most: int = _MOST_ROWS) -> str:
    """A table without its empty columns. `source` says where the rows beyond `most` are."""
    shown = _filled(table.head(most).rename_axis([None] * table.index.nlevels))
    text = shown.to_string(float_format=_number, na_rep="-")
    lines = [line.rstrip() for line in text.splitlines()]
    if len(table) > most:
        lines.append(f"... and {len(table) - most:,} more rows in {source}")
    return "\n".join(lines)


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    return table[[name for name in table if (table[name].notna() & (table[name] != "")).any()]]


def _number(value: float) -> str:
    if 1000 <= abs(value) < 1e9:
        return f"{value:.1f}"
    return f"{value:.4f}" if 0.01 <= abs(value) < 1000 or value == 0 else f"{value:.3g}"


def coefficient_figure(table: pd.DataFrame, title: str = "Estimate") -> Figure:
    labels = [f"{name} ({note})" if note else name for name, note in table["note"].items()]
    return interval_figure(table, labels, title, signed=True)


def slope_figure(fit: "Fit") -> Figure:
    spreads: dict[str, float] = {}
    for key, parameter in fit.model.parameters().items():
        factor, labels = parameter.factor, parameter.labels or ()
        if factor is not None and "Intercept" in labels[:1]:
            # Below its first row, the factor of X'X / n is that of the columns' covariance.
            sds = np.linalg.norm(factor[1:, 1:], axis=0) / factor[0, 0]
            spreads |= {f"{key}:{label}": sd for label, sd in zip(labels[1:], sds, strict=True)}
    if not spreads:
        raise EcojaxError("No formula has both an intercept and a slope. Leave out per_sd.")
    table, ends = fit.summary().loc[list(spreads)], ["estimate", "lower", "upper"]
    table[ends] = table[ends].mul(pd.Series(spreads), axis=0)
    return coefficient_figure(table, "Effect of one standard deviation")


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
