"""Tables of censuses in, models out."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from ecojax.core import EcojaxError, Info
from ecojax.extinction.diffusion.model import DensityIndependent, Diffusion
from ecojax.extinction.diffusion.series import read_series
from ecojax.extinction.shared.checks import number
from ecojax.inference import fit
from ecojax.inference.recipes import constructor
from ecojax.studies import Correction, correct_bias
from ecojax.tables import TableSource, read_table

_BIASED = (
    "Uncorrected estimates of r are too high, most of all from short series. "
    "Report those of ej.correct_bias or extinction.corrected_fit."
)


@constructor("extinction.diffusion")
def diffusion(
    data: TableSource,
    *,
    year: str = "year",
    count: str = "count",
    catch: str | None = None,
    effort: str | None = None,
    scale: float | None = None,
    generation_time: float = 1,
    planned: bool = False,
) -> Diffusion:
    """The stochastic logistic model of a fluctuating population, for its risk of extinction.

    It estimates the Stratonovich r, K and environmental variance, per generation.

    Args:
        data: A row for each census, with its year and either a count or a catch and an effort.
        year: The column of times: years, which may be fractional and have gaps, or dates.
        count: The column of population sizes.
        catch: The column of catches, to use catch per effort in place of counts.
        effort: The column of efforts. With no counts, `catch` and `effort` are found by name.
        scale: Individuals per unit of the count, or of catch per effort, which requires it.
        generation_time: The length of a generation, in the unit of `year`.
        planned: There are no counts yet, and the model is for simulation.
    """
    generation = number(generation_time, "generation_time", "above zero")
    table = read_table(data)
    series = read_series(table, year, count, catch, effort, scale, planned=planned, least=5)
    title = f"Stochastic logistic model: {series.describe()}"
    notes = [*series.notes, _BIASED]
    if generation != 1:
        notes.append(
            f"r and variance are per generation of {generation:g}; "
            f"the mean time is in the unit of '{series.year}'."
        )
    size = len(series.sizes)
    return Diffusion(
        series.sizes,  # type: ignore[arg-type]
        np.diff(series.times) / generation,  # type: ignore[arg-type]
        np.asarray(generation),  # type: ignore[arg-type]
        info=Info(title, tuple(notes), size, size, series),
    )


@constructor("extinction.density_independent")
def density_independent(
    data: TableSource,
    *,
    year: str = "year",
    count: str = "count",
    catch: str | None = None,
    effort: str | None = None,
    scale: float | None = None,
    threshold: float = 1,
) -> DensityIndependent:
    """Random exponential growth or decline, for a population with no sign of density dependence.

    It estimates the mean r and the variance of the yearly change in log size (Dennis et al. 1991).

    Args:
        data: A row for each census, with its year and either a count or a catch and an effort.
        year: The column of times: years, which may be fractional and have gaps, or dates.
        count: The column of population sizes.
        catch: The column of catches, to use catch per effort in place of counts.
        effort: The column of efforts. With no counts, `catch` and `effort` are found by name.
        scale: Individuals per unit of the count, or of catch per effort, which requires it.
        threshold: The size, in individuals, at which the population counts as lost.
    """
    lost = number(threshold, "threshold", "above zero")
    table = read_table(data)
    series = read_series(table, year, count, catch, effort, scale, planned=False, least=3)
    if series.sizes[-1] <= lost:
        raise table.error(
            int(series.rows[-1]),
            series.column,
            f"the last size, {series.sizes[-1]:g}, is not above the threshold of {lost:g}. "
            "Lower threshold, or give scale if these are not individuals.",
        )
    title = f"Density-independent model: {series.describe()}, threshold {lost:g}"
    steps = len(series.sizes) - 1
    return DensityIndependent(
        series.sizes,  # type: ignore[arg-type]
        np.diff(series.times),  # type: ignore[arg-type]
        np.asarray(lost),  # type: ignore[arg-type]
        info=Info(title, series.notes, steps, steps, series),
    )


@constructor("extinction.corrected_fit", tables=())
def corrected_fit(
    model: Diffusion,
    *,
    fixed: Mapping[str, float] | None = None,
    replicates: int = 1000,
    seed: int = 0,
    centre: Literal["mean", "median"] = "mean",
    level: float = 0.95,
) -> Correction:
    """Fit the stochastic logistic model, with Monte Carlo bias correction and intervals.

    Args:
        model: What `diffusion` returned.
        fixed: Values to hold, as in r=0.3, for a series that cannot estimate them.
        replicates: How many series to simulate at each trial value.
        seed: Seeds the simulated series.
        centre: Whether the mean or the median of the simulated estimates is to match the fit's.
        level: The coverage of the intervals.
    """
    if not isinstance(model, Diffusion):
        raise EcojaxError(
            f"corrected_fit takes what extinction.diffusion returns, not a {type(model).__name__}."
            " For a fit of any model, use ej.correct_bias."
        )
    fitted = fit(model, fixed=fixed)
    return correct_bias(fitted, replicates=replicates, seed=seed, centre=centre, level=level)
