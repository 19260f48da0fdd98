"""Which of a joint model's parameters stand for which of its parts'."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike

from ecojax.core import EcojaxError, Parameter, suggestion
from ecojax.core.constraints import Bounds
from ecojax.inference.layout import Vector
from ecojax.inference.unknowns import element_names, find

Shape = tuple[int, ...]
Declared = Mapping[str, Mapping[str, Parameter]]  # by part and key


class Wire(NamedTuple):
    """One parameter of a part: its elements are at `order` in the `sources`, end to end."""

    key: str
    shape: Shape
    sources: tuple[str, ...]
    order: tuple[int, ...] | None  # None where it is one source, whole

    def value(self, params: Mapping[str, Vector], xp: ModuleType, leading: Shape = ()) -> Vector:
        if self.order is None:
            return params[self.sources[0]]
        flat = xp.concatenate([xp.reshape(params[key], (*leading, -1)) for key in self.sources], -1)
        return flat[..., np.array(self.order)].reshape(*leading, *self.shape)


Wiring = tuple[tuple[Wire, ...], ...]  # by part


class Member(NamedTuple):
    part: str
    key: str
    element: int | None  # None for all of them


Members = Mapping[str, list[Member]]  # by their shared name


def shared_members(declared: Declared, shared: Mapping[str, object]) -> dict[str, list[Member]]:
    found = {}
    taken: set[tuple[str, str, int]] = set()
    for name, given in shared.items():
        if not isinstance(name, str) or not name or name.partition(".")[0] in declared:
            raise EcojaxError(f"shared: {name!r} cannot name a coefficient. Use a word of its own.")
        if isinstance(given, str) or not isinstance(given, Sequence) or len(given) < 2:
            raise EcojaxError(
                f"shared: give '{name}' a list of two or more coefficients, as in "
                "['a.mean:x', 'b.mean:x']."
            )
        found[name] = [_member(declared, text) for text in given]
        for text, member in zip(given, found[name], strict=True):
            size = np.size(declared[member.part][member.key].start)
            chosen = range(size) if member.element is None else [member.element]
            elements = {(member.part, member.key, element) for element in chosen}
            if elements & taken:
                raise EcojaxError(f"shared: '{text}' is named twice. Put it in one list, once.")
            taken |= elements
        _check_alike(name, given, [_part_of(declared, member) for member in found[name]])
    return found


def wire(declared: Declared, members: Members) -> Wiring:
    return tuple(
        tuple(_wire(part, key, parameter, members) for key, parameter in parameters.items())
        for part, parameters in declared.items()
    )


def joint_parameters(declared: Declared, members: Members, wiring: Wiring) -> dict[str, Parameter]:
    """The shared parameters, and then what is left of each part's."""
    parameters = {
        name: _shared([_part_of(declared, member) for member in own])
        for name, own in members.items()
    }
    designs = []
    for (part, own), wires in zip(declared.items(), wiring, strict=True):
        for (key, parameter), one in zip(own.items(), wires, strict=True):
            name = f"{part}.{key}"
            if one.sources == (name,):
                parameters[name] = _renamed(parameter, part)
                continue
            if one.sources[0] == name:
                parameters[name] = _rest(name, parameter, one, len(one.sources) - 1)
            if parameter.factor is not None:
                designs.append((one, np.asarray(parameter.factor)))
    return parameters | _with_joint_design(parameters, designs)


def _member(declared: Declared, text: object) -> Member:
    part, _, name = str(text).partition(".")
    if part not in declared:
        raise EcojaxError(
            f"shared: '{text}' must begin with a model's name and a dot. "
            f"{suggestion(part, declared)}"
        )
    key, element = find(declared[part], name, f"shared, in the model '{part}'")
    parameter = declared[part][key]
    if parameter.random or np.ravel(_everywhere(parameter.fixed, parameter))[_all(element)].any():
        raise EcojaxError(
            f"shared: '{text}' is {'a random effect' if parameter.random else 'fixed'}, and only "
            "estimated coefficients can be shared. Remove it from the list."
        )
    return Member(part, key, element)


def _all(element: int | None) -> slice:
    return slice(None) if element is None else slice(element, element + 1)


def _everywhere(value: ArrayLike, parameter: Parameter) -> np.ndarray:
    return np.broadcast_to(value, np.shape(parameter.start))


def _part_of(declared: Declared, member: Member) -> Parameter:
    parameter = declared[member.part][member.key]
    if member.element is None:
        return replace(parameter, nest=None, together=None)
    if parameter.prior is not None and parameter.prior.shape():
        raise EcojaxError(
            f"shared: '{member.part}.{member.key}' has a prior that differs between its elements, "
            "so they cannot be shared one by one. Share it whole."
        )
    start = np.ravel(parameter.start)[member.element]
    return Parameter(start, parameter.constraint, prior=parameter.prior, at_zero=parameter.at_zero)


def _check_alike(name: str, texts: Sequence[str], parameters: list[Parameter]) -> None:
    first = parameters[0]
    for text, other in zip(texts[1:], parameters[1:], strict=True):
        labelled = first.labels is not None and other.labels is not None
        differences = {
            "shape": np.shape(first.start) != np.shape(other.start),
            "range": Bounds.of(first.constraint) != Bounds.of(other.constraint),
            "labels": labelled and list(first.labels or ()) != list(other.labels or ()),
        }
        for what in (what for what, differs in differences.items() if differs):
            raise EcojaxError(
                f"shared: '{texts[0]}' and '{text}' differ in {what}, so they cannot both be "
                f"'{name}'. Share single coefficients that mean the same."
            )


def _shared(parameters: list[Parameter]) -> Parameter:
    """It starts at its members' mean, and has the first one's prior, once."""
    bounds = Bounds.of(parameters[0].constraint)
    start = bounds.value(np.mean([bounds.free(np.asarray(p.start, float)) for p in parameters], 0))
    prior = next((p.prior for p in parameters if p.prior is not None), None)
    return replace(parameters[0], start=start, prior=prior)


def _renamed(parameter: Parameter, part: str) -> Parameter:
    nest, together = parameter.nest, parameter.together
    if nest is not None:
        keys = tuple(key and f"{part}.{key}" for key in nest.keys)
        nest = nest._replace(name=f"{part}.{nest.name}", keys=keys)
    if together is not None:
        together = tuple(f"{part}.{key}" for key in together[0]), together[1]
    return replace(parameter, nest=nest, together=together)


def _elements(part: str, key: str, members: Members) -> dict[Any, str]:
    """The shared name of each element of a part's parameter that has one."""
    return {
        member.element: name
        for name, own in members.items()
        for member in own
        if member[:2] == (part, key)
    }


def _wire(part: str, key: str, parameter: Parameter, members: Members) -> Wire:
    shape, shared = np.shape(parameter.start), _elements(part, key, members)
    if not shared or None in shared:
        return Wire(key, shape, (shared.get(None, f"{part}.{key}"),), None)
    kept = [element for element in range(prod(shape)) if element not in shared]
    sources = (*[f"{part}.{key}"][: len(kept)], *shared.values())
    return Wire(key, shape, sources, tuple(np.argsort([*kept, *shared]).tolist()))


def _rest(name: str, parameter: Parameter, one: Wire, shared: int) -> Parameter:
    """The elements of a parameter that are not shared, under their old names."""
    assert one.order is not None
    kept = np.argsort(one.order)[:-shared]
    labels = parameter.labels or [
        text[len(name) + 1 : -1] for text in element_names(name, parameter)
    ]
    return Parameter(
        np.ravel(parameter.start)[kept],
        parameter.constraint,
        prior=parameter.prior,
        fixed=np.ravel(_everywhere(parameter.fixed, parameter))[kept],
        labels=[labels[element] for element in kept],
        at_zero=parameter.at_zero,
    )


def _with_joint_design(
    parameters: Mapping[str, Parameter], designs: list[tuple[Wire, np.ndarray]]
) -> dict[str, Parameter]:
    """The factor of the stacked designs, so that a shared slope on raw years is searched well."""
    keys = tuple(dict.fromkeys(key for one, _ in designs for key in one.sources))
    sizes = [np.size(parameters[key].start) for key in keys]
    places = dict(zip(keys, np.split(np.arange(sum(sizes)), np.cumsum(sizes)), strict=False))
    rows = [np.zeros((0, sum(sizes)))]
    rows += [factor @ np.eye(sum(sizes))[one.value(places, np).ravel()] for one, factor in designs]
    whole = np.concatenate(rows)
    return {
        key: replace(
            parameters[key],
            factor=np.asarray(np.linalg.qr(whole[:, places[key]], mode="r")),
            together=(keys, whole),
        )
        for key in keys
    }
