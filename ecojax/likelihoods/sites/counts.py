"""Repeated counts of an unknown number of animals, with the sites on the last axis.

Let m be a site's largest count, and Q the chance that every visit misses an animal. The sum over N
is a closed form times the mean of a polynomial in N - m, which is Poisson or negative binomial. The
polynomial's degree is the sum of the other counts. Where that is small, the mean is a finite sum of
factorial moments, with no bound on N at all. Elsewhere it is summed on a window.
"""

from functools import partial, reduce
from math import lgamma
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ecojax.likelihoods.sites.windows import Numbers, PerSite, kept, log_sum
from ecojax.numerics import draws
from ecojax.numerics.deviances import log_binomial, log_negative_binomial, log_poisson
from ecojax.numerics.logarithm import logarithm
from ecojax.numerics.special import log_gamma, log_rising

Visits: TypeAlias = Float[Array, "visits sites"]

# Degrees for the finite sum. Below the first, a negative binomial's window would be too skew to
# take strides in. Above the last, the coefficients could overflow.
ROOMS = 24, 48, 96


class Animals(NamedTuple):
    """How many a site has: Poisson, or negative binomial with a `size`, or else none at all."""

    log_mean: PerSite
    size: Float[Array, "*#sites"] | None = None
    extra_zeros: Float[Array, "*#sites"] | None = None

    def if_none_seen(self, seen: PerSite | float) -> tuple[PerSite, PerSite]:
        """The log chance of seeing none if each has the chance `seen`, without the extra zeros.

        The second result is the log of the factor by which that news divides the mean.
        """
        expected = jnp.exp(self.log_mean) * seen
        if self.size is None:
            return -expected, jnp.zeros(())
        shrinkage = jnp.log1p(expected / self.size)
        return -self.size * shrinkage, shrinkage

    @property
    def mean(self) -> PerSite:
        return self._suitable * jnp.exp(self.log_mean)

    @property
    def occupancy(self) -> PerSite:
        """The chance of at least one."""
        return self._suitable * -jnp.expm1(self.if_none_seen(1.0)[0])

    @property
    def _suitable(self) -> Array | float:
        return 1.0 if self.extra_zeros is None else 1 - self.extra_zeros

    def draw(self, key: PRNGKeyArray) -> PerSite:
        counting, emptying = jax.random.split(key)
        mean = jnp.exp(self.log_mean)
        if self.size is None:
            number = draws.poisson(counting, mean)
        else:
            number = draws.negative_binomial(counting, mean, self.size)
        if self.extra_zeros is None:
            return number
        return number * (jax.random.uniform(emptying, mean.shape) >= self.extra_zeros)


class Tally(NamedTuple):
    """What the likelihood needs of the counts alone, so that a fit works it out once.

    Attributes:
        coefficients: Of the polynomial in falling factorials of N - m, each divided by m to the
            power of its distance from the degree. They mean nothing if there is too little room.
    """

    most: PerSite
    degree: PerSite
    log_factorials: PerSite
    coefficients: Float[Array, "room+1 sites"]

    @property
    def large(self) -> Bool[Array, " sites"]:
        """The sites that need a window. The finite sum would round a very large count too much."""
        return (self.degree >= len(self.coefficients)) | (self.most > ROOMS[-1])


def tally(y: Visits | np.ndarray, room: int) -> Tally:
    """NumPy's counts give NumPy's arrays, with nothing compiled."""
    xp: Any = np if isinstance(y, np.ndarray) else jnp
    y = xp.nan_to_num(y)
    most, ends = y.max(0), _all_but_largest(y).cumsum(0)
    degree, powers = ends[-1], np.arange(room + 1.0)[:, None]

    def multiply(before: Any, step: Any) -> Any:
        """By the next factor, N - i."""
        root = step - xp.where(ends <= step, ends, 0).max(0)
        raised = xp.concatenate([0 * before[:1], before[:-1]])
        return xp.where(
            step < degree, raised + (powers + most - root) / most.clip(1) * before, before
        )

    one = (powers == 0) + 0 * most
    logs: Any
    if xp is np:
        values, places = np.unique(y, return_inverse=True)
        logs = np.array([lgamma(value + 1) for value in values])[places].reshape(y.shape)
        coefficients = reduce(multiply, range(int(min(degree.max(), room))), one)
    else:
        logs = log_gamma(y + 1)
        coefficients = jax.lax.fori_loop(0, room, lambda step, c: multiply(c, step), one)
    return Tally(most, degree, logs.sum(0), coefficients)


def log_likelihood(
    y: Visits,
    counted: Tally,
    animals: Animals,
    log_seen: Visits,
    log_missed: Visits,
    *,
    windows: bool | None = None,
    tilt: PerSite | float = 0.0,
) -> PerSite:
    """Of each site's counts, which are NaN where there was no visit.

    Args:
        y: The counts.
        counted: Their tally.
        animals: The distribution of N.
        log_seen: The log of the chance that a visit counts a given animal.
        log_missed: And that it does not.
        windows: Whether any site is `large`, if that is known.
        tilt: Weights each N by exp(tilt (N - m)), so derivatives give the cumulants of N - m.
    """
    most, made = counted.most, ~jnp.isnan(y)
    y = jnp.where(made, y, 0)
    logs = jnp.where(y > 0, log_seen, 0), jnp.where(made, log_missed, 0)
    terms = _Terms(y, most, *logs, animals.log_mean, animals.size, tilt)
    total = _log_finite_sum(terms, counted)

    def with_windows(total: PerSite, terms: _Terms) -> PerSite:
        harmless = _Terms(0, 1, 0, 0, 0, None if terms.size is None else 1, 0)  # type: ignore[arg-type]
        terms = jax.tree.map(partial(jnp.where, counted.large), terms, harmless)
        return jnp.where(counted.large, log_sum(terms, 0), total)

    if windows is None:  # with a checkpoint, the branch that is not taken stores nothing
        branches = jax.checkpoint(with_windows), lambda total, _: total
        total = jax.lax.cond(counted.large.any(), *branches, total, terms)
    elif windows:
        total = with_windows(total, terms)
    if (extra := animals.extra_zeros) is None:
        return total
    total += jnp.log1p(-extra)
    return jnp.where(most > 0, total, jnp.logaddexp(total, jnp.log(jnp.where(most > 0, 1, extra))))


@jax.custom_jvp
def log_miss(logits: Visits) -> Visits:
    """log(1 - p), by the series of artanh. XLA's log1p would take a quarter of a fit's time."""
    odds = jnp.exp(-jnp.abs(logits))
    ratio = odds / (2 + odds)
    series = reduce(
        lambda rest, power: rest * ratio**2 + 2 / power, range(31, 0, -2), jnp.zeros(())
    )
    return -jnp.maximum(logits, 0) - ratio * series


log_miss.defjvps(lambda step, _, logits: -step * jax.lax.logistic(logits))


def simulate(key: PRNGKeyArray, animals: Animals, detection: Visits) -> Visits:
    living, counting = jax.random.split(key)
    return jax.random.binomial(counting, animals.draw(living), detection)


def _all_but_largest(y: Any) -> Any:
    return y * (np.arange(len(y))[:, None] != y.argmax(0))


class _Terms(NamedTuple):
    """The chance of each N - m and of the counts. A visit that was not made is sure to miss."""

    y: Visits
    most: PerSite
    log_seen: Visits
    log_missed: Visits
    log_mean: PerSite
    size: PerSite | None
    tilt: PerSite | float

    def log_term(self, number: Numbers) -> Numbers:
        animals = jax.lax.stop_gradient(number + self.most)
        y, seen, missed = jax.lax.stop_gradient((self.y, self.log_seen, self.log_missed))

        def add(total: Numbers, visit: tuple[PerSite, ...]) -> tuple[Numbers, None]:
            count, log_p, log_q = visit
            own = log_binomial(count, animals, log_p, log_q)
            return total + jnp.where(count > 0, own, animals * log_q), None

        visits = kept(jax.lax.scan(add, jnp.zeros_like(animals), (y, seen, missed))[0])
        # That is linear in both logs, so terms that are zero can carry all of its derivatives.
        more_seen = jnp.where(seen > -jnp.inf, self.log_seen - seen, 0)
        more_missed = jnp.where(missed > -jnp.inf, self.log_missed - missed, 0)
        visits += (y * more_seen + (self.most - y) * more_missed).sum(0)
        if self.size is None:
            prior = log_poisson(animals, self.log_mean)
        else:
            prior = log_negative_binomial(animals, self.log_mean, self.size)
        return prior + visits + (self.tilt + more_missed.sum(0)) * number

    def log_ratio(self, number: Numbers) -> Numbers:
        following = number + self.most + 1
        ratio = (1 / (1 - self.y / following[..., None, :])).prod(-2) / following
        if (size := self.size) is not None:
            ratio *= (size + following - 1) / (size + jnp.exp(self.log_mean))
        return self.log_mean + self.log_missed.sum(0) + jnp.log(ratio)


def _log_finite_sum(terms: _Terms, counted: Tally) -> PerSite:
    y, most, log_seen, log_missed, log_mean, size, tilt = terms
    known = y * log_seen + (most - y) * jnp.where(y < most, log_missed, 0)
    log_never = log_missed.sum(0) + tilt
    log_none, shrinkage = Animals(log_mean, size).if_none_seen(-jnp.expm1(log_never))
    total = known.sum(0) - counted.log_factorials + log_none
    total += most * jnp.where(most > 0, log_mean - shrinkage, 0)
    log_unseen = log_mean - shrinkage + log_never
    if size is not None:
        total += log_rising(size, most)
        log_unseen, size = log_unseen + jnp.log1p(most / size), size + most
    return total + _log_mean_of_polynomial(counted, log_unseen, size)


def _log_mean_of_polynomial(counted: Tally, log_mean: PerSite, size: PerSite | None) -> PerSite:
    """For N - m of this mean and size. Each step of Horner's rule is scaled, against overflow."""
    log_most = logarithm(counted.most.clip(1))
    log_scale = jax.lax.stop_gradient(jnp.maximum(log_mean, log_most))
    mean, shrink = jnp.exp(log_mean - log_scale), jnp.exp(log_most - log_scale)
    growth = None if size is None else mean / size

    def step(
        sums: tuple[Array, Array], term: tuple[Array, Array]
    ) -> tuple[tuple[Array, ...], None]:
        (total, weight), (power, coefficient) = sums, term
        factor = mean if growth is None else mean + power * growth
        weight_after = jnp.where(power <= counted.degree, weight * shrink, weight)
        return (total * factor + coefficient * weight, weight_after), None

    terms = jnp.arange(len(counted.coefficients), dtype=float), counted.coefficients
    start = jnp.zeros_like(mean), jnp.ones_like(mean)
    (total, _), _ = jax.lax.scan(step, start, terms, reverse=True)  # type: ignore[arg-type]
    return logarithm(total) + counted.degree * log_scale
