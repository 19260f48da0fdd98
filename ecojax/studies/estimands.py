"""What a study estimates with one model: names, ranges, null values and how to compute them."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, PyTree

from ecojax.core import EcojaxError, Model, Params, Quantity
from ecojax.core.arguments import as_mapping
from ecojax.core.changes import CHANGES
from ecojax.core.code_digests import shapes_of
from ecojax.core.constraints import Bounds, Constraint
from ecojax.core.intervals import ordered_quantities, quantity_names
from ecojax.inference.unknowns import Options, Unknowns, declare
from ecojax.studies.expressions import Expression, UnknownNameError
from ecojax.studies.hypotheses import means
from ecojax.studies.scored import Defined, Function, Scored, View

Derived: TypeAlias = Mapping[str, Function | str | tuple[Function | str, Constraint | Quantity]]

_RESERVED = ("replicate", "estimator", "status", "loglik")


@dataclass(frozen=True, eq=False)
class Estimands:
    """One estimator's columns.

    Attributes:
        names: The columns of each of `scored.keys`.
        bounds: Of every column, the coefficients first.
        null: Where a quantity declares one.
        lacking: Why each of the user's quantities that this model lacks is left out.
        reads_data: Whether a user's function looks into the model, beyond its own quantities.
    """

    unknowns: Unknowns
    scored: Scored
    names: dict[str, list[str]]
    bounds: dict[str, Bounds]
    null: dict[str, float]
    lacking: dict[str, str]
    reads_data: bool

    @property
    def estimated(self) -> dict[str, Bounds]:
        held = set(self.unknowns.held_names())
        return {name: bounds for name, bounds in self.bounds.items() if name not in held}


def estimands_of(
    model: Model,
    options: Options,
    simulating: Model | None = None,
    derived: Derived | None = None,
    wanted: Collection[str] = (),
    stored: Collection[str] | None = None,
) -> Estimands:
    """The model's scored quantities, or those that are `stored`, and any `wanted` or `derived`."""
    own = source = Catalogue(model, declare(model, options))
    derived = as_mapping(derived, "derived", "names to functions, as in {'ratio': f}")
    if derived and simulating is not None and simulating is not model:
        source = Catalogue(simulating, declare(simulating, Options()))
    quantities = {
        key: quantity
        for key, quantity in own.quantities.items()
        if (quantity.scored if stored is None else any(n in stored for n in own.names[key]))
        or any(means(text, name) for text in wanted for name in own.names[key])
        if not (key in derived and key in CHANGES)  # names that a user may well choose
    }
    keys, names = tuple(quantities), {key: own.names[key] for key in quantities}
    defined, lacking, reads_data = [], {}, False
    for name, entry in derived.items():
        given, quantity = _entry(name, entry)
        try:
            function, shape = own.checked(name, given)
        except UnknownNameError as error:
            lacking[name] = str(error)
            continue
        of_source = None
        with suppress(UnknownNameError):
            of_source = function if source is own else source.checked(name, given)[0]
        reads, touched = own.read_by(function)
        defined.append(Defined(key := f"derived {name}", function, of_source, reads))
        quantities[key], names[key] = quantity, quantity_names(name, quantity, shape)
        reads_data |= touched

    unknowns = own.unknowns
    _check_distinct([*unknowns.names(unknowns.coefficients), *chain(*names.values())])
    bounds = {name: b.bounds for b in unknowns.coefficients for name in unknowns.names([b])}
    bounds |= {
        name: Bounds.of(q.constraint) for key, q in quantities.items() for name in names[key]
    }
    null = {n: q.null for key, q in quantities.items() if q.null is not None for n in names[key]}
    scored = Scored(keys, tuple(defined))
    return Estimands(unknowns, scored, names, bounds, null, lacking, reads_data)


@dataclass(frozen=True)
class _Written:
    """An expression as a function of one model. `places` are (derived?, key, flat element)."""

    expression: Expression
    places: tuple[tuple[bool, str, int | None], ...]

    def __call__(self, model: Model, params: Params) -> Array:
        derived = model.derived(params) if any(place[0] for place in self.places) else {}
        values = {}
        for name, (is_derived, key, at) in zip(self.expression.names, self.places, strict=True):
            whole = (derived if is_derived else params)[key]
            values[name] = whole if at is None else jnp.ravel(whole)[at]
        return self.expression(values)


class _Noting(dict[str, Array]):
    def __init__(self, values: Params, read: set[str]) -> None:
        super().__init__(values)
        self._read = read

    def __getitem__(self, key: str) -> Array:
        self._read.add(key)
        return super().__getitem__(key)


class Catalogue:
    """Every name that a model has."""

    def __init__(self, model: Model, unknowns: Unknowns) -> None:
        self.unknowns = unknowns
        self._model, self._starts = model.bare(), self.unknowns.starts()
        shapes = shapes_of(type(model).derived, self._model, self._starts)
        self.quantities = ordered_quantities(model.quantities(), shapes)
        self.names = {k: quantity_names(k, q, shapes[k]) for k, q in self.quantities.items()}

    def checked(self, name: str, given: Function | str) -> tuple[Function, PyTree]:
        """The function for this model, and the shape of its value."""
        place = f"derived '{name}'"
        function = self._written(given, place) if isinstance(given, str) else given

        def value(model: Model, params: PyTree) -> Array:
            return jnp.asarray(function(model, params), float)

        try:
            shape = shapes_of(value, self._model, self._starts)
            # JAX would clamp an index beyond the end, where NumPy objects.
            with suppress(AttributeError, TypeError, ValueError):
                shapes_of(lambda model: value(model, self.unknowns.starts()), self._model)
        except LookupError as error:
            raise UnknownNameError(
                f"{place} reads what the model lacks ({error!r}). Its params are "
                f"{ {key: start.shape for key, start in self._starts.items()} }, and its derived "
                f"quantities are {list(self.quantities)}."
            ) from error
        except (TypeError, ValueError, AttributeError) as error:
            raise EcojaxError(
                f"{place} must be a function of (model, params) that uses jax.numpy and returns "
                f"one array. It failed with: {str(error).splitlines()[0]}"
            ) from error
        return function, shape

    def read_by(self, function: Function) -> tuple[tuple[str, ...], bool]:
        """The quantities that it reads, and whether it may read anything else of the model."""
        read, touched = set[str](), set[str]()

        def value(model: Model, params: Params) -> None:
            view = View(model, lambda params: _Noting(model.derived(params), read))
            function(view, params)
            touched.update(view.touched)

        try:
            shapes_of(value, self._model, self._starts)
        except (TypeError, ValueError, AttributeError):  # it needs the very model, as `jit` does
            return (), True
        return tuple(sorted(read)), bool(touched)

    def _written(self, text: str, place: str) -> Function:
        unknowns = self.unknowns
        named = {(False, b.name): unknowns.names([b]) for b in unknowns.coefficients}
        named |= {(True, key): names for key, names in self.names.items()}
        places: dict[str, tuple[bool, str, int | None]] = {}
        for (is_derived, key), names in named.items():
            places[key] = is_derived, key, 0 if len(names) == 1 else None
            places |= {name: (is_derived, key, at) for at, name in enumerate(names)}
        expression = Expression.parse(text, places, place)
        return _Written(expression, tuple(places[name] for name in expression.names))


def _entry(name: str, entry: PyTree) -> tuple[Function | str, Quantity]:
    given, kind = entry if isinstance(entry, tuple) and len(entry) == 2 else (entry, Quantity())
    if not isinstance(name, str) or not (callable(given) or isinstance(given, str)):
        raise EcojaxError(
            f"derived: give {name!r} a function of (model, params), or text such as "
            "'projected[5] / projected[1]'."
        )
    return given, kind if isinstance(kind, Quantity) else Quantity(kind)


def _check_distinct(names: list[str]) -> None:
    seen = set(_RESERVED)
    for name in names:
        if name in seen:
            raise EcojaxError(f"'{name}' would name two columns of the table. Rename one of them.")
        seen.add(name)
