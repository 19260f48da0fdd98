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
    feeding = data["kind"].isin(["diet", "preference"])
    data = data[~feeding]
    fitted = {kind: fit.predict(kind, level=level) for kind in data["kind"].unique()}
    curves, points = {}, {}
    for (kind, name), rows in data.groupby(["kind", "series"], sort=False):
        title = name if kind == "biomass" else f"{name}, catch"
        scale = coef.get(f"catchability:{name}", 1) if kind == "biomass" else 1
        curves[title] = fitted[kind].xs(rows["group"].iloc[0], level="group") * scale
        monthly = rows["month"].notna()
        per_year = rows["value"] * np.where(monthly & (kind == "catch"), 12, 1)
        points[title] = per_year.set_axis(_times(rows))
    if feeding.any():
        for title, rows in _by_prey(fit.residuals(level=level)[feeding]):
            points[title] = rows["value"].set_axis(_times(rows))
            curves[title] = rows[["estimate", "lower", "upper"]].groupby(_times(rows)).mean()
    titles = list(curves)
    asked = titles if series is None else series
    shown = [titles[i] for i in locate_all(asked, titles, "series", "series")]
    line, lower, upper = (
        pd.DataFrame({title: curve[column] for title, curve in curves.items()})
        .sort_index()
        .interpolate("index", limit_area="inside")
        for column in ("estimate", "lower", "upper")
    )
    return series_figure(
        {"": line}, shown, "Observed and fitted", band=(lower, upper), points=points
    )


def _times(rows: pd.DataFrame) -> pd.Series:
    return rows["year"] + (rows["month"].fillna(6.5) - 6.5) / 12


def _by_prey(rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Diets and preferences are fitted only where they were observed, since their prey may vary."""
    titles = rows["series"] + ": " + rows["prey"]
    if "reference" in rows:
        titles += (" / " + rows["reference"]).fillna("")
    return [(str(title), part) for title, part in rows.groupby(titles, sort=False)]
