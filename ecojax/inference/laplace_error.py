"""A cheap check, in every fit with random effects, that they were integrated closely enough."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from ecojax.core import Scalar, listing
from ecojax.core.code_digests import Watch
from ecojax.core.constraints import Bounds
from ecojax.core.runtime import compiled, while_compiling
from ecojax.core.tiers import LARGE, chosen_tier, tiered
from ecojax.inference.laplace import pattern_holds
from ecojax.inference.modes import expand, structure_of
from ecojax.inference.problem import Inner, Outer, Problem
from ecojax.inference.quadrature import MOST_NODES, block_terms, block_width, scalar_terms
from ecojax.inference.shared_programs import sharing
from ecojax.inference.solver import Solution, Start
from ecojax.inference.starts import TOLERANCE, solve
from ecojax.inference.unknowns import Unknowns

_NODES = 7
_NEGLIGIBLE = 0.25  # in the log-likelihood
_SHIFT = 0.5  # standard errors
_GROSS = 0.05  # in the log-likelihood, for each effect


class Inspection(NamedTuple):
    """Whether the Hessian has its planned pattern, and what a finer rule adds to the objective."""

    pattern_holds: Bool[Array, ""]
    error: Scalar


def _inspect(problem: Problem, free: Outer, effects: Inner) -> Inspection:
    """Each effect is integrated by quadrature, with the others at their mode.

    That is the whole error where effects are independent, and its leading part otherwise.
    A fit by quadrature is compared with a finer rule.
    """
    structure, compressed = structure_of(problem), expand(problem, free, effects)[2]
    if problem.nodes > 1 and not structure.is_diagonal:
        own, finer = (
            block_terms(problem, free, effects, compressed, nodes)
            for nodes in (problem.nodes, 2 * problem.nodes + 1)
        )
        change = jnp.where(jnp.isfinite(finer - own), finer - own, 0).sum()
        return Inspection(pattern_holds(problem, free, effects, compressed), change)
    scale = 1 / jnp.sqrt(structure.main_diagonal(structure.matrix(compressed)))

    def error(colour: Array) -> Scalar:
        seed = structure.seed(colour)
        if problem.nodes == 1:
            terms = scalar_terms(problem, free, effects, seed * scale, _NODES, 2)
        else:
            terms = scalar_terms(problem, free, effects, scale, 2 * problem.nodes + 1)
            terms -= scalar_terms(problem, free, effects, scale, problem.nodes)
        # A node may lie where the model is undefined, as for a stock that is fished out.
        return jnp.where((seed > 0) & jnp.isfinite(terms), terms, 0).sum()

    holds = pattern_holds(problem, free, effects, compressed)
    return Inspection(holds, jax.lax.map(error, structure.palette()).sum())


def _inspect_quickly(problem: Problem, free: Outer, effects: Inner) -> Inspection:
    shared = sharing(problem)
    return _inspect_plainly(shared.problem, shared.outer(free), shared.inner(effects))


_inspect_plainly = compiled(_inspect, plain=True)
inspect = tiered(_inspect, quick=_inspect_quickly)


def getting_ready(problem: Problem) -> AbstractContextManager[None]:
    """Compiles the quick inspection on a spare core, while the search compiles and runs."""

    def compile_it() -> None:
        shared = sharing(problem).problem
        _inspect_plainly.ready(shared, np.zeros(shared.outer.size), np.zeros(shared.inner.size))

    quick = problem.structure is not None and problem.data_size() <= LARGE
    # A user's code need not be safe on two threads. Any error here is met again in `inspect`.
    wanted = quick and chosen_tier() != "tuned" and not Watch(problem)
    return while_compiling(compile_it) if wanted else nullcontext()


def warning(problem: Problem, unknowns: Unknowns, solution: Solution, error: float) -> str:
    """Sentences for the fit's message, if the error is enough to move the estimates."""
    if abs(error) < _NEGLIGIBLE:
        return ""
    moved = [n for n, shift in _shifts(problem, unknowns, solution, error) if shift > _SHIFT]
    if not moved and abs(error) < _GROSS * problem.inner.size:
        return ""
    rule = "The Laplace approximation"
    remedy = "Confirm with fit.check_laplace(), or use ej.sample."
    width = block_width(structure_of(problem))
    if width and problem.nodes > 1:
        rule = f"Quadrature with {problem.nodes} nodes{' in each dimension' * (width > 1)}"
        finer = min(MOST_NODES[width], 2 * problem.nodes + 1)
        remedy = f"Fit again with quadrature={finer}, or use ej.sample."
        if width > 1 and finer == problem.nodes:
            remedy = "Use ej.sample."
    elif width:
        remedy = "Fit again with quadrature=True."
    biased = f"the estimates, above all {listing(moved)}," if moved else "the estimates"
    return (
        f" {rule} is poor here: the log-likelihood is out by about {abs(error):.1f}, and {biased} "
        f"may be biased. {remedy}"
    )


def _shifts(
    problem: Problem, unknowns: Unknowns, solution: Solution, error: float
) -> list[tuple[str, float]]:
    """How far the error moves each variance and the first of other arrays, in standard errors.

    To first order that is the error's change over one standard error along the profile.
    """
    estimate, names = solution.estimate, unknowns.names(unknowns.outer)
    root = np.asarray(estimate.root)
    covariance, size = root @ root.T, len(root)
    usable = ~(unknowns.held | solution.flatness.either)
    positive = unknowns.outer.by_element(
        [b.bounds == Bounds.of("positive") for b in unknowns.outer]
    )
    start = Start(np.zeros(size), estimate.effects, np.eye(size), False, TOLERANCE, check=False)
    shifts = []
    held: Any = np.ones(size, dtype=bool)
    first = np.isin(np.arange(size), [block.offset for block in unknowns.outer])
    for place in np.flatnonzero(usable & (first | positive)):
        if not covariance[place, place] > 0:
            continue
        width = np.sqrt(covariance[place, place])
        step = min(1, 0.5 / width)  # in standard errors; the profile bends over a longer one
        free = estimate.free + step * covariance[place] / width
        fixed = replace(problem, origin=free, basis=0 * problem.basis, held=held)
        there = solve(fixed, start)
        if np.isfinite(there.objective):
            change = float(inspect(fixed, free, there.estimate.effects).error) - error
            shifts.append((names[place], abs(change) / step))
    return shifts
