"""The compiled replicate: draw data, fit, and take standard errors."""

from dataclasses import replace
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, PyTree

from ecojax.core import Params, Status
from ecojax.core.runtime import compiled
from ecojax.core.tiers import tiered
from ecojax.inference import delta
from ecojax.inference.laplace import pattern_holds
from ecojax.inference.layout import Layout
from ecojax.inference.problem import Problem
from ecojax.inference.solver import Start, solve
from ecojax.inference.uncertainty import flat_values
from ecojax.studies.scored import Scored
from ecojax.studies.sources import Source, Statistic


class Task(eqx.Module):
    """One estimator on one source."""

    source: Source
    problem: Problem
    coefficients: Layout = eqx.field(static=True)
    scored: Scored
    alternative: bool = eqx.field(static=True)  # whether it fits another model than the source's
    statistic: Statistic | None = eqx.field(static=True)
    lanes: int = eqx.field(static=True, default=1)  # replicates computed side by side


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


@compiled
def run_chunk(
    task: Task, start: Start, replicates: Int[Array, " capacity"], count: int, attempt: int
) -> Outcome:
    """The first `count` of `replicates`. After attempt 1, starts are scattered.

    `count` is data, so a short last chunk or a few retries need no new compilation.
    """

    def one(replicate: Array) -> Outcome:
        return _replicate(task, start, replicate, attempt)

    # Jitted, so that it is traced once for both its shapes and its use.
    batch = jax.jit(jax.vmap(one) if task.lanes > 1 else lambda lanes: _stacked(one(lanes[0])))
    rows = replicates.reshape(-1, task.lanes)

    def store(index: Array, outcomes: Outcome) -> Outcome:
        return jax.tree.map(lambda all, new: all.at[index].set(new), outcomes, batch(rows[index]))

    blank = jax.tree.map(
        lambda leaf: jnp.zeros((len(rows), *leaf.shape), leaf.dtype), batch.eval_shape(rows[0])
    )
    outcomes = jax.lax.fori_loop(0, (count + task.lanes - 1) // task.lanes, store, blank)
    return jax.tree.map(lambda leaf: leaf.reshape(len(replicates), *leaf.shape[2:]), outcomes)


run_short_chunk = tiered(run_chunk.function)


def _stacked(outcome: Outcome) -> Outcome:
    return jax.tree.map(lambda leaf: leaf[None], outcome)


def _replicate(task: Task, start: Start, replicate: Array, attempt: int) -> Outcome:
    data, realised = task.source.draw(replicate)
    model = task.problem.model.with_observations(data.observations()) if task.alternative else data
    problem = replace(task.problem, model=model)
    if not task.alternative:
        effects = jnp.where(attempt == 0, problem.inner.pack(realised), start.effects)
        start = start._replace(effects=effects)
    shift = jax.random.normal(
        jax.random.fold_in(task.source.key(replicate), 2**31 + attempt), start.x.shape
    )
    solution = solve(problem, start._replace(x=start.x + (attempt > 1) * ~problem.held * shift))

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
    derived, truth = delta.Moments({}, {}, {}), {}
    if keys := task.scored.keys:
        derived = task.scored.moments(problem, estimate, about)
        truth = {} if task.source.resample else task.scored.true(data, realised)
    return Outcome(
        status=status,
        loglik=solution.loglik,
        objective=solution.objective,
        value=jnp.concatenate([value, *(derived.value[key].ravel() for key in keys)]),
        variance=jnp.concatenate([variance, *(derived.variance[key].ravel() for key in keys)]),
        freedom={key: df for key, df in derived.freedom.items() if key in keys},
        truth=truth,
        statistic=None if task.statistic is None else task.statistic(model, params),
        x=solution.x,
        inverse=solution.inverse,
    )
