"""Surplus production in yearly steps, with known catches and lognormal indices."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Scalar
from ecojax.likelihoods.calls import Arrays, Call, Numbers
from ecojax.likelihoods.densities import normal
from ecojax.likelihoods.domains import FINITE, NONNEGATIVE, POSITIVE, SHARE, Values, known
from ecojax.likelihoods.stocks.yearly import (
    Indices,
    Measured,
    States,
    Surplus,
    if_supplied,
    log_expected_index,
    when_taken,
)


def production(
    index: Numbers,
    catch: Numbers,
    r: Numbers,
    K: Numbers,
    q: Numbers,
    index_sd: Numbers,
    *,
    log_biomass: Numbers | None = None,
    process_sd: Numbers | None = None,
    shape: Numbers = 2.0,
    initial_depletion: Numbers = 1.0,
    timing: Numbers = 0.0,
) -> Float[Array, "..."]:
    """The log density of each stock's log indices, jointly with `log_biomass` if that is given.

    B[t + 1] = (B[t] + r B[t] (1 - (B[t] / K)^(shape - 1)) / (shape - 1) - catch[t]) exp(error)

    It is minus infinity where the catches exhaust the stock.

    Args:
        index: (..., years, indices). NaN where it is missing.
        catch: (..., years). Known exactly.
        r: (...). The intrinsic rate of increase.
        K: (...). The carrying capacity.
        q: (..., indices). The median index at a biomass of one.
        index_sd: (..., years, indices). Of the log index. Unused where `index` is NaN.
        log_biomass: (..., years + 1). The states, from the start of the first year to the end of
            the last. Without them the stock has no process error.
        process_sd: (...). Of each state about its forecast, the first included.
        shape: (...). 2 is Schaefer's curve and 1 is Fox's.
        initial_depletion: (...). The median of B / K at the start.
        timing: (..., indices). The share of the year gone by when each is taken.
    """
    call = Call("production")
    seen = known(call.observed("index", index, "years indices", POSITIVE))
    _take_stock(call, catch, r, K, shape, initial_depletion)
    _take_indices(call, seen, q, index_sd, timing)
    if (log_biomass is None) != (process_sd is None):
        raise call.error("give both log_biomass and process_sd, or neither.")
    if log_biomass is not None:
        call.given("log_biomass", log_biomass, "years+1", FINITE, stretch=False)
        call.given("process_sd", process_sd, "", POSITIVE)
    return call.each(_log_density)


def simulate_production(
    key: PRNGKeyArray,
    catch: Numbers,
    r: Numbers,
    K: Numbers,
    q: Numbers,
    index_sd: Numbers,
    *,
    process_sd: Numbers = 0.0,
    shape: Numbers = 2.0,
    initial_depletion: Numbers = 1.0,
    timing: Numbers = 0.0,
) -> tuple[
    Float[Array, "... years indices"], Float[Array, "... years"], Float[Array, "... years+1"]
]:
    """Draw `index`, `catch` and `log_biomass` for `production`, with an index for each `q`.

    A year's catch is the one asked for, or 95% of the stock if that is less.
    """
    call = Call("simulate_production")
    _take_stock(call, catch, r, K, shape, initial_depletion)
    _take_indices(call, None, q, index_sd, timing)
    call.given("process_sd", process_sd, "", NONNEGATIVE)
    return call.each_drawn(_simulate, key)


def _take_stock(
    call: Call, catch: Numbers, r: Numbers, K: Numbers, shape: Numbers, initial_depletion: Numbers
) -> None:
    call.given("catch", catch, "years", NONNEGATIVE, stretch=False)
    stock = {"r": r, "K": K, "shape": shape, "initial_depletion": initial_depletion}
    for name, value in stock.items():
        call.given(name, value, "", POSITIVE)


def _take_indices(
    call: Call, seen: Values | None, q: Numbers, index_sd: Numbers, timing: Numbers
) -> None:
    call.given("q", q, "indices", POSITIVE)
    errors = NONNEGATIVE if seen is None else POSITIVE
    call.given("index_sd", index_sd, "years indices", errors, used=seen)
    call.given("timing", timing, "indices", SHARE)


def _surplus(given: Arrays) -> Surplus:
    return Surplus(given["r"], given["K"], given["shape"])


def _log_expected(given: Arrays, log_depletion: States) -> Indices:
    when = when_taken(log_depletion, len(given["catch"]), given["timing"])
    return log_expected_index(given["q"], given["K"], when)


def _log_density(given: Arrays) -> Scalar:
    surplus, start = _surplus(given), (given["initial_depletion"], given["catch"])
    if "log_biomass" in given:
        states = given["log_biomass"] - jnp.log(given["K"])
    else:
        states = surplus.log_depletion(*start, jnp.ones(len(given["catch"]) + 1))
    seen = ~jnp.isnan(given["index"].T)
    index, sd = (jnp.where(seen, given[name].T, 1) for name in ("index", "index_sd"))
    density = Measured(jnp.log(index), _log_expected(given, states), sd, seen).log_density()
    if "log_biomass" not in given:
        return if_supplied(density, states)
    errors = surplus.process_errors(*start, states)
    density += normal(errors, given["process_sd"]).sum()
    return jnp.where(jnp.isfinite(errors).all(), density, -jnp.inf)


def _simulate(given: Arrays) -> tuple[Array, Array, Array]:
    years, indices = given["index_sd"].shape
    noise = jax.random.normal(given["key"], (1 + indices, years + 1))
    shocks = jnp.exp(given["process_sd"] * noise[0])
    first = given["initial_depletion"] * shocks[0]
    depletion, catch = _surplus(given).fished(first, given["catch"], jnp.zeros(years), shocks[1:])
    logs = _log_expected(given, jnp.log(depletion)) + given["index_sd"].T * noise[1:, :years]
    return jnp.exp(logs).T, catch, jnp.log(given["K"] * depletion)
