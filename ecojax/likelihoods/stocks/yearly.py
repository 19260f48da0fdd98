"""The production model in yearly steps, with known catches. Biomass is depletion, B / K.

B[t+1] = (B[t] + production(B[t]) - catch[t]) exp(process error)
index[t] = q B[t] exp(observation error)
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ecojax.core import Scalar
from ecojax.likelihoods.densities import normal
from ecojax.likelihoods.stocks.curve import Shape
from ecojax.likelihoods.stocks.steps import MOST_TAKEN, grown

ByYear: TypeAlias = Float[Array, " years"]
States: TypeAlias = Float[Array, " years+1"]  # from the start of the first to the end of the last
Indices: TypeAlias = Float[Array, "#indices times"]


class Measured(NamedTuple):
    """Log observations with their means and errors. `seen` is 0 where one is masked."""

    value: Float[Array, "series times"]
    mean: Float[Array, "series times"]
    sd: Float[Array, "series #times"]
    seen: Float[Array, "series times"]

    def each(self) -> Float[Array, "series times"]:
        return self.seen * normal(self.value - self.mean, self.sd)

    def log_density(self) -> Scalar:
        return self.each().sum()


class Surplus(NamedTuple):
    """A stock's production. A shock multiplies the biomass that is left at the end of a year."""

    r: Scalar
    K: Scalar
    shape: Shape

    def process_errors(self, initial: Scalar, catch: ByYear, log_depletion: States) -> States:
        before = log_depletion[:-1]
        left = grown(self.r, self.shape, jnp.exp(before), before) - catch / self.K
        return log_depletion - jnp.log(jnp.concatenate([initial[None], left]))

    def log_depletion(self, initial: Scalar, catch: ByYear, shocks: States) -> States:
        """Under these catches. It is NaN once they exhaust the stock."""

        def step(now: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
            after = (grown(self.r, self.shape, now, jnp.log(now)) - year[0]) * year[1]
            return after, after

        first = initial * shocks[0]
        _, rest = jax.lax.scan(step, first, (catch / self.K, shocks[1:]))
        return jnp.log(jnp.append(first, rest))

    def fished(
        self, first: Scalar, quotas: ByYear, rates: ByYear, shocks: ByYear
    ) -> tuple[States, ByYear]:
        """Depletion and catches, when a quota and a share of the stock are sought each year."""

        def step(now: Array, year: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            quota, rate, shock = year
            whole = grown(self.r, self.shape, now, jnp.log(now))
            catch = jnp.minimum(quota + rate * now * self.K, MOST_TAKEN * whole * self.K)
            after = (whole - catch / self.K) * shock
            return after, jnp.stack([after, catch])

        rest, catch = jax.lax.scan(step, first, (quotas, rates, shocks))[1].T
        return jnp.append(first, rest), catch


def when_taken(
    log_depletion: States, times: int, timing: Float[Array | np.ndarray, " indices"] | None
) -> Indices:
    """Log depletion at each index's share of the year, or else at its start."""
    when = log_depletion[None, :times]
    if timing is not None:
        when += timing[:, None] * jnp.diff(log_depletion, append=log_depletion[-1:])[:times]
    return when


def log_expected_index(q: Array, capacity: Scalar, log_depletion: Indices) -> Indices:
    return jnp.log(q * capacity).reshape(-1, 1) + log_depletion


def if_supplied(density: Scalar, log_depletion: States) -> Scalar:
    """A stock that cannot supply the last catch is impossible, though no index shows it."""
    return jnp.where(jnp.isfinite(log_depletion[-1]), density, -jnp.inf)
