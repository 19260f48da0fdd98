"""What a gear selects, by age or by length."""

from typing import Literal, NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ecojax.core import Params

Selectivity: TypeAlias = Literal["free", "logistic", "dome", "length_logistic", "length_dome"]

COEFFICIENTS = {
    "free": ("selectivity",),
    "logistic": ("age50", "width"),
    "dome": ("peak", "rise", "fall"),
    "length_logistic": ("length50", "length_width"),
    "length_dome": ("length_peak", "length_rise", "length_fall"),
}


class Gear(NamedTuple):
    """A form of curve. Its coefficients are at `place` in the parameters that have `prefix`.

    A `place` of None takes them whole.
    """

    form: str
    place: int | None = None
    prefix: str = ""

    @property
    def by_length(self) -> bool:
        return self.form.startswith("length")

    def logs(self, params: Params, at: np.ndarray | Array) -> Array:
        """Log selectivity at these ages or lengths."""
        values = [params[self.prefix + name] for name in COEFFICIENTS[self.form]]
        first, *rest = values if self.place is None else [one[self.place] for one in values]
        if self.form == "free":
            return jnp.pad(jnp.log(first), (0, len(at) - len(first)))
        beyond = at - first
        if self.form.endswith("logistic"):  # a half at `first`, and 95% one width later
            return jax.nn.log_sigmoid(np.log(19) * beyond / rest[0])
        return -((beyond / jnp.where(beyond < 0, rest[0], rest[1])) ** 2) / 2


class Lengths(eqx.Module):
    """The lengths of each age as a rule of quadrature, and the gear that selects among them.

    Attributes:
        log_chances: Of each node, among all fish of an age.
        weights: What a fish weighs at each node, in any unit.
    """

    nodes: Float[Array, " nodes"]
    log_chances: Float[Array, "ages nodes"]
    weights: Float[Array, " nodes"]
    gear: Gear = eqx.field(static=True)

    def log_selectivity(self, params: Params) -> Float[Array, " ages"]:
        """The log of the mean selectivity of each age."""
        return jax.nn.logsumexp(self._joint(params), axis=1)

    def selected(self, params: Params) -> Float[Array, "ages nodes"]:
        """The chance of each node, among the fish of an age that are taken."""
        return jax.nn.softmax(self._joint(params), axis=1)

    def relative_weight(self, params: Params) -> Float[Array, " ages"]:
        """The mean weight of those fish, over that of their age."""
        return self.selected(params) @ self.weights / (jnp.exp(self.log_chances) @ self.weights)

    def _joint(self, params: Params) -> Float[Array, "ages nodes"]:
        return self.log_chances + self.gear.logs(params, self.nodes)
