"""Predictions and the figure of a growth fit."""

from typing import TYPE_CHECKING, Any, Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import Params
from ecojax.core.arguments import one_of
from ecojax.core.constraints import Constraint
from ecojax.core.figures import COLOURS, literal, panels
from ecojax.fisheries.growth.curve import von_bertalanffy
from ecojax.fisheries.growth.model import SYMBOLS, Details, Growth, curve_parameters
from ecojax.inference import Fit
from ecojax.predictors import Predictor
from ecojax.tables import Table, TableSource, read_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVE_POINTS = 60


def predict(
    fit: Fit,
    data: TableSource | None = None,
    *,
    what: Literal["length", "Linf", "K", "t0"] = "length",
    level: float = 0.95,
) -> pd.DataFrame:
    """The covariates of each row, with an estimate and its interval; NaN if any is missing.

    Groups that were not fitted, or whose column is absent, are taken as typical.
    """
    details: Details = fit.model.info.details
    one_of(what, "what", ("length", *SYMBOLS.values()))
    table = details.table if data is None else read_table(data)
    names = [name for name, symbol in SYMBOLS.items() if what in ("length", symbol)]
    built = {name: details.specs[name].predictor(table) for name in names}
    age = table.numbers(details.age) if what == "length" else np.zeros(len(table))
    complete = np.all([np.isfinite(age), *(rows for _, rows in built.values())], axis=0)
    predictors = {name: predictor for name, (predictor, _) in built.items()}
    constraint: Constraint = "positive" if what in ("Linf", "K") else "real"
    found = fit.delta(_curve, predictors, np.nan_to_num(age), constraint=constraint, level=level)
    columns = [details.age] * (what == "length")
    columns += [c for name in names for c in details.specs[name].formula.variables if table.has(c)]
    frame = table.select(columns).to_frame().join(found[complete])
    return frame.set_axis(data.index) if isinstance(data, pd.DataFrame) else frame


def _curve(model: Growth, params: Params, predictors: dict[str, Predictor], age: Array) -> Array:
    values = curve_parameters(predictors, params)
    if len(values) == len(SYMBOLS):
        return von_bertalanffy(age, **values)
    (value,) = values.values()
    return jnp.broadcast_to(value, age.shape)


def plot(fit: Fit) -> "Figure":
    """Lengths with a curve for each kind of fish, if the kinds are few, and the residuals."""
    model: Any = fit.model
    details: Details = model.info.details
    age, length, fitted = model.age, np.asarray(model.length), predict(fit)["estimate"].to_numpy()
    misses = np.log(length / fitted) if model.lognormal else length - fitted
    figure, (left, right) = panels(2)
    kinds = _kinds(details)
    for (label, rows), colour in zip(kinds.items(), COLOURS, strict=False):
        dots = {"color": colour, "alpha": 0.4, "markersize": 3, "markeredgewidth": 0}
        left.plot(age[rows], length[rows], "o", **dots)
        right.plot(age[rows], misses[rows], "o", **dots)
        if label is None:
            left.plot(age, fitted, "_", color="0.2", label="fitted")
            continue
        ages = np.linspace(age[rows].min(), age[rows].max(), _CURVE_POINTS)
        curve = predict(fit, _typical(details, rows[0]).assign({details.age: ages}))
        left.fill_between(ages, curve["lower"], curve["upper"], color=colour, alpha=0.2, lw=0)
        left.plot(ages, curve["estimate"], color=colour, label=literal(label) or "fitted")
    left.legend(frameon=False)
    left.set(xlabel=literal(details.age), ylabel=literal(details.length))
    right.axhline(0, color="0.6", linewidth=1)
    right.set(xlabel=literal(details.age), ylabel="Log residual" if model.lognormal else "Residual")
    return figure


def _covariates(details: Details) -> list[str]:
    found = (c for spec in details.specs.values() for c in spec.formula.terms.covariates)
    return list(dict.fromkeys(map(details.table.resolve, found)))


def _typical(details: Details, row: int) -> Table:
    return details.table.select(_covariates(details)).take([row] * _CURVE_POINTS)


def _kinds(details: Details) -> dict[str | None, np.ndarray]:
    """The rows of each combination of covariates. None stands for too many to draw."""
    table, columns = details.table, _covariates(details)
    if not columns:
        return {"": np.arange(len(table))}
    codes = np.column_stack([table.labels(column).codes for column in columns])
    _, firsts, kinds = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    if len(firsts) > len(COLOURS):
        return {None: np.arange(len(table))}
    return {
        ", ".join(f"{c} {table.cell(row, c)}" for c in columns): np.flatnonzero(kinds == kind)
        for kind, row in enumerate(firsts)
    }
