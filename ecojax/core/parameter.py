"""What a model declares about its parameters and derived quantities."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from ecojax.core.constraints import Bounds, Constraint

if TYPE_CHECKING:
    from ecojax.core.nests import Nest


@dataclass(frozen=True, eq=False)
class Parameter:
    """A scalar or an array of unknowns. Values are on the scale that the log density takes.

    Args:
        start: The starting value, which also gives the shape.
        constraint: "real", "positive", "unit" or (low, high).
        prior: A NumPyro distribution of the value. It penalises the fit, with no Jacobian.
        random: Whether to integrate it out.
        fixed: Whether to hold it at `start`; one flag, or one for each element.
        labels: Names of the elements. They are reported as `<parameter>:<label>`.
        factor: For regression coefficients, any R with R'R = X'X / n. The search then runs on
            uncorrelated columns of unit size, whatever the user's units.
        at_zero: Marks a variance or standard deviation that may be zero, so that the search
            looks there too. The text, which may be empty, says what a zero means.
        pole: For coefficients a that enter only as a / (1 + pole @ a). The search then runs on
            that ratio, and can pass where the denominator is zero.
        together: For coefficients that share a design with other parameters, the keys of them
            all and their joint `factor`.
        nest: The pytree that this is a leaf of.
    """

    start: Any
    constraint: Constraint = "real"
    _: KW_ONLY
    prior: Any = None
    random: bool = False
    fixed: Any = False
    labels: Sequence[str] | None = None
    factor: Float[np.ndarray, "size size"] | None = None
    at_zero: str | None = None
    pole: Float[np.ndarray, " size"] | None = None
    together: tuple[tuple[str, ...], Float[np.ndarray, "all all"]] | None = None
    nest: "Nest | None" = None

    def __post_init__(self) -> None:
        Bounds.of(self.constraint)


@dataclass(frozen=True, eq=False)
class Quantity:
    """How to report one entry of `Model.derived`.

    Args:
        constraint: Its range. Intervals are made on the log or logit scale to stay inside it.
            "lognormal" is positive, with the interval of a log-normal that has the same CV.
        labels: Names of the elements. They are reported as `<quantity>[<label>]`.
        scored: Whether studies compute it and compare it with its true value.
        null: The value that means no effect, which a study's power is against. By default it is
            zero, if that is inside the range.
    """

    constraint: Constraint = "real"
    _: KW_ONLY
    labels: Sequence[str] | None = None
    scored: bool = True
    null: float | None = None


@dataclass(frozen=True)
class Standardised:
    """A prior for regression coefficients: normal with this `sd` on uncorrelated unit columns.

    It says the same whatever the units and the centring of the covariates. Its mean is zero, or
    the start where zero depends on the user's units, as for the log of a distance.
    """

    sd: float
    around_start: bool = False


@dataclass(frozen=True)
class LogFlat:
    """A prior that is flat on the log scale: the base for a `log_prior` that is of the log."""


def indexed_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """`name` for a scalar, and `name[i]` or `name[i,j]` for the elements of an array."""
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]
