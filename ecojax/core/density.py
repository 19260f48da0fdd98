"""The core of every model: its parameters, its log density and what follows from them."""

import dataclasses
from abc import abstractmethod
from types import MethodType
from typing import TYPE_CHECKING, Any, Generic, Self, TypeAlias

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ecojax.core.errors import EcojaxError
from ecojax.core.info import NO_INFO, Details, Info, is_traced
from ecojax.core.methods import Method
from ecojax.core.parameter import Parameter, Quantity

Params: TypeAlias = dict[str, Array]
Scalar: TypeAlias = Float[Array, ""]


class Density(eqx.Module, Generic[Details]):
    """All that a model must say. `Model` adds the optional hooks of each verb."""

    info: Info[Details] = eqx.field(default=NO_INFO, kw_only=True)

    @abstractmethod
    def parameters(self) -> dict[str, Parameter]:
        """The unknowns, with starts derived from the data."""

    @abstractmethod
    def log_density(self, params: Params) -> Scalar:
        """The log density of the data and of any random effects, without priors."""

    def log_prior(self, params: Params) -> Scalar:
        """Penalties that no single `Parameter.prior` can state. They are not in `loglik`."""
        return jnp.zeros(())

    def pointwise(self, params: Params) -> Float[Array, " units"]:
        """The log density of each independent unit, given any random effects."""
        raise self._lacks(
            "a log density for each observation",
            "WAIC, LOO and covariance='scores' need one: see `pointwise` in ej.custom.",
        )

    def derived(self, params: Params) -> dict[str, Array]:
        """Quantities to report with standard errors."""
        return {}

    def quantities(self) -> dict[str, Quantity]:
        """The order, labels and ranges of the derived quantities."""
        return {}

    def replace(self, **fields: Any) -> Self:
        """A copy with these fields changed."""
        if "info" in fields or self.info is NO_INFO or not is_traced():
            return dataclasses.replace(self, **fields)
        # Equinox would look into `info`, and so tie the trace to this one model.
        copy = dataclasses.replace(self, **fields, info=NO_INFO)
        object.__setattr__(copy, "info", self.info)
        return copy

    def bare(self) -> Self:
        """This model without `info`, as compiled functions take it."""
        return self if self.info is NO_INFO else self.replace(info=NO_INFO)

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> object:
            found = object.__getattribute__(self, name)
            if type(found) is MethodType and found.__self__ is self and name[-2:] != "__":
                return Method(found.__func__, self)
            return found

    def __repr__(self) -> str:
        return "\n".join([self.info.title or type(self).__name__, *self.info.notes])

    def _lacks(self, what: str, remedy: str) -> EcojaxError:
        return EcojaxError(f"This {type(self).__name__} model does not have {what}. {remedy}")
