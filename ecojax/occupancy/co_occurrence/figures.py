"""Figures of a fit of co-occurrence."""

from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import Params
from ecojax.core.figures import COLOURS, Axes, Figure, key_above, literal
from ecojax.core.verbs import PLOT
from ecojax.inference import Fitted
from ecojax.occupancy.co_occurrence.model import CoOccurrence
from ecojax.occupancy.co_occurrence.reports import predict
from ecojax.occupancy.shared.figures import Panel
from ecojax.occupancy.shared.species.figures import common_panels, draw_ranked, figure
from ecojax.predictors.figures import draw_intervals, label_ticks


@PLOT.register(CoOccurrence)
def plot(
    fit: Fitted[CoOccurrence],
    what: str | None = None,
    *,
    covariate: str | None = None,
    level: float = 0.95,
) -> Figure:
    """Each species' occupancy and detection, the pairs' odds ratios, and conditional occupancy.

    Args:
        fit: A fit or a posterior.
        what: One of "species", "interaction" and "conditional"; or else "effects", against each
            covariate, or "richness", by site.
        covariate: Show only the effects of this one.
        level: The coverage of the intervals.
    """
    model = fit.model

    def interaction() -> list[Panel]:
        pairs = pd.Index(model.quantities()["odds_ratio"].labels, name="pairs")
        table = fit.delta(_odds_ratios, constraint="positive", labels=pairs, level=level)
        return [partial(_draw_odds_ratios, table)]

    def conditional(name: str) -> Panel:
        tables = [
            predict(fit, "mean_occupancy", given={name: z}, level=level) for z in (False, True)
        ]
        return partial(_draw_conditional, name, tables)

    own = {
        "interaction": interaction,
        "conditional": lambda: list(map(conditional, model.records.names)),
    }
    return figure(
        {**common_panels(fit, level, covariate), **own}, what, ("species", *own), covariate
    )


def _odds_ratios(model: CoOccurrence, params: Params) -> Float[Array, " pairs"]:
    return model.derived(params)["odds_ratio"]


def _draw_odds_ratios(table: pd.DataFrame, axes: Axes) -> None:
    from matplotlib.ticker import LogLocator

    axes.set_xscale("log")
    draw_ranked("odds ratio", table, None, axes)
    axes.axvline(1, color="grey", lw=0.8, ls=":")
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(which="minor", labelbottom=False)


def _draw_conditional(name: str, tables: list[pd.DataFrame], axes: Axes) -> None:
    for table, word, shift, colour in zip(
        tables, ("without", "with"), (-0.1, 0.1), COLOURS, strict=False
    ):
        places = np.arange(len(table)) + shift
        draw_intervals(axes, places, table, False, literal(f"{word} {name}"), colour)
    label_ticks(axes, list(tables[0].index))
    axes.set(ylabel="mean occupancy", ylim=(0, 1.02))
    key_above(axes)
