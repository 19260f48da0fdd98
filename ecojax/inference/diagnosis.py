"""Says in words how a fit ended, and which parameters are to blame."""

from typing import Any

import numpy as np

from ecojax.core import Model, Status
from ecojax.core.errors import listing
from ecojax.core.status import STATUSES
from ecojax.inference.problem import Problem
from ecojax.inference.solver import Solution
from ecojax.inference.unknowns import Unknowns

_RUNAWAY = 10.0  # from the default start, in units of the link


def diagnose(
    model: Model,
    problem: Problem,
    unknowns: Unknowns,
    solution: Solution,
    ends: np.ndarray,
    agreeing: int,
) -> dict[str, Any]:
    """The `status`, `message`, `boundary`, `unidentified` and `estimate` of a fit."""
    status, estimate = STATUSES[int(solution.status)], solution.estimate
    names = np.array(unknowns.names(unknowns.outer), dtype=object)
    boundary, unidentified = (tuple(names[mask & status.at_optimum]) for mask in solution.culprits)
    if known := model.unidentified(names[_unaided(problem, unknowns)].tolist()):
        status, boundary, unidentified = Status.NOT_IDENTIFIED, (), tuple(known[0])
        sentences = [f"Parameters not identified: {listing(unidentified)}.", known[1]]
        estimate = estimate._replace(spread=estimate.spread * np.nan)
    elif status.at_optimum:
        sentences = [*_flatness(boundary, unidentified), *_agreement(solution, ends, agreeing)]
    else:
        sentences = [_failure(status, solution, names)]
    if status is not Status.CONVERGED:
        params = unknowns.values(estimate.free, estimate.effects)
        sentences += model.advice(params, boundary + unidentified)
    return {
        "status": status,
        "message": " ".join(sentences),
        "boundary": boundary,
        "unidentified": unidentified,
        "estimate": estimate,
    }


def _unaided(problem: Problem, unknowns: Unknowns) -> np.ndarray:
    unaided, spans = ~unknowns.held, {block.name: block.span for block in unknowns.outer}
    for prior in problem.priors:
        if prior.key in spans:
            unaided[spans[prior.key]][... if prior.elements is None else prior.elements] = False
    return unaided


def _flatness(boundary: tuple[str, ...], unidentified: tuple[str, ...]) -> list[str]:
    sentences = []
    if unidentified:
        sentences.append(
            f"Parameters not identified: {listing(unidentified)}. The data fit as well with other "
            "values. Fix one of them, give it a prior, or simplify the model."
        )
    if boundary:
        sentences.append(
            f"On a boundary: {listing(boundary)}. The likelihood is highest at the edge of the "
            "range. Use fit.profile(name) for an interval."
        )
    return [*sentences, "The standard errors shown are valid."] if sentences else ["Converged."]


def _agreement(solution: Solution, ends: np.ndarray, agreeing: int) -> list[str]:
    if len(ends) == 1:
        return []
    sentences = [f"{agreeing} of {len(ends)} starts reached this optimum."]
    if (ends < solution.objective - 1e-3).any():
        sentences.append(
            "Another start found a higher likelihood but no maximum, so the likelihood may be "
            "unbounded elsewhere."
        )
    elif agreeing == 1:
        sentences.append("Try more starts, in case there is a better one.")
    return sentences


def _failure(status: Status, solution: Solution, names: np.ndarray) -> str:
    if status is Status.NOT_FINITE:
        return (
            "The log density is not finite at any start. Give starting values at which the data "
            "are possible, and check any fixed values and priors."
        )
    runaway = names[np.abs(solution.x) > _RUNAWAY]
    hint = (
        f" Running off, and perhaps not identified: {listing(runaway)}. Fix them or add priors."
        if len(runaway)
        else " Try other starts, or rescale the parameters to be of order one."
    )
    if status is Status.INNER_FAILED:
        return (
            "The random effects have no clear most likely value here. Check that each has a "
            f"proper density, and that it is smooth.{hint}"
        )
    steepness = np.nan_to_num(np.abs(solution.steepness), nan=np.inf)
    steep = names[steepness >= steepness.max(initial=0) / 3]
    return f"Not converged: the likelihood still changes with {listing(steep)}.{hint}"
