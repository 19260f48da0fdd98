"""A model's parameters with the user's choices applied: names, starts, fixed values and priors."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, Bool, Float, Int, PyTree

from ecojax.core import EcojaxError, Model, Parameter, listing, suggestion
from ecojax.core.constraints import Bounds
from ecojax.core.info import MIXED_INFO
from ecojax.core.nests import nests_of, with_nests_flattened
from ecojax.core.parameter import indexed_names
from ecojax.inference.layout import Block, Layout
from ecojax.inference.problem import Basis, Pole, Ridges

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

Priors: TypeAlias = Mapping[str, "Distribution | None"]


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of `fit` that define the estimator."""

    fixed: Mapping[str, PyTree] = field(default_factory=dict)
    priors: Priors = field(default_factory=dict)
    covariance: str = "hessian"
    reml: bool | Sequence[str] = False
    quadrature: int | bool | None = None

    @staticmethod
    def of(**given: Any) -> "Options":
        """Options from a caller's arguments, of which None means the default."""
        for name in ("fixed", "priors"):
            if given.get(name) is not None:
                given[name] = dict(as_mapping(given[name], name))
        return Options(**{name: value for name, value in given.items() if value is not None})


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The optimiser searches the `outer` parameters, and the `inner` ones are integrated out."""

    parameters: Mapping[str, Parameter]
    outer: Layout
    inner: Layout
    origin: Float[np.ndarray, " outer"]  # default starts and fixed values, on the free scale
    held: Bool[np.ndarray, " outer"]
    ridges: Ridges | None = None

    @cached_property
    def coefficients(self) -> Layout:
        """What `Fit.coef` reports: all but the random effects."""
        return Layout.of({key: p for key, p in self.parameters.items() if not p.random})

    @property
    def n_parameters(self) -> int:
        redundant = 0 if self.ridges is None else int(self.ridges.count)
        return self.coefficients.size - int(self.held.sum()) - redundant

    def names(self, layout: Iterable[Block]) -> list[str]:
        return [name for b in layout for name in element_names(b.name, self.parameters[b.name])]

    def held_names(self) -> list[str]:
        return list(compress(self.names(self.outer), self.held))

    def values(self, free: ArrayLike, effects: ArrayLike) -> dict[str, np.ndarray]:
        """The host's form of `Problem.params`."""
        return self.outer.values(np.asarray(free)) | self.inner.values(np.asarray(effects))

    def starts(self, known: pd.Series | None = None) -> dict[str, np.ndarray]:
        """New arrays of the default values, or of the `known` coefficients that are in range."""
        values = {key: np.array(p.start, dtype=float) for key, p in self.parameters.items()}
        values |= {key: np.array(v) for key, v in self.outer.values(self.origin).items()}
        if known is None:
            return values
        for block in self.coefficients:
            shared = known.reindex(self.names([block])).to_numpy().reshape(block.shape)
            usable = np.isfinite(block.bounds.free(shared))
            values[block.name] = np.where(usable, shared, values[block.name])
        return values

    @cached_property
    def basis(self) -> Float[np.ndarray, "outer outer"]:
        """Free-scale steps of about unit effect. Fixed parameters have zero rows and columns."""
        return self.sparse_basis.dense()

    @cached_property
    def sparse_basis(self) -> Basis:
        scales = np.where(self.held, 0, np.maximum(1, np.abs(self.origin) / 10))
        designs = [found for block in self.outer if (found := self.design(block)) is not None]
        places = np.unique(np.concatenate([np.zeros(0, int), *(own for own, _ in designs)]))
        block = np.zeros((len(places), len(places)))
        for own, factor in designs:
            within = np.searchsorted(places, own)
            block[np.ix_(within, within)] = np.linalg.inv(np.linalg.qr(factor, mode="r"))
        return Basis(scales, places, block)  # type: ignore[arg-type]

    def design(self, block: Block) -> tuple[Int[np.ndarray, " moving"], np.ndarray] | None:
        """The places of the coefficients that move in a block's design, and their `factor`."""
        parameter = self.parameters[block.name]
        keys, factor = parameter.together or ((block.name,), parameter.factor)
        if factor is None:
            return None
        firsts = {one.name: one.offset for one in self.outer}
        sizes = [np.size(self.parameters[key].start) for key in keys]
        places = np.concatenate(
            [
                firsts[key] + np.arange(size) if key in firsts else np.full(size, -1)
                for key, size in zip(keys, sizes, strict=True)
            ]
        )
        moving = (places >= 0) & ~self.held[places]
        return (places[moving], np.asarray(factor)[:, moving]) if moving.any() else None

    @cached_property
    def poles(self) -> tuple[Pole, ...]:
        poles = []
        for block in self.outer:
            if (declared := self.parameters[block.name].pole) is not None:
                weights, involved = np.zeros(len(self.held)), np.zeros(len(self.held), dtype=bool)
                held = self.held[block.span]
                constant = 1 + declared[held] @ self.origin[block.span][held]
                weights[block.span], involved[block.span] = declared / (constant or np.inf), ~held
                poles.append(Pole(weights, involved))  # type: ignore[arg-type]
        return tuple(poles)

    @cached_property
    def variances(self) -> Bool[np.ndarray, " outer"]:
        """What may be a variance of zero. With random effects and no marks, any positive value."""
        outer = [self.parameters[block.name] for block in self.outer]
        marks = [parameter.at_zero is not None for parameter in outer]
        if not any(marks) and any(parameter.random for parameter in self.parameters.values()):
            marks = [parameter.constraint == "positive" for parameter in outer]
        return self.outer.by_element(marks)

    def locate(self, free: Float[np.ndarray, " outer"]) -> Float[np.ndarray, " outer"]:
        """The optimiser's coordinates of free-scale values. Infinite ones get the default."""
        usable = ~self.held & np.isfinite(free)
        for weights, involved in ((pole.weights, pole.involved) for pole in self.poles):
            free = free / (1 + involved * (weights @ np.where(involved & usable, free, 0)))
        offsets = np.subtract(free, self.origin, out=np.zeros(len(free)), where=usable)
        basis = self.sparse_basis
        x = offsets / (np.asarray(basis.scales) + self.held)
        x[basis.places] = np.linalg.solve(basis.block, offsets[basis.places])
        return x

    def holding(self, position: int, free: float) -> "Unknowns":
        origin, held = self.origin.copy(), self.held.copy()
        origin[position], held[position] = free, True
        return replace(self, origin=origin, held=held)


def declare(model: Model, options: Options) -> Unknowns:
    if not isinstance(model, Model):
        raise EcojaxError(
            f"Expected a model, not a {type(model).__name__}. Build one with a constructor such "
            "as ej.occupancy.dynamic or ej.custom."
        )
    if model.info is MIXED_INFO:
        raise EcojaxError(
            "This model came from several, as in a stack, so it has no labels. Use the models "
            "themselves, with ej.fit_many, or stack their objectives for jax.vmap(ej.solve)."
        )
    parameters = model.parameters()
    values = {key: _checked_start(key, parameter) for key, parameter in parameters.items()}
    held = {key: np.full(values[key].shape, p.fixed, dtype=bool) for key, p in parameters.items()}
    for key, place, value in assignments(parameters, options.fixed, "fixed", on_bound=True):
        values[key].flat[place], held[key].flat[place] = value, True
    integrated = _integrated(parameters, held, not model.restricted() and options.reml)
    outer = Layout.of({key: p for key, p in parameters.items() if key not in integrated})
    inner = Layout.of({key: p for key, p in parameters.items() if key in integrated})
    unknowns = Unknowns(parameters, outer, inner, outer.free(values), outer.join(held, bool))
    return replace(unknowns, ridges=_ridges(model, unknowns))


def _ridges(model: Model, unknowns: Unknowns) -> Ridges | None:
    if type(model).confounded is Model.confounded:
        return None
    names = unknowns.names(unknowns.outer)
    moved, count = model.confounded(set(compress(names, ~unknowns.held)))
    return Ridges(np.isin(names, moved), np.asarray(count)) if count else None  # type: ignore[arg-type]


def element_names(key: str, parameter: Parameter) -> list[str]:
    if parameter.labels is None:
        return indexed_names(key, np.shape(parameter.start))
    return [f"{key}:{label}" for label in parameter.labels]


def as_mapping(given: object, argument: str) -> Mapping[str, Any]:
    if not hasattr(given, "items"):
        raise EcojaxError(f"{argument} must map parameter names to values, as in {{'name': 0.5}}.")
    return dict(given.items())


def find(parameters: Mapping[str, Parameter], name: str, argument: str) -> tuple[str, int | None]:
    """The parameter that `name` means, and the element if it means only one."""
    if name in parameters:
        return name, None
    for key, parameter in parameters.items():
        if str(name).startswith(key) and name in (names := element_names(key, parameter)):
            return key, names.index(name)
    known = [
        element
        for key, parameter in parameters.items()
        for element in ([key] if parameter.random else element_names(key, parameter))
    ]
    raise EcojaxError(f"{argument}: there is no parameter '{name}'. {suggestion(name, known)}")


def assignments(
    parameters: Mapping[str, Parameter],
    given: Mapping[str, object],
    argument: str,
    *,
    on_bound: bool,
) -> Iterator[tuple[str, slice, np.ndarray]]:
    """Checked values by name, as (parameter, its flat elements, values). Elements come last."""
    given = with_nests_flattened(nests_of(parameters).values(), given, argument)
    found = [(*find(parameters, name, argument), name) for name in given]
    for key, element, name in sorted(found, key=lambda entry: entry[1] is not None):
        parameter = parameters[key]
        shape = np.shape(parameter.start) if element is None else ()
        try:
            value = np.broadcast_to(np.asarray(given[name], dtype=float), shape).ravel()
        except (TypeError, ValueError):
            wanted = f"one number or an array of shape {shape}" if shape else "one number"
            raise EcojaxError(f"{argument}: give '{name}' {wanted}, not {given[name]!r}.") from None
        bounds = Bounds.of(parameter.constraint)
        free = bounds.free(value)
        if (np.isnan(free) if on_bound else ~np.isfinite(free)).any():
            raise EcojaxError(f"{argument}: '{name}' is {given[name]}, but must lie {bounds}.")
        yield key, slice(None) if element is None else slice(element, element + 1), value


def _checked_start(key: str, parameter: Parameter) -> np.ndarray:
    start, bounds = np.array(parameter.start, dtype=float), Bounds.of(parameter.constraint)
    if parameter.labels is not None and len(parameter.labels) != start.size:
        raise EcojaxError(f"'{key}' has {start.size} elements. Give it as many labels.")
    free = bounds.free(start)
    wrong = np.isnan(free) | np.isinf(free) & ~np.asarray(parameter.fixed, dtype=bool)
    if wrong.any():
        raise EcojaxError(f"'{key}' starts at {start[wrong][0]:g}. Give it a start {bounds}.")
    return start


def _integrated(
    parameters: Mapping[str, Parameter], held: Mapping[str, np.ndarray], reml: bool | Sequence[str]
) -> set[str]:
    keys = {key for key, parameter in parameters.items() if parameter.random}
    if reml is True:
        extra = {key for key, parameter in parameters.items() if parameter.factor is not None}
        if not extra:
            raise EcojaxError(
                "reml=True needs regression coefficients, and this model declares none. "
                "Name the parameters to integrate out, as in reml=['beta']."
            )
    else:
        extra = set([reml] if isinstance(reml, str) else reml or ())
    for key in extra - parameters.keys():
        raise EcojaxError(f"reml: there is no parameter '{key}'. {suggestion(key, parameters)}")
    keys |= {key for key in extra if not held[key].all()}
    if clashes := [key for key in keys if held[key].any()]:
        raise EcojaxError(
            f"Elements of {listing(sorted(clashes))} cannot be both fixed and integrated out. "
            "Move the fixed ones to a parameter of their own."
        )
    return {key for key in keys if held[key].size}
