"""Extinction times and probabilities for arrays of parameters, under any JAX transformation."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ecojax.core import EcojaxError, Scalar
from ecojax.core.arguments import one_of
from ecojax.extinction.shared import passage
from ecojax.extinction.shared.checks import Range, numbers, within
from ecojax.extinction.shared.dynamics import Dynamics

Calculus = Literal["stratonovich", "ito"]

_RANGES: dict[str, Range] = {
    "r": "above zero",
    "K": "above zero",
    "variance": "zero or more",
    "start": "above zero",
    "mortality": "zero or more",
    "catch": "zero or more",
    "horizon": "zero or more",
}
_DECLINING = (
    "For a population that a toxicant or harvest drives down, give its unharmed r and K with "
    "mortality=. For one with no density dependence, see extinction.density_independent."
)


def mean_time(
    r: ArrayLike,
    K: ArrayLike,
    variance: ArrayLike,
    *,
    log: bool = False,
    start: ArrayLike | None = None,
    mortality: ArrayLike | None = None,
    catch: ArrayLike | None = None,
    calculus: Calculus = "stratonovich",
) -> Float[Array, "..."]:
    """The mean time to extinction of a stochastic logistic population, in generations.

    Arguments broadcast. Values out of range raise an error, or give NaN if they are traced.

    Args:
        r: The growth rate per generation.
        K: The carrying capacity, in individuals.
        variance: The environmental variance of the growth rate, per generation.
        log: Return the natural log, which stays finite where the time itself passes 1e308.
        start: The present size. The default is K.
        mortality: An added death rate, from a toxicant or proportional harvest. It may exceed r.
        catch: Individuals removed in each generation, whatever the population's size.
        calculus: Whether r and K are the Stratonovich or the Ito parameters.
    """
    given = _checked(r=r, K=K, variance=variance, start=start, mortality=mortality, catch=catch)
    return _evaluate(given, _is_ito(calculus), bool(log))


def probability(
    r: ArrayLike,
    K: ArrayLike,
    variance: ArrayLike,
    horizon: ArrayLike,
    *,
    start: ArrayLike | None = None,
    mortality: ArrayLike | None = None,
    catch: ArrayLike | None = None,
    calculus: Calculus = "stratonovich",
) -> Float[Array, "..."]:
    """The probability of extinction within `horizon` generations. The rest is as in `mean_time`."""
    stresses = {"start": start, "mortality": mortality, "catch": catch}
    given = _checked(r=r, K=K, variance=variance, horizon=horizon, **stresses)
    return _evaluate(given, _is_ito(calculus), False)


def to_ito(r: ArrayLike, K: ArrayLike, variance: ArrayLike) -> tuple[Any, Any]:
    """The Ito r and K of the population with these Stratonovich parameters."""
    given = _checked(r=r, K=K, variance=variance)
    rate = given["r"] + given["variance"] / 2
    return rate, given["K"] * rate / given["r"]


def to_stratonovich(r: ArrayLike, K: ArrayLike, variance: ArrayLike) -> tuple[Any, Any]:
    """The Stratonovich r and K for these Ito parameters. Both are negative if r < variance / 2."""
    given = _checked(r=r, K=K, variance=variance)
    rate = given["r"] - given["variance"] / 2
    return rate, given["K"] * rate / given["r"]


def _is_ito(calculus: str) -> bool:
    return one_of(calculus, "calculus", ("stratonovich", "ito")) == "ito"


def _checked(**given: Any) -> dict[str, Any]:
    arrays = {
        name: numbers(value, name, _RANGES[name], _DECLINING if name == "r" else "")
        for name, value in given.items()
        if value is not None or name not in ("start", "mortality", "catch")
    }
    try:
        np.broadcast_shapes(*(array.shape for array in arrays.values()))
    except ValueError:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise EcojaxError(f"These shapes do not broadcast together: {shapes}.") from None
    return arrays


# A plain jit, as the engine's compiler options are not allowed inside a caller's own trace.
@jax.jit
def _evaluate(given: dict[str, Array], ito: bool, log: bool) -> Array:
    def one(values: dict[str, Scalar]) -> Scalar:
        r, K, variance = values["r"], values["K"], values["variance"]
        growth = r - ito * variance / 2 - values.get("mortality", 0)
        dynamics = Dynamics(growth, r / K, variance, values.get("catch"))
        start = values.get("start", K)
        if "horizon" in values:
            answer = passage.probability_within(dynamics, start, values["horizon"])
        else:
            answer = passage.log_mean_time(dynamics, start, settled=len(values) == 3)
            answer = jnp.where(log, answer, jnp.exp(jnp.where(log, 0, answer)))
        valid = jnp.stack([within(value, _RANGES[name]) for name, value in values.items()])
        return answer * jnp.where(valid.all(), 1, jnp.nan)

    shape = np.broadcast_shapes(*(array.shape for array in given.values()))
    if not shape:
        return one(given)
    flat = {name: jnp.broadcast_to(array, shape).ravel() for name, array in given.items()}
    return jax.lax.map(one, flat).reshape(shape)
