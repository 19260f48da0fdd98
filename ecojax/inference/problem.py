"""A model as compiled code sees it: a function of flat vectors."""

from dataclasses import replace
from typing import TYPE_CHECKING, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ecojax.core import Flaw, Model, Params, Scalar
from ecojax.core.constraints import Bounds
from ecojax.inference.layout import Layout
from ecojax.numerics.structure import Structure

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

Outer: TypeAlias = Float[Array, " outer"]
Inner: TypeAlias = Float[Array, " inner"]


class Prior(eqx.Module):
    """A NumPyro distribution on a parameter, or on some of its flat `elements`."""

    distribution: "Distribution"
    elements: Int[Array, " chosen"] | None
    key: str = eqx.field(static=True)

    def log_density(self, params: Params) -> Scalar:
        value = params[self.key]
        chosen = value if self.elements is None else value.ravel()[self.elements]
        inside = self.distribution.support(chosen)
        return jnp.where(inside, self.distribution.log_prob(chosen), -jnp.inf).sum()


class Pin(eqx.Module):
    """A stiff spring that holds one derived quantity near a value, for its profile."""

    element: Int[Array, ""]
    target: Scalar
    stiffness: Scalar
    key: str = eqx.field(static=True)
    bounds: Bounds = eqx.field(static=True)

    def position(self, model: Model, params: Params) -> Scalar:
        return self.bounds.release(jnp.ravel(model.derived(params)[self.key])[self.element])

    def energy(self, model: Model, params: Params) -> Scalar:
        return self.stiffness * (self.position(model, params) - self.target) ** 2 / 2


class Pole(eqx.Module):
    """Maps the ratios b = a / (1 + weights @ a) of some coefficients back to a."""

    weights: Outer
    involved: Bool[Array, " outer"]

    def coefficients(self, ratios: Outer) -> Outer:
        return ratios / self._denominators(ratios)

    def jacobian(self, ratios: Outer) -> Float[Array, "outer outer"]:
        below, own = self._denominators(ratios), self._own(ratios)
        direct = own.__array_namespace__().diag(1 / below)
        return direct + (own / below**2)[:, None] * self.weights * self.involved

    def _own(self, ratios: Outer) -> Outer:
        return ratios.__array_namespace__().where(self.involved, ratios, 0)

    def _denominators(self, ratios: Outer) -> Outer:
        return 1 - self.involved * (self.weights @ self._own(ratios))


class Basis(eqx.Module):
    """A diagonal matrix, but for one dense block at `places`. A network's would fill the memory."""

    scales: Outer
    places: Int[Array, " block"]
    block: Float[Array, "block block"]

    def __matmul__(self, x: Outer) -> Outer:
        return (self.scales * x).at[self.places].set(self.block @ x[self.places])

    def dense(self) -> Float[np.ndarray, "outer outer"]:
        matrix = np.diag(self.scales)
        matrix[np.ix_(self.places, self.places)] = self.block
        return matrix


class Ridges(eqx.Module):
    """The flat directions that `Model.confounded` foresees, and the elements that they move."""

    moved: Bool[Array, " outer"]
    count: Int[Array, ""]


class Problem(eqx.Module):
    """The optimiser moves x, and the free-scale parameters are origin + basis @ x.

    Which parameters are fixed is data, so fits, profiles and restarts share one compilation.
    """

    model: Model
    origin: Outer
    basis: Float[Array, "outer outer"]
    held: Bool[Array, " outer"]
    priors: tuple[Prior, ...]
    structure: Structure | None
    outer: Layout = eqx.field(static=True)
    inner: Layout = eqx.field(static=True)
    nodes: int = eqx.field(static=True)  # of adaptive quadrature; 1 is the Laplace approximation
    scores: bool = eqx.field(static=True)
    pin: Pin | None = None
    poles: tuple[Pole, ...] = ()
    ridges: Ridges | None = None

    # Equinox wraps each method that is looked up, which would be a third of a step on the host.
    __getattribute__ = object.__getattribute__

    def free(self, x: Outer) -> Outer:
        moved = self.origin + self.basis @ x
        for pole in self.poles:
            moved = pole.coefficients(moved)
        return moved.__array_namespace__().where(self.held, self.origin, moved)

    def steps(self, x: Outer) -> Float[Array, "outer outer"]:
        """How the free-scale parameters move with x."""
        steps = self.basis
        for pole in self.poles:
            steps = pole.jacobian(self.origin + self.basis @ x) @ steps
        return steps

    def model_at(self, params: Params) -> Model:
        """The model, which in a shared problem takes some of its data from `params`."""
        return self.model

    def unaided(self) -> Bool[Array, " outer"]:
        """The elements that are neither fixed nor given a prior. The host may call it too."""
        unaided, places = ~self.held, np.arange(self.outer.size)
        spans = {block.name: block.span for block in self.outer}
        for prior in (prior for prior in self.priors if prior.key in spans):
            own = places[spans[prior.key]]
            chosen = own if prior.elements is None else own[0] + prior.elements
            unaided = unaided & (places[:, None] != chosen).all(1)
        return unaided

    def flaws(self, params: Params) -> tuple[Flaw, ...]:
        """The model's flaws, but for those that only the user's fixed values are to blame for."""
        unaided, held = self.outer.split(self.unaided()), self.outer.split(self.held)
        flaws = []
        for flaw in self.model.flaws(params, unaided):
            parts = [held[key].all() if key in held else False for key in flaw.blamed]
            flaws.append(replace(flaw, found=flaw.found & ~jnp.array(parts).all()))
        return tuple(flaws)

    def params(self, free: Outer, effects: Inner) -> Params:
        return self.outer.unpack(free) | self.inner.unpack(effects)

    def log_prior(self, params: Params) -> Scalar:
        return sum(
            (prior.log_density(params) for prior in self.priors),
            self.model_at(params).log_prior(params),
        )

    def joint(self, free: Outer, effects: Inner) -> Scalar:
        """Minus the log of the density and priors, as a density of the free-scale effects."""
        params = self.params(free, effects)
        density = self.model_at(params).log_density(params) + self.inner.log_jacobian(effects)
        return -(density + self.log_prior(params))

    def data_size(self) -> int:
        """A guide to the memory that one evaluation needs."""
        largest = max((jnp.size(leaf) for leaf in jax.tree.leaves(self.model)), default=0)
        return max(largest, self.outer.size) + self.inner.size
