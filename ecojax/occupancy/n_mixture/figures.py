"""Figures of a fit of abundance."""

from functools import partial

import numpy as np

from ecojax.core import EcojaxError, one_of
from ecojax.core.figures import COLOURS, Axes, Figure, key_above
from ecojax.core.verbs import PLOT
from ecojax.inference import Fitted
from ecojax.occupancy.n_mixture.model import Abundance, NMixture
from ecojax.occupancy.n_mixture.reports import predict
from ecojax.occupancy.shared.figures import figure_of
from ecojax.predictors.figures import draw_intervals, effect_panels


@PLOT.register(Abundance)
def plot(
    fit: Fitted[Abundance], what: str = "all", *, covariate: str | None = None, level: float = 0.95
) -> Figure:
    """Abundance by site, and the effect of each covariate with the others at typical values.

    Args:
        fit: A fit or a posterior.
        what: "all", "sites", "effects", "abundance" or "detection".
        covariate: Show only the effects of this one.
        level: The coverage of the intervals.
    """
    specs = fit.model.predictor_specs()
    one_of(what, "what", ["all", "sites", "effects", *specs])
    chosen = [
        name
        for name, spec in specs.items()
        if what in ("all", "effects", name) and spec.formula.terms.covariates
    ]
    sites = [partial(_draw_sites, fit, level)] if what in ("all", "sites") and not covariate else []
    if not (sites or chosen):
        raise EcojaxError("There are no covariates to plot. Use fit.plot('sites').")
    return figure_of([*sites, *effect_panels(fit, chosen, level, predict, covariate)], covariate)


def _draw_sites(fit: Fitted[Abundance], level: float, axes: Axes) -> None:
    expected, smoothed = (predict(fit, what, level=level) for what in ("abundance", "smoothed"))
    order = np.lexsort([smoothed["estimate"], expected["estimate"]])
    ranks, smoothed = np.arange(len(order)) + 1, smoothed.iloc[order]
    draw_intervals(axes, ranks, expected.iloc[order], True, "expected")
    axes.vlines(ranks, smoothed["lower"], smoothed["upper"], color=COLOURS[1], alpha=0.3, lw=0.8)
    axes.plot(ranks, smoothed["estimate"], "o", ms=2.5, color=COLOURS[1], label="smoothed")
    if isinstance(fit.model, NMixture):
        most = np.asarray(fit.model.tally.most)[np.asarray(fit.model.used)][order]
        axes.plot(ranks, most, "x", ms=3, mew=0.6, color="grey", label="largest count", zorder=1)
    axes.set(xlabel="sites, in order of expected abundance", ylabel="animals")
    key_above(axes)
