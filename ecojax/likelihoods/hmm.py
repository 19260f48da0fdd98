"""Hidden Markov models with any emissions: the likelihood, the filter, the smoother and a path."""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.likelihoods.calls import Arrays, Call, Numbers, Size
from ecojax.likelihoods.domains import NONNEGATIVE, PROBABILITY, known
from ecojax.likelihoods.sites import visits
from ecojax.numerics import hmm as recursions

Recursion: TypeAlias = Callable[[recursions.Chain, recursions.ByState], recursions.ByState]

_ROUNDING = 1e-6  # in a sum of probabilities, which may have come from float32
_MOST_STATES = 127  # a simulated state is one byte
_EMISSION = NONNEGATIVE._replace(words="a probability or a density, not its log")


def hmm(initial: Numbers, transition: Numbers, emission: Numbers) -> Float[Array, "..."]:
    """The log-likelihood of each sequence, summed over its hidden states.

    Args:
        initial: (..., states). P(state at the first step).
        transition: (..., steps - 1, from, to). P(next state | state), so each row sums to one.
        emission: (..., steps, states). The probability or density of what was observed, given the
            state. A step that was not observed has NaN, or 1, for every state.
    """
    return _call("hmm", initial, transition, emission).together(_log_likelihood)


def hmm_filter(
    initial: Numbers, transition: Numbers, emission: Numbers
) -> Float[Array, "... steps states"]:
    """P(state | the observations up to and at that step). The arguments are those of `hmm`."""
    call = _call("hmm_filter", initial, transition, emission)
    return call.together(_shares, recursion=recursions.filter_states)


def hmm_smoother(
    initial: Numbers, transition: Numbers, emission: Numbers
) -> Float[Array, "... steps states"]:
    """P(state | all the observations). The arguments are those of `hmm`."""
    call = _call("hmm_smoother", initial, transition, emission)
    return call.together(_shares, recursion=recursions.smooth)


def hmm_viterbi(
    initial: Numbers, transition: Numbers, emission: Numbers
) -> Int[Array, "... steps"]:
    """The likeliest path of states, or -1 if none is possible. The arguments are those of `hmm`."""
    return _call("hmm_viterbi", initial, transition, emission).each(_viterbi)


def simulate_hmm(
    key: PRNGKeyArray, initial: Numbers, transition: Numbers, *, size: Size
) -> Int[Array, "... steps"]:
    """Draw the states of `hmm`, numbered from 0, in an array whose shape is `size`."""
    call = Call("simulate_hmm")
    call.sized(size, "steps")
    _take_chain(call, initial, transition)
    if call.lengths["states"] > _MOST_STATES:
        raise call.error(f"at most {_MOST_STATES} states can be simulated.")
    return call.together(_simulate, call.key(key))


def _call(function: str, initial: Numbers, transition: Numbers, emission: Numbers) -> Call:
    call = Call(function)
    seen = known(call.observed("emission", emission, "steps states", _EMISSION))
    rule = "a missing step's emission must be NaN for every state"
    call.require(seen.all(-1) | ~seen.any(-1), 1, rule)
    _take_chain(call, initial, transition)
    return call


def _take_chain(call: Call, initial: Numbers, transition: Numbers) -> None:
    first = call.given("initial", initial, "states", PROBABILITY, stretch=False).sum(-1)
    call.require(abs(first - 1) <= _ROUNDING, 0, "the sum of initial must be 1", first)
    rows = call.given("transition", transition, "steps-1 states states", PROBABILITY).sum(-1)
    rule = "transition is (from, to), so the sum of each row must be 1"
    call.require(abs(rows - 1) <= _ROUNDING, 2, rule, rows)


def _chain(initial: Array, transition: Float[Array, "steps from to #units"]) -> recursions.Chain:
    return recursions.Chain(list(initial), [list(row) for row in jnp.moveaxis(transition, 0, 2)])


def _emission(given: Arrays) -> Array:
    return jnp.where(jnp.isnan(given["emission"]), 1, given["emission"])


def _inputs(given: Arrays, units: int) -> tuple[recursions.Chain, recursions.ByState]:
    steps, states, _ = given["emission"].shape
    # The recursion takes a step after the last, which must add nothing to any derivative.
    stay = jnp.broadcast_to(jnp.eye(states)[:, :, None], (1, *given["transition"].shape[1:]))
    chain = _chain(given["initial"], jnp.concatenate([given["transition"], stay]))
    return chain, jnp.unstack(jnp.broadcast_to(_emission(given), (steps, states, units)), axis=1)


def _log_likelihood(given: Arrays, units: int) -> recursions.PerSite:
    return recursions.log_likelihood(*_inputs(given, units))


def _shares(given: Arrays, units: int, recursion: Recursion) -> Array:
    return jnp.stack(recursion(*_inputs(given, units)), 1)


def _viterbi(given: Arrays) -> Int[Array, " steps"]:
    emission = jnp.log(_emission(given))

    def advance(best: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        routes = best[:, None] + step[0]
        return routes.max(0) + step[1], routes.argmax(0)

    first, steps = jnp.log(given["initial"]) + emission[0], jnp.log(given["transition"])
    best, origins = jax.lax.scan(advance, first, (steps, emission[1:]))
    last = best.argmax()
    earlier = jax.lax.scan(lambda z, origin: (origin[z],) * 2, last, origins, reverse=True)[1]
    return jnp.where(best.max() > -jnp.inf, jnp.append(earlier, last), -1)


def _simulate(given: Arrays, units: int, key: PRNGKeyArray) -> Int[Array, "steps units"]:
    words = visits.random_words(key, len(given["transition"]) + 1, 1, units)[:, 0]
    chain = _chain(given["initial"], given["transition"])
    return visits.draw_states(chain, words, dynamic=True).astype(int)
