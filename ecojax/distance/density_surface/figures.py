"""The map of a fitted surface."""

from collections.abc import Sequence

import numpy as np

from ecojax.core import EcojaxError
from ecojax.core.figures import Figure, literal, panels
from ecojax.core.verbs import PLOT
from ecojax.distance.density_surface.model import DensitySurface
from ecojax.distance.density_surface.reports import cells_of, density_map
from ecojax.inference import Fit
from ecojax.regression.glm.figures import plot as plot_counts

_MOST_PANELS = 12
_NORTHINGS = ("y", "lat", "latitude", "north", "northing")


@PLOT.register(DensitySurface)
def plot(
    fit: Fit[DensitySurface], what: str | Sequence[str] = (), *others: str, seed: int = 0
) -> Figure:
    """The map, or any figure of a regression.

    Args:
        fit: The fit of a density surface, or a posterior.
        what: "map", of standardised density over the first field or two-way smooth, which is the
            default if there is one; "residuals"; a column that a formula reads; or a pair of them.
        others: The second column, as in plot("depth", "year").
        seed: Seeds the quantile residuals.
    """
    specs = fit.model.predictor_specs()
    terms = specs["mean"].formula.terms
    pairs = [term.coordinates for term in terms.fields if len(term.coordinates) == 2]
    pairs += [term.columns[:2] for term in terms.smooths if len(term.arguments) == 2]
    pair = next(iter(pairs), None)
    read = {name.casefold() for spec in specs.values() for name in spec.formula.variables}
    if others or not ((what == () and pair) or (what == "map" and what not in read)):
        return plot_counts(fit, what, *others, seed=seed)
    if pair is None:
        raise EcojaxError(
            "A map needs a two-way smooth, such as s(x, y), or a field. Use density_map(fit)."
        )
    return _map(fit, pair)


def _map(fit: Fit[DensitySurface], pair: Sequence[str]) -> Figure:
    model = fit.model
    table, found, by = cells_of(model), density_map(fit), model.layout and model.layout.by
    x, y = pair[::-1] if pair[0].casefold() in _NORTHINGS else pair
    labels = table.labels(by) if by else None
    titles = labels.levels[:_MOST_PANELS] if labels else ("",)
    figure, all_axes = panels(len(titles), sharex=True, sharey=True)
    reach = np.nanmax(np.abs(found["standardised"]))
    for code, (title, axes) in enumerate(zip(titles, all_axes, strict=True)):
        cells = labels.codes == code if labels else np.ones(len(table), dtype=bool)
        drawn = axes.scatter(
            table.numbers(x)[cells],
            table.numbers(y)[cells],
            s=min(40_000 / cells.sum(), 100),
            c=found["standardised"][cells],
            marker="s",
            linewidths=0,
            vmin=-reach,
            vmax=reach,
        )
        axes.set(xlabel=literal(x), ylabel=literal(y), title=literal(f"{by} {title}" if by else ""))
    figure.colorbar(drawn, ax=all_axes, label="Standardised log density")
    return figure
