"""`fit`: several starts, the best of them checked, and the result."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ecojax.core import EcojaxError, Model, Status
from ecojax.core.arguments import checked_seed, whole_number
from ecojax.core.constraints import Bounds
from ecojax.core.devices import Devices, mesh_of
from ecojax.core.waits import awaited
from ecojax.inference import laplace_error
from ecojax.inference.diagnosis import diagnose
from ecojax.inference.gradient_steps import MOST_FOR_HESSIAN, Stepping, stepped_search
from ecojax.inference.preparation import prepare
from ecojax.inference.problem import Problem
from ecojax.inference.result import Fit
from ecojax.inference.solver import Start
from ecojax.inference.starts import (
    TOLERANCE,
    Search,
    best_of,
    default_starts,
    is_costly,
    is_degenerate,
    reached,
    scattered,
    with_zero_variances,
)
from ecojax.inference.unknowns import Options, Unknowns, as_mapping, assignments, declare

_PATTERN_ATTEMPTS = 3


@awaited("Fitting")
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
    optimizer: Any = None,
    steps: int | None = None,
    batch: int | None = None,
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
            More are tried if those find only degenerate peaks.
        seed: Seeds the scattered starts.
        covariance: Standard errors from the Hessian, or from the outer product of the scores.
        reml: Integrate out the regression coefficients too, or the parameters named.
        quadrature: Adaptive Gauss-Hermite quadrature in place of the Laplace approximation, for
            independent scalar effects: true for 21 nodes, or a number of nodes.
        devices: Spread the sites of a large occupancy fit over this many of JAX's devices, or a
            list of them.
        optimizer: An optax optimiser to search with, from one start, in place of BFGS.
        steps: How many steps it takes. The default is 1,000.
        batch: How many sites or rows each of its steps draws at random. The default is all.
    """
    options = Options.of(
        fixed=fixed, priors=priors, covariance=covariance, reml=reml, quadrature=quadrature
    )
    starts, seed = None if starts is None else whole_number(starts, "starts"), checked_seed(seed)
    unknowns = declare(model, options)
    model.check_fittable()
    model.check_summable()
    mesh = mesh_of(devices)
    stepping = Stepping.of(optimizer, steps, batch, unknowns.outer.size)
    if stepping and (starts not in (None, 1) or (mesh and batch)):
        raise EcojaxError("An optimizer runs from one start, and its batches on one device.")
    hessian = not stepping or unknowns.outer.size <= MOST_FOR_HESSIAN
    first = starting_point(unknowns, start, hessian)
    near = [] if start is None or model.sparsity() is not None else [(first.x, first.effects)]
    for _ in range(_PATTERN_ATTEMPTS):
        problem = prepare(model, unknowns, options, near, hessian)
        spread = problem if mesh is None else replace(problem, model=model.bare().sharded(mesh))
        with laplace_error.getting_ready(problem):
            if stepping:
                search = stepped_search(model, spread, unknowns, first, stepping, seed)
            else:
                search = _search(spread, unknowns, first, starts, seed)
        solution, warning = search.solution, ""
        if problem.structure is None:
            break
        holds, error = laplace_error.inspect(problem, *solution.estimate[:2])
        if holds:
            if reached(solution):
                warning = laplace_error.warning(problem, unknowns, solution, float(error))
            break
        # Entries that were zero at the start, as under a `where`, have come into play.
        near.append((solution.x, solution.estimate.effects))
    else:
        failed: Any = np.asarray(Status.INNER_FAILED.code)
        search = search._replace(solution=solution._replace(status=failed))
    return concluded(model, options, unknowns, problem, search, warning)


def concluded(
    model: Model,
    options: Options,
    unknowns: Unknowns,
    problem: Problem,
    search: Search,
    warning: str = "",
) -> Fit:
    verdict = diagnose(model, problem, unknowns, search)
    result = Fit(
        model=model,
        options=options,
        loglik=float(search.solution.loglik),
        objective=float(search.solution.objective),
        factorisation=None if problem.structure is None else str(problem.structure),
        starts=len(search.ends),
        agreeing=search.agreeing,
        **verdict | {"message": verdict["message"] + warning},
    )
    vars(result).update(_unknowns=unknowns, _problem=problem)
    return result


def _search(
    problem: Problem, unknowns: Unknowns, first: Start, starts: int | None, seed: int
) -> Search:
    thrifty = starts is None and is_costly(problem)
    usual, most = default_starts(problem)
    search = best_of(problem, scattered(first, unknowns, starts or usual, seed), thrifty)
    if starts is None and is_degenerate(search.solution):
        search = best_of(problem, scattered(first, unknowns, most, seed), thrifty=False)
    return with_zero_variances(problem, unknowns, search)


def starting_point(
    unknowns: Unknowns, start: "Mapping[str, Any] | Fit | None", hessian: bool = True
) -> Start:
    return start_at(unknowns, starting_values(unknowns, start), hessian)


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


def start_at(unknowns: Unknowns, values: Mapping[str, np.ndarray], hessian: bool = True) -> Start:
    x = unknowns.locate(unknowns.outer.free(values))
    return Start(x, unknowns.inner.free(values), np.eye(len(x) * hessian), False, TOLERANCE)


def _shared_values(unknowns: Unknowns, other: Fit) -> dict[str, np.ndarray]:
    """The default starts, overwritten by the other fit's values wherever names agree."""
    values = unknowns.starts(other.coef)
    for key, value in other.params.items():
        ours = unknowns.parameters.get(key)
        if ours and ours.random and value.shape == values[key].shape:
            usable = np.isfinite(Bounds.of(ours.constraint).free(value))
            values[key] = np.where(usable, value, values[key])
    return values
