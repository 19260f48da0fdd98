"""Observed series beside their fitted course."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ecojax.core import one_of
from ecojax.core.figures import Figure
from ecojax.core.verbs import PLOT
from ecojax.foodweb.ecosim.figures import series_figure
from ecojax.foodweb.ecosim_model.model import SeriesModel
from ecojax.foodweb.shared.names import locate_all
from ecojax.inference import Fitted


@PLOT.register(SeriesModel, first="series")
def plot(
    fit: Fitted[SeriesModel],
    what: str = "series",
    *,
    series: Sequence[str] | None = None,
    level: float = 0.95,
) -> Figure:
    """Each series with its fitted course and interval, in the series' own units.

    Args:
        what: "series", which is the only figure. Any other word is the name of one series.
        series: Which to show. By default, all.
        level: The coverage of the intervals.
    """
    if series is None and what != "series":
        series = what
    else:
        one_of(what, "what", ("series",))
    data, coef = fit.model.to_frame(), fit.coef
    fitted = {kind: fit.predict(kind, level=level) for kind in data["kind"].unique()}
    curves, points = {}, {}
    for (kind, name), rows in data.groupby(["kind", "series"], sort=False):
        title = name if kind == "biomass" else f"{name}, catch"
        scale = coef.get(f"catchability:{name}", 1) if kind == "biomass" else 1
        curves[title] = fitted[kind].xs(rows["group"].iloc[0], level="group") * scale
        monthly = rows["month"].notna()
        per_year = rows["value"] * np.where(monthly & (kind == "catch"), 12, 1)
        points[title] = per_year.set_axis(rows["year"] + (rows["month"].fillna(6.5) - 6.5) / 12)
    titles = list(curves)
    asked = titles if series is None else series
    shown = [titles[i] for i in locate_all(asked, titles, "series", "series")]
    line, lower, upper = (
        pd.DataFrame({title: curve[column] for title, curve in curves.items()})
        for column in ("estimate", "lower", "upper")
    )
    return series_figure(
        {"": line}, shown, "Observed and fitted", band=(lower, upper), points=points
    )
