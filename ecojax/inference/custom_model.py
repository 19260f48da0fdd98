"""A model from a user's own log density."""

import dataclasses
import inspect
import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Int, PRNGKeyArray

from ecojax.core import EcojaxError, Info, Model, Parameter, Params, Quantity, Scalar
from ecojax.core.errors import listing, suggestion
from ecojax.core.nests import Nest, nested_parameters, nests_of, with_nests_flattened
from ecojax.inference.custom_checks import check_functions, check_subsets
from ecojax.tables import Table, read_table

if TYPE_CHECKING:
    from jax.tree_util import PyTreeDef

_WHOLE = "params"  # the name of parameters that come as one pytree


def custom(
    log_density: Callable[..., Any],
    parameters: Any,
    data: Any,
    *,
    random: Iterable[str] = (),
    simulate: Callable[..., Any] | None = None,
    derived: Callable[..., Any] | None = None,
    quantities: Mapping[str, Quantity] | None = None,
    sample_size: int | None = None,
    pointwise: Callable[..., Any] | None = None,
) -> Model:
    """A model that works with everything in ecojax.

    Args:
        log_density: `log_density(params, data)`, a JAX function that returns one number: the
            joint log density of the data and any random effects.
        parameters: Starting values or `Parameter`s, by name. A value may be a pytree of them, such
            as a dict or an Equinox module, which the functions then get in that form.
        data: A dict or other pytree of arrays. Python integers, flags and text in it stay
            ordinary values, so they can set shapes. A path or frame becomes a dict of columns,
            with text as codes from 0.
        random: The parameters to integrate out.
        simulate: `simulate(params, data, key)`, which returns a dict of the entries of `data`
            that it draws anew, and of any random effects that it draws.
        derived: `derived(params, data)`, which returns a dict of quantities to report.
        quantities: The ranges and labels of derived quantities.
        sample_size: The n of AICc and BIC.
        pointwise: `pointwise(params, data)`, the log density of each independent observation,
            for WAIC, LOO, errors from the scores and minibatches.
    """
    whole = _is_pytree(parameters) and not isinstance(parameters, Mapping)
    named = {_WHOLE: parameters} if whole else parameters
    declared = _declared(named, [random] if isinstance(random, str) else list(random))
    leaves, tree = jax.tree.flatten(_columns(data), is_leaf=_is_array_like)
    arrays = tuple(None if _is_setting(leaf) else _array(leaf) for leaf in leaves)
    effects = sum(np.size(p.start) for p in declared.values() if p.random)
    title = f"Custom model: {getattr(log_density, '__name__', 'log density')}"
    model = Custom(
        arrays=arrays,
        settings=tuple(leaf if _is_setting(leaf) else None for leaf in leaves),
        tree=tree,
        density=log_density,
        simulator=simulate,
        deriver=derived,
        terms=pointwise,
        nests=tuple(nests_of(declared).values()),
        whole=whole,
        info=Info(
            title=f"{title}, with {effects:,} random effects" if effects else title,
            sample_size=sample_size,
            details=(declared, dict(quantities or {})),
        ),
    )
    return check_functions(model)


class Custom(Model):
    """The user's data, flattened into arrays and hashable settings, with their functions."""

    arrays: tuple[Any, ...]
    settings: tuple[Any, ...] = eqx.field(static=True)
    tree: "PyTreeDef" = eqx.field(static=True)
    density: Callable[..., Any] = eqx.field(static=True)
    simulator: Callable[..., Any] | None = eqx.field(static=True)
    deriver: Callable[..., Any] | None = eqx.field(static=True)
    terms: Callable[..., Any] | None = eqx.field(static=True)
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
    def data(self) -> Any:
        """The data as the user's functions get them."""
        pairs = zip(self.arrays, self.settings, strict=True)
        return self.tree.unflatten(
            [setting if array is None else array for array, setting in pairs]
        )

    def parameters(self) -> dict[str, Parameter]:
        return dict(self.info.details[0])

    def quantities(self) -> dict[str, Quantity]:
        return dict(self.info.details[1])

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

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        return self.simulate_joint(params, key)[0]

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        arrays, effects = self.draw(params, key)
        return self.with_observations(arrays), params | effects

    def draw(self, params: Params, key: PRNGKeyArray) -> tuple[dict[str, Any], Params]:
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
        after = {name: leaf for name, leaf in _named(result).items() if not _is_setting(leaf)}
        return {name: leaf for name, leaf in after.items() if leaf is not before.get(name)}, effects

    def named_arrays(self) -> dict[str, Any]:
        named = zip(_named(self.tree.unflatten(range(len(self.arrays)))), self.arrays, strict=True)
        return {name: array for name, array in named if array is not None}

    def observations(self) -> dict[str, Any]:
        return {name: array for name, array in self.named_arrays().items() if name in self.drawn}

    def with_observations(self, observations: Mapping[str, Any]) -> Self:
        own = self.named_arrays()
        if observations and not own.keys() & observations.keys():
            raise EcojaxError(
                f"This model's data have none of the simulated entries, {listing(observations)}. "
                "Give its data the same names."
            )
        names = _named(self.tree.unflatten(range(len(self.arrays))))
        arrays = (observations.get(name, own.get(name)) if name in own else None for name in names)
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
        check_subsets(self, dict(params))

    def _as_given(self, params: Params) -> Any:
        """The parameters in the form in which the user declared them."""
        if self.whole and not isinstance(params, Mapping):
            return params
        leaves = {key for nest in self.nests for key in nest.keys}
        given = {key: value for key, value in params.items() if key not in leaves}
        given |= {nest.name: nest.build(params) for nest in self.nests}
        return given[_WHOLE] if self.whole else given


def _declared(parameters: Mapping[str, Any], random: list[str]) -> dict[str, Parameter]:
    if not isinstance(parameters, Mapping) or not parameters:
        raise EcojaxError("parameters must map names to starting values, as in {'mean': 0.0}.")
    for name in set(random) - parameters.keys():
        raise EcojaxError(f"random: there is no parameter '{name}'. {suggestion(name, parameters)}")
    declared = {}
    for name, given in parameters.items():
        if _is_pytree(given):
            for key, leaf in nested_parameters(name, given)[1].items():
                if key in parameters:
                    raise EcojaxError(f"'{key}' is also the name of a part of '{name}'. Rename it.")
                declared[key] = dataclasses.replace(leaf, random=leaf.random or name in random)
            continue
        parameter = given if isinstance(given, Parameter) else Parameter(given)
        try:
            start = np.array(parameter.start, dtype=float)
        except (TypeError, ValueError):
            raise EcojaxError(f"Give '{name}' a number or an array as its start.") from None
        declared[name] = dataclasses.replace(
            parameter, start=start, random=parameter.random or name in random
        )
    return declared


def _is_pytree(given: Any) -> bool:
    """A list of numbers, or of arrays of one shape, is an array."""
    if isinstance(given, Parameter) or jax.tree_util.all_leaves([given]) or given is None:
        return False
    if type(given) not in (list, tuple):
        return True
    try:
        np.array(given, dtype=float)
    except (TypeError, ValueError):
        return True
    return False


def _columns(data: Any) -> Any:
    if not isinstance(data, str | os.PathLike | pd.DataFrame | Table):
        return data
    table = read_table(data)
    return {
        name: _whole(table.numbers(name))
        if table.is_mostly_numeric(name)
        else table.labels(name, required=False).codes
        for name in table.columns
    }


def _whole(values: np.ndarray) -> np.ndarray:
    """Whole numbers as integers, so that they can index."""
    exact = (np.abs(values) < 2**53).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if exact else values


def _is_setting(leaf: Any) -> bool:
    return isinstance(leaf, int | str) or callable(leaf)


def _is_array_like(node: Any) -> bool:
    return isinstance(node, list) and all(isinstance(item, int | float) for item in node)


def _array(leaf: Any) -> Any:
    array = _columns(leaf) if isinstance(leaf, pd.DataFrame) else np.array(leaf)
    if isinstance(array, dict):
        return array
    if array.dtype.kind not in "biuf":
        raise EcojaxError(
            f"The data hold values that are not numbers: {listing(array.ravel()[:3])}. "
            "Turn labels into integer codes, as pandas.factorize does."
        )
    return array.astype(float) if array.dtype.kind == "f" else array


def _named(tree: Any) -> dict[str, Any]:
    paths, _ = jax.tree.flatten_with_path(tree)
    return {
        jax.tree_util.keystr(path, simple=True, separator=".") or "data": v for path, v in paths
    }


def _call(function: Callable[..., Any], **available: Any) -> Any:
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
