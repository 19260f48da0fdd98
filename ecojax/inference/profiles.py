"""Likelihood profiles and their intervals."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Scalar, suggestion
from ecojax.core.code_digests import shapes_of
from ecojax.core.constraints import Bounds
from ecojax.core.figures import Figure, literal, panels
from ecojax.core.intervals import ordered_quantities, quantile, quantity_names
from ecojax.core.tiers import tiered
from ecojax.core.waits import awaited
from ecojax.inference.analysis import Result
from ecojax.inference.preparation import coordinates
from ecojax.inference.problem import Inner, Outer, Pin, Problem
from ecojax.inference.solver import Solution, Start
from ecojax.inference.starts import reached, solve
from ecojax.inference.unknowns import Unknowns

if TYPE_CHECKING:
    from ecojax.inference.fits import Fit

_STEPS = 60
_FAR = 3.0  # units of the link; a profile that has levelled off so far out has no end
_STIFFNESS = 1e4  # of the pin, relative to the likelihood's own curvature


@dataclass(frozen=True, eq=False, repr=False)
class Profile(Result):
    """A profile and its interval. It unpacks as `lower, upper`.

    An end that the data do not set is the edge of the range, which may be infinite. An end is
    NaN if the fits along the profile failed before reaching it.

    Attributes:
        table: The values tried, with the least `objective` there and its `deviance` from the fit.
    """

    name: str
    estimate: float
    lower: float
    upper: float
    level: float
    table: pd.DataFrame

    def __iter__(self) -> Iterator[float]:
        return iter((self.lower, self.upper))

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"profile": self.table}

    def printed(self) -> dict[str, pd.DataFrame]:
        return {}

    def opening(self) -> list[str]:
        ends = f"{self.lower:.5g} to {self.upper:.5g}"
        return [f"{self.name}: {self.estimate:.5g}, {100 * self.level:g}% profile interval {ends}"]

    def plot(self) -> Figure:
        figure, (axes,) = panels()
        cut_off = quantile(self.level) ** 2
        axes.plot(self.table["value"], self.table["deviance"], marker=".")
        axes.axhline(cut_off, color="0.5", linestyle="--", linewidth=1)
        axes.set(xlabel=literal(self.name), ylabel="Deviance", ylim=(-0.1, 2 * cut_off))
        return figure


class _Step(NamedTuple):
    """One constrained fit. A pin leaves `position` a little short of `target`."""

    target: float
    position: float
    objective: float
    free: np.ndarray
    effects: np.ndarray


class _Path(NamedTuple):
    """How to walk one quantity's profile, on its free scale."""

    bounds: Bounds
    position: float
    centre: float  # an ordinary value, away from any boundary
    width: float  # the first guess at a standard error
    unit: float
    on_boundary: bool
    visit: Callable[[float, _Step], _Step]


@awaited("Profiling")
def profile(fit: "Fit", name: str, level: float) -> Profile:
    reach = quantile(level) * fit.overdispersion**0.5
    if not fit.status.at_optimum:
        raise EcojaxError(f"Only a fit that reached its optimum has profiles. {fit.message}")
    path = _coefficient_path(fit, name) if name in fit.coef else _derived_path(fit, name)
    top = _Step(path.position, path.position, fit.objective, *map(np.asarray, fit.estimate[:2]))
    steps = [top]
    lower, upper = (path.bounds.value(_end(path, steps, side, reach)) for side in (-1, 1))
    table = pd.DataFrame(
        [(float(path.bounds.value(step.position)), step.objective) for step in steps],
        columns=["value", "objective"],
    ).sort_values("value", ignore_index=True)
    table["deviance"] = 2 * (table["objective"] - fit.objective) / fit.overdispersion
    if table["deviance"].min() < -1e-2:
        better = table.loc[table["deviance"].idxmin(), "value"]
        warnings.warn(
            f"The profile found a better optimum near {name} = {better:.5g}, so this interval "
            "is not valid. Fit again with more starts.",
            stacklevel=4,
        )
    estimate = float(path.bounds.value(path.position))
    return Profile(name, estimate, float(lower), float(upper), level, table)


def _end(path: _Path, steps: list[_Step], side: int, reach: float) -> float:
    """Walk to where the root of the deviance is `reach`. Every step is added to `steps`."""
    # SciPy's solvers need a bracket first. Here each step is a fit that may fail or find no end.

    def excess(step: _Step) -> float:
        return np.sqrt(2 * max(step.objective - steps[0].objective, 0)) - reach

    if path.on_boundary and side * (path.position - path.centre) > _FAR * path.unit:
        return side * np.inf
    inside, outside, stride = steps[0], None, path.width / 2
    for count in range(_STEPS):
        if outside is None:
            target = inside.target + side * stride
        else:
            share = excess(inside) / (excess(inside) - excess(outside))
            # False position alone creeps where the profile bends, so bisect now and then.
            share = 0.5 if count % 4 == 0 else share
            target = inside.target + share * (outside.target - inside.target)
        step = path.visit(target, inside)
        if not np.isfinite(step.objective):
            stride, outside = abs(target - inside.target) / 3, None
            if stride < 1e-6 * path.width:
                break
            continue
        steps.append(step)
        if abs(excess(step)) < 1e-6 or abs(target - inside.target) < 1e-9 * path.width:
            return step.position
        if excess(step) > 0:
            outside = step
            continue
        levelled = abs(step.objective - inside.objective) < 1e-4 and stride >= path.unit
        if outside is None and levelled and side * (target - path.centre) > _FAR * path.unit:
            return side * np.inf
        stride *= min(2.0, 0.5 / max(excess(step) - excess(inside), 1e-9))
        inside = step
    return np.nan


def _coefficient_path(fit: "Fit", name: str) -> _Path:
    unknowns = fit._unknowns
    names = unknowns.names(unknowns.outer)
    if name not in names or unknowns.held[names.index(name)]:
        raise EcojaxError(f"'{name}' is fixed or integrated out. Fit it freely to profile it.")
    index = names.index(name)
    bounds = unknowns.outer.blocks[unknowns.outer.owners()[index]].bounds
    unit = float(np.linalg.norm(unknowns.basis[index]))

    def visit(target: float, nearest: _Step) -> _Step:
        held = unknowns.holding(index, target)
        best = _best(replace(fit._problem, **coordinates(held)), held, nearest)
        return _Step(target, target, float(best.objective), *map(np.asarray, best.estimate[:2]))

    width = fit.se[name] / bounds.slope(fit.coef[name]) if fit.se[name] > 0 else unit
    position, centre = float(fit.estimate.free[index]), unknowns.origin[index]
    alone = fit.boundary == (name,)
    return _Path(bounds, position, centre, min(width, 4 * unit), unit, alone, visit)


def _derived_path(fit: "Fit", name: str) -> _Path:
    if name not in fit.derived.index:
        known = [*fit.coef.index, *fit.derived.index]
        raise EcojaxError(f"There is nothing called '{name}' to profile. {suggestion(name, known)}")
    shapes = shapes_of(type(fit.model).derived, fit._problem.model, fit.params)
    for key, quantity in ordered_quantities(fit.model.quantities(), shapes).items():
        if name in (names := quantity_names(key, quantity, shapes[key])):
            break
    else:
        raise EcojaxError(f"'{name}' is a statistic of the data, so it has no profile.")
    bounds, row = Bounds.of(quantity.constraint), fit.derived.loc[name]
    width = row["se"] / bounds.slope(row["estimate"]) if row["se"] > 0 else 1.0
    position = float(np.nan_to_num(bounds.free(row["estimate"]), posinf=36, neginf=-700))
    unit = max(width, abs(position)) if bounds == Bounds() else 1.0
    width = min(width, 4 * unit)

    def pinned(target: float) -> Problem:
        settings = map(np.asarray, (names.index(name), target, _STIFFNESS / width**2))
        return replace(fit._problem, pin=Pin(*settings, key=key, bounds=bounds))  # type: ignore[misc,arg-type]

    if _pin_state(pinned(position), *fit.estimate[:2])[2] > 0:
        raise EcojaxError(
            f"'{name}' depends on random effects, so it has no likelihood profile. "
            "Use its interval in fit.derived, or ej.bootstrap."
        )

    def visit(target: float, nearest: _Step) -> _Step:
        problem = pinned(float(target))
        best = _best(problem, fit._unknowns, nearest)
        position, energy, _ = map(float, _pin_state(problem, *best.estimate[:2]))
        objective = float(best.objective) - energy
        return _Step(target, position, objective, *map(np.asarray, best.estimate[:2]))

    return _Path(bounds, position, 0.0, float(width), float(unit), False, visit)


def _best(problem: Problem, unknowns: Unknowns, nearest: _Step) -> Solution:
    """From the nearest step, and from the default start too: a boundary can hold the first."""
    identity, default = np.eye(len(nearest.free)), unknowns.inner.free(unknowns.starts())
    starts = (unknowns.locate(nearest.free), nearest.effects), (np.zeros(len(identity)), default)
    solutions = [solve(problem, Start(x, effects, identity, False, 1e-9)) for x, effects in starts]
    found = filter(reached, solutions)
    failed = solutions[0]._replace(objective=np.nan)  # type: ignore[arg-type]
    return min(found, key=lambda solution: float(solution.objective), default=failed)


@tiered
def _pin_state(problem: Problem, free: Outer, effects: Inner) -> tuple[Scalar, Scalar, Scalar]:
    """The pinned quantity, the pin's energy, and how much the effects move the quantity."""
    pin = problem.pin
    assert pin is not None
    position, slope = jax.value_and_grad(
        lambda effects: pin.position(problem.model, problem.params(free, effects))
    )(effects)
    return position, pin.energy(problem.model, problem.params(free, effects)), abs(slope).sum()
