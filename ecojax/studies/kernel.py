"""The compiled replicate: draw data, fit, and take standard errors."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from ecojax.core import Params, Status
from ecojax.core.memory import traced_bytes
from ecojax.core.runtime import compiled
from ecojax.core.tiers import tiered
from ecojax.inference import delta
from ecojax.inference.laplace import pattern_holds
from ecojax.inference.layout import Layout
from ecojax.inference.problem import Problem
from ecojax.inference.solver import Solution, Start, solve
from ecojax.inference.uncertainty import flat_values
from ecojax.studies.refills import Drawn, Passes, blank, refilled
from ecojax.studies.scored import Scored
from ecojax.studies.sources import Source, Statistic

# The estimate is then within 0.001 standard errors of the optimum, before a last Newton step.
TOLERANCE = 1e-7

Starts = tuple[Start, Start]  # near the truth, and the one for a fit that begins afresh


class Task(eqx.Module):
    """One estimator on one source."""

    source: Source
    problem: Problem
    coefficients: Layout = eqx.field(static=True)
    scored: Scored
    alternative: bool = eqx.field(static=True)  # whether it fits another model than the source's
    statistic: Statistic | None = eqx.field(static=True)
    lanes: int = eqx.field(static=True, default=1)  # replicates computed side by side


class Orders(NamedTuple):
    """Fits to make, a row for each. Those of one batch may differ in every way."""

    replicate: Int[np.ndarray, " rows"]
    x: Float[np.ndarray, "rows outer"]  # this, `tolerance` and `check` replace those of the start
    attempt: Int[np.ndarray, " rows"]  # 0 starts at the true effects; after 1, x is scattered
    afresh: Bool[np.ndarray, " rows"]
    tolerance: Float[np.ndarray, " rows"]
    check: Bool[np.ndarray, " rows"]

    @staticmethod
    def of(
        replicates: np.ndarray,
        x: np.ndarray,
        attempt: int = 0,
        afresh: bool = False,
        tolerance: float = TOLERANCE,
        check: bool = True,
    ) -> "Orders":
        """The same fit to each of these replicates."""
        same = (np.asarray(value)[None] for value in (x, attempt, afresh, tolerance, check))
        return Orders(replicates.astype(np.uint32), *(a.repeat(len(replicates), 0) for a in same))


class Outcome(NamedTuple):
    """One replicate. `value` and `variance` hold coefficients and then scored quantities."""

    status: Int[Array, ""]
    loglik: Float[Array, ""]
    objective: Float[Array, ""]
    value: Float[Array, " names"]
    variance: Float[Array, " names"]
    freedom: dict[str, Array]
    truth: dict[str, Array]
    statistic: PyTree
    x: Float[Array, " outer"]
    inverse: Float[Array, "outer outer"]
    passes: Passes | None = None  # counted only where there are several lanes


@partial(compiled, wide=True)
def run_chunk(task: Task, starts: Starts, orders: Orders, count: int) -> Outcome:
    """The first `count` of `orders`. That is data, so a short chunk needs no new compilation."""
    capacity = len(orders.replicate)

    def draw(row: Array) -> Drawn:
        return _drawn(task, starts, jax.tree.map(lambda leaf: leaf[row], orders))

    if task.lanes > 1:
        outcomes, passes = refilled(draw, partial(_outcome, task), task.lanes, capacity, count)
        return outcomes._replace(passes=passes)

    # Jitted, so that it is traced once for both its shapes and its use.
    one = jax.jit(lambda row: _fitted(task, draw(row)))

    def store(row: Array, outcomes: Outcome) -> Outcome:
        new = one(jnp.asarray(row, int))
        return jax.tree.map(lambda all, leaf: all.at[row].set(leaf), outcomes, new)

    return jax.lax.fori_loop(0, count, store, blank(one.eval_shape(jnp.zeros((), int)), capacity))


run_short_chunk = tiered(run_chunk.function, wide=True)


def lane_bytes(task: Task, starts: Starts) -> int:
    """About how much memory each lane of `run_chunk` needs. Nothing is compiled."""
    order = jax.tree.map(lambda leaf: leaf[0], Orders.of(np.zeros(1), starts[0].x))
    return traced_bytes(_replicate, task, starts, order)


def _replicate(task: Task, starts: Starts, order: Orders) -> Outcome:
    return _fitted(task, _drawn(task, starts, order))


def _fitted(task: Task, drawn: Drawn) -> Outcome:
    return _outcome(task, drawn, solve(drawn.problem, drawn.start))


def _drawn(task: Task, starts: Starts, order: Orders) -> Drawn:
    replicate, attempt = jnp.asarray(order.replicate), order.attempt
    start = jax.tree.map(partial(jnp.where, order.afresh), starts[1], starts[0])
    start = start._replace(x=order.x, tolerance=order.tolerance, check=order.check)
    data, realised = task.source.draw(replicate)
    model = task.problem.model.with_observations(data.observations()) if task.alternative else data
    problem = replace(task.problem, model=model)
    if not task.alternative:
        effects = jnp.where(attempt == 0, problem.inner.pack(realised), start.effects)
        start = start._replace(effects=effects)
    shift = jax.random.normal(
        jax.random.fold_in(task.source.key(replicate), 2**31 + attempt), start.x.shape
    )
    scored = task.scored.keys and not task.source.resample
    truth = task.scored.true(data, realised) if scored else {}
    return Drawn(problem, start._replace(x=start.x + (attempt > 1) * ~problem.held * shift), truth)


def _outcome(task: Task, drawn: Drawn, solution: Solution) -> Outcome:
    problem, model = drawn.problem, drawn.problem.model
    estimate, status = solution.estimate, solution.status
    params = problem.params(estimate.free, estimate.effects)
    about = delta.linearise(problem, estimate)
    if about.mode is not None:
        holds = pattern_holds(problem, estimate.free, estimate.effects, about.mode.compressed)
        status = jnp.where(holds, status, Status.INNER_FAILED.code)

    def coefficients(params: Params) -> Array:
        return flat_values(task.coefficients, params)

    if task.coefficients == problem.outer:
        value, slopes = jax.jvp(
            lambda free: coefficients(problem.outer.unpack(free)),
            [estimate.free],
            [jnp.ones_like(estimate.free)],
        )
        variance = delta.variances(estimate, estimate.axes.T) * jnp.where(
            problem.held, 0, slopes**2
        )
    else:
        value, variance, _ = delta.moments(problem, estimate, about, coefficients)
    derived = delta.Moments({}, {}, {})
    if keys := task.scored.keys:
        derived = task.scored.moments(problem, estimate, about)
    if problem.ridges is not None and task.coefficients == problem.outer:
        # A place on a ridge only repeats the start, which is the truth.
        value = jnp.where(problem.ridges.moved & jnp.isnan(variance), jnp.nan, value)
    return Outcome(
        status=status,
        loglik=solution.loglik,
        objective=solution.objective,
        value=jnp.concatenate([value, *(derived.value[key].ravel() for key in keys)]),
        variance=jnp.concatenate([variance, *(derived.variance[key].ravel() for key in keys)]),
        freedom={key: df for key, df in derived.freedom.items() if key in keys},
        truth=drawn.truth,
        statistic=None if task.statistic is None else task.statistic(model, params),
        x=solution.x,
        inverse=solution.inverse,
    )
