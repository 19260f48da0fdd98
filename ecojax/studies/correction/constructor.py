"""Monte Carlo bias correction, and intervals by inverting the same simulations."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Status, checked_seed, listing, one_of, whole_number
from ecojax.core.intervals import quantile
from ecojax.core.progress import progress_bar
from ecojax.inference import Fit
from ecojax.studies.correction.refits import Refitter, refitter
from ecojax.studies.correction.result import Correction
from ecojax.studies.correction.search import FURTHEST, Match, Space, limit, match, score
from ecojax.studies.replicates import Driver

_TAIL_REPLICATES = 2  # the fewest that must lie beyond each limit


def correct_bias(
    fit: Fit,
    *,
    replicates: int = 1000,
    seed: int = 0,
    centre: Literal["mean", "median"] = "mean",
    level: float = 0.95,
    intervals: bool | str | Sequence[str] = True,
    cores: int | None = None,
    progress: bool | None = None,
) -> Correction:
    """Find the values whose simulated data give, on average, the estimates of this fit.

    An interval holds the values whose simulated estimates do not put the fit's in either tail.

    Args:
        fit: A fit of any model that can simulate. Its options apply to every refit.
        replicates: How many data sets to simulate at each trial value.
        seed: Seeds them. Every trial value uses the same random numbers.
        centre: Match the mean of the simulated estimates, or their median.
        level: The coverage of the intervals.
        intervals: The names to find intervals for, true for all, or false for none.
        cores: As in `study`.
        progress: As in `study`.
    """
    _check(fit)
    median = one_of(centre, "centre", ("mean", "median")) == "median"
    replicates, reach = whole_number(replicates, "replicates", 50), quantile(level)
    if intervals is not False and replicates * (1 - level) / 2 < _TAIL_REPLICATES - 1e-9:
        needed = round(2 * _TAIL_REPLICATES / (1 - level))
        raise EcojaxError(f"Intervals at level {level:g} need at least {needed} replicates.")
    search = Search(fit, refitter(fit, replicates, checked_seed(seed), Driver.of(cores)))
    wanted = search.chosen(intervals)
    with progress_bar(1 + len(wanted), progress) as advance:
        found, ends = search.match(median), {}
        for name in wanted:
            advance(1)
            ends[name] = search.interval(name, found.values, reach)
        advance(1)
    table = search.table(found, ends)
    return Correction(
        fit=fit,
        converged=found.found,
        message=_message(table, found, centre),
        replicates=replicates,
        centre=centre,
        level=level,
        _table=table,
        _params=search.refits.params(search.coefficients(found.values)),
        _simulated=pd.DataFrame(found.estimates, columns=fit.coef.index[search.moving]),
    )


class Search:
    """Joins the searches, which move only the free coefficients, to a fit and its refits."""

    def __init__(self, fit: Fit, refits: Refitter) -> None:
        self.refits, self._fit, self._observed = refits, fit, refits.observed
        self.moving = np.flatnonzero(refits.estimated & ~fit.coef.index.isin(fit.boundary))
        if not len(self.moving):
            raise EcojaxError("Every coefficient is fixed or on a boundary: none can be corrected.")
        se = fit.se.to_numpy()[self.moving]
        bounds = [refits.bounds[place] for place in self.moving]
        self._space = Space(fit.coef.to_numpy()[self.moving], se, bounds)
        self._covariance = fit.cov.to_numpy()[np.ix_(self.moving, self.moving)]
        self._known = np.isfinite(self._truth(self._space.estimate))

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        full = self._fit.coef.to_numpy(copy=True)
        full[self.moving] = values
        return full

    def chosen(self, intervals: bool | str | Sequence[str]) -> list[str]:
        places = [*self.moving, *range(len(self._fit.coef), len(self._known))]
        offered = [self.refits.names[place] for place in places if self._known[place]]
        if isinstance(intervals, bool):
            return offered if intervals else []
        names = [intervals] if isinstance(intervals, str) else intervals
        return [one_of(name, "A name in intervals", offered) for name in dict.fromkeys(names)]

    def match(self, median: bool) -> Match:
        def simulate(values: np.ndarray) -> np.ndarray:
            return self.refits.run(self.coefficients(values)).value[:, self.moving]

        return match(simulate, self._space, median)

    def interval(self, name: str, through: np.ndarray, reach: float) -> tuple[float, float]:
        """Tests true values along the direction in which the data tell least about `name`."""
        place, space = self.refits.names.index(name), self._space
        quantity = name if name in self.refits.quantities else None
        gradient = self._gradient(place)
        if not (variance := gradient @ self._covariance @ gradient) > 0:
            return np.nan, np.nan
        direction = self._covariance @ gradient / np.sqrt(variance)
        path = space.path(through, direction / space.each("slope", space.estimate))

        def truth(step: float) -> float:
            values = path(step)
            return (self._truth(values) if quantity else self.coefficients(values))[place]

        def end(side: int, bound: float) -> float:
            def rejection(step: float) -> float:
                values = self.coefficients(path(side * step))
                return side * score(*self.refits.test(name, values, truth(side * step)))

            step = limit(rejection, reach)
            if np.isfinite(step):
                return truth(side * step)
            steps = side * np.linspace(0, FURTHEST, 49)
            if quantity is None or not space.on_edge(path(steps[-1])).any():
                return bound
            # The path ends at a coefficient's bound, where the quantity need not reach its own.
            return side * max(side * truth(step) for step in steps)

        bounds = self.refits.bounds[place]
        return end(-1, bounds.low), end(1, bounds.high)

    def table(self, found: Match, ends: dict[str, tuple[float, float]]) -> pd.DataFrame:
        names, size = pd.Index(self.refits.names, name="name"), len(self._known)
        error, notes = np.full(size, np.nan), np.full(size, "", object)
        error[self.moving] = found.error
        notes[: len(self._fit.coef)] = np.where(self.refits.estimated, "not corrected", "fixed")
        notes[self.moving] = np.where(self._space.on_edge(found.values), Status.BOUNDARY.value, "")
        corrected = self._truth(found.values) if found.found else np.full(size, np.nan)
        limits = np.array([ends.get(name, (np.nan, np.nan)) for name in names])
        columns = {"estimate": corrected, "lower": limits[:, 0], "upper": limits[:, 1]}
        columns |= {"uncorrected": self._observed.value, "bias": self._observed.value - corrected}
        return pd.DataFrame(columns | {"mc_error": error, "note": notes}, names)[self._known]

    def _truth(self, values: np.ndarray) -> np.ndarray:
        return self.refits.truth(self.coefficients(values))

    def _gradient(self, place: int) -> np.ndarray:
        if place < len(self._fit.coef):
            return (self.moving == place).astype(float)
        space = self._space
        below, above = space.towards_bounds(space.estimate, 0.5)
        steps = 1e-3 * np.min([space.se, space.estimate - below, above - space.estimate], axis=0)
        moved = [self._truth(space.estimate + step)[place] for step in np.diag(steps)]
        return (np.array(moved) - self._truth(space.estimate)[place]) / steps


def _check(fit: object) -> None:
    if not isinstance(fit, Fit):
        raise EcojaxError(
            f"ej.correct_bias takes a fit, not a {type(fit).__name__}. Use ej.fit first."
        )
    if fit.status not in (Status.CONVERGED, Status.BOUNDARY):
        raise EcojaxError(f"This fit has no definite estimates to correct. {fit.message}")


def _message(table: pd.DataFrame, found: Match, centre: str) -> str:
    if found.found:
        parts = [f"Data simulated at the corrected values give the fit's estimates as {centre}s."]
    else:
        other = ", or try centre='median'" if centre == "mean" else ""
        parts = [
            f"No definite true values give the estimates as {centre}s, so there is no "
            f"corrected estimate. The data say too little: rely on the intervals{other}."
        ]
    if len(edge := table.index[table["note"] == Status.BOUNDARY.value]):
        parts = [
            f"The bias alone can explain the estimate of {listing(edge)}, so the corrected value "
            "is at the edge of the range. Rely on the intervals."
        ]
    if len(held := table.index[table["note"] == "not corrected"]):
        parts.append(f"Held on the boundary, where the fit put them: {listing(held)}.")
    failed = np.isnan(found.estimates).any(1)
    if failed.any():
        parts.append(f"{failed.sum():,} replicates gave no estimate and are left out.")
    if endless := int((np.isinf(found.estimates).any(1) & ~failed).sum()):
        parts.append(f"{endless:,} gave an infinite estimate, which counts in all but a mean.")
    return " ".join(parts)
