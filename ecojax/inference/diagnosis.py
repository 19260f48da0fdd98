"""Says in words how a fit ended, and which parameters are at fault."""

from typing import NamedTuple

import numpy as np

from ecojax.core import Flaw, Model, Status, listing
from ecojax.core.status import STATUSES
from ecojax.inference.delta import variances
from ecojax.inference.problem import Problem
from ecojax.inference.solver import Estimate, Solution
from ecojax.inference.starts import AGREEMENT, Search
from ecojax.inference.unknowns import Unknowns

_RUNAWAY = 10.0  # from the default start, in units of the link
_VAGUE = 4.0  # a standard error, in units of the link
_VANISHED = 3.0  # a variance's fall from the default start, in logs


class Diagnosis(NamedTuple):
    """The fields of a `Fit` that say how it ended."""

    status: Status
    message: str
    boundary: tuple[str, ...]
    unidentified: tuple[str, ...]
    estimate: Estimate


def diagnose(model: Model, problem: Problem, unknowns: Unknowns, search: Search) -> Diagnosis:
    solution = search.solution
    status, estimate = STATUSES[int(solution.status)], solution.estimate
    names = np.array(unknowns.names(unknowns.outer), dtype=object)
    boundary, unidentified = (tuple(names[mask & status.at_optimum]) for mask in solution.flatness)
    unaided = np.asarray(problem.unaided())
    known = model.unidentified(names[unaided].tolist())
    if status is Status.NOT_IDENTIFIED and (flaws := _found(solution, status)):
        keys = {key for flaw in flaws for key in flaw.blamed}
        blamed = unknowns.outer.by_element([block.name in keys for block in unknowns.outer])
        known = names[blamed & unaided].tolist(), _worded(model, flaws)
    if known:
        status, boundary, unidentified = Status.NOT_IDENTIFIED, (), tuple(known[0])
        sentences = [f"Parameters not identified: {listing(unidentified)}.", known[1]]
        estimate = estimate._replace(spread=estimate.spread * np.nan)
    elif status.at_optimum:
        sentences = [*_flat_sentences(boundary, unidentified), *_agreement(model, search)]
        sentences += _variances(unknowns, solution, names) + _vagueness(unknowns, solution, names)
        if unknowns.ridges is not None:
            foreseen = unknowns.ridges.moved & np.isnan(variances(estimate, estimate.axes.T))
            unidentified += tuple(names[foreseen & ~solution.flatness.either])
    elif status is Status.DEGENERATE:
        sentences = ["Degenerate fit.", _worded(model, _found(solution, status))]
    else:
        sentences = [search.stopped or _failure(status, solution, names)]
    params = unknowns.values(estimate.free, estimate.effects)
    if status not in (Status.CONVERGED, Status.DEGENERATE):
        sentences += model.advice(params, boundary + unidentified)
    if status.at_optimum:
        sentences += model.cautions(params, boundary + unidentified)
    return Diagnosis(status, " ".join(sentences), boundary, unidentified, estimate)


def _found(solution: Solution, status: Status) -> list[Flaw]:
    return [flaw for flaw in solution.flaws if flaw.found and flaw.status is status]


def _worded(model: Model, flaws: list[Flaw]) -> str:
    return " ".join(f.message if isinstance(f.message, str) else f.message(model) for f in flaws)


def _variances(unknowns: Unknowns, solution: Solution, names: np.ndarray) -> list[str]:
    """A variance with no standard error has either vanished, or is confounded with another."""
    unidentified = solution.flatness.unidentified
    fall = unknowns.origin - np.where(unknowns.held, 0, solution.estimate.free)
    vanished = solution.flatness.either & (fall > _VANISHED)
    sentences, confounded = [], []
    for block in unknowns.outer:
        if (meaning := unknowns.parameters[block.name].at_zero) is not None:
            sentences += [meaning] if meaning and vanished[block.span].any() else []
            confounded += names[block.span][(unidentified & ~vanished)[block.span]].tolist()
    if confounded:
        sentences.append(
            f"The data cannot tell {listing(confounded)} from other variation, so only the total "
            "is known. Keep one of the confounded terms, or add repeated observations."
        )
    return sentences


def _vagueness(unknowns: Unknowns, solution: Solution, names: np.ndarray) -> list[str]:
    """A peak can be so broad that its place says nothing. Only links give errors a natural unit."""
    outer = [unknowns.parameters[block.name] for block in unknowns.outer]
    linked = [
        one.constraint != "real" or (one.labels is not None and "Intercept" in one.labels)
        for one in outer
    ]
    errors = np.linalg.norm(solution.estimate.root, axis=1)
    vague = errors > _VAGUE * np.maximum(1, np.linalg.norm(unknowns.basis, axis=1))
    vague &= unknowns.outer.by_element(linked)
    vague &= ~(unknowns.held | solution.flatness.either)
    if not vague.any():
        return []
    return [
        f"The data barely determine {listing(names[vague])}: read the intervals and not the "
        "estimates, and prefer fit.profile(name)."
    ]


def _flat_sentences(boundary: tuple[str, ...], unidentified: tuple[str, ...]) -> list[str]:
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


def _agreement(model: Model, search: Search) -> list[str]:
    solution, ends, set_aside, _ = search
    agreeing = search.agreeing
    if len(ends) == 1:
        return []
    sentences = [f"{agreeing} of {len(ends)} starts reached this optimum."]
    if set_aside is not None and set_aside.objective < solution.objective - AGREEMENT:
        sentences.append("A degenerate fit has a higher likelihood, and was set aside:")
        sentences.append(_worded(model, _found(set_aside, Status.DEGENERATE)))
    elif (ends < solution.objective - AGREEMENT).any():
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
