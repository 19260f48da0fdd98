"""What `mean_time` and `probability` share: arrays of parameters in, an array or a table out."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike

from ecojax.core import EcojaxError, Scalar, one_of
from ecojax.extinction.shared import passage
from ecojax.extinction.shared.checks import Range, numbers, within
from ecojax.extinction.shared.dynamics import Dynamics, Shape
from ecojax.inference import Result

Calculus = Literal["stratonovich", "ito"]

_RANGES: dict[str, Range] = {
    "r": "above zero",
    "K": "above zero",
    "variance": "zero or more",
    "start": "above zero",
    "mortality": "zero or more",
    "catch": "zero or more",
    "horizon": "zero or more",
    "theta": "above zero",
}
_DECLINING = (
    "For a population that a toxicant or harvest drives down, give its unharmed r and K with "
    "mortality=. For one with no density dependence, see extinction.density_independent."
)


@dataclass(frozen=True, eq=False)
class Cases(Result):
    """A row for each set of parameters, with its answer."""

    table: pd.DataFrame

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"cases": self.table}

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"cases.csv": self.table}


def answers(given: Mapping[str, object], calculus: str, log: bool = False) -> Array:
    """The probability if `given` has a horizon, and otherwise the mean time."""
    arrays = _checked(**given)
    return _evaluate(arrays, one_of(calculus, "calculus", ("stratonovich", "ito")) == "ito", log)


def tabulated(
    title: str, given: Mapping[str, Any], found: Mapping[str, np.ndarray], calculus: str
) -> Cases:
    columns = {name: value for name, value in given.items() if value is not None}
    other, convert = ("stratonovich", to_stratonovich) if calculus == "ito" else ("ito", to_ito)
    r, K = convert(given["r"], given["K"], given["variance"], theta=given["theta"])
    columns |= {**found, f"r_{other}": r, f"K_{other}": K}
    rows = np.column_stack([np.ravel(part) for part in np.broadcast_arrays(*columns.values())])
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="case"), list(columns))
    return Cases(table, title=f"{title}, for the {calculus.capitalize()} r and K")


def to_ito(
    r: ArrayLike, K: ArrayLike, variance: ArrayLike, *, theta: ArrayLike | None = None
) -> tuple[Array, Array]:
    """The Ito r and K of the population with these Stratonovich parameters."""
    return _converted(_checked(r=r, K=K, variance=variance, theta=theta), 1)


def to_stratonovich(
    r: ArrayLike, K: ArrayLike, variance: ArrayLike, *, theta: ArrayLike | None = None
) -> tuple[Array, Array]:
    """The Stratonovich r and K for these Ito parameters. Both are negative if r < variance / 2."""
    return _converted(_checked(r=r, K=K, variance=variance, theta=theta), -1)


def _converted(given: dict[str, Array], sign: int) -> tuple[Array, Array]:
    rate = given["r"] + sign * given["variance"] / 2
    if "theta" not in given:
        return rate, given["K"] * rate / given["r"]
    size = given["K"] * abs(rate / given["r"]) ** (1 / given["theta"])
    return rate, size * (1 - 2 * (rate < 0))


def _checked(**given: object) -> dict[str, Array]:
    arrays = {
        name: numbers(value, name, _RANGES[name], _DECLINING if name == "r" else "")
        for name, value in given.items()
        if value is not None or name not in ("start", "mortality", "catch", "theta")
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
        shape = Shape(values["theta"], K) if "theta" in values else None
        dynamics = Dynamics(growth, r / K, variance, values.get("catch"), shape)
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
