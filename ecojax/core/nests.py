"""A pytree of parameters, such as an Equinox module, as the named arrays that the engine takes."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from ecojax.core.errors import EcojaxError
from ecojax.core.parameter import Parameter


class Nest(NamedTuple):
    """All of a pytree but its parameters, whose keys are like `net.layers.0.weight`."""

    name: str
    tree: PyTree
    keys: tuple[str | None, ...]  # of each leaf; None where it is one of the `settings`
    settings: tuple[Hashable, ...]

    def build(self, params: Mapping[str, PyTree]) -> PyTree:
        """The pytree with these values. A caller may have given it whole."""
        if self.name in params:
            return params[self.name]
        pairs = zip(self.keys, self.settings, strict=True)
        return self.tree.unflatten([_thawed(s) if key is None else params[key] for key, s in pairs])

    def flatten(self, tree: PyTree, argument: str) -> dict[str, PyTree]:
        """The values in a pytree of this form."""
        found = dict(_named_leaves(self.name, tree))
        if missing := [key for key in self.keys if key is not None and key not in found]:
            raise EcojaxError(f"{argument}: '{self.name}' lacks {missing[0]}. Give it whole.")
        return {key: found[key] for key in self.keys if key is not None}


class _Frozen(NamedTuple):
    """An array of integers or flags, in a form that can be hashed."""

    content: bytes
    dtype: str
    shape: tuple[int, ...]


def nested_parameters(name: str, tree: PyTree) -> tuple[Nest, dict[str, Parameter]]:
    """Within a module only float arrays are parameters, as in Equinox. Elsewhere, any number is."""
    leaves = _named_leaves(name, tree)
    modules = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, eqx.Module))
    inside = [isinstance(one, eqx.Module) for one in modules for _ in jax.tree.leaves(one)]
    keys, settings, parameters = [], [], {}
    for (key, leaf), in_module in zip(leaves, inside, strict=True):
        number = isinstance(leaf, int | float) or eqx.is_array(leaf)
        chosen = isinstance(leaf, Parameter) or eqx.is_inexact_array(leaf) or number > in_module
        keys.append(key if chosen else None)
        settings.append(None if chosen else _frozen(leaf))
        if chosen and key in parameters:
            raise EcojaxError(f"Two parameters would both be called '{key}'. Rename one of them.")
        if chosen:
            parameters[key] = leaf if isinstance(leaf, Parameter) else Parameter(leaf)
    if not parameters:
        raise EcojaxError(f"'{name}' holds nothing to estimate. Give it numbers or arrays.")
    nest = Nest(name, jax.tree.structure(tree), tuple(keys), tuple(settings))
    return nest, {
        key: replace(one, start=np.array(one.start, dtype=float), nest=nest)
        for key, one in parameters.items()
    }


def nests_of(parameters: Mapping[str, Parameter]) -> dict[str, Nest]:
    return {one.nest.name: one.nest for one in parameters.values() if one.nest is not None}


def with_nests_flattened(
    nests: Iterable[Nest], given: Mapping[str, PyTree], argument: str
) -> dict[str, PyTree]:
    flat = dict(given)
    for nest in (nest for nest in nests if nest.name in given):
        flat = nest.flatten(flat.pop(nest.name), argument) | flat
    return flat


@jax.tree_util.register_pytree_node_class
class NestedValues(dict):
    """Values by name, where the name of a pytree gives it whole."""

    def __init__(self, values: Any = (), nests: Iterable[Nest] = ()) -> None:
        super().__init__(values)
        self.nests = tuple(nests)

    def __missing__(self, name: str) -> PyTree:
        for nest in (nest for nest in self.nests if nest.name == name):
            return nest.build(self)
        raise KeyError(name)

    def tree_flatten(self) -> tuple[list[Any], Any]:
        return list(self.values()), (tuple(self), self.nests)

    @classmethod
    def tree_unflatten(cls, static: Any, leaves: PyTree) -> "NestedValues":
        return cls(zip(static[0], leaves, strict=True), static[1])


def with_nests(values: dict[str, PyTree], parameters: Mapping[str, Parameter]) -> dict[str, PyTree]:
    nests = nests_of(parameters)
    return NestedValues(values, nests.values()) if nests else values


def _named_leaves(name: str, tree: PyTree) -> list[tuple[str, PyTree]]:
    return [
        (f"{name}.{jax.tree_util.keystr(path, simple=True, separator='.')}", leaf)
        for path, leaf in jax.tree.flatten_with_path(tree)[0]
    ]


def _frozen(leaf: PyTree) -> Hashable:
    if not eqx.is_array(leaf):
        return leaf
    return _Frozen(np.asarray(leaf).tobytes(), str(leaf.dtype), leaf.shape)


def _thawed(setting: Hashable) -> object:
    if not isinstance(setting, _Frozen):
        return setting
    return jax.numpy.asarray(np.frombuffer(setting.content, setting.dtype).reshape(setting.shape))
