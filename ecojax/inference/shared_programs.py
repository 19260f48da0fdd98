"""A problem in a form that other formulas, and other data of similar size, have too.

The fixed part of each predictor becomes one more parameter, with a value for every cell. The host
multiplies out the design, so compiled code never learns how many columns it has.
"""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from itertools import count
from math import prod
from threading import Lock
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Float, Int

from ecojax.core import Model, Params
from ecojax.core.constraints import Bounds
from ecojax.core.linear import Linear, padded_size
from ecojax.inference.layout import Layout
from ecojax.inference.modes import structure_of
from ecojax.inference.preparation import planned
from ecojax.inference.problem import Problem
from ecojax.inference.solver import Estimate
from ecojax.numerics.structure import Structure

_FEWEST_GROUPS = _FEWEST_AXES = 48
_KIT_BASE = "ecojax.predictors.model"
_REMEMBERED = 4
_RECENT: OrderedDict[tuple[int, ...], tuple[Problem, "Sharing"]] = OrderedDict()
_LOCK = Lock()


class SharedProblem(Problem):
    """Its predictors take their fixed parts from the parameters. It has no coordinates."""

    def model_at(self, params: Params) -> Model:
        return _each_predictor(
            self.model, lambda key, own: own.with_fixed_part(params[key]) if key in params else own
        )


@dataclass(frozen=True)
class Part:
    """The fixed part of one predictor: `offset` plus `columns` times the coefficients at `span`."""

    span: slice
    columns: Float[np.ndarray, "coefficients *cells"]
    offset: Float[np.ndarray, "*cells"]

    def change(self, outer: Float[np.ndarray, " outer"]) -> Float[np.ndarray, "*cells"]:
        # BLAS would wake its threads, which costs more than so small a product.
        return np.einsum("k,k...->...", outer[self.span], self.columns)

    def slope(self, by_cell: Float[np.ndarray, " cells"]) -> Float[np.ndarray, " coefficients"]:
        alike = tuple(axis for axis, length in enumerate(self.columns.shape[1:]) if length == 1)
        summed = by_cell.reshape(self.offset.shape).sum(alike).ravel()
        return np.einsum("kn,n->k", self.columns.reshape(len(self.columns), len(summed)), summed)

    def searched(self, problem: Problem) -> "Part":
        """The same in the optimiser's coordinates, where raw years no longer cancel one another."""
        columns = np.einsum("jk,j...->k...", problem.basis[self.span, self.span], self.columns)
        return Part(self.span, columns, self.offset + self.change(np.asarray(problem.origin)))


@dataclass(frozen=True)
class Sharing:
    """A shared problem, whose outer vector is the `kept` elements and then each of `parts`."""

    problem: Problem
    kept: Int[np.ndarray, " kept"]
    parts: tuple[Part, ...]

    def outer(self, free: ArrayLike) -> Float[np.ndarray, " wide"]:
        free = np.asarray(free)
        cells = [(part.offset + part.change(free)).ravel() for part in self.parts]
        return np.concatenate([free[self.kept], *cells])

    def inner(self, effects: ArrayLike) -> Float[np.ndarray, " padded"]:
        """Added groups have no data, so their modes are zero and they integrate to one."""
        return np.append(effects, np.zeros(self.problem.inner.size - np.size(effects)))

    def estimate(self, estimate: Estimate) -> Estimate:
        """With axes of no length added, so that their number does not matter either."""
        free, effects, axes, spread, flat = map(np.asarray, estimate)
        spare = padded_size(len(flat), _FEWEST_AXES) - len(flat)
        wide = np.zeros((self.problem.outer.size, len(flat) + spare))
        for place, axis in enumerate(axes.T):
            cells = [np.broadcast_to(p.change(axis), p.offset.shape).ravel() for p in self.parts]
            wide[:, place] = np.concatenate([axis[self.kept], *cells])
        padded: Any = wide, np.pad(spread, (0, spare)), np.pad(flat, (0, spare))
        return Estimate(self.outer(free), self.inner(effects), *padded)  # type: ignore[arg-type]


def sharing(problem: Problem) -> Sharing:
    """Restarts and profiles ask again for the same model, so the last few are remembered."""
    key = id(problem.model), id(problem.structure), id(problem.priors), problem.nodes
    with _LOCK:
        if key not in _RECENT:
            _RECENT[key] = problem, _sharing(problem)  # holding the problem keeps its ids its own
            if len(_RECENT) > _REMEMBERED:
                _RECENT.popitem(last=False)
        return _RECENT[key][1]


def _sharing(problem: Problem) -> Sharing:
    settings = {field.name: getattr(problem, field.name) for field in fields(Problem)}
    settings |= dict.fromkeys(("origin", "basis", "held", "pin", "ridges"))
    settings |= {"poles": (), "scores": False}
    # A user's subclass may read the coefficients, or hold arrays that would not be padded.
    # The kit's base class checks that itself.
    kind = type(problem.model)
    ours = kind.__module__.startswith("ecojax.") or kind.shared.__module__ == _KIT_BASE
    model = jax.device_get(problem.model).shared() if ours else None
    if model is None:
        return Sharing(Problem(**settings), np.arange(problem.outer.size), ())

    spans = {block.name: block.span for block in problem.outer}
    stay = {prior.key for prior in problem.priors} | {block.name for block in problem.inner}
    parts, names = {}, set()
    groups: set[str] = set()

    def emptied(key: str, predictor: Linear) -> Linear:
        groups.update(predictor.group_effects())
        if predictor.name in stay:
            return predictor
        parts[key] = Part(spans.get(predictor.name, slice(0, 0)), *predictor.fixed_part())
        names.add(predictor.name)
        return predictor.with_fixed_part(None)

    settings["model"] = jax.device_put(_each_predictor(model, emptied))
    blocks = [block for block in problem.outer if block.name not in names]
    kept = np.flatnonzero(problem.outer.by_element([b.name not in names for b in problem.outer]))
    shapes = {block.name: (block.shape, block.bounds) for block in blocks}
    shapes |= {key: (part.offset.shape, Bounds()) for key, part in parts.items()}
    settings |= {"outer": Layout.from_shapes(shapes)} | _with_more_groups(problem, groups)
    return Sharing(SharedProblem(**settings), kept, tuple(parts.values()))


def _with_more_groups(problem: Problem, groups: set[str]) -> dict[str, Layout | Structure]:
    """Only a single term's factor has a shape that depends on the number of groups alone."""
    if len(problem.inner.blocks) != 1 or (block := problem.inner.blocks[0]).name not in groups:
        return {}
    structure, width = structure_of(problem), prod(block.shape[1:])
    if structure.block_shape != (block.shape[0], width):
        return {}
    size = padded_size(block.shape[0], _FEWEST_GROUPS)
    inner = Layout((replace(block, shape=(size, *block.shape[1:])),))
    firsts = width * np.arange(size)[:, None]
    pairs = [(firsts + within).ravel() for within in np.triu_indices(width, 1)]
    return {"inner": inner, "structure": planned(pairs, inner)}


def _each_predictor(model: Model, change: Callable[[str, Linear], Linear]) -> Model:
    """`change` also gets the name of the parameter that holds that predictor's fixed part."""
    numbers = count()

    def visit(node: object) -> object:
        return change(f"fixed part {next(numbers)}", node) if isinstance(node, Linear) else node

    return jax.tree.map(visit, model, is_leaf=lambda node: isinstance(node, Linear))
