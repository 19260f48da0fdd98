"""Which coefficients the last occasion confounds, from the design alone.

No later capture tells a death from a miss, so the last step shows only the products of survival,
movement and capture. A change of coefficients that alters no earlier cell and none of those
products is a ridge. Counting these, and not the Hessian's small eigenvalues, keeps an estimate on
a boundary from passing for one.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from ecojax.recapture.shared.parts import Learnt, crossed, distinct
from ecojax.recapture.shared.states import Scheme

_SMALL = 1e-6  # on scales where what matters is near one
_MOST_PRODUCTS = 100


@dataclass(frozen=True, eq=False)
class Ridges:
    """`examples` has an animal for each product that a ridge passes through, under `labels`."""

    names: tuple[str, ...]
    directions: Float[np.ndarray, "coefficients ridges"]
    examples: Int[np.ndarray, " products"]
    labels: tuple[str, ...]

    def among(self, free: Collection[str]) -> tuple[list[str], int]:
        """The coefficients and the number of the ridges that are left if the others are held."""
        held = np.array([name not in free for name in self.names], bool)
        left = self.directions @ _null_space(self.directions[held])
        moved = np.linalg.norm(left, axis=1) > _SMALL
        return np.array(self.names)[moved].tolist(), left.shape[1]


class _Step(NamedTuple):
    """A part in the last step, at an arbitrary point, and the changes that reach only that step."""

    linear: Float[np.ndarray, "animals outcomes"]
    effects: Float[np.ndarray, "animals outcomes changes"]
    changes: Float[np.ndarray, "coefficients changes"]


def find_ridges(
    parts: Mapping[str, Learnt],
    scheme: Scheme,
    fitted: Mapping[str, Bool[np.ndarray, "occasions animals"]],
    final: int,
) -> Ridges | None:
    """`final` is the last occasion on which any animal could be recaptured."""
    cases, only = {}, {}
    for name, row in {"survival": final - 1, "transition": final - 1, "capture": final}.items():
        if name in parts:
            cells = np.where(fitted[name], parts[name].cells, -1)
            earlier = np.zeros(len(parts[name].cases) + 1, bool)
            earlier[cells[:row]] = True
            cases[name], only[name] = cells[row], np.flatnonzero(~earlier[:-1])
    if sum(len(own) > 0 for own in only.values()) < 2:
        return None
    animals = np.flatnonzero(fitted["capture"][final])
    animals = animals[distinct([own[animals] for own in cases.values()])[1]]
    generator = np.random.default_rng(0)
    steps = {
        name: _step(parts[name], cases[name][animals], only[name], generator) for name in cases
    }
    null = _null_space(_jacobian(steps, scheme))
    if not null.size:
        return None
    ends = np.cumsum([step.changes.shape[1] for step in steps.values()])
    pairs = list(zip(steps.values(), np.split(null, ends[:-1]), strict=True))
    moved = np.any([np.abs(step.effects @ own).max((1, 2)) > _SMALL for step, own in pairs], 0)
    examples = animals[moved][:_MOST_PRODUCTS]
    return Ridges(
        tuple(f"{name}:{label}" for name in steps for label in parts[name].spec.names),
        np.linalg.qr(np.vstack([step.changes @ own for step, own in pairs]))[0],
        examples,
        tuple(_label(parts, {k: own[one] for k, own in cases.items()}) for one in examples),
    )


def _step(
    part: Learnt, cases: np.ndarray, only: np.ndarray, generator: np.random.Generator
) -> _Step:
    wanted, places = np.unique(np.append(cases, only), return_inverse=True)
    table, rows = crossed(part.cases.take(wanted), part.outcomes, np.arange(len(wanted))[None])
    predictor = part.spec.predictor(table, rows[0].T)[0].spanning(rows[0].T.shape)
    columns, offset = predictor.fixed_part()
    design = np.moveaxis(np.broadcast_to(columns, (len(columns), *offset.shape)), 0, -1)
    name = part.spec.formula.name
    factor = np.asarray(part.spec.parameters()[name].factor) if len(columns) else np.eye(0)
    # In these coordinates the whole design has orthonormal columns.
    design = design @ np.linalg.inv(factor) / np.sqrt(len(part.cases) * len(part.outcomes))
    alone = design[places[len(cases) :]].reshape(len(only) * len(part.outcomes), len(columns))
    shares, axes = np.linalg.eigh(alone.T @ alone)
    axes = axes[:, shares > 1 - _SMALL]

    linear = _unit(design @ generator.normal(size=len(columns))) + _unit(offset)
    # Effects that differ between animals bend survival and capture unequally, and so part them.
    terms = jax.tree.leaves((predictor.terms, predictor.network))
    if any(np.shape(leaf)[-2:] not in ((), (1, 1)) and np.ndim(leaf) > 1 for leaf in terms):
        linear = linear + generator.uniform(-1, 1, linear.shape)
    own = places[: len(cases)]
    effects = _unit((design @ axes)[own]) * (cases >= 0)[:, None, None]
    changes = np.linalg.norm(factor, axis=0)[:, None] * np.linalg.solve(factor, axes)
    return _Step(linear[own], effects, changes)


def _jacobian(steps: Mapping[str, _Step], scheme: Scheme) -> Float[np.ndarray, "products changes"]:
    """Of the log of each product."""

    def of(name: str) -> tuple[np.ndarray, np.ndarray]:
        (linear, effects, _), count = steps[name], len(scheme.outcomes(name))
        shape = len(linear), count
        return np.broadcast_to(linear, shape), np.broadcast_to(effects, (*shape, effects.shape[2]))

    def slope(name: str, row: int, to: int) -> np.ndarray:
        linear, effects = of(name)
        if name != "transition":
            state = row if name == "survival" else to
            return effects[:, state] / (1 + np.exp(linear[:, state, None]))
        odds = np.exp(linear) * [state == row for state, _ in scheme.moves]
        weights = [move == (row, to) for move in scheme.moves] - odds / (1 + odds.sum(1)[:, None])
        return np.asarray((weights[..., None] * effects).sum(1))

    return np.vstack([np.hstack([slope(n, *pair) for n in steps]) for pair in products(scheme)])


def products(scheme: Scheme) -> list[tuple[int, int]]:
    """Each state, and an observable one in which the animal may be next."""
    return [(i, j) for i, j in scheme.outcomes("transition", own=True) if j < scheme.observable]


def _label(parts: Mapping[str, Learnt], cases: Mapping[str, int]) -> str:
    texts = {
        column: parts[name].cases.cell(case, column)
        for name, case in reversed(list(cases.items()))
        for column in parts[name].cases.columns
        if column not in parts[name].of_time and case >= 0
    }
    return ",".join(texts.values())


def _unit(values: np.ndarray) -> np.ndarray:
    return np.asarray(values / (np.abs(values).max(initial=0) or 1))


def _null_space(matrix: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, "columns null"]:
    square = np.linalg.qr(np.pad(matrix, ((0, matrix.shape[1] + 1), (0, 0))), mode="r")
    _, sizes, axes = np.linalg.svd(np.asarray(square))
    return np.asarray(axes[sizes < _SMALL].T)
