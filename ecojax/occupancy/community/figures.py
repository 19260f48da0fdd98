"""Figures of a fit of a community."""

from functools import partial

import pandas as pd

from ecojax.core.figures import Axes, Figure
from ecojax.core.verbs import PLOT
from ecojax.inference import Fitted
from ecojax.occupancy.community.model import Community
from ecojax.occupancy.community.reports import predict
from ecojax.occupancy.shared.figures import Panel
from ecojax.occupancy.shared.species.figures import common_panels, draw_ranked, figure


@PLOT.register(Community)
def plot(
    fit: Fitted[Community],
    what: str | None = None,
    *,
    covariate: str | None = None,
    level: float = 0.95,
) -> Figure:
    """Each species' occupancy and detection, richness by site, and the effects of covariates.

    Args:
        fit: A fit or a posterior.
        what: One of "species", "richness" and "effects"; or else "coefficients", by species.
        covariate: Show only the effects of this one.
        level: The coverage of the intervals.
    """

    def coefficients() -> list[Panel]:
        table = predict(fit, "coefficients", level=level)
        return [partial(_draw, name, table.loc[name]) for name in table.index.unique("name")]

    common = common_panels(fit, level, covariate)
    return figure({**common, "coefficients": coefficients}, what, tuple(common), covariate)


def _draw(name: str, table: pd.DataFrame, axes: Axes) -> None:
    draw_ranked(name, table, None, axes)
    axes.axvline(0, color="grey", lw=0.8, ls=":")
