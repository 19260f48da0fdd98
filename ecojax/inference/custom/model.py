"""A user's functions and data, as the engine sees them."""

import inspect
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, NamedTuple, Self, TypeAlias

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Int, PRNGKeyArray, PyTree

from ecojax.core import EcojaxError, Model, Parameter, Params, Quantity, Scalar, listing
from ecojax.core.constraints import Bounds
from ecojax.core.nests import Nest, with_nests_flattened
from ecojax.core.tiers import tiered

if TYPE_CHECKING:
    from jax.tree_util import PyTreeDef

Function: TypeAlias = Callable[..., PyTree]  # one of the user's
WHOLE = "params"  # the name of parameters that come as one pytree


class Declared(NamedTuple):
    parameters: dict[str, Parameter]
    quantities: dict[str, Quantity]


class Custom(Model[Declared]):
    """The user's data, flattened into arrays and hashable settings, with their functions."""

    arrays: tuple[PyTree, ...]  # None where there is a setting
    settings: tuple[Hashable, ...] = eqx.field(static=True)
    tree: "PyTreeDef" = eqx.field(static=True)
    density: Function = eqx.field(static=True)
    simulator: Function | None = eqx.field(static=True)
    deriver: Function | None = eqx.field(static=True)
    terms: Function | None = eqx.field(static=True)
    drawn: tuple[str, ...] = eqx.field(static=True, default=())  # the arrays that are simulated
    # Tells apart models whose functions read something that cannot be watched, such as a database.
    traced: str = eqx.field(static=True, default="")
    nests: tuple[Nest, ...] = eqx.field(static=True, default=())
    whole: bool = eqx.field(static=True, default=False)  # whether one nest is all the parameters
    units: int = eqx.field(static=True, default=0)  # the terms of `pointwise`

    @property
    def sets_curvature(self) -> bool:
        return True

    @property
    def data(self) -> PyTree:
        """The data as the user's functions get them."""
        pairs = zip(self.arrays, self.settings, strict=True)
        return self.tree.unflatten(
            [setting if array is None else array for array, setting in pairs]
        )

    def parameters(self) -> dict[str, Parameter]:
        return dict(self.info.details.parameters)

    def quantities(self) -> dict[str, Quantity]:
        return dict(self.info.details.quantities)

    def log_density(self, params: Params) -> Scalar:
        return self.density(self._as_given(params), self.data)

    def pointwise(self, params: Params) -> Array:
        if self.terms is None:
            return super().pointwise(params)
        return self.terms(self._as_given(params), self.data).ravel()

    def derived(self, params: Params) -> dict[str, Array]:
        if self.deriver is None:
            return {}
        return _call(self.deriver, params=self._as_given(params), data=self.data)

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        arrays, effects = self.draw(params, key)
        return self.with_observations(arrays), params | effects

    def draw(self, params: Params, key: PRNGKeyArray) -> tuple[Params, Params]:
        """The arrays that the simulator changes, by name, and the random effects that it drew."""
        if self.simulator is None:
            raise self._lacks("a simulator", "Give ej.custom a simulate function.")
        before = self.named_arrays()
        result = _call(self.simulator, params=self._as_given(params), data=self.data, key=key)
        effects = {}
        if isinstance(result, Mapping):
            result = with_nests_flattened(self.nests, result, "simulate")
            effects = {k: v for k, v in result.items() if k in params and k not in before}
            result = {name: value for name, value in result.items() if name not in effects}
        after = {name: leaf for name, leaf in _named(result).items() if not is_setting(leaf)}
        return {name: leaf for name, leaf in after.items() if leaf is not before.get(name)}, effects

    def named_arrays(self) -> dict[str, PyTree]:
        named = zip(self._names(), self.arrays, strict=True)
        return {name: array for name, array in named if array is not None}

    def observations(self) -> dict[str, Array]:
        return {name: array for name, array in self.named_arrays().items() if name in self.drawn}

    def with_observations(self, observations: Mapping[str, ArrayLike]) -> Self:
        own = self.named_arrays()
        if observations and not own.keys() & observations.keys():
            raise EcojaxError(
                f"This model's data have none of the simulated entries, {listing(observations)}. "
                "Give its data the same names."
            )
        arrays = (observations.get(n, own[n]) if n in own else None for n in self._names())
        return self.replace(arrays=tuple(arrays))

    def unit_count(self) -> int:
        if not self.units:
            raise self._lacks(
                "independent units to draw minibatches from", "Give ej.custom a pointwise function."
            )
        return self.units

    def subset(self, units: Int[Array, " chosen"]) -> Self:
        def chosen(array: Array) -> Array:
            return array[units] if array.shape[:1] == (self.units,) else array

        return self.replace(arrays=jax.tree.map(chosen, self.arrays))

    def check_subsets(self, params: Mapping[str, np.ndarray]) -> None:
        """Minibatches cut each array that has a row for every unit. Try that this is enough."""
        generator = np.random.default_rng(0)
        units = generator.choice(self.units, min(self.units - 1, 7), replace=False)
        bounds = {key: Bounds.of(one.constraint) for key, one in self.parameters().items()}
        # At the start, coefficients of zero would hide a covariate that was cut wrongly.
        moved = {
            key: b.value(b.free(params[key]) + generator.normal(0, 0.01, np.shape(params[key])))
            for key, b in bounds.items()
        }
        try:
            terms, common, expected, whole = jax.device_get(_on_subset(self.bare(), moved, units))
            agree = terms.shape == expected.shape and np.allclose(terms, expected, 1e-9, 1e-9)
            agree = agree and np.isclose(common, whole, 1e-6, 1e-9 * self.units)
        except (TypeError, ValueError, IndexError):
            agree = False
        if not agree:
            raise EcojaxError(
                "The terms of a minibatch do not add up to log_density. Each term of pointwise "
                f"must read only its own row of the arrays that have {self.units:,} rows, and "
                "log_density must be their sum plus terms that read none of those. "
                "Or leave batch out."
            )

    def _names(self) -> list[str]:
        return list(_named(self.tree.unflatten(range(len(self.arrays)))))

    def _as_given(self, params: Params) -> PyTree:
        """The parameters in the form in which the user declared them."""
        if self.whole and not isinstance(params, Mapping):
            return params
        leaves = {key for nest in self.nests for key in nest.keys}
        given = {key: value for key, value in params.items() if key not in leaves}
        given |= {nest.name: nest.build(params) for nest in self.nests}
        return given[WHOLE] if self.whole else given


def is_setting(leaf: object) -> bool:
    return isinstance(leaf, int | str) or callable(leaf)


def _named(tree: PyTree) -> dict[str, Array]:
    paths, _ = jax.tree.flatten_with_path(tree)
    return {
        jax.tree_util.keystr(path, simple=True, separator=".") or "data": v for path, v in paths
    }


def _call(function: Function, **available: object) -> PyTree:
    """Pass arguments by their usual names if the function uses those, and otherwise in order."""
    names = [
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if name in available or parameter.default is parameter.empty
    ]
    order = list(available)
    if len(names) == 2 and "key" in order and "data" not in names:
        order.remove("data")
    unnamed = iter([name for name in order if name not in names])
    chosen = [name if name in available else next(unnamed, None) for name in names]
    if None in chosen:
        raise EcojaxError(f"{function.__name__} must take the arguments ({', '.join(available)}).")
    return function(*(available[name] for name in chosen if name))


@tiered
def _on_subset(model: Custom, params: Params, units: Array) -> tuple[Array, ...]:
    part, terms = model.subset(units), model.pointwise(params)
    own = part.pointwise(params)
    common = part.log_density(params) - own.sum()
    return own, common, terms[units], model.log_density(params) - terms.sum()
