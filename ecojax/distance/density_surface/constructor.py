"""Segments and a detection fit in, a density surface out."""

import dataclasses
from typing import Any, Literal, TypeAlias, TypeVar, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ecojax import regression
from ecojax.core import EcojaxError, Params, one_of, positive
from ecojax.core.tiers import tiered
from ecojax.distance.density_surface.model import SEARCHED, DensitySurface, Grid, Layout
from ecojax.distance.shared.model import DistanceModel
from ecojax.distance.shared.multipliers import read_multipliers
from ecojax.distance.shared.periods import read_times
from ecojax.distance.shared.reports import distance_model, predictors_for
from ecojax.distance.shared.units import as_number
from ecojax.inference import Fit, constructor
from ecojax.predictors.uncertainty import covariance_root
from ecojax.tables import Formula, Network, Table, TableSource, read_table

CountFamily: TypeAlias = Literal[
    "poisson", "negative_binomial", "tweedie", "double_negative_binomial"
]
Mean = TypeVar("Mean", str, Network)
BySegment: TypeAlias = Float[np.ndarray, " segments"]


@constructor("distance.density_surface", tables=("data", "grid", "multipliers"))
def density_surface(
    data: TableSource,
    *,
    detection: float | str | Fit,
    formula: str = "count ~ s(x, y)",
    family: CountFamily = "negative_binomial",
    zero: str | None = None,
    effort: str = "effort",
    segment: str = "Sample.Label",
    grid: TableSource | None = None,
    area: float | str = "area",
    by: str | None = None,
    time: str | None = None,
    detection_cv: float = 0.0,
    planned: bool = False,
    multipliers: TableSource | None = None,
) -> DensitySurface:
    """Density as a smooth function of position and habitat, from counts on pieces of transect.

    Args:
        data: One row for each segment, with its effort and covariates, empty segments included.
        detection: A distance-sampling fit; or a known effective half-width, or its column.
        formula: The count and the log of the density. The area searched is added as an offset.
        family: The distribution of the counts.
        zero: The log odds of an extra zero, as in '~ 1'.
        effort: The column of segment lengths, or of visits to points.
        segment: If the data have no counts, they are tallied from the detection fit's sightings
            by the labels in this column.
        grid: Cells with the same covariates, over which abundance is summed.
        area: The area of a cell, or its column.
        by: A column of the grid, such as a month or stratum, with an abundance for each level.
        time: In place of `by`, the grid's column of years or other times. It adds the change and
            the trend of density.
        detection_cv: The coefficient of variation of a half-width that is not from a fit.
        planned: The counts are yet to be simulated, and their column may be absent.
        multipliers: As in `conventional`, matched to the segments by any columns that both have.
            The default is those of the detection fit.
    """
    table, parsed = read_table(data), Formula.parse(formula, name="mean", computed=True)
    one_of(family, "family", get_args(CountFamily))
    if parsed.terms.offsets:
        raise EcojaxError("The area searched is added as an offset for you. Remove offset().")
    if not parsed.left:
        formula = _counting(formula)
        parsed = Formula.parse(formula, name="mean")
    lengths = _above_zero(table, effort, "effort")
    if isinstance(detection, Fit):
        if detection_cv:
            raise EcojaxError("A detection fit brings its own variance. Leave detection_cv out.")
        widths, loadings, notes = _fitted_widths(detection, table)
        if parsed.response and not (planned or table.has(parsed.response)):
            table = table.assign({parsed.response: _tally(detection, table, segment)})
            notes.append(f"'{parsed.response}' is the number of animals in the detection fit.")
    else:
        widths, notes = 2 * _above_zero(table, detection, "detection"), []
        spread = (
            [np.log1p(positive(detection_cv, "detection_cv") ** 2) ** 0.5] if detection_cv else []
        )
        loadings = np.outer(spread, np.ones(len(table)))
    if multipliers is None and isinstance(detection, Fit):
        multipliers = detection.model.info.details.multipliers
    rates = None
    if multipliers is not None:
        rates, more = read_multipliers(read_table(multipliers), table)
        widths, notes = widths / np.exp(rates.log_factor()), notes + more
        each = np.log1p(rates.stated_cv[:, None] ** 2) ** 0.5 * rates.powers
        loadings = np.vstack([loadings, each[rates.stated_cv > 0]])
        if (np.isfinite(rates.df) & ~rates.powers.all(1)).any():
            notes.append("The df of a multiplier that only some segments have is not used.")
    counts = regression.glm(
        _with_offset(formula),
        table.assign({SEARCHED: widths * lengths}),
        family=family,
        zero=zero,
        planned=planned,
    )
    if grid is None and (by is not None or time is not None):
        raise EcojaxError(f"{'by' if by else 'time'} names a column of the grid. Give grid= too.")
    if time is not None and by not in (None, time):
        raise EcojaxError("time gives an abundance for each time, in place of by. Leave by out.")
    cells, layout = None, None
    if grid is not None:
        cells, layout = _grid(counts, read_table(grid), area, time or by)
        if time is not None:
            cells = dataclasses.replace(cells, times=_times(layout.table, time))
    if layout and counts.has_field:
        notes.append(
            "The derived abundance is at the field's mode, which is too low on average. For the "
            "bias-corrected one, use fit.predict('total')."
        )
    info = dataclasses.replace(
        counts.info,
        title=f"Density surface, {family.replace('_', ' ')} counts on "
        f"{counts.info.observations:,} segments: {str(formula).strip()}",
        notes=(*counts.info.notes, *notes),
        details=dataclasses.replace(counts.info.details, extra=layout),
    )
    fields: dict[str, Any] = vars(counts) | {"info": info, "loadings": loadings, "grid": cells}
    return DensitySurface(**fields, multipliers=rates)


def _counting(formula: Mean) -> Mean:
    if isinstance(formula, Network):
        return dataclasses.replace(formula, response="count")
    return f"count {formula}" if "~" in formula else f"count ~ {formula}"


def _with_offset(formula: Mean) -> Mean:
    offset = f"offset(log(`{SEARCHED}`))"
    if isinstance(formula, Network):
        return dataclasses.replace(formula, plus=" + ".join(filter(None, [formula.plus, offset])))
    return f"{formula} + {offset}"


def _fitted_widths(fit: Fit, table: Table) -> tuple[BySegment, np.ndarray, list[str]]:
    """The area searched for each unit of effort, and the loadings of its log."""
    model = distance_model(fit, "density_surface")
    if not fit.status.at_optimum:
        raise EcojaxError(f"The detection fit reached no optimum. {fit.message}")
    for name in model.info.details.variables:
        if not table.has(name):
            raise table.error(
                None,
                None,
                f"detection depends on '{name}', so each segment needs a value of it. Add the "
                "column, or fit detection without covariates that belong to single sightings.",
            )
    at_segments = model.bare().replace(predictors=predictors_for(model, table), profiles=None)
    params, declared = fit.params, model.parameters()
    coefficients = [key for key in params if not declared[key].random]
    widths, slopes = jax.device_get(_log_widths(at_segments, params))
    slopes = [slopes[key].reshape(len(widths), -1) for key in coefficients]
    loadings = _loadings(np.hstack([np.zeros((len(widths), 0)), *slopes]), fit)
    notes = []
    if fit.se.isna().any() or len(coefficients) < len(params):
        notes.append("Detection's variance leaves out its random effects and boundary estimates.")
    return model.info.details.coverage * np.exp(widths), loadings * np.ones(len(table)), notes


def _loadings(slopes: np.ndarray, fit: Fit) -> np.ndarray:
    """Along the covariance's principal axes, unless raw covariates have cost those their digits.

    Seeded simulations depend on which axes are used.
    """
    variances, axes = np.linalg.eigh(np.nan_to_num(fit.cov.to_numpy()))
    principal = slopes @ (axes * np.sqrt(np.abs(variances)))[:, variances > 0]
    exact = slopes @ np.nan_to_num(covariance_root(fit))
    found, right = (np.linalg.norm(loadings, axis=1) for loadings in (principal, exact))
    return (principal if np.allclose(found, right, rtol=1e-4, atol=0) else exact).T


@tiered
def _log_widths(model: DistanceModel, params: Params) -> tuple[Array, Params]:
    def log_widths(params: Params) -> Array:
        return jnp.log(model.effective(params))

    return log_widths(params), jax.jacfwd(log_widths)(params)


def _tally(fit: Fit, table: Table, segment: str) -> BySegment:
    """The animals seen within the truncation distance on each segment."""
    model = distance_model(fit, "density_surface")
    transects = model.info.details.transects
    if model.sums_sizes:
        raise table.error(
            None,
            None,
            "sizes recorded in passing mode are too small to be tallied. Add a column that counts "
            "the schools, and give the fit's school_size as a multiplier that multiplies.",
        )
    if transects is None or not table.has(segment):
        raise table.error(
            None,
            None,
            "there is no column of counts. Add one; or, to have them tallied, label the segments "
            f"in a column '{segment}' and fit detection with its Sample.Label and Effort.",
        )
    labels = table.labels(segment)
    if len(labels.levels) < len(table):
        row = int(np.setdiff1d(np.arange(len(table)), np.unique(labels.codes, True)[1])[0])
        raise table.error(row, segment, "the label is repeated. Give one row for each segment.")
    if len(set(transects.labels)) < len(transects.labels):
        raise EcojaxError(
            "Strata of the detection data share a Sample.Label. Make them all differ."
        )
    records = jax.device_get(model.records)
    animals = records["weight"] * (records["size"] if model.grouped else 1)
    seen = np.bincount(records["transect"], animals, len(transects.labels))
    counts = dict(zip(transects.labels, seen, strict=True))
    for label in sorted({label for label in counts if counts[label]} - set(labels.levels)):
        raise table.error(None, segment, f"'{label}' has sightings, but no row. Add the segment.")
    return np.array([counts.get(label, 0.0) for label in labels.levels])[labels.codes]


def _grid(
    model: regression.Regression, table: Table, area: float | str, by: str | None
) -> tuple[Grid, Layout]:
    if not len(table):
        raise table.error(None, None, "the grid has no cells. Give it a row for each.")
    times = (t.time for s in model.predictor_specs().values() for t in s.formula.terms.fields)
    for time in filter(None, times):
        groups = table.labels(by).codes if by else np.zeros(len(table), int)
        if len({*zip(groups, table.labels(time).codes, strict=True)}) > len({*groups}):
            message = f"one abundance would add up several times. Give by='{time}'."
            raise table.error(None, time, message)
    areas = _above_zero(table, area, "area", required=True)
    regions = ("Total",) if by is None else table.labels(by).levels
    codes = np.zeros(len(table)) if by is None else table.labels(by).codes
    shares = areas * (codes == np.arange(len(regions))[:, None])
    return Grid(model.per_unit_effort(table), shares), Layout(table, by, regions, as_number(area))


def _times(table: Table, time: str) -> Float[np.ndarray, " regions"]:
    """The time of each level of the grid's column."""
    times, codes = read_times(table, time)
    levels = table.labels(time).codes
    firsts = np.unique(levels, return_index=True)[1]
    if len(firsts) > len(times):
        raise table.error(None, time, "one time is written in two ways. Write it alike throughout.")
    return times[codes[firsts]]


def _above_zero(
    table: Table, given: float | str, argument: str, required: bool = False
) -> BySegment:
    """A column, or one number for every row."""
    if not isinstance(given := as_number(given), str):
        return np.full(len(table), positive(given, argument))
    values = table.numbers(given, required=required)
    table.refuse(values <= 0, given, "{} is not above zero. Correct it, or remove the row.")
    return values
