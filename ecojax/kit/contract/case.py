"""One call of a constructor, with the model and the fit that the checks share."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from ecojax.core import EcojaxError, Model, Params, Scalar, listing
from ecojax.core.runtime import compiled
from ecojax.inference import Fit, fit
from ecojax.inference.recipes import Constructor, find_constructor, registered_as
from ecojax.inference.unknowns import Options, declare


class ContractError(AssertionError):
    """A promise is broken. `checks` names those that failed."""

    def __init__(self, message: str, checks: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.checks = checks


def require(holds: Any, fault: str) -> None:
    """Not `assert`, which `python -O` would remove."""
    if not np.all(holds):
        raise ContractError(fault)


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """See `Contract`."""

    constructor: str | Callable[..., object]
    arguments: Mapping[str, object]
    _: KW_ONLY
    without: Collection[str] = ()
    predictions: Sequence[Mapping[str, object]] = ({},)
    shown: Callable[[Any, Any], Any] | None = None
    normal_intervals: bool = True
    keeps_shape: bool = True

    @cached_property
    def registered(self) -> Constructor:
        given = self.constructor
        return find_constructor(given) if isinstance(given, str) else registered_as(given)

    @property
    def name(self) -> str:
        return self.registered.name

    def build(self) -> Any:
        return self.registered.function(**self.arguments)

    @cached_property
    def built(self) -> Any:
        return self.build()

    @property
    def is_model(self) -> bool:
        """Otherwise it is an analysis, which computes its own answer."""
        return isinstance(self.built, Model)

    @cached_property
    def fit(self) -> Fit:
        try:
            found = fit(self.built)
        except EcojaxError:
            _require_finite_start(self.built)
            raise
        if not found.converged:
            _require_finite_start(self.built)
            raise ContractError(
                f"The fit does not converge. {found.message} Check the density and the starts, "
                "or give data that determine every parameter."
            )
        return found


def _require_finite_start(model: Model) -> None:
    unknowns = declare(model, Options())
    value, slopes = jax.device_get(_value_and_slopes(model.bare(), unknowns.starts()))
    moving = [key for key, p in unknowns.parameters.items() if not np.all(p.fixed)]
    steep = [key for key in moving if not np.isfinite(slopes[key]).all()]
    remedy = (
        "jnp.where differentiates both of its sides, so replace missing values by any valid "
        "number first, and then drop their terms. Look too for the log, root or reciprocal of zero."
    )
    require(np.isfinite(value), f"The log density is {value} at the starting values. {remedy}")
    require(not steep, f"The gradient in {listing(steep)} is NaN or infinite. {remedy}")


@compiled
def _value_and_slopes(model: Model, params: Params) -> tuple[Scalar, Params]:
    return jax.value_and_grad(lambda params: model.log_density(params))(params)
