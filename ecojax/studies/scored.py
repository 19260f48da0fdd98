"""The derived quantities of one replicate: the model's own, and those that the user defines."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from ecojax.core import Model, Params
from ecojax.inference import delta
from ecojax.inference.problem import Problem
from ecojax.inference.solver import Estimate

Function = Callable[..., ArrayLike]  # of a model, of any class, and its params


class View:
    """A model whose `derived` is another function. It notes what else is read."""

    def __init__(self, model: Model, derived: Callable[[Params], Params]) -> None:
        self._model, self.derived, self.touched = model, derived, set[str]()

    def __getattr__(self, name: str) -> object:
        self.touched.add(name)
        return getattr(self._model, name)

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._model)


@dataclass(frozen=True)
class Defined:
    """A user's quantity.

    Attributes:
        key: Unlike any of the model's own.
        of_source: The function for the simulating model, if that has what it reads.
        reads: The model's own quantities that it is made from.
    """

    key: str
    function: Function
    of_source: Function | None
    reads: tuple[str, ...]

    def true(self, data: Model, realised: Params) -> Array:
        assert self.of_source is not None
        model = View(data, data.true_derived) if self.reads else data
        return jnp.asarray(self.of_source(model, realised), float)

    def widened(self, model: Model, params: Params, variance: Array) -> tuple[Array, Array] | None:
        """With the variance that the model adds to what it reads, and its degrees of freedom.

        Two added variances may be correlated, and nothing says how, so they give no error.
        """
        if not self.reads:
            return None
        own = model.derived(params)
        added = model.derived_variance(params, {k: jnp.zeros_like(own[k]) for k in self.reads})
        if not (moved := {key: own[key] for key in self.reads if key in added}):
            return None

        def flat(values: Params) -> Array:
            view = View(model, lambda _: own | values)
            return jnp.ravel(jnp.asarray(self.function(view, params), float))

        slopes = jax.jacfwd(flat)(moved)
        by_key = [jnp.where(slopes[k] == 0, 0, slopes[k] ** 2 * added[k][0]) for k in moved]
        parts = jnp.hstack([part.reshape(variance.size, -1) for part in by_key])
        freedoms = jnp.hstack([jnp.broadcast_to(added[k][1], own[k].shape).ravel() for k in moved])
        total = variance.ravel() + parts.sum(1)
        satterthwaite = total**2 / jnp.where(parts > 0, parts**2 / freedoms, 0).sum(1)
        total = jnp.where((parts > 0).sum(1) > 1, jnp.nan, total)
        freedom = jnp.where(total > 0, satterthwaite, jnp.inf)
        return total.reshape(variance.shape), freedom.reshape(variance.shape)


class Scored(eqx.Module):
    """The derived quantities that a study scores: the model's `own`, then the user's."""

    own: tuple[str, ...] = eqx.field(static=True, default=())
    defined: tuple[Defined, ...] = eqx.field(static=True, default=())

    @property
    def keys(self) -> tuple[str, ...]:
        return (*self.own, *(one.key for one in self.defined))

    def estimated(self, model: Model, params: Params) -> Params:
        quantities = model.derived(params) if self.own else {}
        defined = {one.key: jnp.asarray(one.function(model, params), float) for one in self.defined}
        return {key: quantities[key] for key in self.own} | defined

    def moments(
        self, problem: Problem, estimate: Estimate, about: delta.Linearised
    ) -> delta.Moments:
        model, params = problem.model, problem.params(estimate.free, estimate.effects)
        found = delta.derived_moments(problem, estimate, about, partial(self.estimated, model))
        for one in self.defined:
            if wider := one.widened(model, params, found.variance[one.key]):
                found.variance[one.key], found.freedom[one.key] = wider
        return found

    def true(self, data: Model, realised: Params) -> Params:
        """Those of them that the simulating model has."""
        quantities = data.true_derived(realised) if self.own else {}
        own = {key: jnp.asarray(quantities[key], float) for key in self.own if key in quantities}
        return own | {one.key: one.true(data, realised) for one in self.defined if one.of_source}
