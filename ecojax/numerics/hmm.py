"""Hidden Markov models with any number of states, for many sites at once.

Sites are the last axis, and all work is on probabilities, so zeros need no special care. Values
are kept in range by powers of two, which are exact and have no derivative.
"""

from math import log
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Emission: TypeAlias = Float[Array, "seasons states sites"]
PerSite: TypeAlias = Float[Array, " sites"]

_RUN = 8  # visits multiplied between rescalings


class Chain(NamedTuple):
    """The hidden states. An axis marked # may have length one, if nothing varies along it.

    Attributes:
        initial: P(state in the first season).
        transition: P(state `after` in season t + 1 | state `before` in season t).
    """

    initial: Float[Array, "states #sites"]
    transition: Float[Array, "#steps before after #sites"]


def pool(chances: Float[Array, "visits seasons states sites"]) -> tuple[Emission, PerSite]:
    """P(a season's observations | state) up to a factor, and each site's log of those factors.

    Args:
        chances: P(a visit's observation | state), which is 1 for a missing visit.
    """
    logs = jnp.zeros(chances.shape[-1])
    while len(chances) > _RUN:
        spare = -len(chances) % _RUN
        padded = jnp.pad(chances, [(0, spare), (0, 0), (0, 0), (0, 0)], constant_values=1)
        products = _product(padded.reshape(_RUN, -1, *chances.shape[1:]))
        scale, power = _scale(products.sum(-2))
        chances, logs = products * scale[..., None, :], logs + log(2) * power.sum((0, 1))
    return _product(chances), logs


def log_likelihood(chain: Chain, emission: Emission) -> PerSite:
    """log P(a site's observations), where `emission` is P(a season's observations | state)."""
    last, powers, _ = _forward(chain, emission)
    return jnp.log(_total(last)) + log(2) * powers


def smooth(chain: Chain, emission: Emission) -> Float[Array, "seasons states sites"]:
    """P(state | all of a site's observations)."""
    zeros = jnp.zeros_like(emission)
    return jax.grad(lambda tilt: log_likelihood(chain, emission * (1 + tilt)).sum())(zeros)


def project(chain: Chain, seasons: int) -> Float[Array, "seasons states #sites"]:
    """P(state), given no observations."""
    shape = jnp.broadcast_shapes(chain.initial.shape, chain.transition.shape[2:])

    def advance(states: Array, step: Array) -> tuple[Array, Array]:
        return _move(states, _at(chain.transition, step)), states

    first = jnp.broadcast_to(chain.initial, shape)
    if seasons == 1:
        return first[None]
    return jax.lax.scan(advance, first, jnp.arange(seasons))[1]


def _forward(chain: Chain, emission: Emission) -> tuple[Array, Array, None]:
    def advance(carried: tuple[Array, Array], season: tuple[Array, Array]) -> tuple:
        (joint, powers), (step, seen) = carried, season
        scale, power = _scale(_total(joint))
        return (_move(joint * scale, _at(chain.transition, step)) * seen, powers + power), None

    carried = chain.initial * emission[0], jnp.zeros(emission.shape[-1])
    if len(emission) > 1:
        carried = jax.lax.scan(advance, carried, (jnp.arange(len(emission) - 1), emission[1:]))[0]
    return *carried, None


def _at(transition: Array, step: Array) -> Array:
    return transition[0] if len(transition) == 1 else transition[step]


def _move(states: Array, transition: Array) -> Array:
    return _total([states[before] * transition[before] for before in range(len(states))])


def _total(rows: Array | list[Array]) -> Array:
    """The sum over a short first axis. Written out, it fuses with its neighbours."""
    first, *rest = rows
    return sum(rest, first)


def _product(rows: Array) -> Array:
    product, *rest = rows
    for row in rest:
        product = product * row
    return product


def _scale(size: Array) -> tuple[Array, Array]:
    """2^-n and n, where 2^n <= size < 2^(n + 1), read from the bits."""
    biased = jax.lax.bitcast_convert_type(jax.lax.stop_gradient(size), jnp.int64) >> 52
    scale = jax.lax.bitcast_convert_type((2046 - biased) << 52, jnp.float64)
    return scale, (biased.astype(jnp.int32) - 1023).astype(float)
