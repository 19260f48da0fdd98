"""Figures of a regression: its residuals, and the effects of its covariates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, listing, suggestion
from ecojax.core.figures import Axes, Figure, literal, panels, rug, shade
from ecojax.core.verbs import PLOT
from ecojax.inference import Fitted
from ecojax.regression.glm.marginal_means import Population, columns_read, standardised
from ecojax.regression.glm.model import Regression
from ecojax.regression.glm.residuals import fitted_rows, residuals, usual_kind
from ecojax.regression.glm.scales import Scale
from ecojax.tables import Table, read_table

_CURVE_POINTS = 80
_SURFACE_POINTS = 30
_POPULATION = 200
_MOST_POINTS = 20_000


@PLOT.register(Regression)
def plot(
    fit: Fitted[Regression], what: str | Sequence[str] = (), *others: str, seed: int = 0
) -> Figure:
    """The residuals; or the mean response against one column, or over two.

    The mean is for one unit of the offset, averaged over the other covariates.

    Args:
        fit: A regression fit, or a posterior.
        what: "residuals" (the default), a column that a formula reads, or a pair of columns.
        others: The second column, as in plot("depth", "year").
        seed: Seeds the quantile residuals.
    """
    model = fit.model
    columns = [*(what if isinstance(what, list | tuple) else [str(what)]), *others]
    if not columns or (columns == ["residuals"] and "residuals" not in columns_read(model)):
        return _residual_figure(fit, seed)
    if len(columns) > 2:
        raise EcojaxError("A plot can vary one column or two. Use fit.predict for more.")
    table = model.info.details.table.take(np.flatnonzero(~np.isnan(model.y)))
    names, known = list(map(table.resolve, columns)), list(map(table.resolve, columns_read(model)))
    for name in set(names) - set(known):
        raise EcojaxError(f"No formula has '{name}'. {suggestion(name, dict.fromkeys(known))}")
    smooth = [_is_continuous(model, table, name) for name in names]
    points = _SURFACE_POINTS if smooth == [True, True] else _CURVE_POINTS
    values = [_values(table, *pair, points) for pair in zip(names, smooth, strict=True)]
    grid = dict(zip(names, map(np.ravel, np.meshgrid(*values)), strict=True))
    inside = _within_fields(model, table, pd.DataFrame(grid))
    settings = {name: column[inside] for name, column in grid.items()}
    arguments = Population.fitted(model, names, _POPULATION).under(model, settings)
    found = fit.delta(
        standardised,
        *arguments,
        constraint=Scale().constraint(model),
        labels=np.flatnonzero(inside),
    ).reindex(range(len(inside)))
    estimate, lower, upper = (
        found[key].to_numpy().reshape(-1, len(values[0])) for key in ("estimate", "lower", "upper")
    )

    figure, (axes,) = panels(size=(5.6, 4))
    response = f"Mean {literal(model.info.details.columns[0])}"
    axes.set(xlabel=literal(names[0]), ylabel=response)
    if smooth == [True, True]:
        figure.colorbar(axes.contourf(*values, estimate, 12), label=response)
        axes.plot(*(table.numbers(name)[:_MOST_POINTS] for name in names), "w.", markersize=2)
        axes.set_ylabel(literal(names[1]))
        return figure
    if smooth == [False, True]:
        return plot(fit, *columns[::-1])
    for line, label in enumerate(values[1] if len(names) > 1 else [None]):
        _draw(axes, values[0], smooth[0], (estimate[line], lower[line], upper[line]), label)
    if smooth[0]:
        rug(axes, table.numbers(names[0]))
    if others := tuple(dict.fromkeys(name for name in known if name not in names)):
        axes.set_title(
            literal(f"Averaged over {listing(others, 4)}"), fontsize="small", color="0.3"
        )
    if len(names) > 1:
        axes.legend(title=literal(names[1]), frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _within_fields(model: Regression, table: Table, grid: pd.DataFrame) -> np.ndarray:
    """The rows of the grid that are on every field's mesh."""
    inside = np.ones(len(grid), dtype=bool)
    for spec in model.predictor_specs().values():
        for term in spec.formula.terms.fields:
            own = list(map(table.resolve, term.coordinates))
            if 0 < len(varied := [name for name in own if name in grid]) < len(own):
                raise EcojaxError(
                    f"'{varied[0]}' is a coordinate of {term.name}. For its map, use "
                    f"fit.plot({', '.join(map(repr, own))})."
                )
        inside &= spec.covers(read_table(grid)) if spec.regions else True
    return inside


def _draw(
    axes: Axes, x: np.ndarray, continuous: bool, ends: Sequence[np.ndarray], label: object
) -> None:
    estimate, lower, upper = ends
    if continuous:
        (line,) = axes.plot(x, estimate, label=literal(label))
        shade(axes, x, lower, upper, line.get_color())
    else:
        reach = [estimate - lower, upper - estimate]
        axes.errorbar(list(map(literal, x)), estimate, reach, fmt="o", label=literal(label))


def _is_continuous(model: Regression, table: Table, name: str) -> bool:
    """Whether the formulas can take any number in this column."""
    discrete = []
    for spec in model.info.details.specs.values():
        terms = spec.formula.terms
        factors = [n for n in terms.fixed.variables if n.is_call("factor", "as.factor", "relevel")]
        discrete += [part.value for node in factors for part in node.walk() if part.kind == "name"]
        discrete += [column for term in terms.random for column in term.groups]
    return table.is_numeric(name) and name not in map(table.resolve, discrete)


def _values(table: Table, name: str, continuous: bool, points: int) -> np.ndarray:
    if not continuous:
        first = np.unique(table.labels(name).codes, return_index=True)[1]
        return table.select([name]).take(first).to_frame()[name].to_numpy()
    numbers = table.numbers(name)
    spaced = np.linspace(numbers.min(), numbers.max(), points)
    return spaced if (numbers % 1).any() else np.unique(spaced.round())


def _residual_figure(fit: Fitted[Regression], seed: int) -> Figure:
    from scipy.special import ndtri

    model, kind = fit.model, usual_kind(fit.model)
    used = np.flatnonzero(~np.isnan(model.y))
    errors = residuals(fit, kind, seed=seed)[used]
    # Against means that hold the random effects, even a right model's residuals would slope.
    typical = {name: predictor.without_effects() for name, predictor in model.predictors.items()}
    mean = fitted_rows(model.replace(predictors=typical), fit.params)["mean"][used]
    shown, label = slice(None, None, len(used) // _MOST_POINTS + 1), f"{kind.capitalize()} residual"
    expected = ndtri((np.arange(len(used)) + 0.5) / len(used))

    figure, (left, right) = panels(2)
    left.axline((0, 0), slope=errors.std() if model.quasi else 1, color="0.6", linewidth=1)
    left.plot(expected[shown], np.sort(errors)[shown], ".", markersize=4)
    left.set(xlabel="Normal quantile", ylabel=label)
    right.axhline(0, color="0.6", linewidth=1)
    right.plot(mean[shown], errors[shown], ".", markersize=4)
    right.set(xlabel="Fitted mean", ylabel=label)
    return figure
