"""Many fits side by side, in which a lane that finishes is given other work in the next pass.

Under `vmap` alone, each descent would wait for the slowest, and a second round for one replicate
would be made by all. Here twice as many replicates as lanes wait in slots. Each pass takes a batch
of those that are descending. When a batch of descents has ended, their Hessians are taken
together, and new data are drawn into the slots that this frees. The steps are the solver's own.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Bool, Float, Int, PyTree

from ecojax.inference.descent import Descent, State, advance, begin
from ecojax.inference.objective import Evaluator
from ecojax.inference.problem import Outer, Problem
from ecojax.inference.solver import Round, Solution, Start, arrival, departure, outset, verdict

Report = TypeVar("Report")

_FREE, _DESCENDING, _LANDED = range(3)
_LANE = "lane"


class Drawn(NamedTuple):
    """A replicate's data, its start, and the true values of what is scored."""

    problem: Problem
    start: Start
    truth: dict[str, Array]


class Passes(NamedTuple):
    """The passes that a replicate made, and its share of those that idle lanes made beside it."""

    useful: Float[Array, ""]
    idle: Float[Array, ""]


class _Going(NamedTuple):
    descent: Descent
    strictness: Outer
    passes: Passes


class _Slot(NamedTuple):
    row: Int[Array, ""]
    phase: Int[Array, ""]
    data: list[Array]  # those leaves of a `Drawn` that differ between replicates
    before: Round
    going: Float[Array, " flat"]  # a `_Going`, which a pass then reads and writes in one launch


def refilled(
    draw: Callable[[Array], Drawn],
    report: Callable[[Drawn, Solution], Report],
    lanes: int,
    capacity: int,
    count: int,
) -> tuple[Report, Passes]:
    """The `report` on the fit to `draw(row)`, in the first `count` of `capacity` rows."""
    steps, lane = _Steps(draw, report, lanes), jnp.arange(lanes)
    # Jitted, so that each is traced once for both its shapes and its use.
    load, judge = jax.jit(jax.vmap(steps.loaded)), jax.jit(jax.vmap(steps.judged, axis_name=_LANE))

    def fill(state: tuple[_Slot, Array]) -> tuple[_Slot, Array]:
        slots, taken = state
        places, free = _first(slots, _FREE, lanes)
        live = free & (taken + lane < count)
        return _put(slots, places, live, load(taken + lane * live)), taken + live.sum()

    def cycle(state: tuple[_Slot, Array, PyTree]) -> tuple[_Slot, Array, PyTree]:
        slots, taken, reports = state
        slots, taken = jax.lax.while_loop(
            lambda now: (now[1] < count) & (now[0].phase == _FREE).any(), fill, (slots, taken)
        )
        slots = _descended(steps, slots, lanes)
        places, live = _first(slots, _LANDED, lanes)
        batch, found = judge(_take(slots, places))
        reports = _put(reports, batch.row, live & (batch.phase == _FREE), found)
        # The data have not changed, and may be large.
        kept = _put(slots._replace(data=[]), places, live, batch._replace(data=[]))
        return kept._replace(data=slots.data), taken, reports

    def unfinished(state: tuple[_Slot, Array, PyTree]) -> Array:
        return (state[1] < count) | (state[0].phase != _FREE).any()

    shapes = load.eval_shape(lane)
    slots = blank(shapes, 2 * lanes, 1)
    reports = blank(judge.eval_shape(_take(slots, lane))[1], capacity, 1)
    return jax.lax.while_loop(unfinished, cycle, (slots, jnp.zeros((), int), reports))[2]


def blank(shapes: PyTree, rows: int, dropped: int = 0) -> PyTree:
    """Zeros for so many of these, without their first `dropped` axes."""
    return jax.tree.map(lambda leaf: jnp.zeros((rows, *leaf.shape[dropped:]), leaf.dtype), shapes)


def _descended(steps: "_Steps", slots: _Slot, lanes: int) -> _Slot:
    """Make passes until a whole batch has landed. So a batch is descending, but at the end."""

    def one_pass(state: tuple[Array, Array]) -> tuple[Array, Array]:
        now = slots._replace(phase=state[0], going=state[1])
        places, live = _first(now, _DESCENDING, lanes)
        batch = jax.vmap(steps.advanced, (0, None))(_take(now, places), lanes / live.sum() - 1)
        return _put(state, places, live, batch)

    def unfinished(state: tuple[Array, Array]) -> Array:
        return (state[0] == _DESCENDING).any() & ((state[0] == _LANDED).sum() < lanes)

    phase, going = jax.lax.while_loop(unfinished, one_pass, (slots.phase, slots.going))
    return slots._replace(phase=phase, going=going)


def _first(slots: _Slot, phase: int, lanes: int) -> tuple[Array, Bool[Array, " lanes"]]:
    """The places of the oldest replicates in this phase, and which lanes have one.

    Spare lanes copy the first, so they add nothing to the length of a loop within the model.
    """
    wanted = slots.phase == phase
    places = jnp.argsort(jnp.where(wanted, slots.row, 2**31 - 1).astype(jnp.int32))[:lanes]
    return jnp.where(wanted[places], places, places[0]), wanted[places]


def _take(tree: PyTree, places: Array) -> PyTree:
    return jax.tree.map(lambda leaf: leaf.at[places].get(mode="promise_in_bounds"), tree)


def _put(tree: PyTree, places: Array, live: Array, batch: PyTree) -> PyTree:
    places = jnp.where(live, places, len(jax.tree.leaves(tree)[0]))
    return jax.tree.map(lambda all, new: all.at[places].set(new, mode="drop"), tree, batch)


class _Steps(Generic[Report]):
    """What may happen to one slot."""

    def __init__(
        self,
        draw: Callable[[Array], Drawn],
        report: Callable[[Drawn, Solution], Report],
        lanes: int,
    ) -> None:
        self._draw, self._report = jax.jit(draw), report
        # The compiler keeps only what all replicates share of this one.
        example = self._draw(jnp.zeros((), int))
        self._shared, self._form = jax.tree.flatten(example)
        self._own = _varying(self._draw, lanes)
        first = outset(Evaluator(example.problem), example.start)
        self._unpacked = ravel_pytree(_departing(example, first))[1]

    def loaded(self, row: Array) -> _Slot:
        drawn = self._draw(row)
        before, leaves = outset(Evaluator(drawn.problem), drawn.start), jax.tree.leaves(drawn)
        going = ravel_pytree(_departing(drawn, before))[0]
        return _Slot(
            row, jnp.array(_DESCENDING, int), [leaves[n] for n in self._own], before, going
        )

    def advanced(self, slot: _Slot, idle: Array) -> tuple[Array, Array]:
        (problem, start, _), (descent, strictness, passes) = self._opened(slot)
        descent = advance(Evaluator(problem), start.tolerance, strictness, descent)
        going = _Going(descent, strictness, Passes(passes.useful + 1, passes.idle + idle))
        return jnp.where(descent.done, _LANDED, _DESCENDING), ravel_pytree(going)[0]

    def judged(self, slot: _Slot) -> tuple[_Slot, tuple[Report, Passes]]:
        """Few go on to another round, so all are reported on as if they were done."""
        drawn, (end, _, passes) = self._opened(slot)
        objective = _LaneEvaluator(drawn.problem)
        last = arrival(objective, drawn.start, slot.before, (end.point, end.inverse, end.blocked))
        going = ravel_pytree(_departing(drawn, last)._replace(passes=passes))[0]
        phase = jnp.where(last.done, _FREE, _DESCENDING)
        found = self._report(drawn, verdict(objective, last))
        return slot._replace(phase=phase, before=last, going=going), (found, passes)

    def _opened(self, slot: _Slot) -> tuple[Drawn, _Going]:
        own = dict(zip(self._own, slot.data, strict=True))
        leaves = [own.get(place, leaf) for place, leaf in enumerate(self._shared)]
        return self._form.unflatten(leaves), self._unpacked(slot.going)


class _LaneEvaluator(Evaluator):
    @staticmethod
    def cond(wanted: Array, then: Callable[[], State], otherwise: Callable[[], State]) -> State:
        """Under `vmap` both sides would always run. Rough descents want no Hessian in any lane."""
        anyone = jax.lax.psum(wanted.astype(int), _LANE) > 0
        return jax.lax.cond(anyone, lambda: jax.lax.cond(wanted, then, otherwise), otherwise)


def _departing(drawn: Drawn, before: Round) -> _Going:
    x, effects, inverse, scaled, _, strictness = departure(
        Evaluator(drawn.problem), drawn.start, before
    )
    zero = jnp.zeros(())
    return _Going(begin(jnp, x, effects, inverse, scaled), strictness, Passes(zero, zero))


def _varying(draw: Callable[[Array], Drawn], lanes: int) -> list[int]:
    """Which leaves depend on the row. A design that all share must not be copied to each slot."""
    places: list[int] = []

    @custom_vmap
    def watched(leaves: list[Array]) -> list[Array]:
        return leaves

    @watched.def_vmap
    def _(size: int, batched: list[list[bool]], leaves: list[Array]) -> tuple[list, list[bool]]:
        places[:] = (place for place, varies in enumerate(batched[0]) if varies)
        return leaves, batched[0]

    jax.eval_shape(jax.vmap(lambda row: watched(jax.tree.leaves(draw(row)))), jnp.arange(lanes))
    return places
