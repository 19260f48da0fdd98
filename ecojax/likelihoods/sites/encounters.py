"""Detections that grow likelier with the number of animals, with the sites on the last axis.

A visit that detects nothing only thins the Poisson distribution of N, so the sum over N has a
factor for each of the other visits alone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, PRNGKeyArray

from ecojax.likelihoods.sites.counts import Animals, Visits
from ecojax.likelihoods.sites.windows import Numbers, PerSite, log_sum
from ecojax.numerics.deviances import log_poisson
from ecojax.numerics.logarithm import logarithm


def log_likelihood(
    y: Visits, animals: Animals, log_missed: Visits, *, tilt: PerSite | float = 0.0
) -> PerSite:
    """As that of `counts`, where `y` is 1 if any of a Poisson number of animals was detected."""
    detected, found = y == 1, (y == 1).any(0)
    log_never = jnp.where(y == 0, log_missed, 0).sum(0) + tilt
    log_left = jnp.where(found, animals.log_mean + log_never, 0)
    terms = _Detected(log_left, jnp.where(detected, log_missed, -1), detected)
    log_none = animals.if_none_seen(-jnp.expm1(log_never))[0]
    return log_none + jnp.where(found, log_sum(terms, 1) - tilt, 0)


def simulate(key: PRNGKeyArray, animals: Animals, detection: Visits) -> Visits:
    living, detecting = jax.random.split(key)
    missed = (1 - detection) ** animals.draw(living)
    return (jax.random.uniform(detecting, missed.shape) >= missed).astype(float)


class _Detected(NamedTuple):
    """The chance of each N, times that of the detections."""

    log_mean: PerSite
    log_missed: Visits
    detected: Bool[Array, "visits sites"]

    def log_term(self, number: Numbers) -> Numbers:
        chances = -jnp.expm1(number * self.log_missed[:, None])
        logs = logarithm(jnp.where(self.detected[:, None], chances, 1)).sum(0)
        return log_poisson(number, self.log_mean) + logs

    def log_ratio(self, number: Numbers) -> Numbers:
        gains = -jnp.expm1(self.log_missed) / jnp.expm1(-number[..., None, :] * self.log_missed)
        ratio = (1 + jnp.where(self.detected, gains, 0)).prod(-2) / (number + 1)
        return self.log_mean + jnp.log(ratio)
