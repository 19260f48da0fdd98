"""A yearly index of abundance from a regression of catches."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, PyTree

from ecojax import inference
from ecojax.core import EcojaxError, Params, listing
from ecojax.core.changes import CHANGES, changes
from ecojax.core.constraints import Bounds
from ecojax.core.figures import Figure, key_above, panels
from ecojax.core.intervals import interval_table, quantile, stacked
from ecojax.inference import Fit, Result, constructor
from ecojax.predictors import Predictor
from ecojax.regression.area_strata.cells import STRATUM
from ecojax.regression.area_strata.result import AreaStrata
from ecojax.regression.glm.marginal_means import Population, columns_read, standardised
from ecojax.regression.glm.model import Regression
from ecojax.regression.glm.reports import regression_model
from ecojax.regression.glm.scales import Scale
from ecojax.tables import Table, TableSource, read_table
from ecojax.tables.times import check_years

_MOST_ROWS = 2000


@dataclass(frozen=True, eq=False)
class CpueIndex(Result):
    """A standardised index.

    Attributes:
        table: For each `year`: the `index` with its `se`, `cv`, `lower` and `upper`, the
            unstandardised `nominal` rate, the number of `rows`, and the `catch` if it was given.
        fit: The regression behind it.
        changes: The `change` from the first year to the last, and the `trend` of the log index.
            It is None unless the years are numbers and each has an index above zero.
    """

    table: pd.DataFrame
    fit: Fit
    changes: pd.DataFrame | None = None

    def tables(self) -> dict[str, pd.DataFrame]:
        found = {"index": self.table.set_index("year"), "coefficients": self.fit.summary()}
        return found | ({} if self.changes is None else {"changes": self.changes})

    def plot(self) -> Figure:
        figure, (axes,) = panels(size=(6.5, 3.8))
        table = self.table
        axes.fill_between(table["year"], table["lower"], table["upper"], alpha=0.2, linewidth=0)
        axes.plot(table["year"], table["index"], "o-", label="Standardised")
        axes.plot(table["year"], table["nominal"], "x", label="Nominal")
        axes.set(xlabel="Year", ylabel="Index")
        axes.locator_params("x", integer=True)
        key_above(axes)
        return figure

    def opening(self) -> list[str]:
        return [*repr(self.fit.model).splitlines(), self.fit.message, *self.notes]

    def printed(self) -> dict[str, pd.DataFrame]:
        found = {"index.table": self.table.set_index("year")}
        return found | ({} if self.changes is None else {"index.changes": self.changes})


@constructor("regression.cpue_index", tables=("over", "catches"))
def cpue_index(
    model: Regression | Fit | AreaStrata,
    *,
    year: str = "year",
    over: TableSource | None = None,
    area: str | None = None,
    catches: TableSource | None = None,
    relative: bool = True,
    level: float = 0.95,
    bias_correct: bool | None = None,
) -> CpueIndex:
    """The catch per unit of effort that the same fishing would have had in each year.

    Args:
        model: A regression with the year among its terms, or its fit; or the result of
            `area_strata`, whose strata are then weighted by their areas.
        year: The column of years.
        over: The covariates to average over, such as one row for each stratum. The default is
            all the fitted rows.
        area: A column of `over` that weights its rows.
        catches: Total catches, in columns `year` and `catch`, to join for a production model.
        relative: Scale the index to a mean of 1, which takes the error of its level out of `cv`.
        level: The coverage of the intervals.
        bias_correct: Average over the random effects by the epsilon method, and not at their
            mode. The default is to do so if the model has a field.
    """
    strata = model if isinstance(model, AreaStrata) else None
    source = model.fit if isinstance(model, AreaStrata) else model
    fit = inference.fit(source) if isinstance(source, Regression) else source
    model = regression_model(fit, "cpue_index")
    if not fit.status.at_optimum:
        raise EcojaxError(f"The fit gives no index. {fit.message}")
    used = np.flatnonzero(~np.isnan(model.y))
    table = model.info.details.table.take(used)
    year, labels = table.resolve(year), table.labels(year)
    notes = _check_year(model, table, year)
    first = np.unique(labels.codes, return_index=True)[1]
    years = table.select([year]).take(first).to_frame()[year].to_numpy()

    population = _population(model, year, over, area, strata)
    if strata is not None:
        notes.append("The errors take the strata as known, though the same data chose them.")
    if population.thinned:
        notes.append(f"The index averages over {_MOST_ROWS:,} rows spread evenly through the data.")
    nominal, rows = _nominal(model, used, labels.codes)
    constraint = Scale().constraint(model)
    empty = (nominal == 0) & (constraint != "real")
    if empty.any():
        notes.append(f"Nothing was caught in {listing(years[empty])}, so there is no index there.")
    if relative and constraint == "real" and nominal.min() <= 0:
        raise EcojaxError(
            "A response that can be negative has no relative index. Use relative=False."
        )
    arguments = population.under(model, {year: years[~empty]})
    if corrected := model.has_field if bias_correct is None else bias_correct:
        notes.append("The index is bias-corrected by the epsilon method.")
    if over is None and model.has_field:
        notes.append("The index averages over the places fished. For the whole area, give over=.")
    limits = "positive" if relative and constraint == "unit" else constraint
    found = fit.delta(
        _relative if relative else standardised,
        *arguments,
        constraint=limits,
        labels=np.flatnonzero(~empty),
        level=level,
        bias_correct=corrected and not relative,
    )
    if corrected and relative:  # each year is corrected before it is scaled, and keeps its cv
        means = fit.delta(standardised, *arguments, constraint=constraint, bias_correct=True)
        index = means["estimate"].to_numpy()
        found = found.mul(index / index.mean() / found["estimate"], axis=0)
    found = found.reindex(range(len(years)))
    trend = _changes(fit, arguments, years, found["estimate"].to_numpy(), level)
    found = found.rename(columns={"estimate": "index"}).rename_axis(None)
    found.insert(0, "year", years)
    found.insert(3, "cv", found["se"] / found["index"].abs())
    found = found.assign(
        nominal=nominal / nominal[~empty].mean() if relative else nominal, rows=rows
    )
    if catches is not None:
        found = _with_catches(found, read_table(catches), year)
    return CpueIndex(found, fit, trend, notes=tuple(notes))


def _relative(
    model: Regression, params: Params, predictors: dict[str, Predictor], shares: Array
) -> Float[Array, " years"]:
    index = standardised(model, params, predictors, shares)
    return index / index.mean()


def _changes(
    fit: Fit, arguments: tuple[PyTree, ...], years: np.ndarray, index: np.ndarray, level: float
) -> pd.DataFrame | None:
    """Those of the reported index. If that is bias-corrected, the change keeps its cv."""
    times = pd.to_numeric(pd.Series(years, dtype=object), errors="coerce").to_numpy(float)
    if len(times) < 2 or np.isnan(times).any() or not (index > 0).all():
        return None
    order = np.argsort(times)
    found = fit.delta(_of_index, *arguments, times, order)
    ends = np.log(index[order[-1]] / index[order[0]])
    values = np.exp(ends), np.polyfit(times - times.mean(), np.log(index), 1)[0]
    errors = found["se"].to_numpy() * [values[0] / found["estimate"].iloc[0], 1]
    rows = zip(CHANGES.items(), values, errors, strict=True)
    return stacked(
        [
            interval_table([name], value, se**2, Bounds.of(one.constraint), quantile(level))
            for (name, one), value, se in rows
        ]
    )


def _of_index(
    model: Regression,
    params: Params,
    predictors: dict[str, Predictor],
    shares: Array,
    times: Float[Array, " years"],
    order: Int[Array, " years"],
) -> Float[Array, " 2"]:
    found = changes(standardised(model, params, predictors, shares)[order], times[order])
    return jnp.stack([found[name] for name in CHANGES])


def _check_year(model: Regression, table: Table, year: str) -> list[str]:
    if year not in map(table.resolve, columns_read(model)):
        raise EcojaxError(f"No formula has '{year}'. Add factor({year}), or give year=.")
    specs, flexible, notes = model.info.details.specs, False, []
    for name, spec in specs.items():
        if name == "dispersion":
            continue
        terms = spec.formula.terms
        columns = [*terms.grouping_columns, *(c for term in terms.smooths for c in term.columns)]
        columns += [term.time for term in terms.fields if term.time]
        plain = [
            n.value for n in terms.fixed.variables if n.kind == "name" and n.value in spec.names
        ]
        other = [c for c in terms.fixed.columns if c not in plain]
        flexible |= year in map(table.resolve, columns + other)
        if year not in map(table.resolve, spec.formula.variables):
            notes.append(f"The {name} predictor lacks '{year}', so it adds nothing to the trend.")
    if not flexible:
        raise EcojaxError(
            f"'{year}' is a number in the formula, so the index would be a straight trend. "
            f"Write factor({year})."
        )
    return notes


def _population(
    model: Regression,
    year: str,
    over: TableSource | None,
    area: str | None,
    strata: AreaStrata | None,
) -> Population:
    if over is None:
        if area is not None:
            raise EcojaxError("area weights the rows of over. Give that table too.")
        if strata is not None:
            return strata.population(year, _MOST_ROWS)
        return Population.fitted(model, [year], _MOST_ROWS)
    table = read_table(over)
    if strata is not None and not table.has(STRATUM):
        table = strata.with_strata(table)
    sizes = np.ones(len(table)) if area is None else table.numbers(area, required=True)
    if (sizes < 0).any() or not sizes.any():
        row = int((sizes < 0).argmax()) if len(sizes) else None
        raise table.error(
            row, area, "over needs rows, with areas of zero or more and not all zero."
        )
    return Population(table, sizes / sizes.sum())


def _nominal(
    model: Regression, used: np.ndarray, codes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each year's total catch over its total effort, and its number of rows."""
    offset, effort = model.predictors["mean"].offset, np.ones(len(model.y))
    if model.trials is not None:
        effort = np.asarray(model.trials)
    elif offset is not None and model.link == "log":
        effort = effort * np.exp(np.asarray(offset))
    weight, y = np.asarray(model.weight)[used], np.asarray(model.y)[used]
    rates = np.bincount(codes, weight * y) / np.bincount(codes, weight * effort[used])
    return rates, np.bincount(codes)


def _with_catches(found: pd.DataFrame, table: Table, year: str) -> pd.DataFrame:
    year = year if table.has(year) else "year"
    years = pd.Series(table.numbers(year, required=True))
    check_years(table, year, years.to_numpy())
    table.refuse(years.duplicated().to_numpy(), year, "the year is repeated. Give its total once.")
    ours = pd.to_numeric(found["year"], errors="coerce")
    if ours.isna().any():
        label = found["year"][ours.isna()].iloc[0]
        raise EcojaxError(f"To join catches the years must be numbers, not '{label}'.")
    totals = pd.DataFrame({"year": years, "catch": table.numbers("catch")})
    joined = totals.merge(found.assign(year=ours.astype(float)), how="outer", sort=True)
    return joined.assign(year=pd.to_numeric(joined["year"], downcast="integer"))
