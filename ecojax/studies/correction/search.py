"""The searches of the bias correction. They see only a function from true values to estimates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float

from ecojax.core.constraints import Bounds

Vector: TypeAlias = Float[np.ndarray, " coefficients"]
Estimates: TypeAlias = Float[np.ndarray, "replicates coefficients"]

FEWEST = 20  # usable replicates that a mean or a quantile needs
_EDGE = 1e-3  # of the estimate's distance from a bound: nearer than this is on the bound
_ROUNDS = 15
FURTHEST = 12.0  # standard errors
_FLATTEST = 6.0  # past this gain in error, a wide range of true values would match as well
_CLOSE = 0.03  # in the normal quantile of a tail probability


@dataclass(frozen=True, eq=False)
class Space:
    """A fit's coefficients, with their errors and ranges."""

    estimate: Vector
    se: Vector
    bounds: Sequence[Bounds]

    def each(self, method: str, values: Vector) -> Vector:
        """A method of `Bounds`, applied to each coefficient."""
        return np.array([getattr(b, method)(v) for b, v in zip(self.bounds, values, strict=True)])

    def towards_bounds(self, values: Vector, share: float) -> tuple[Vector, Vector]:
        """The points below and above `values` with this share of the way to each bound left."""
        ends = np.array([(bounds.low, bounds.high) for bounds in self.bounds]).T
        low, high = (1 - share) * ends + share * values
        return low, high

    def path(self, through: Vector, direction: Vector) -> Callable[[float], Vector]:
        """A free-scale line through the estimate, moved so that it passes `through` a point.

        A move towards a bound is added on the natural scale, so that the path can leave it again.
        """
        nearer = self.each("slope", through) < self.each("slope", self.estimate)
        origin = self.each("free", np.where(nearer, self.estimate, through))
        shift = np.where(nearer, through - self.estimate, 0)
        edges = self.towards_bounds(self.estimate, _EDGE)
        return lambda step: np.clip(self.each("value", origin + step * direction) + shift, *edges)

    def on_edge(self, values: Vector) -> Bool[np.ndarray, " coefficients"]:
        low, high = self.towards_bounds(self.estimate, _EDGE * 1.001)
        return (values <= low) | (values >= high)


class Match(NamedTuple):
    """The true values whose simulated estimates centre on the observed ones."""

    values: Vector
    error: Vector  # of Monte Carlo
    estimates: Estimates  # simulated at `values`
    found: bool


def match(simulate: Callable[[Vector], Estimates], space: Space, median: bool) -> Match:
    """Newton's method with common random numbers. A coefficient may come to rest on a bound."""
    low, high = space.towards_bounds(space.estimate, _EDGE)
    values, slopes, last = space.estimate, np.eye(len(low)), np.inf

    def centre(values: Vector) -> Vector:
        return _centre(simulate(values), median)[0]

    for attempt in range(_ROUNDS):
        estimates = simulate(values)
        middle, noise = _centre(estimates, median)
        gap = space.estimate - middle
        if not np.isfinite(gap).all():
            break
        free = ~((values <= low) & (gap < 0) | (values >= high) & (gap > 0))
        miss = (np.abs(gap) / noise)[free].max(initial=0)
        slow = miss > last / 2
        # Discrete data and lost replicates make the centre jump, so it may never match exactly.
        done = miss < 0.2 or (miss < 1 and (slow or attempt == _ROUNDS - 1))
        far = (np.abs(values - space.estimate) > space.se).any()
        if not attempt or (far if done else slow):
            slopes = _slopes(centre, values, middle, space)
            if not np.isfinite(slopes).all():
                break
        inverse = np.zeros_like(slopes)
        inverse[np.ix_(free, free)] = np.linalg.pinv(slopes[np.ix_(free, free)])
        if done:
            error = space.se * np.sqrt(inverse**2 @ (noise / space.se) ** 2)
            if (error > _FLATTEST * noise).any():
                break
            return Match(values, error, estimates, True)
        step = inverse @ (gap / space.se)
        step *= min(1, 2 / np.abs(step).max(initial=1))
        # An overshoot of a bound is believed only the second time.
        reach = space.towards_bounds(values, 0 if attempt else 0.2)
        values, last = np.clip(np.clip(values + space.se * step, *reach), low, high), miss
        if (np.abs(values - space.estimate) > FURTHEST * space.se).any():
            break
    return Match(space.estimate, np.full(len(low), np.nan), simulate(space.estimate), False)


def _centre(estimates: Estimates, median: bool) -> tuple[Vector, Vector]:
    """The centre and its Monte Carlo error. Infinite estimates count in a median only."""
    kept = estimates[(~np.isnan(estimates) if median else np.isfinite(estimates)).all(1)]
    if len(kept) < FEWEST:
        return np.full(estimates.shape[1], np.nan), np.full(estimates.shape[1], np.nan)
    if median:
        low, middle, high = np.quantile(kept, [0.45, 0.5, 0.55], axis=0, method="nearest")
        with np.errstate(invalid="ignore"):
            spread = np.where(np.isfinite(high - low), 5 * (high - low), 10 * (middle - low))
        middle = np.where(np.isfinite(middle), np.median(kept, axis=0), middle)
    else:
        middle, spread = kept.mean(0), kept.std(0, ddof=1)
    return middle, np.maximum(spread, 1e-300) / np.sqrt(len(kept))


def _slopes(
    centre: Callable[[Vector], Vector], values: Vector, middle: Vector, space: Space
) -> np.ndarray:
    """How the centre moves with the true values, both in standard errors."""
    below, above = space.towards_bounds(values, 0.5)
    steps = np.where(
        above - values >= values - below,
        np.minimum(0.3 * space.se, above - values),
        np.maximum(-0.3 * space.se, below - values),
    )
    moved = np.array([centre(values + step) for step in np.diag(steps)]).T
    return (moved - middle[:, None]) / steps * space.se / space.se[:, None]


def score(simulated: Float[np.ndarray, " replicates"], observed: float) -> float:
    """The normal quantile of the share of simulated statistics above the observed one."""
    kept = np.sort(np.clip(simulated[~np.isnan(simulated)], -1e300, 1e300))
    if len(kept) < FEWEST:
        return np.nan
    rank = np.interp(observed, kept, np.arange(1, len(kept) + 1), left=0.5, right=len(kept) + 0.5)
    return -NormalDist().inv_cdf(rank / (len(kept) + 1))


def limit(rejection: Callable[[float], float], reach: float) -> float:
    """The step at which `rejection`, which rises about one for one, equals `reach`.

    It is infinite if no step is rejected, or if simulation fails before one is.
    """
    inside, outside, step = (0.0, -reach), None, reach
    for attempt in range(_ROUNDS):
        excess = rejection(step) - reach
        if abs(excess) < _CLOSE:
            return step - excess
        if excess < 0:
            slope = (excess - inside[1]) / (step - inside[0])
            inside = step, excess
        else:
            outside = step, excess
        if outside is None:
            if step >= FURTHEST:
                return np.inf
            step = min(FURTHEST, step + min(-excess / max(slope, 0.02), step))
            continue
        width = outside[0] - inside[0]
        if np.isnan(outside[1]) and width < 0.5:
            return np.inf
        share = inside[1] / (inside[1] - outside[1])
        if width < 0.02:
            return inside[0] + width * share
        # Halving every third time guards against a secant that creeps.
        creeping = np.isnan(share) or attempt % 3 == 2
        step = inside[0] + width * (0.5 if creeping else float(np.clip(share, 0.1, 0.9)))
    return step if outside is not None and not np.isnan(outside[1]) else np.inf
