"""`continuous_production`: a table of catches and indices in, a model in continuous time out."""

from collections.abc import Mapping, Sequence
from math import exp
from typing import Literal

import numpy as np

from ecojax.core import EcojaxError, one_of, whole_number
from ecojax.fisheries.continuous_production.model import INITIAL, ContinuousProduction
from ecojax.fisheries.production import series as reading
from ecojax.fisheries.production.constructor import curve_name, surplus_fields, unless_estimated
from ecojax.fisheries.production.priors import ALWAYS, PROCESS, checked_priors
from ecojax.fisheries.shared.columns import runs
from ecojax.inference import constructor
from ecojax.tables import TableSource, read_table

_PRIORS = {
    "shape": (2.0, 2.0),
    "index_ratio": (1.0, 2.0),
    "catch_ratio": (1.0, 2.0),
    **dict.fromkeys(INITIAL, (exp(-0.2234), 10.0)),
}


@constructor("fisheries.continuous_production")
def continuous_production(
    data: TableSource,
    *,
    shape: float | None = None,
    steps_per_year: int = 16,
    priors: Mapping[str, Sequence[float] | None] | None = None,
    reference_points: Literal["stochastic", "deterministic"] = "stochastic",
    year: str = "year",
    catch: str = "catch",
    index: str | Sequence[str] | None = None,
    index_timing: float | Sequence[float] | Mapping[str, float] = 0.0,
    index_se: str | Sequence[str] | Mapping[str, str] | None = None,
    index_cv: str | Sequence[str] | Mapping[str, str] | None = None,
    planned: bool = False,
) -> ContinuousProduction:
    """The continuous-time production model of Pedersen and Berg (2017), with errors in catches.

    Args:
        data: One row a year, with the catch and a column for each abundance index.
        shape: Holds the Pella-Tomlinson shape: 2 is Schaefer and 1 is Fox. None estimates it.
        steps_per_year: How many Euler steps make a year.
        priors: (median, sd of the log) by name, or None to remove a default. The defaults are
            shape (2, 2), index_ratio (1, 2) on index_sd / process_sd, catch_ratio (1, 2) on
            catch_sd / fishing_sd, and (0.8, 10) on initial_depletion and initial_F. Others can
            go on r, K, MSY, q, index_sd, process_sd, fishing_sd and catch_sd.
        reference_points: Whether MSY, Bmsy and Fmsy allow for process error.
        year: The column of years.
        catch: The column of catches. Biomass and MSY come out in its unit.
        index: The columns of indices. The default is `index`, and `index1`, `index2` and so on.
        index_timing: When each index is taken, as a fraction of the year.
        index_se: Columns of the indices' standard errors. `index_sd` is then the error beyond them.
        index_cv: The same as coefficients of variation, or standard errors of the logs.
        planned: The indices are yet to be simulated, and their columns may be absent or empty.
    """
    table, shape = read_table(data), unless_estimated(shape, "shape")
    steps = whole_number(steps_per_year, "steps_per_year", most=128)
    kind = one_of(reference_points, "reference_points", ("stochastic", "deterministic"))
    columns = reading.find_columns(table, year, catch, index, index_se, index_cv, planned)
    series = reading.read_series(table, columns, planned)
    message = (
        "this model fits the logs of the catches, so none can be {}. Give a small catch, leave "
        "the cell empty if it is unknown, or use fisheries.production."
    )
    table.refuse(table.numbers(catch) == 0, catch, message)
    names = [*ALWAYS, "shape", *PROCESS, "fishing_sd", "catch_sd", "catch_ratio", *INITIAL]
    stated = checked_priors(_PRIORS, priors, names, columns.indices)
    for name in set(INITIAL) - stated.keys():
        raise EcojaxError(f"priors: '{name}' starts a process, so it needs one. Give it a wide sd.")
    seen = ~np.isnan(series.catch)
    gaps = "" if seen.all() else f"Catches are missing, and masked, in {runs(series.years[~seen])}."
    title = f"Continuous-time {curve_name(shape)} production model, {steps} steps a year"
    notes = gaps, f"Reference points are {kind}."
    return ContinuousProduction(
        catch=np.where(seen, series.catch, 1.0),  # type: ignore[arg-type]
        catch_seen=seen.astype(float),
        timing=reading.index_timing(index_timing, columns.indices),
        shape=shape,
        steps=steps,
        stochastic=kind == "stochastic",
        **surplus_fields(title, series, stated, *notes, catches=int(seen.sum())),
    )
