"""Survival and movement of marked animals, which may be missed when they are alive."""

import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.likelihoods.animals import histories
from ecojax.likelihoods.animals.histories import Histories, Rates
from ecojax.likelihoods.calls import Arrays, Call, Numbers
from ecojax.likelihoods.domains import BINARY, PROBABILITY, known, whole
from ecojax.likelihoods.sites.visits import MISSING

_ROUNDING = 1e-6  # in a sum of probabilities, which may have come from float32
_MOST_RECORDS = 126  # each is one byte


def cormack_jolly_seber(y: Numbers, survival: Numbers, capture: Numbers) -> Float[Array, "..."]:
    """The log-likelihood of each animal's history, given its first capture.

    Args:
        y: (..., occasions). 1 if caught, 0 if not, and NaN if there was no survey or the animal
            had been removed.
        survival: (..., occasions - 1). P(alive on the next occasion | alive on this one).
        capture: (..., occasions - 1). P(caught | alive), from the second occasion on.
    """
    return _one_state("cormack_jolly_seber", y, survival, capture).together(_log_likelihood)


def multistate_recapture(
    y: Numbers,
    survival: Numbers,
    transition: Numbers,
    capture: Numbers,
    assignment: Numbers | None = None,
    initial: Numbers | None = None,
) -> Float[Array, "..."]:
    """The log-likelihood of each history of an animal that survives, moves, and may be caught.

    Args:
        y: (..., occasions). As in `cormack_jolly_seber`, with the state, from 1 up, for a capture.
        survival: (..., occasions - 1, states). P(alive on the next occasion | state on this one).
        transition: (..., occasions - 1, from, to). P(next state | state, and survival).
        capture: (..., occasions - 1, states). P(caught | state), from the second occasion on. It
            is 0 for a state that cannot be observed.
        assignment: (..., occasions, states, records). P(record | state, and capture), where
            states are uncertain. `y` then holds the records, from 1 up.
        initial: (..., states). P(state at the first capture). It goes with `assignment`.
    """
    given = y, survival, transition, capture, assignment, initial
    return _many_states("multistate_recapture", *given).together(_log_likelihood)


def simulate_cormack_jolly_seber(
    key: PRNGKeyArray, y: Numbers, survival: Numbers, capture: Numbers
) -> Float[Array, "... occasions"]:
    """Draw histories for `cormack_jolly_seber`, with the first captures and the gaps of `y`."""
    call = _one_state("simulate_cormack_jolly_seber", y, survival, capture)
    return call.together(_simulate, call.key(key))


def simulate_multistate_recapture(
    key: PRNGKeyArray,
    y: Numbers,
    survival: Numbers,
    transition: Numbers,
    capture: Numbers,
    assignment: Numbers | None = None,
    initial: Numbers | None = None,
) -> Float[Array, "... occasions"]:
    """Draw histories for `multistate_recapture`, with the first captures and the gaps of `y`.

    With `initial`, the state and the record of each first capture are drawn too.
    """
    given = y, survival, transition, capture, assignment, initial
    call = _many_states("simulate_multistate_recapture", *given)
    return call.together(_simulate, call.key(key))


def _one_state(function: str, y: Numbers, survival: Numbers, capture: Numbers) -> Call:
    call = Call(function)
    seen = _take_histories(call, y, 1)
    call.given("survival", survival, "occasions-1", PROBABILITY)
    call.given("capture", capture, "occasions-1", PROBABILITY, used=known(seen[..., 1:]))
    return call


def _many_states(
    function: str,
    y: Numbers,
    survival: Numbers,
    transition: Numbers,
    capture: Numbers,
    assignment: Numbers | None,
    initial: Numbers | None,
) -> Call:
    call = Call(function)
    if (assignment is None) != (initial is None):
        raise call.error("uncertain states need both assignment and initial.")
    shape = call.numbers("transition", transition).shape
    records = shape if assignment is None else call.numbers("assignment", assignment).shape
    if min(len(shape), len(records)) < 2 or max(shape[-1], records[-1]) > _MOST_RECORDS:
        raise call.error(
            f"transition and assignment need a row for each state, and up to {_MOST_RECORDS} "
            "columns."
        )
    seen = _take_histories(call, y, records[-1])
    rows = {"transition": (transition, "occasions-1 states states")}
    if assignment is not None and initial is not None:
        rows |= {"assignment": (assignment, "occasions states records")}
        rows |= {"initial": (initial, "states")}
    for name, (value, axes) in rows.items():
        sums = call.given(name, value, axes, PROBABILITY).sum(-1)
        rule = f"{name} must sum to 1 along its last axis"
        call.require(abs(sums - 1) <= _ROUNDING, len(axes.split()) - 1, rule, sums)
    call.given("survival", survival, "occasions-1 states", PROBABILITY)
    surveyed = known(seen[..., 1:, None])
    call.given("capture", capture, "occasions-1 states", PROBABILITY, used=surveyed)
    return call


def _take_histories(call: Call, y: Numbers, records: int) -> Array:
    seen = call.observed("y", y, "occasions", BINARY if records == 1 else whole(0, records))
    if seen.shape[-1] < 2:
        raise call.error(f"y has shape {seen.shape}, but needs two or more occasions.")
    call.require((seen > 0).any(-1), 0, "every history in y must have a capture")
    return seen  # type: ignore[return-value]


def _inputs(given: Arrays, animals: int) -> tuple[Rates, Histories]:
    y = jnp.nan_to_num(given["y"], nan=MISSING)
    y = jnp.broadcast_to(y, (len(y), animals)).astype(jnp.int8)
    capture = jnp.nan_to_num(jnp.concatenate([given["capture"][:1], given["capture"]]))
    sure = jnp.ones((1, 1))
    if "transition" not in given:
        return Rates([given["survival"]], [{0: sure}], [capture], [{1: sure}]), y

    def outcomes(chances: Array, first: int) -> dict[int, Array]:
        # Exact sums, so that a step after the last capture adds nothing to any derivative.
        shares = chances / chances.sum(-2, keepdims=True)
        return dict(enumerate(jnp.unstack(shares, axis=-2), first))

    moves = [outcomes(row, 0) for row in jnp.unstack(given["transition"], axis=1)]
    records, initial = [{1 + state: sure} for state in range(len(moves))], None
    if "assignment" in given:
        records = [outcomes(row, 1) for row in jnp.unstack(given["assignment"], axis=1)]
        initial = outcomes(given["initial"][None], 0)
    survival = jnp.unstack(given["survival"], axis=1)
    return Rates(survival, moves, jnp.unstack(capture, axis=1), records, initial), y


def _log_likelihood(given: Arrays, animals: int) -> Float[Array, " animals"]:
    return histories.log_likelihood(*_inputs(given, animals))


def _simulate(given: Arrays, animals: int, key: PRNGKeyArray) -> Float[Array, "occasions animals"]:
    y = histories.simulate(key, *_inputs(given, animals))
    return jnp.where(y == MISSING, jnp.nan, y)
