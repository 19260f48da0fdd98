"""Figures of a food web in isotope space, of its diets and of their basal sources."""

from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, one_of
from ecojax.core.figures import COLOURS, Figure, literal, panels
from ecojax.core.verbs import PLOT
from ecojax.diet.isoweb.model import IsoWeb
from ecojax.diet.isoweb.samples import standard_name
from ecojax.diet.shared.names import DietNames
from ecojax.inference import Fitted
from ecojax.inference.report import interval_figure

What = Literal["isotopes", "shares", "sources"]

_TYPESET = {
    f"d{mass}{element}": rf"$\delta^{{{mass}}}${element} (‰)"
    for mass, element in ((2, "H"), (13, "C"), (15, "N"), (18, "O"), (34, "S"))
}


@PLOT.register(IsoWeb)
def plot(
    fit: Fitted[IsoWeb], what: What = "isotopes", *, isotopes: Sequence[str] | None = None
) -> Figure:
    """A figure of the web.

    Args:
        what: The web in the space of its "isotopes", the diets' "shares", or their basal "sources".
        isotopes: The axes of the first of these, where there are more than two.
    """
    if one_of(what, "what", get_args(What)) == "sources":
        return _source_figure(fit.predict("sources")["estimate"])
    shares = fit.predict("shares")
    if what == "shares":
        labels = [f"{prey} in {consumer}" for consumer, prey in shares.index]
        consumers = shares.index.get_level_values(0)
        return interval_figure(shares, labels, "Share of the diet", consumers)
    details = fit.model.info.details
    known = DietNames(details.isotopes)
    wanted = details.isotopes[:2] if isotopes is None else isotopes
    if isinstance(wanted, str) or len(wanted) not in (1, 2):
        raise EcojaxError("Name the two axes, as in isotopes=['d13C', 'd34S'].")
    chosen = [details.isotopes[known.locate(standard_name(n), "isotope", "plot")] for n in wanted]
    frame = fit.model.to_frame().set_index(details.column)
    means, sds = frame[chosen], frame[[f"{isotope}_sd" for isotope in chosen]]
    unsampled = means.isna().any(axis=1)
    if unsampled.any():
        means = means.fillna(fit.predict("isotopes")["estimate"].unstack("isotope"))
    if len(chosen) == 1:
        levels = fit.predict("trophic_levels")["estimate"].reindex(means.index, fill_value=1)
        means, sds = means.assign(**{"Trophic level": levels}), sds.assign(level=0.0)
    return web_figure(means, sds, shares["estimate"], unsampled)


def web_figure(
    means: pd.DataFrame, sds: pd.DataFrame, shares: pd.Series, unsampled: pd.Series | None = None
) -> Figure:
    """Species at their means, with arrows from prey to consumer as wide as the share."""
    figure, (axes,) = panels(size=(7.5, 6))
    for (consumer, prey), share in shares.items():
        if consumer != prey:
            style = {"arrowstyle": "-|>", "color": "0.45", "shrinkA": 5, "shrinkB": 6}
            style |= {"linewidth": 0.3 + 3.2 * share, "alpha": 0.25 + 0.5 * share}
            ends = tuple(means.loc[consumer]), tuple(means.loc[prey])
            axes.annotate("", *ends, arrowprops=style, zorder=1)
    basal = ~means.index.isin(shares.index.get_level_values(0))
    guessed = np.zeros(len(means), dtype=bool) if unsampled is None else unsampled.to_numpy()
    for label, chosen, marker in (
        ("Sources", basal, {"fmt": "s", "color": COLOURS[2]}),
        ("Consumers", ~basal & ~guessed, {"fmt": "o", "color": COLOURS[0]}),
        ("Not sampled (estimate)", guessed, {"fmt": "o", "color": COLOURS[0], "mfc": "white"}),
    ):
        if chosen.any():
            (x, y), (across, up) = means[chosen].T.to_numpy(), sds[chosen].fillna(0).T.to_numpy()
            axes.errorbar(x, y, up, across, elinewidth=0.8, label=label, **marker)
    for name, *place in means.itertuples():
        axes.annotate(literal(name), place, (6, 5), textcoords="offset points", fontsize=9)
    across, up = (_TYPESET.get(name, literal(name)) for name in means.columns)
    axes.set(xlabel=across, ylabel=up, title="Mean ± SD; arrows are as wide as the diet share")
    axes.margins(0.1)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _source_figure(shares: pd.Series) -> Figure:
    table = shares.unstack("source", fill_value=0, sort=False).fillna(0)
    figure, (axes,) = panels(size=(7.5, 1.4 + 0.3 * len(table)))
    lines, left, bars = np.arange(len(table)), np.zeros(len(table)), []
    for number, (_, widths) in enumerate(table.items()):
        turn, colour = divmod(number, len(COLOURS) - 1)
        style = {"color": COLOURS[colour], "hatch": ("", "//", "..")[turn % 3]}
        bars.append(axes.barh(lines, widths, left=left, edgecolor="white", **style))
        left = left + widths.to_numpy()
    axes.set_yticks(lines, [literal(name) for name in table.index])
    axes.set(xlabel="Share of each basal source", xlim=(0, 1), ylim=(len(table) - 0.5, -0.5))
    figure.legend(bars, map(literal, table.columns), loc="outside right upper", frameon=False)
    return figure
