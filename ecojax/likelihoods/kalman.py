"""One state that moves linearly with normal noise, and is observed with normal error."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ecojax.likelihoods.calls import Arrays, Call, Numbers, Size
from ecojax.likelihoods.domains import FINITE, NONNEGATIVE, Values, known
from ecojax.numerics import kalman as recursions
from ecojax.numerics.kalman import PerSeries, PerStep, System


def kalman(
    y: Numbers,
    initial_mean: Numbers,
    initial_sd: Numbers,
    slope: Numbers,
    process_sd: Numbers,
    observation_sd: Numbers,
    *,
    loading: Numbers = 1.0,
) -> Float[Array, "..."]:
    """The log-likelihood of each series, with its states integrated out exactly.

    state[t] = slope[t] state[t - 1] + N(0, process_sd[t]^2)
    y[t] = loading[t] state[t] + N(0, observation_sd[t]^2)

    Args:
        y: (..., steps). NaN where it is missing.
        initial_mean: (...). Of the state one step before the first observation.
        initial_sd: (...). Of the same state.
        slope: (..., steps). Into each step.
        process_sd: (..., steps). Into each step.
        observation_sd: (..., steps). Unused where `y` is NaN.
        loading: (..., steps). Unused where `y` is NaN.
    """
    call = Call("kalman")
    seen = known(call.observed("y", y, "steps", FINITE))
    _take(call, seen, initial_mean, initial_sd, slope, process_sd, observation_sd, loading)
    return call.together(_log_likelihood)


def kalman_smoother(
    y: Numbers,
    initial_mean: Numbers,
    initial_sd: Numbers,
    slope: Numbers,
    process_sd: Numbers,
    observation_sd: Numbers,
    *,
    loading: Numbers = 1.0,
) -> tuple[Float[Array, "... steps"], Float[Array, "... steps"]]:
    """The mean and variance of each state given its series. The arguments are those of `kalman`."""
    call = Call("kalman_smoother")
    seen = known(call.observed("y", y, "steps", FINITE))
    _take(call, seen, initial_mean, initial_sd, slope, process_sd, observation_sd, loading)
    return call.together(_smooth)


def simulate_kalman(
    key: PRNGKeyArray,
    initial_mean: Numbers,
    initial_sd: Numbers,
    slope: Numbers,
    process_sd: Numbers,
    observation_sd: Numbers,
    *,
    loading: Numbers = 1.0,
    size: Size,
) -> tuple[Float[Array, "... steps"], Float[Array, "... steps"]]:
    """Draw `y` for `kalman`, and the states behind it. `size` is the shape of each."""
    call = Call("simulate_kalman")
    call.sized(size, "steps")
    _take(call, None, initial_mean, initial_sd, slope, process_sd, observation_sd, loading)
    return call.each_drawn(_simulate, key)


def _take(call: Call, seen: Values | None, *parameters: Numbers) -> None:
    initial_mean, initial_sd, slope, process_sd, observation_sd, loading = parameters
    call.given("initial_mean", initial_mean, "", FINITE)
    call.given("initial_sd", initial_sd, "", NONNEGATIVE)
    call.given("slope", slope, "steps", FINITE)
    call.given("process_sd", process_sd, "steps", NONNEGATIVE)
    call.given("observation_sd", observation_sd, "steps", NONNEGATIVE, used=seen)
    call.given("loading", loading, "steps", FINITE, used=seen)


def _inputs(given: Arrays, series: int) -> tuple[System, PerStep, Bool[Array, "steps series"]]:
    given = {name: jnp.broadcast_to(x, (*x.shape[:-1], series)) for name, x in given.items()}
    seen = ~jnp.isnan(given["y"])
    y, loading, sd = (jnp.where(seen, given[k], 1) for k in ("y", "loading", "observation_sd"))
    start = given["initial_mean"], given["initial_sd"] ** 2
    return System(*start, given["slope"], given["process_sd"] ** 2, loading, sd**2), y, seen


def _log_likelihood(given: Arrays, series: int) -> PerSeries:
    return recursions.log_likelihood(*_inputs(given, series))


def _smooth(given: Arrays, series: int) -> tuple[PerStep, PerStep]:
    return recursions.smooth(*_inputs(given, series))


def _simulate(given: Arrays) -> tuple[Array, Array]:
    process, errors = jax.random.normal(given["key"], (2, len(given["slope"]) + 1))
    first = given["initial_mean"] + given["initial_sd"] * process[0]
    steps = given["slope"], given["process_sd"] * process[1:]
    states = jax.lax.scan(lambda state, step: (step[0] * state + step[1],) * 2, first, steps)[1]
    return given["loading"] * states + given["observation_sd"] * errors[1:], states
