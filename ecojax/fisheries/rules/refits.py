"""Assessments inside the loop: `production`, refitted to the records as they grow.

The records keep their full length. Years to come have no catch and no index, so they leave the
likelihood as it is. Each fit starts from the last that succeeded, and afresh if in doubt.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Int, PyTree

from ecojax.core import Params, Scalar, Status
from ecojax.fisheries.operating_model.cases import Case
from ecojax.fisheries.production.constructor import production
from ecojax.fisheries.production.model import Production
from ecojax.fisheries.production.priors import listed
from ecojax.fisheries.rules.procedure import Observed, Procedure
from ecojax.fisheries.rules.profile import Logs, Profile
from ecojax.inference import delta
from ecojax.inference.preparation import prepare
from ecojax.inference.problem import Problem
from ecojax.inference.solver import Start, solve
from ecojax.inference.unknowns import Options, declare
from ecojax.likelihoods.stocks.curve import deterministic_points
from ecojax.numerics.taylor import Expansion

_FEWEST_INDICES = 5
_WIDEST = 5.0  # the standard error of a log beyond which its parameter counts as unknown
_MOST_EVALUATIONS = 300
_SURPRISE = 1.0  # the log-likelihood that new indices may cost, beyond the mean of the earlier ones
_TOLERANCE = 1e-7  # on the squared distance from the optimum, in standard errors


def template(length: int, **options: Any) -> Production:
    """A model with room for records of this length. `options` are those of `production`."""
    frame = pd.DataFrame({"year": 1 + np.arange(length), "catch": 1.0})
    return production(frame, planned=True, **options)


class Refit(Procedure):
    """Observation error only. `function` takes the estimated biomass and reference points."""

    model: Production = eqx.field(kw_only=True)
    rounding: ClassVar[float] = 1e-3  # a search may stop a step sooner

    @property
    def names(self) -> tuple[str, ...]:
        held = {"shape": self.model.shape, "initial_depletion": self.model.initial_depletion}
        return "r", "K", *(name for name, value in held.items() if value is None)

    def first_memory(self, case: Case) -> PyTree:
        return self._logs(case.believed.MSY, case.believed.Fmsy), jnp.full((), -jnp.inf, float)

    def advise(self, seen: Observed, memory: PyTree, parameters: Params) -> tuple[Scalar, PyTree]:
        known = seen.index_record > 0
        model = self.model.replace(
            catch=seen.catch_record,
            log_index=jnp.log(jnp.where(known, seen.index_record, 1))[None],
            index_seen=known[None].astype(float),
        )
        params, found, memory = self._fitted(model, seen, memory)
        biomass = params["K"] * jnp.exp(model.log_depletion(params)[seen.position])
        advice = self.function(biomass, model.deterministic_points(params), **parameters)
        return jnp.where(found & (known.sum() >= _FEWEST_INDICES), advice, jnp.nan), memory

    def _fitted(
        self, model: Production, seen: Observed, memory: PyTree
    ) -> tuple[Params, Array, PyTree]:
        profile = Profile(model, self.names)
        (last, misfit), count = memory, model.index_seen.sum()
        afresh = self._logs(seen.points.MSY / 2, seen.points.Fmsy / 2)

        def flawed(logs: Logs, status: Status) -> Array:
            unaided = {name: jnp.array(name not in model.log_priors) for name in ("K", "q")}
            flaws = model.flaws(profile.params(logs), unaided)
            return jnp.array([flaw.found for flaw in flaws if flaw.status is status]).any()

        def attempt(before: tuple[Array, _Peak]) -> tuple[Array, _Peak]:
            made, best = before
            start = jnp.where(made == 0, last, afresh)
            new = _newton(profile.expanded, start)
            new = new._replace(found=new.found & ~flawed(new.logs, Status.DEGENERATE))
            better = new.found & (~best.found | (new.value < best.value))
            return made + 1, jax.tree.map(partial(jnp.where, better), new, best)

        def in_doubt(now: tuple[Array, _Peak]) -> Array:
            """Last year's peak may be overtaken by a less productive stock when it fits badly."""
            made, best = now
            surprised = best.value - count * misfit > _SURPRISE
            return (made < 2) & (~best.found | surprised)

        unfitted = _Peak(last, jnp.full((), jnp.inf, float), jnp.array(False))
        best = jax.lax.while_loop(in_doubt, attempt, (jnp.zeros((), int), unfitted))[1]
        found = best.found & (count >= _FEWEST_INDICES)
        kept = jax.tree.map(partial(jnp.where, found), (best.logs, best.value / count), memory)
        return profile.params(best.logs), found & ~flawed(best.logs, Status.NOT_IDENTIFIED), kept

    def _logs(self, msy: Scalar, rate: Scalar) -> Logs:
        guess = self._guess(msy, rate)
        return jnp.log(jnp.stack([guess[name] for name in self.names]))

    def _guess(self, msy: Scalar, rate: Scalar) -> Params:
        """The curve that has the believed MSY, at about the believed Fmsy."""
        shape = jnp.asarray(self.model.shape or 2.0)
        r = jnp.minimum(shape * rate, 1)
        capacity = msy / deterministic_points(r, jnp.ones(()), shape).MSY
        return {"r": r, "K": capacity, "shape": shape, "initial_depletion": jnp.asarray(0.9)}


class StateSpaceRefit(Refit):
    """With process error too, by the Laplace approximation and the solver of `fit`."""

    problem: Problem | None = eqx.field(kw_only=True, default=None)

    def for_records(self, length: int) -> Procedure:
        own = self.model
        model = template(
            length,
            form="pella_tomlinson",
            shape=own.shape,
            state_space=True,
            initial_depletion=own.initial_depletion,
            priors=listed(own.log_priors, ["index"]),
        )
        problem = prepare(model, declare(model, Options()), Options())
        size = problem.outer.size
        unshifted: Any = {"origin": np.zeros(size), "basis": np.eye(size)}
        return replace(self, problem=replace(problem, **unshifted))

    def first_memory(self, case: Case) -> PyTree:
        assert self.problem is not None
        size, effects = self.problem.outer.size, jnp.zeros(self.problem.inner.size)
        return jnp.zeros(size), effects, jnp.eye(size), jnp.array(False)

    def _fitted(
        self, model: Production, seen: Observed, memory: PyTree
    ) -> tuple[Params, Array, PyTree]:
        assert self.problem is not None
        problem = replace(self.problem, model=model)
        watched = np.array([block.offset for block in problem.outer if block.name in self.names])
        guess = self._guess(seen.points.MSY, seen.points.Fmsy)
        capacity = jnp.maximum(guess["K"], 4 * model.catch.max())
        q, sd = jnp.nanmean(seen.index_record) / (0.7 * capacity), jnp.asarray(0.15)
        guess |= {"K": capacity, "q": q, "index_sd": sd, "process_sd": sd}
        afresh = problem.outer.pack(guess), 0 * memory[1], jnp.eye(len(memory[0])), jnp.array(False)

        def attempt(before: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
            """From the last fit if there is one, and then afresh."""
            warm = memory[3] & (before[0] == 0)
            begin = jax.tree.map(lambda old, new: jnp.where(warm, old, new), memory, afresh)
            x, effects, inverse, scaled = begin
            solution = solve(problem, Start(x, effects, inverse, scaled, _TOLERANCE, precise=False))
            estimate = solution.estimate
            found = (delta.variances(estimate, estimate.axes.T)[watched] < _WIDEST**2).all()
            codes = np.array([status.code for status in Status if status.at_optimum])
            found &= (solution.status == codes).any()
            return 2 - warm.astype(int), (solution.x, estimate.effects, solution.inverse, found)

        first = jnp.zeros((), int), afresh
        _, last = jax.lax.while_loop(lambda now: (now[0] < 2) & ~now[1][3], attempt, first)
        return problem.params(last[0], last[1]), last[3], last


class _Peak(NamedTuple):
    """`found` says whether the search ended there, and the peak is sharp enough."""

    logs: Logs
    value: Scalar
    found: Bool[Array, ""]


class _Search(NamedTuple):
    logs: Logs
    value: Scalar
    step: Logs
    decrement: Scalar
    determined: Bool[Array, ""]
    evaluations: Int[Array, ""]


def _newton(expanded: Callable[[Logs], Expansion], start: Logs) -> _Peak:
    """The minimum near `start`, of a function that is given with its gradient and Hessian.

    With so few parameters an exact Hessian costs little, and a refit takes about five of them.
    """
    # Not the engine's `solve`: `tune_rule` takes derivatives through these steps, which `solve`
    # does not allow, and its calls to LAPACK would keep the years from being compiled as one loop.
    larger_stock = 0.01 * (np.arange(len(start)) == 1)

    def advance(now: _Search) -> _Search:
        logs = now.logs + now.step
        value, slope, hessian = expanded(logs)
        inverse, positive = _inverted(hessian)
        step = -(inverse * slope).sum(1)
        decrement = -(step * slope).sum()
        determined = positive & (jnp.diagonal(inverse) < _WIDEST**2).all()
        step /= jnp.maximum(1, jnp.abs(step).max())
        moved = _Search(logs, value, step, decrement, determined, now.evaluations + 1)
        # The newest catch may exhaust the stock that was fitted last year.
        shorter = jnp.where(jnp.isfinite(now.value), now.step / 3, 2 * now.step + larger_stock)
        stayed = now._replace(step=shorter, evaluations=moved.evaluations)
        better = jnp.isfinite(value + decrement) & (value < now.value)
        return jax.tree.map(lambda new, old: jnp.where(better, new, old), moved, stayed)

    def unfinished(now: _Search) -> Array:
        stalled = (now.evaluations > 0) & ~(jnp.abs(now.step).max() > 1e-13)
        return (now.decrement > _TOLERANCE) & (now.evaluations < _MOST_EVALUATIONS) & ~stalled

    far = jnp.full((), jnp.inf, float)
    first = _Search(start, far, jnp.zeros_like(start), far, jnp.array(False), jnp.zeros((), int))
    last = jax.lax.while_loop(unfinished, advance, first)
    # The last step is free. It squares the error, and makes derivatives of the estimates exact.
    found = last.determined & (last.decrement <= _TOLERANCE)
    return _Peak(last.logs + last.step, last.value, found)


def _inverted(matrix: Array) -> tuple[Array, Bool[Array, ""]]:
    """The inverse, and whether the matrix is positive definite. If not, steps still go downhill.

    A call to LAPACK would cost more than the fit, and keep the loop from being compiled whole.
    """
    positive = jnp.array(True)
    for place, own in enumerate(np.eye(len(matrix), dtype=bool)):
        positive &= matrix[place, place] > 0
        column = jnp.where(own, -1, matrix[place])
        rest = jnp.where(own[:, None] | own, 0, matrix)
        matrix = rest - jnp.outer(column, column) / jnp.abs(matrix[place, place])
    return -matrix, positive
