"""A day of a fishery: whether it is closed, whether it is fished, the boats and their catch."""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Scalar
from ecojax.likelihoods import densities
from ecojax.likelihoods.calls import Arrays, Call, Numbers, Size
from ecojax.likelihoods.domains import (
    BINARY,
    FINITE,
    NONNEGATIVE,
    POSITIVE,
    PROBABILITY,
    Values,
    known,
    whole,
)


def daily_catch(
    closed: Numbers,
    boats: Numbers,
    catch: Numbers,
    closure: Numbers,
    fishing: Numbers,
    sailing: Numbers,
    mean_catch: Numbers,
    shape: Numbers,
    licensed: Numbers,
    *,
    boats_power: Numbers | None = None,
) -> Float[Array, "..."]:
    """The log density of each day's records. Every argument has shape (...).

    A part counts where its own record is known, and the day is known to have reached it. Elsewhere
    its parameters are unused. For feedback from earlier days, compute them from lagged records.

    Args:
        closed: 1 if the fishery was closed, and otherwise 0.
        boats: How many landed a catch.
        catch: Their total.
        closure: P(closed).
        fishing: P(some boat fishes | open).
        sailing: The chance that each of the other licensed boats then fishes too.
        mean_catch: The mean of a fished day's catch, which is gamma.
        shape: Of that gamma. Its variance is mean^2 / shape.
        licensed: How many boats may fish.
        boats_power: Makes the mean `mean_catch * boats ** boats_power`.
    """
    call = Call("daily_catch")
    shut = call.observed("closed", closed, "", BINARY)
    fleet = call.observed("boats", boats, "", whole(0))
    landed = call.observed("catch", catch, "", NONNEGATIVE)
    rule = "a closed day must have no boats and no catch"
    call.require(~((shut == 1) & ((fleet > 0) | (landed > 0))), 0, rule)
    odd = ((fleet == 0) & (landed > 0)) | ((fleet > 0) & (landed == 0))
    call.require(~odd, 0, "boats and catch must both be 0 or both be above it")
    used = {
        "closure": known(shut),
        "fishing": (shut == 0) & (known(fleet) | known(landed)),
        "boats": fleet > 0,
        "catch": (landed > 0) & (known(fleet) | (boats_power is None)),
    }
    most = _take(call, used, closure, fishing, sailing, mean_catch, shape, licensed, boats_power)
    call.require((fleet <= most) | ~used["boats"], 0, "boats must be at most licensed", fleet)
    return call.each(_log_density)


def simulate_daily_catch(
    key: PRNGKeyArray,
    closure: Numbers,
    fishing: Numbers,
    sailing: Numbers,
    mean_catch: Numbers,
    shape: Numbers,
    licensed: Numbers,
    *,
    boats_power: Numbers | None = None,
    size: Size = (),
) -> tuple[Float[Array, "..."], Float[Array, "..."], Float[Array, "..."]]:
    """Draw `closed`, `boats` and `catch` for `daily_catch`, in arrays whose shape is `size`.

    The days are independent. For feedback, draw one at a time in `jax.lax.scan`.
    """
    call = Call("simulate_daily_catch")
    call.sized(size, "")
    _take(call, {}, closure, fishing, sailing, mean_catch, shape, licensed, boats_power)
    return call.each_drawn(_simulate, key)


def outcomes(licensed: Array, records: Mapping[str, Any], xp: ModuleType = jnp) -> dict[str, Any]:
    """Each part's response, with NaN on the days when it does not arise or is unknown."""
    closed, boats, catch = records["closed"], records["boats"], records["catch"]
    fished = xp.sign(xp.where(xp.isnan(catch), boats, catch))
    return {
        "closure": closed,
        "fishing": xp.where(closed == 0, fished, np.nan),
        "boats": xp.where((boats > 0) & (licensed > 0), boats - 1, np.nan),
        "catch": xp.where(catch > 0, catch, np.nan),
    }


def _take(call: Call, used: dict[str, Values], *parameters: Numbers | None) -> Values:
    closure, fishing, sailing, mean_catch, shape, licensed, boats_power = parameters
    call.given("closure", closure, "", PROBABILITY, used=used.get("closure"))
    call.given("fishing", fishing, "", PROBABILITY, used=used.get("fishing"))
    call.given("sailing", sailing, "", PROBABILITY, used=used.get("boats"))
    call.given("mean_catch", mean_catch, "", POSITIVE, used=used.get("catch"))
    call.given("shape", shape, "", POSITIVE, used=used.get("catch"))
    if boats_power is not None:
        call.given("boats_power", boats_power, "", FINITE, used=used.get("catch"))
    return call.given("licensed", licensed, "", whole(1), used=used.get("boats"))


def _binomial(y: Scalar, trials: Scalar | float, chance: Scalar) -> Scalar:
    """A chance of 0 or 1 has a log only where it decides something."""
    y, trials = jnp.nan_to_num(y), jnp.where(jnp.isnan(y), 0, trials)
    success = jnp.log(jnp.where(y > 0, chance, 1))
    failure = jnp.log1p(-jnp.where(y < trials, chance, 0))
    ways = jnp.where((y > 0) & (y < trials), densities.log_ways(y, trials), 0)
    return densities.binomial(y, trials, ways, success, failure)


def _log_density(given: Arrays) -> Scalar:
    parts = outcomes(given["licensed"], given)
    landed = ~jnp.isnan(parts["catch"])
    if "boats_power" in given:
        landed &= given["boats"] > 0
    safe = {name: jnp.where(landed, values, 1) for name, values in given.items()}
    log_mean = jnp.log(safe["mean_catch"])
    if "boats_power" in given:
        log_mean += safe["boats_power"] * jnp.log(safe["boats"])
    return (
        _binomial(parts["closure"], 1.0, given["closure"])
        + _binomial(parts["fishing"], 1.0, given["fishing"])
        + _binomial(parts["boats"], given["licensed"] - 1, given["sailing"])
        + jnp.where(landed, densities.gamma(jnp.log(safe["catch"]), log_mean, safe["shape"]), 0)
    )


def _simulate(given: Arrays) -> tuple[Scalar, Scalar, Scalar]:
    deciding, joining, landing = jax.random.split(given["key"], 3)
    closing, leaving = jax.random.uniform(deciding, (2,))
    closed = closing < given["closure"]
    fished = ~closed & (leaving < given["fishing"])
    boats = 1 + jax.random.binomial(joining, given["licensed"] - 1, given["sailing"])
    mean = given["mean_catch"] * boats ** given.get("boats_power", 0.0)
    catch = mean / given["shape"] * jax.random.gamma(landing, given["shape"])
    return 1.0 * closed, fished * boats, fished * catch
