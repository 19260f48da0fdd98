"""The search for the highest sound peak: scattered starts, and starts at a variance of zero."""

import threading
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from ecojax.core import Status
from ecojax.core.status import STATUSES
from ecojax.core.tiers import LARGE, is_one_of_many, tiered
from ecojax.inference import quick, solver
from ecojax.inference.problem import Problem
from ecojax.inference.solver import Solution, Start
from ecojax.inference.strides import StridingEvaluator
from ecojax.inference.unknowns import Unknowns

TOLERANCE = 1e-11
SCOUT_TOLERANCE = 1e-5
AGREEMENT = 1e-3  # in the objective
VAGUE = 0.2  # the standard error of a variance's log above which it may have a second peak
_STARTS = 5
_STARTS_AFTER_A_FLAW = 15

_solve = tiered(solver.solve, quick=quick.solve)
_LATEST = threading.local()  # the starts of a fit share one evaluator


class Search(NamedTuple):
    """The best solution, the objective that each start reached, and any better one with a flaw."""

    solution: Solution
    ends: Float[np.ndarray, " starts"]
    set_aside: Solution | None = None
    stopped: str = ""  # why the search ended where it did, if the solver did not judge it

    @property
    def agreeing(self) -> int:
        finite = self.ends[np.isfinite(self.ends)]
        return int((np.abs(finite - self.solution.objective) < AGREEMENT).sum())


def start_at(unknowns: Unknowns, values: Mapping[str, np.ndarray], hessian: bool = True) -> Start:
    x = unknowns.locate(unknowns.outer.free(values))
    return Start(x, unknowns.inner.free(values), np.eye(len(x) * hessian), False, TOLERANCE)


def highest_peak(
    problem: Problem, unknowns: Unknowns, first: Start, starts: int | None, seed: int
) -> Search:
    """The whole search of `fit`. With `starts` of None, it chooses how many to try."""
    thrifty = starts is None and is_costly(problem)
    usual, most = default_starts(problem)
    search = best_of(problem, scattered(first, unknowns, starts or usual, seed), thrifty)
    if starts is None and is_degenerate(search.solution):
        search = best_of(problem, scattered(first, unknowns, most, seed), thrifty=False)
    return with_zero_variances(problem, unknowns, search)


def solve(problem: Problem, start: Start) -> Solution:
    """One fit, with its results on the host."""
    if is_one_of_many() and problem.structure is None and problem.outer.size:
        if getattr(_LATEST, "problem", None) is not problem:
            _LATEST.problem, _LATEST.evaluator = problem, StridingEvaluator(problem)
        return _LATEST.evaluator.solve(start)
    if quick.is_heavy(problem):
        return quick.solve(problem, start)
    return jax.device_get(_solve(problem, start))


def reached(solution: Solution) -> bool:
    """Whether this is a peak, and one that means something."""
    return bool(solution.level) and STATUSES[int(solution.status)].at_optimum


def is_degenerate(solution: Solution) -> bool:
    return int(solution.status) == Status.DEGENERATE.code


def is_costly(problem: Problem) -> bool:
    return problem.structure is not None or problem.data_size() > LARGE


def default_starts(problem: Problem) -> tuple[int, int]:
    """How many starts to try, and how many if those find only degenerate peaks."""
    return _STARTS, _STARTS if is_costly(problem) else _STARTS_AFTER_A_FLAW


def scattered(first: Start, unknowns: Unknowns, count: int, seed: int) -> list[Start]:
    shifts = np.random.default_rng(seed).normal(size=(count - 1, len(first.x))) * ~unknowns.held
    return [first, *(first._replace(x=first.x + shift) for shift in shifts)]


def best_of(problem: Problem, starts: Sequence[Start], thrifty: bool) -> Search:
    """A `thrifty` search stops after two starts if they agree."""
    if len(starts) == 1:
        solution = solve(problem, starts[0])
        return Search(solution, np.array([solution.objective]))
    scouts = [_scout(problem, start, starts[0]) for start in starts[:2]]
    agreed = abs(float(scouts[0].objective) - float(scouts[1].objective)) < AGREEMENT
    if not (thrifty and agreed):
        scouts += [_scout(problem, start, starts[0]) for start in starts[2:]]
    ends = np.array([scout.objective for scout in scouts])
    ranks = np.where(np.isfinite(ends), ends, np.inf)
    ranks[0] -= SCOUT_TOLERANCE * 10  # the first start wins ties, so the seed seldom matters
    best: Solution | None = None
    costly = is_costly(problem)
    failures: list[Solution] = []
    for index in np.argsort(ranks, kind="stable"):
        scout = scouts[index]
        if (best or failures) and not np.isfinite(scout.objective):
            break
        # A rough descent can stall in a narrow valley, so small fits finish those that disagree.
        if best and (costly or scout.objective < best.objective + AGREEMENT):
            continue
        solution = _finished(problem, scout, starts[index])
        ends[index] = solution.objective
        if not reached(solution):
            failures.append(solution)
        elif best is None or solution.objective < best.objective - AGREEMENT:
            best = solution
    degenerate = next(filter(is_degenerate, failures), None)
    return Search(best, ends, degenerate) if best else Search(degenerate or failures[0], ends)


def with_zero_variances(problem: Problem, unknowns: Unknowns, search: Search) -> Search:
    """The search, or a higher peak where a variance is far smaller.

    Scattered starts never go that far down a log scale, and a valley may lie between.
    """
    for place in np.flatnonzero(unknowns.variances & problem.unaided()):
        for drop in variance_drops(problem):
            best = search.solution
            if not reached(best) or not is_vague(best.inverse)[place] or best.x[place] < -2 * drop:
                break
            x = np.array(best.x)
            x[place] -= drop
            start = Start(x, best.estimate.effects, best.inverse, True, TOLERANCE)
            scout = _scout(problem, start, start)
            if scout.objective < best.objective - AGREEMENT:
                lower = _finished(problem, scout, start)
                if reached(lower) and lower.objective < best.objective:
                    ends = np.append(search.ends, lower.objective)
                    search = search._replace(solution=lower, ends=ends)
    return search


def variance_drops(problem: Problem) -> tuple[float, ...]:
    """How far below a peak to start, in logs. Random effects lose precision at the deepest."""
    return (4.0, 9.0, 18.0) if problem.structure is None else (6.0,)


def is_vague(inverse: Float[ArrayLike, "*fits outer outer"]) -> Bool[np.ndarray, "*fits outer"]:
    return np.diagonal(inverse, axis1=-2, axis2=-1) > VAGUE**2


def _finished(problem: Problem, scout: Solution, start: Start) -> Solution:
    effects = scout.estimate.effects if np.isfinite(scout.objective) else start.effects
    return solve(problem, Start(scout.x, effects, scout.inverse, True, TOLERANCE))


def _scout(problem: Problem, start: Start, first: Start) -> Solution:
    """A rough descent. A start at which the data are impossible is drawn in towards the first."""
    for share in (1, 1 / 3, 1 / 10):
        x = first.x + share * (start.x - first.x)
        scout = solve(problem, start._replace(x=x, tolerance=SCOUT_TOLERANCE, check=False))
        if np.isfinite(scout.objective) or start is first:
            break
    return scout
