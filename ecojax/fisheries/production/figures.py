"""The production curve, beside the figures that every stock model has."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ecojax.core import Params, one_of
from ecojax.core.figures import Figure, band, legend, panels
from ecojax.core.verbs import PLOT
from ecojax.fisheries.production.base import SurplusModel
from ecojax.fisheries.shared.figures import FIGURES
from ecojax.fisheries.shared.status import trajectory
from ecojax.fisheries.shared.stock import stock_of
from ecojax.inference import Fitted
from ecojax.likelihoods.stocks.curve import growth

_POINTS = 100


@PLOT.register(SurplusModel)
def plot(
    fit: Fitted[SurplusModel],
    what: Literal["trajectory", "kobe", "production"] = "trajectory",
    *,
    level: float = 0.95,
) -> Figure:
    """The stock through time, or its production curve.

    Args:
        what: "trajectory" for biomass, fishing and the fit to each series; "kobe"; or
            "production", for the curve and each year's catch plus its change in biomass.
        level: The coverage of the intervals.
    """
    if one_of(what, "what", [*FIGURES, "production"]) in FIGURES:
        return FIGURES[what](fit, level=level)
    model, series = stock_of(fit, purpose="a plot", sampled=True), trajectory(fit)["estimate"]
    biomass = series["B"].to_numpy()
    catch = series["catch"].to_numpy() if "catch" in series else np.asarray(fit.model.catch)
    depletion = biomass[:-1] / fit.coef["K"]
    grid = np.linspace(1e-6, max(1, depletion.max()), _POINTS)
    figure, (axes,) = panels(size=(5.6, 4))
    axes.axhline(0, color="0.6", linewidth=1)
    curve = fit.delta(_production, grid, labels=grid, level=level)
    band(axes, curve, label=f"curve, {100 * level:g}% interval")
    surplus = np.diff(biomass) + catch
    axes.plot(depletion, surplus, ".-", color="0.3", linewidth=0.6, label="each year")
    for end in (0, -1):
        place = depletion[end], surplus[end]
        axes.annotate(str(model.years[end]), place, (4, 4), textcoords="offset points")
    axes.set(xlabel="B/K", ylabel="Surplus production", xlim=(0, None))
    legend(figure, *axes.get_legend_handles_labels())
    return figure


def _production(
    model: SurplusModel, params: Params, depletion: Float[Array, " points"]
) -> Float[Array, " points"]:
    rate = growth(params["r"], model.shape_of(params), depletion, jnp.log(depletion))
    return params["K"] * depletion * rate
