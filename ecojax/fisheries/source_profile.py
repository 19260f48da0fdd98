"""Likelihood profiles split by source of data, which show where the sources disagree."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle, product

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, listing, suggestion, whole_number
from ecojax.core.constraints import Bounds
from ecojax.core.figures import COLOURS, Figure, literal, panels
from ecojax.fisheries.catch_at_age.model import CatchAtAge
from ecojax.fisheries.catch_at_age.observations import catch_names
from ecojax.fisheries.shared.sources import evaluated, fitted_model
from ecojax.fisheries.shared.stock import refitted
from ecojax.inference import Fit, Result, constructor
from ecojax.inference.unknowns import find

_REACH = 3.0  # standard errors each way
_WIDEST = 2.0  # on the log or logit scale
_STYLES = tuple(product(("-", "--", ":"), COLOURS[:6]))
_TOTAL_STYLE = {"color": "black", "linewidth": 2.5}
_PROCESSES = {
    "log_recruits": "recruitment",
    "log_initial": "recruitment",
    "log_survivors": "survival",
    "log_fishing": "F walk",
}


@dataclass(frozen=True, eq=False)
class SourceProfile(Result):
    """How well each source is fitted as one coefficient is held at a range of values.

    Attributes:
        name: The coefficient.
        table: By value, how far minus the log-likelihood of each source, and the `total`
            objective, lie above their own least values.
        components: The terms themselves, which sum to the total. `other` holds any priors and
            the Laplace approximation's determinant.
        fits: The fit at each value. Those that failed have NaN in the tables.
    """

    name: str
    table: pd.DataFrame
    components: pd.DataFrame
    fits: tuple[Fit, ...]

    def summary(self) -> pd.DataFrame:
        """The value that each source prefers, and what it loses at the value best overall."""
        loss = self.table.loc[self.table["total"].idxmin()]
        columns = {"preferred": self.table.idxmin(), "loss": loss, "range": self.table.max()}
        return pd.DataFrame(columns).rename_axis("source")

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary(), "profile": self.table, "components": self.components}

    def plot(self) -> Figure:
        figure, (axes,) = panels(size=(7, 4.2))
        for (source, rises), (dashes, colour) in zip(self.table.items(), cycle(_STYLES)):
            style = {"color": colour, "linestyle": dashes}
            axes.plot(rises, marker=".", **(_TOTAL_STYLE if source == "total" else style))
        axes.set(xlabel=literal(self.name), ylabel="Rise in minus log-likelihood", ylim=(0, None))
        keys = map(literal, self.table)
        figure.legend(axes.lines, keys, loc="outside right upper", frameon=False)
        return figure


@constructor("fisheries.source_profile", tables=())
def source_profile(
    fit: Fit, *, name: str = "R0", values: Sequence[float] | None = None, points: int = 9
) -> SourceProfile:
    """Profile a coefficient of a catch-at-age fit, with the likelihood split by source.

    Args:
        fit: A fit of `catch_at_age`. Its other fixed values and its priors are kept.
        name: A coefficient, such as R0, steepness or M_scale. It may be a fixed one.
        values: Where to hold it. By default, up to three standard errors either side.
        points: How many values to choose, if none are given.
    """
    model = fitted_model(fit, CatchAtAge, "a fit of fisheries.catch_at_age")
    if not isinstance(fit, Fit):
        raise EcojaxError("A profile needs a fit, not a posterior. Make one with ej.fit.")
    if name not in fit.coef:
        raise EcojaxError(f"There is no coefficient '{name}'. {suggestion(name, fit.coef.index)}")
    grid = _grid(fit, name, values, whole_number(points, "points", 3, 200))
    fits: dict[float, Fit] = {}
    for side in (grid[grid >= fit.coef[name]], grid[grid < fit.coef[name]][::-1]):
        last = fit
        for value in side.tolist():
            fits[value] = refitted(last, model, {**fit.options.fixed, name: value})
            last = fits[value] if fits[value].converged else fit
    ordered = tuple(fits[value] for value in grid)
    usable = np.array([one.status.at_optimum for one in ordered])
    if not usable.any():
        raise EcojaxError(f"The fit failed at every value of {name}. {ordered[0].message}")
    components = pd.DataFrame([_terms(model, one) for one in ordered], pd.Index(grid, name=name))
    components = components.loc[:, components.any()]  # sources with no weight say nothing
    components.loc[~usable] = np.nan
    title = (
        f"Profile of {name} from {grid[0]:.4g} to {grid[-1]:.4g}, by source. Sources conflict if "
        "they prefer distant values and their losses are above about 2."
    )
    failed = [f"{value:.4g}" for value in grid[components["total"].isna()]]
    notes = (f"The fit failed at {listing(failed)}.",) if failed else ()
    rises = components - components.min()
    return SourceProfile(name, rises, components, ordered, title=title, notes=notes)


def _grid(fit: Fit, name: str, values: object, points: int) -> np.ndarray:
    parameters = fit.model.parameters()
    bounds = Bounds.of(parameters[find(parameters, name, "name")[0]].constraint)
    if values is not None:
        try:
            grid = np.unique(np.asarray(values, dtype=float))
        except (TypeError, ValueError):
            grid = np.zeros(0)
        if len(grid) < 2 or not np.isfinite(bounds.free(grid)).all():
            raise EcojaxError(f"values must be two or more numbers {bounds}, not {values!r}.")
        return grid
    if not fit.se[name] > 0:
        raise EcojaxError(f"{name} has no standard error to set a range. Give the values to try.")
    reach = min(_REACH * fit.se[name] / float(bounds.slope(fit.coef[name])), _WIDEST)
    return bounds.value(bounds.free(fit.coef[name]) + np.linspace(-reach, reach, points))


def _terms(model: CatchAtAge, fit: Fit) -> pd.Series:
    parts, labels = evaluated(CatchAtAge.components, model, fit.params), model.info.details
    processes = [key for key in _PROCESSES if key in parts]
    names = [*catch_names(labels.fleets), *labels.indices.surveys]
    names += [sample.name for sample in labels.samples]
    catches = [parts["catch"][rows].sum() for rows in model.catches.rows]
    observed = [*catches, parts["indices"].sum(1), parts["compositions"].sum(1)]
    values = np.hstack([*observed, *(parts[key].sum() for key in processes)])
    terms = pd.Series(-values, [*names, *map(_PROCESSES.get, processes)])
    terms = terms.groupby(level=0, sort=False).sum()
    return pd.concat(
        [terms, pd.Series({"other": fit.objective - terms.sum(), "total": fit.objective})]
    )
