"""Tunes a VPA in one compiled call, from its starts to its numbers.

The engine's solver does the work. `ej.fit` around it takes ten times as long on so small a model,
so the `Fit` is made only when it is asked for.
"""

from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ecojax.core import Info, Params, Status
from ecojax.core.status import STATUSES
from ecojax.core.tiers import tiered
from ecojax.fisheries.shared.sources import evaluated
from ecojax.fisheries.vpa.model import TunedCohorts, declared, first_guess
from ecojax.inference import Fit, fit, quick, solver
from ecojax.inference.fits import concluded
from ecojax.inference.layout import Layout
from ecojax.inference.preparation import prepare
from ecojax.inference.problem import Problem
from ecojax.inference.starts import TOLERANCE, Search
from ecojax.inference.unknowns import Options, declare

_RETRY_STARTS = 5


@dataclass(frozen=True, eq=False)
class Tuning:
    """`found` is the fit, or the solver's answer from which to make it."""

    model: TunedCohorts
    info: Info
    found: Fit | solver.Solution
    status: Status

    @cached_property
    def fit(self) -> Fit:
        if isinstance(self.found, Fit):
            return self.found
        model, options = self.model.replace(info=self.info), Options()
        solution, unknowns = jax.device_get(self.found), declare(model, options)
        search = Search(solution, np.array([solution.objective]))
        return concluded(model, options, unknowns, prepare(model, unknowns, options), search)


def tune(model: TunedCohorts, info: Info, starts: int) -> tuple[Tuning, dict[str, Array]]:
    """The tuning, and the stock and indices that it implies."""
    if starts == 1:
        solution, values = _first_attempt(model)
        if (status := STATUSES[int(solution.status)]).at_optimum:
            return Tuning(model, info, solution, status), values
    best = fit(model.replace(info=info), starts=_RETRY_STARTS if starts == 1 else starts)
    return Tuning(model, info, best, best.status), evaluated(_implied, model, best.params)


def _implied(model: TunedCohorts, params: Params) -> dict[str, Array]:
    population = model.population(params)
    indices = {"log_expected": model.log_expected(params, population), "sigma": model.sigma(params)}
    return population._asdict() | model.cohorts.series(population) | indices


def _posed(
    model: TunedCohorts, guess: tuple[Params, Params], xp: ModuleType
) -> tuple[Problem, solver.Start]:
    parameters = declared(*guess)
    layout, starts = Layout.of(parameters), {key: one.start for key, one in parameters.items()}
    origin: Any = layout.free(starts) if xp is np else layout.pack(starts)
    held = xp.concatenate([xp.ravel(one.fixed) for one in parameters.values()])
    basis = xp.diag(1.0 - held)
    problem = Problem(
        model, origin, basis, held, (), None, layout, Layout(()), nodes=1, scores=False
    )
    zeros = xp.zeros(layout.size)
    return problem, solver.Start(zeros, zeros[:0], xp.eye(layout.size), False, TOLERANCE)


def _attempt(model: TunedCohorts) -> tuple[solver.Solution, dict[str, Array]]:
    problem, start = _posed(model, model.first_guess(), jnp)
    solution = solver.solve(problem, start)
    return solution, _implied(model, problem.outer.unpack(solution.estimate.free))


def _attempt_quickly(model: TunedCohorts) -> tuple[solver.Solution, dict[str, Array]]:
    problem, start = _posed(model, jax.device_get(first_guess(model)), np)
    solution = quick.solve(problem, start)
    params = problem.outer.values(np.asarray(solution.estimate.free))
    return solution, evaluated(_implied, model, params)


_first_attempt = tiered(_attempt, quick=_attempt_quickly)
