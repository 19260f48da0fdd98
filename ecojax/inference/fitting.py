"""`fit`: several starts, the best of them checked, and the result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import jax
import numpy as np
from jaxtyping import Array, Bool

from ecojax.core import EcojaxError, Model, Status
from ecojax.core.arguments import checked_seed, whole_number
from ecojax.core.constraints import Bounds
from ecojax.core.devices import Devices, mesh_of
from ecojax.core.runtime import compiled
from ecojax.core.status import STATUSES
from ecojax.inference import solver
from ecojax.inference.diagnosis import diagnose
from ecojax.inference.laplace import pattern_holds
from ecojax.inference.modes import expand
from ecojax.inference.preparing import prepare
from ecojax.inference.problem import Inner, Outer, Problem
from ecojax.inference.result import Fit
from ecojax.inference.solver import Solution, Start
from ecojax.inference.unknowns import Options, Unknowns, as_mapping, assignments, declare

_STARTS = 5
_LARGE = 100_000  # values in the largest array
_TOLERANCE = 1e-11
_SCOUT_TOLERANCE = 1e-5
_AGREEMENT = 1e-3  # in the objective
_PATTERN_ATTEMPTS = 3

_solve = compiled(solver.solve)


def fit(
    model: Model,
    *,
    start: "Mapping[str, Any] | Fit | None" = None,
    fixed: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    starts: int | None = None,
    seed: int = 0,
    covariance: Literal["hessian", "scores"] = "hessian",
    reml: bool | Sequence[str] = False,
    quadrature: int | bool | None = None,
    devices: Devices = None,
) -> Fit:
    """Fit by maximum likelihood, with random effects integrated out.

    A fit that fails is still returned: see its `status` and `message`.

    Args:
        model: What a constructor or `custom` returned.
        start: Starting values by name, or an earlier fit. The rest come from the data.
        fixed: Values to hold, by name.
        priors: NumPyro distributions by name, used as penalties. None removes a default prior.
        starts: How many starts to try: the first as given, the others scattered around it.
            The default is five, or with random effects or large data two if those agree.
        seed: Seeds the scattered starts.
        covariance: Standard errors from the Hessian, or from the outer product of the scores.
        reml: Integrate out the regression coefficients too, or the parameters named.
        quadrature: Adaptive Gauss-Hermite quadrature in place of the Laplace approximation, for
            independent scalar effects: true for 21 nodes, or a number of nodes.
        devices: Spread the sites of a large occupancy fit over this many of JAX's devices, or a
            list of them.
    """
    options = Options.of(
        fixed=fixed, priors=priors, covariance=covariance, reml=reml, quadrature=quadrature
    )
    count, seed = whole_number(_STARTS if starts is None else starts, "starts"), checked_seed(seed)
    unknowns = declare(model, options)
    model.check_fittable()
    if model.sweeps:
        raise EcojaxError(
            "This model has discrete states that cannot be summed out, so it has no likelihood "
            "to maximise. Use ej.sample."
        )
    mesh = mesh_of(devices)
    first = starting_point(unknowns, start)
    near = [] if start is None or model.sparsity() is not None else [(first.x, first.effects)]
    for _ in range(_PATTERN_ATTEMPTS):
        problem = prepare(model, unknowns, options, near)
        spread = problem if mesh is None else replace(problem, model=model.bare().sharded(mesh))
        costly = problem.structure is not None or problem.data_size() > _LARGE
        thrifty = starts is None and costly
        solution, ends = _best_of(spread, scattered(first, unknowns, count, seed), thrifty)
        free, effects = solution.estimate.free, solution.estimate.effects
        if problem.structure is None or _pattern_holds(problem, free, effects):
            break
        # Entries that were zero at the start, as under a `where`, have come into play.
        near.append((solution.x, effects))
    else:
        solution = solution._replace(status=np.asarray(Status.INNER_FAILED.code))  # type: ignore[arg-type]
    agreeing = int((np.abs(ends[np.isfinite(ends)] - solution.objective) < _AGREEMENT).sum())
    result = Fit(
        model=model,
        options=options,
        loglik=float(solution.loglik),
        objective=float(solution.objective),
        factorisation=None if problem.structure is None else str(problem.structure),
        starts=len(ends),
        agreeing=agreeing,
        **diagnose(model, problem, unknowns, solution, ends, agreeing),
    )
    vars(result).update(_unknowns=unknowns, _problem=problem)
    return result


def solve(problem: Problem, start: Start) -> Solution:
    """One compiled fit, with its results on the host."""
    return jax.device_get(_solve(problem, start))


def starting_point(unknowns: Unknowns, start: "Mapping[str, Any] | Fit | None") -> Start:
    return start_at(unknowns, starting_values(unknowns, start))


def starting_values(
    unknowns: Unknowns, start: "Mapping[str, Any] | Fit | None"
) -> dict[str, np.ndarray]:
    values = unknowns.starts()
    if isinstance(start, Fit):
        values = _shared_values(unknowns, start)
    elif start is not None:
        given = as_mapping(start, "start")
        for key, place, value in assignments(unknowns.parameters, given, "start", on_bound=False):
            values[key].flat[place] = value
    return values


def start_at(unknowns: Unknowns, values: Mapping[str, np.ndarray]) -> Start:
    x = unknowns.locate(unknowns.outer.free(values))
    return Start(x, unknowns.inner.free(values), np.eye(len(x)), False, _TOLERANCE)


def _shared_values(unknowns: Unknowns, other: Fit) -> dict[str, np.ndarray]:
    """The default starts, overwritten by the other fit's values wherever names agree."""
    values = unknowns.starts(other.coef)
    for key, value in other.params.items():
        ours = unknowns.parameters.get(key)
        if ours and ours.random and value.shape == values[key].shape:
            usable = np.isfinite(Bounds.of(ours.constraint).free(value))
            values[key] = np.where(usable, value, values[key])
    return values


def scattered(first: Start, unknowns: Unknowns, count: int, seed: int) -> list[Start]:
    shifts = np.random.default_rng(seed).normal(size=(count - 1, len(first.x))) * ~unknowns.held
    return [first, *(first._replace(x=first.x + shift) for shift in shifts)]


def _best_of(problem: Problem, starts: list[Start], thrifty: bool) -> tuple[Solution, np.ndarray]:
    """The best solution, and the objective that each start reached."""
    if len(starts) == 1:
        solution = solve(problem, starts[0])
        return solution, np.array([solution.objective])
    scouts = [_scout(problem, start, starts[0]) for start in starts[:2]]
    if not (thrifty and abs(float(scouts[0].objective) - float(scouts[1].objective)) < _AGREEMENT):
        scouts += [_scout(problem, start, starts[0]) for start in starts[2:]]
    ends = np.array([scout.objective for scout in scouts])
    ranks = np.where(np.isfinite(ends), ends, np.inf)
    ranks[0] -= _SCOUT_TOLERANCE * 10  # the first start wins ties, so the seed seldom matters
    failures: list[Solution] = []
    for index in np.argsort(ranks, kind="stable"):
        scout = scouts[index]
        if failures and not np.isfinite(scout.objective):
            break
        effects = scout.estimate.effects if np.isfinite(scout.objective) else starts[index].effects
        solution = solve(problem, Start(scout.x, effects, scout.inverse, True, _TOLERANCE))
        ends[index] = solution.objective
        if STATUSES[int(solution.status)].at_optimum:
            return solution, ends
        failures.append(solution)
    return failures[0], ends


def _scout(problem: Problem, start: Start, first: Start) -> Solution:
    """A rough descent. A start at which the data are impossible is drawn in towards the first."""
    for share in (1, 1 / 3, 1 / 10):
        x = first.x + share * (start.x - first.x)
        scout = solve(problem, start._replace(x=x, tolerance=_SCOUT_TOLERANCE, check=False))
        if np.isfinite(scout.objective) or start is first:
            break
    return scout


@compiled
def _pattern_holds(problem: Problem, free: Outer, effects: Inner) -> Bool[Array, ""]:
    return pattern_holds(problem, free, effects, expand(problem, free, effects)[2])
