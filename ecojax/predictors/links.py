"""Links between a linear predictor and a probability."""

from collections.abc import Callable
from dataclasses import dataclass
from math import log, log1p, pi
from statistics import NormalDist

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ecojax.numerics.logistic import logistic


@dataclass(frozen=True)
class Link:
    """A link, which can be a static field.

    Attributes:
        chance: `chance(linear, happened)` is the probability of the event where `happened`, and
            of its absence elsewhere. Neither is found by subtraction, so both tails are exact.
        score: `score(linear, happened, chance)` is the derivative of the log of that chance.
        linear: The linear predictor that gives a probability, on the host.
    """

    name: str
    chance: Callable[[Array, ArrayLike], Array]
    score: Callable[[Array, ArrayLike, Array], Array]
    linear: Callable[[float], float]

    def probability(self, linear: Float[Array, "..."]) -> Float[Array, "..."]:
        return self.chance(linear, True)

    def with_score(self, linear: Array, happened: ArrayLike) -> tuple[Array, Array]:
        chance = self.chance(linear, happened)
        return chance, self.score(linear, happened, chance)

    def complement(self, linear: Float[Array, "..."]) -> Float[Array, "..."]:
        return self.chance(linear, False)

    def __reduce__(self) -> tuple[Callable[[str], "Link"], tuple[str]]:
        return _named, (self.name,)


def _named(name: str) -> Link:
    return LINKS[name]


def _sign(happened: ArrayLike) -> Array:
    return jnp.where(happened, 1.0, -1.0)


def _logit(linear: Array, happened: ArrayLike) -> Array:
    return logistic(_sign(happened) * linear)


def _logit_score(linear: Array, happened: ArrayLike, chance: Array) -> Array:
    return _sign(happened) * (1 - chance)


def _probit(linear: Array, happened: ArrayLike) -> Array:
    return jax.lax.erfc(-(0.5**0.5) * _sign(happened) * linear) / 2


def _probit_score(linear: Array, happened: ArrayLike, chance: Array) -> Array:
    linear = jnp.clip(linear, -37.0, 37.0)  # beyond which the chance underflows
    return _sign(happened) * jnp.exp(-(linear**2 + log(2 * pi)) / 2) / _probit(linear, happened)


def _rate(linear: Array) -> Array:
    # Beyond 7 the chances are already exactly 1 and 0, but an infinite rate has no derivative.
    return jnp.exp(jnp.minimum(linear, 7.0))


def _cloglog(linear: Array, happened: ArrayLike) -> Array:
    return jnp.where(happened, -jnp.expm1(-_rate(linear)), jnp.exp(-_rate(linear)))


def _cloglog_score(linear: Array, happened: ArrayLike, chance: Array) -> Array:
    rate = _rate(jnp.maximum(linear, -40.0))  # below which the scores are 1 and 0 to rounding
    return jnp.where(happened, rate * jnp.exp(-rate) / -jnp.expm1(-rate), -rate)


LINKS = {
    link.name: link
    for link in (
        Link("logit", _logit, _logit_score, lambda p: log(p / (1 - p))),
        Link("cloglog", _cloglog, _cloglog_score, lambda p: log(-log1p(-p))),
        Link("probit", _probit, _probit_score, NormalDist().inv_cdf),
    )
}
