"""Monthly means, with the curves of one band cycle or of several."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from ecojax.core import one_of
from ecojax.core.figures import COLOURS, Figure, band, literal, panels
from ecojax.core.verbs import PLOT
from ecojax.fisheries.band_cycle.model import BandCycle, EdgeTypes
from ecojax.inference import Fitted

WHOLE_YEAR = np.linspace(0.5, 12.5, 121)
_NAMES = ("No peak", "One peak", "Two peaks")


@PLOT.register(BandCycle)
def plot(fit: Fitted[BandCycle], what: Literal["fit"] = "fit") -> Figure:
    """Monthly means with their standard errors, and the curve with its band.

    Args:
        what: "fit", the only figure.
    """
    one_of(what, "what", ("fit",))
    return cycle_figure({fit.model.peaks: fit}, fit.model.peaks)


def cycle_figure(fits: Mapping[int, Fitted[BandCycle]], chosen: int) -> Figure:
    """Monthly means with their standard errors, and each curve. The `chosen` has its band."""
    model = fits[chosen].model
    values, weights = model.observed_means()
    month = np.round(model.month - 1).astype(int) % 12
    counts = np.bincount(month, weights, 12)
    counts[counts == 0] = np.nan
    means, squares = (np.bincount(month, weights * values**k, 12) / counts for k in (1, 2))
    variances = (means if isinstance(model, EdgeTypes) else squares) - means**2
    figure, (axes,) = panels(size=(6, 3.8))
    for peaks, fit in fits.items():
        curve, colour, name = fit.predict(months=WHOLE_YEAR), COLOURS[peaks], _NAMES[peaks]
        if peaks == chosen:
            band(axes, curve, colour, name)
        else:
            axes.plot(curve["estimate"], "--", color=colour, label=name)
    errors = np.sqrt(np.maximum(variances, 0) / counts)
    axes.errorbar(np.arange(1, 13), means, errors, fmt="o", color="0.2", markersize=4, lw=1)
    axes.set_xticks(range(1, 13), list("JFMAMJJASOND"))
    axes.set(xlabel="Month", ylabel=literal(model.info.details.label), xlim=(0.5, 12.5))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure
