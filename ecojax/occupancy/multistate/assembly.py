"""From a grid of visits and the user's options to a multistate or false-positive model."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from ecojax.core import EcojaxError
from ecojax.core.arguments import one_of
from ecojax.core.errors import listing
from ecojax.occupancy.dynamic.assembly import Parts, Records, detections, gather, parse_formulas
from ecojax.occupancy.multistate.histories import refuse_impossible
from ecojax.occupancy.multistate.likelihood import Fallible, ManyStates
from ecojax.occupancy.multistate.matrices import Matrix, columns_read, is_constant
from ecojax.occupancy.multistate.model import FalsePositive, Multistate
from ecojax.occupancy.multistate.records import MOST_LABELS, Methods, read_methods
from ecojax.occupancy.multistate.structure import Row, Structure, predictors_of
from ecojax.occupancy.shared.grid import Grid
from ecojax.occupancy.shared.model import Labels
from ecojax.predictors import LINKS
from ecojax.tables.lookalikes import Role, lookalike_notes

_MATRICES = ("occupancy", "transition", "detection")
_METHOD = Role("method", "all visits have one method", ["gear", "protocol"], "give method='{}'")
_ONE_METHOD = np.zeros((1, 1, 1), np.int32)

_FALSE, _TRUE = Row((0, 1), ("false_positive",)), Row((0, 1), ("detection",))
# What each kind of method records at an empty site and at an occupied one.
_KINDS = {
    "certain": (Row((0,)), _TRUE),
    "uncertain": (_FALSE, _TRUE),
    "mixed": (_FALSE, Row((0, 1, 2), ("detection", "certainty"), conditional=True)),
}
_NUMBERED_KINDS = {str(number): kind for number, kind in enumerate(_KINDS, 1)}


def assemble_multistate(
    grid: Grid,
    records: Records,
    given: Mapping[str, Any],
    shapes: Mapping[str, str],
    parameterization: Any,
    method: str | None,
) -> Multistate:
    """`given` holds what the user wrote for each matrix, and `shapes` the form of two of them."""
    methods, codes = _methods_with_matrices(grid, records.y, method, given["detection"])
    if methods:
        note = f"Each survey method in '{method}' has its own detection matrix: {listing(methods)}."
        records = records._replace(notes=(*records.notes, note))
    unread = _unread_methods(grid, method, given["detection"])
    records = records._replace(notes=(*records.notes, *unread))
    states, categories, _ = labels = records.labels._replace(methods=methods)
    ranks, order = _ranks(labels), np.arange(len(states))
    free = {
        name: one_of(shape, f"{name}_matrix", ("free", "triangular")) == "free"
        for name, shape in shapes.items()
    }
    conditional = _conditional(parameterization)

    def read(name: str, *axes: Any) -> tuple[list[tuple[Row, ...]], dict[str, Any]]:
        return Matrix(name, conditional[name], *axes).read(given[name])

    [(initial,)], texts = read("occupancy", (), (), states, np.ones((1, len(states)), bool))
    transition: tuple[Row, ...] = ()
    if len(grid.seasons) > 1:
        shape = (order[:, None] <= order) | free["transition"]
        [transition], moves = read("transition", (), states, states, shape)
        texts |= moves
    shape = (order[:, None] >= ranks) | free["detection"]
    detection, seen = read("detection", methods, states, categories, shape)
    structure = Structure(initial, transition, tuple(detection), ranks)

    forms = {conditional[name] for name in _MATRICES if transition or name != "transition"}
    form = "mixed forms" if len(forms) > 1 else "conditional" if forms.pop() else "multinomial"
    kind = f"multistate occupancy ({form}; states {listing(states)})"
    parts = _parts(grid, texts | seen, records._replace(labels=labels), structure, codes, kind)
    refuse_impossible(structure, parts.y, codes, parts.info.details)
    arrays: Any = codes
    process = ManyStates(predictors=parts.predictors, structure=structure, method=arrays)
    return Multistate(process, parts.y, parts.known, info=parts.info)


def assemble_false_positive(
    grid: Grid, texts: Mapping[str, str], method: str | None, methods: Any
) -> FalsePositive:
    y = detections(grid, highest=2)
    kinds, codes, note = _kinds(grid, y, method, methods)
    mixed = np.array([kind == "mixed" for kind in kinds])
    if (stray := (y == 2) & ~mixed[codes]).any():
        row = int(grid.rows[stray].min())
        kind = kinds[grid.gather(np.broadcast_to(codes, y.shape))[row]]
        raise grid.table.error(
            row,
            grid.columns.y,
            f"2 is impossible at site {grid.table.cell(row, grid.columns.site)}, because a method "
            f"of the kind '{kind}' records only 0 and 1 ({stray.sum():,} such visits in all). "
            "Write 1, or make the method 'mixed' with methods=.",
        )
    if kinds == ("certain",):
        message = "every method is certain, so there are no false positives."
        raise grid.table.error(None, None, f"{message} Use occupancy.single_season or .dynamic.")
    if not mixed.any() and not is_constant(texts["certainty"]):
        raise EcojaxError(
            "No method records both uncertain (1) and certain (2) detections, so certainty cannot "
            "have a formula. Leave it out, or make a method 'mixed' with methods=."
        )
    moves = Row((0, 1), ("colonization",)), Row((1, 0), ("extinction",))
    structure = Structure(
        Row((0, 1), ("occupancy",)),
        moves if len(grid.seasons) > 1 else (),
        tuple(_KINDS[kind] for kind in kinds),
        (0, 1, 1) if mixed.any() else (0, 1),
    )
    needed = predictors_of([structure.initial, *structure.transition, *chain(*structure.detection)])
    texts = {name: text for name, text in texts.items() if name in needed}
    notes = [note, *_unread_methods(grid, method, texts)]
    if kinds == ("uncertain",):
        notes.append("With no certain detections, true ones are taken to be likelier than false.")
    records = Records(y, Labels(categories=("0", "1", "2"), methods=kinds), notes=tuple(notes))
    parts = _parts(grid, texts, records, structure, codes, "occupancy with false positives")
    arrays: Any = codes
    links = tuple((name, LINKS["logit"]) for name in texts)
    process = Fallible(predictors=parts.predictors, links=links, structure=structure, method=arrays)
    return FalsePositive(process, parts.y, parts.known, info=parts.info)


def _parts(
    grid: Grid,
    texts: Mapping[str, Any],
    records: Records,
    structure: Structure,
    method: Methods,
    kind: str,
) -> Parts:
    if not texts:
        raise EcojaxError("Every cell is fixed at 0 or 1, so there is nothing to estimate.")
    users = {name: structure.methods_with(name) for name in texts}
    applies = {name: own[method] for name, own in users.items() if own.any() and not own.all()}
    return gather(grid, parse_formulas(**texts), records._replace(applies=applies), kind)


def _unread_methods(grid: Grid, method: str | None, formulas: Any) -> list[str]:
    """A note on a column that looks like the methods, unless one of `formulas` reads it."""
    if method != _METHOD.name:
        return []
    return lookalike_notes(grid.table, _METHOD, taken=[*grid.columns, *columns_read(formulas)])


def _has_methods(grid: Grid, method: str | None) -> bool:
    """Only a column that the user did not name can be absent."""
    return method is not None and (method != "method" or grid.table.has(method))


def _methods_with_matrices(
    grid: Grid, y: np.ndarray, method: str | None, detection: Any
) -> tuple[tuple[str, ...], Methods]:
    """None if there is only one method, or if a formula already tells them apart."""
    if method is None or not _has_methods(grid, method):
        return (), _ONE_METHOD
    table = grid.table
    read = {table.resolve(name) for name in columns_read(detection) if table.has(name)}
    if table.has(method) and table.resolve(method) in read:
        return (), _ONE_METHOD
    methods, codes = read_methods(grid, method, y)
    if len(methods) > MOST_LABELS:
        message = f"there are {len(methods):,} methods, and each would have its own matrix."
        remedy = "Use this column in a formula instead, or ignore it with method=None."
        raise table.error(None, method, f"{message} {remedy}")
    return (methods, codes) if len(methods) > 1 else ((), _ONE_METHOD)


def _ranks(labels: Labels) -> tuple[int, ...]:
    """The state with a category's label, or else in its position, or else the second."""
    states = [state.casefold() for state in labels.states]
    return tuple(
        states.index(label) if label in states else place if place < len(states) else 1
        for place, label in enumerate(map(str.casefold, labels.categories))
    )


def _conditional(parameterization: Any) -> dict[str, bool]:
    if not isinstance(parameterization, Mapping):
        parameterization = dict.fromkeys(_MATRICES, parameterization)
    return dict.fromkeys(_MATRICES, False) | {
        one_of(name, "A key of parameterization", _MATRICES): (
            one_of(form, "parameterization", ("multinomial", "conditional")) == "conditional"
        )
        for name, form in parameterization.items()
    }


def _kind(given: Any, argument: str) -> str:
    return _NUMBERED_KINDS.get(str(given)) or one_of(given, argument, _KINDS)


def _kinds(
    grid: Grid, y: np.ndarray, method: str | None, methods: Any
) -> tuple[tuple[str, ...], Methods, str]:
    """The kinds of method in use, each visit's kind, and a note that says how they were read."""
    if methods is None and not _has_methods(grid, method):
        methods = "mixed" if (y == 2).any() else "uncertain"
    if not isinstance(methods, Mapping | None):
        kind = _kind(methods, "methods")
        return (kind,), _ONE_METHOD, f"Every visit has a method of the kind '{kind}'."
    if method is None:
        raise EcojaxError("methods= maps the labels of a column. Name that column with method=.")
    labels, codes = read_methods(grid, method, y)
    known = {kind: kind for kind in _KINDS} | _NUMBERED_KINDS
    if methods is not None:
        known = {
            str(label).strip().casefold(): _kind(kind, f"The kind of method '{label}'")
            for label, kind in methods.items()
        }
    for code, label in enumerate(labels):
        if label.casefold() not in known:
            raise grid.table.error(
                int(grid.rows[(codes == code) & (y >= 0)].min()),
                method,
                f"the kind of method '{label}' is not known. Say for each of {listing(labels)} "
                f"whether it is 'certain', 'uncertain' or 'mixed', as in "
                f"methods={{'{label}': 'uncertain'}}.",
            )
    own = [known[label.casefold()] for label in labels]
    kinds = tuple(kind for kind in _KINDS if kind in own)
    note = listing(f"{label} is {kind}" for label, kind in zip(labels, own, strict=True))
    return kinds, np.array([kinds.index(kind) for kind in own], np.int32)[codes], f"Method {note}."
