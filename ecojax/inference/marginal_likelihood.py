"""`objective`: a model's marginal likelihood as a JAX function of one flat vector."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from ecojax.core import EcojaxError, Model, Params, Scalar
from ecojax.core.tiers import nestable
from ecojax.inference.fits import Fit, starting_values
from ecojax.inference.marginal_value import marginal_value, params_at
from ecojax.inference.preparation import prepare
from ecojax.inference.problem import Inner, Outer, Problem
from ecojax.inference.unknowns import Options, declare


class Objective(eqx.Module):
    """Minus the log marginal likelihood and log priors, as a function of the vector x.

    x holds the coefficients that are not fixed, on their free scale: logs of positive values and
    logits of bounded ones. It works under `jit`, `grad`, `vmap` and `hessian`, and is a pytree.
    It is infinite where the random effects have no mode.

    Attributes:
        start: The starting value of x.
        names: What each element of x is.
    """

    start: Float[Array, " x"]
    names: tuple[str, ...] = eqx.field(static=True)
    problem: Problem
    effects: Inner  # where each search for the mode begins
    origin: Outer  # `start` in the optimiser's coordinates
    moving: tuple[int, ...] = eqx.field(static=True)  # the places of x among all the coefficients
    variances: tuple[int, ...] = eqx.field(static=True)  # the places of those that may be zero

    def __call__(self, x: Float[ArrayLike, " x"]) -> Scalar:
        return _value(self, self._checked(x))

    def params(self, x: Float[ArrayLike, " x"]) -> Params:
        """The values that `log_density` takes, with any random effects at their mode."""
        return _params(self, self._checked(x))

    def with_observations(self, observations: Mapping[str, PyTree]) -> Self:
        """The objective of other data, as `Model.observations` gives them. They may be traced."""
        model = self.problem.model
        own, given = (
            jax.tree.map(jnp.shape, dict(one)) for one in (model.observations(), observations)
        )
        if not given or not given.keys() <= own.keys():
            raise EcojaxError(
                f"This model's observations are {list(own)}, not {list(given)}. "
                "See model.observations()."
            )
        for name, shape in given.items():
            if shape == own[name] or (model.observed_vary and len(shape) == len(own[name])):
                continue
            raise EcojaxError(
                f"'{name}' has shape {given[name]}, but this model's is {own[name]}. "
                "For a batch of data sets, use jax.vmap."
            )
        arrays = jax.tree.map(jnp.asarray, model.observations() | dict(observations))
        return replace(self, problem=replace(self.problem, model=model.with_observations(arrays)))

    def free(self, x: Float[Array, " x"]) -> Outer:
        """x with the fixed coefficients in their places."""
        return jnp.asarray(self.problem.origin).at[np.array(self.moving, dtype=int)].set(x)

    def _checked(self, x: ArrayLike) -> Float[Array, " x"]:
        if (x := jnp.asarray(x, float)).shape != (len(self.names),):
            raise EcojaxError(
                f"x has shape {x.shape}, but this objective takes {len(self.names)} values. "
                "See objective.names. For a batch, use jax.vmap."
            )
        return x

    # `jax.jit(objective)` hashes it, which Equinox would do by its arrays.
    def __hash__(self) -> int:
        return id(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        return f"Objective of {', '.join(self.names) or 'no coefficients'}"


def objective(
    model: Model,
    *,
    start: Mapping[str, object] | Fit | None = None,
    fixed: Mapping[str, object] | None = None,
    priors: Mapping[str, object] | None = None,
    reml: bool | Sequence[str] = False,
    quadrature: int | bool | None = None,
) -> Objective:
    """What `fit` minimises, as a JAX function. The arguments are those of `fit`."""
    options = Options.of(fixed=fixed, priors=priors, reml=reml, quadrature=quadrature)
    unknowns = declare(model, options)
    model.check_summable()
    values, moving = starting_values(unknowns, start), ~unknowns.held
    free, effects = unknowns.outer.free(values), unknowns.inner.free(values)
    origin = unknowns.locate(free)
    near = [] if start is None or model.sparsity() is not None else [(origin, effects)]
    problem = prepare(model, unknowns, options, near)
    made = Objective(
        start=free[moving],
        names=tuple(compress(unknowns.names(unknowns.outer), moving)),
        problem=problem,
        effects=effects,  # type: ignore[arg-type]
        origin=origin,  # type: ignore[arg-type]
        moving=tuple(np.flatnonzero(moving).tolist()),
        variances=tuple(np.flatnonzero(unknowns.variances & problem.unaided()).tolist()),
    )
    return jax.device_put(made)


@nestable
def _value(objective: Objective, x: Float[Array, " x"]) -> Scalar:
    return marginal_value(objective.problem, objective.free(x), objective.effects)


@nestable
def _params(objective: Objective, x: Float[Array, " x"]) -> Params:
    return params_at(objective.problem, objective.free(x), objective.effects)
