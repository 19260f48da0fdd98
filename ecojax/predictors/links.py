"""Links between a linear predictor and a probability."""

from collections.abc import Callable
from dataclasses import dataclass
from math import log, log1p
from statistics import NormalDist

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float


@dataclass(frozen=True)
class Link:
    """A link, which can be a static field.

    Attributes:
        chance: `chance(linear, happened)` is the probability of the event where `happened`, and
            of its absence elsewhere. Neither is found by subtraction, so both tails are exact.
        linear: The linear predictor that gives a probability, on the host.
    """

    name: str
    chance: Callable[[Array, ArrayLike], Array]
    linear: Callable[[float], float]

    def probability(self, linear: Float[Array, "..."]) -> Float[Array, "..."]:
        return self.chance(linear, True)

    def complement(self, linear: Float[Array, "..."]) -> Float[Array, "..."]:
        return self.chance(linear, False)


def _logit(linear: Array, happened: ArrayLike) -> Array:
    return jax.lax.logistic(jnp.where(happened, 1.0, -1.0) * linear)


def _probit(linear: Array, happened: ArrayLike) -> Array:
    return jax.lax.erfc(jnp.where(happened, -(0.5**0.5), 0.5**0.5) * linear) / 2


def _cloglog(linear: Array, happened: ArrayLike) -> Array:
    # Beyond 7 the chances are already exactly 1 and 0, but an infinite rate has no derivative.
    rate = jnp.exp(jnp.minimum(linear, 7.0))
    return jnp.where(happened, -jnp.expm1(-rate), jnp.exp(-rate))


LINKS = {
    link.name: link
    for link in (
        Link("logit", _logit, lambda p: log(p / (1 - p))),
        Link("cloglog", _cloglog, lambda p: log(-log1p(-p))),
        Link("probit", _probit, NormalDist().inv_cdf),
    )
}
