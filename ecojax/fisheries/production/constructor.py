"""`production`: a table of catches and indices in, a model in yearly steps out."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from ecojax.core import EcojaxError, Info, listing, one_of, positive
from ecojax.fisheries.production import series as reading
from ecojax.fisheries.production.model import Production
from ecojax.fisheries.production.priors import ALWAYS, PROCESS, LogPrior, checked_priors, listed
from ecojax.fisheries.production.series import Series
from ecojax.fisheries.shared.columns import runs
from ecojax.inference import constructor
from ecojax.tables import TableSource, read_table

_SHAPES = {"schaefer": 2.0, "fox": 1.0, "pella_tomlinson": None}


@constructor("fisheries.production")
def production(
    data: TableSource,
    *,
    form: Literal["schaefer", "fox", "pella_tomlinson"] | None = None,
    shape: float | None = None,
    state_space: bool = False,
    initial_depletion: float | None = 1.0,
    priors: Mapping[str, Sequence[float] | None] | None = None,
    year: str = "year",
    catch: str = "catch",
    index: str | Sequence[str] | None = None,
    index_timing: float | Sequence[float] | Mapping[str, float] = 0.0,
    index_se: str | Sequence[str] | Mapping[str, str] | None = None,
    index_cv: str | Sequence[str] | Mapping[str, str] | None = None,
    planned: bool = False,
) -> Production:
    """A surplus production model in yearly steps, with catches taken as known.

    Args:
        data: One row a year, with the catch and a column for each abundance index.
        form: The production curve: Schaefer unless this or `shape` says otherwise.
        shape: Holds the Pella-Tomlinson shape, which is 2 for Schaefer and 1 for Fox.
        state_space: Add process error to the biomass. Otherwise only the indices have errors.
        initial_depletion: B / K at the start of the first year. None estimates it.
        priors: (median, sd of the log) by name: r, K, MSY, q, index_sd, and where the model has
            them shape, initial_depletion, process_sd and index_ratio (index_sd / process_sd).
        year: The column of years.
        catch: The column of catches. Biomass and MSY come out in its unit.
        index: The columns of indices. The default is `index`, and `index1`, `index2` and so on.
        index_timing: When each index is taken, as a fraction of the year.
        index_se: Columns of the indices' standard errors. `index_sd` is then the error beyond them.
        index_cv: The same as coefficients of variation, or standard errors of the logs.
        planned: The indices are yet to be simulated, and their columns may be absent or empty.
    """
    table, shape = read_table(data), _curve_shape(form, shape)
    initial_depletion = unless_estimated(initial_depletion, "initial_depletion")
    columns = reading.find_columns(table, year, catch, index, index_se, index_cv, planned)
    series = reading.read_series(table, columns, planned)
    timing = reading.index_timing(index_timing, columns.indices)
    names = [*ALWAYS, *(PROCESS if state_space else ())]
    names += [n for n, v in (("shape", shape), ("initial_depletion", initial_depletion)) if not v]
    stated = checked_priors({}, priors, names, columns.indices)
    errors = "process and observation error" if state_space else "observation error only"
    start = f"The stock starts at {initial_depletion:g} K." if initial_depletion else ""
    title = f"{curve_name(shape)} production model with {errors}"
    return Production(
        catch=_known_catches(series, timing),
        timing=timing,
        shape=shape,
        state_space=bool(state_space),
        initial_depletion=initial_depletion,
        **surplus_fields(title, series, stated, start),
    )


def _known_catches(series: Series, timing: Sequence[float]) -> Any:
    """All but the last year need one. So does that, if an index is taken after its start."""
    late = (~np.isnan(series.index[:, -1]) & (np.array(timing) > 0)).any()
    catch = series.catch[:-1] if np.isnan(series.catch[-1]) and not late else series.catch
    if np.isnan(catch).any():
        first = int(np.isnan(catch).argmax())
        row = series.rows[first:][series.rows[first:] >= 0][0]
        raise series.table.error(
            int(row),
            series.columns.catch,
            f"there is no catch for {runs(series.years[: len(catch)][np.isnan(catch)])}. "
            "This model needs every year's: give 0 if there was no fishing, or use "
            "fisheries.continuous_production, which estimates missing catches.",
        )
    return catch


def surplus_fields(
    title: str, series: Series, priors: dict[str, LogPrior], *notes: str, catches: int = 0
) -> dict[str, Any]:
    """The indices, priors and `info` of either model. `catches` counts those that are fitted."""
    columns, seen = series.columns, ~np.isnan(series.index)
    names, count = columns.indices, int(seen.sum())
    stated = [f"{name} ({m:.4g}, {sd:.4g})" for name, (m, sd) in listed(priors, names).items()]
    notes += (f"Priors (median, sd of the log): {', '.join(stated)}." if stated else "",)
    title = f"{title}: {runs(series.years)}, {count} values of {listing(names)}"
    notes = (*series.notes, *filter(None, notes))
    return {
        "log_index": np.log(np.where(seen, series.index, 1)),
        "index_seen": seen.astype(float),
        "index_cv": series.cv if columns.se or columns.cv else None,
        "log_priors": priors,
        "info": Info(title, notes, count + catches, count + catches, series),
    }


def _curve_shape(form: str | None, shape: float | None) -> float | None:
    shape = unless_estimated(shape, "shape")
    if form is None:
        return shape or _SHAPES["schaefer"]
    named = _SHAPES[one_of(form, "form", _SHAPES)]
    if named and shape and named != shape:
        raise EcojaxError(
            f"form='{form}' has shape {named:g}, not {shape:g}. Give only one of them."
        )
    return named or shape


def curve_name(shape: float | None) -> str:
    if shape is None:
        return "Pella-Tomlinson"
    return {2.0: "Schaefer", 1.0: "Fox"}.get(shape, f"Pella-Tomlinson (shape {shape:g})")


def unless_estimated(value: float | None, name: str) -> float | None:
    return None if value is None else positive(value, f"{name}, unless None to estimate it,")
