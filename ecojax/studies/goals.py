"""Solves for the coefficients that give derived quantities their stated true values."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ecojax.core import EcojaxError, Model, Params, listing, number, suggestion
from ecojax.core.constraints import Bounds
from ecojax.core.tiers import tiered
from ecojax.inference.unknowns import Unknowns
from ecojax.studies.estimands import Catalogue

Steps: TypeAlias = Float[np.ndarray, " goals"]  # from the starts, on the free scale
Reached: TypeAlias = Float[np.ndarray, " goals"]

_DRAWS = 1000  # of the random effects, over which a quantity that depends on them is averaged
_REACHES = 2.0 ** np.arange(-2, 8)  # how far from its start a coefficient is tried
_RESTARTS = 8
_MISS = 1e-8  # on a goal's free scale
_FLAT = 1e-7  # a slope that is only rounding
_DIGITS = 10  # so that rounding on another machine gives the same truth, and its store extends


class Goal(NamedTuple):
    """The true `value` of one element of a derived quantity."""

    name: str
    key: str
    element: int
    bounds: Bounds
    value: float


def read_goals(model: Model, unknowns: Unknowns, given: Mapping[str, object]) -> list[Goal]:
    """`given` has the names in a truth that are not of parameters."""
    if not given:
        return []
    catalogue = Catalogue(model, unknowns)
    whole = catalogue.names
    places = {
        name: (name, key, element, Bounds.of(quantity.constraint))
        for key, quantity in catalogue.quantities.items()
        for element, name in enumerate(whole[key])
    }
    goals: dict[str, Goal] = {}
    for spelt, value in given.items():
        names = whole.get(spelt, [spelt])
        if len(names) != 1:
            raise EcojaxError(f"truth: '{spelt}' has several values. Name one: {listing(names)}.")
        if names[0] not in places:
            known = [*unknowns.names(unknowns.coefficients), *(own[0] for own in whole.values())]
            raise EcojaxError(
                f"truth: there is no parameter '{spelt}'{', nor a derived quantity' * bool(whole)}."
                f" {suggestion(spelt, known)}"
            )
        name, key, element, bounds = places[names[0]]
        if name in goals:
            raise EcojaxError(f"truth: '{name}' is given twice. Keep one.")
        checked = number(value, f"truth: '{spelt}'", bounds.low, bounds.high, ends=False)
        goals[name] = Goal(name, key, element, bounds, checked)
    return sorted(goals.values(), key=lambda goal: goal.name)


def solved(
    model: Model, unknowns: Unknowns, values: Mapping[str, np.ndarray], goals: list[Goal]
) -> dict[str, np.ndarray]:
    """`values` with its NaNs, which are as many as the goals, replaced so as to meet them."""
    search = _Search(model, unknowns, values, goals)
    with np.errstate(all="ignore"):
        root = search.one if len(goals) == 1 else search.several
        search.average_if_random(search.start)
        # A start can hide that it is random, as when a stock collapses in every draw.
        if search.average_if_random(steps := root()):
            steps = root()
        search.check_determined(steps)
    found = search.params(steps)
    rounded = np.vectorize(lambda value: float(f"{value:.{_DIGITS}g}"), otypes=[float])
    return {key: np.where(np.isnan(own), rounded(found[key]), own) for key, own in values.items()}


class _Search:
    """The goals' quantities as a function of steps in the coefficients that are `open`."""

    def __init__(
        self, model: Model, unknowns: Unknowns, values: Mapping[str, np.ndarray], goals: list[Goal]
    ) -> None:
        self.unknowns, self.values, self.goals = unknowns, values, goals
        self.open: Bool[np.ndarray, " outer"] = np.isnan(unknowns.outer.join(values))
        self.names = listing(np.array(unknowns.names(unknowns.outer))[self.open])
        self.units = _units(unknowns)[self.open]
        self.wanted = np.array([goal.value for goal in goals])
        self.start = np.zeros(len(goals))
        self.model = jax.device_put(model.sized_for(self.params(self.start)).bare())
        self.draws = 1

    def average_if_random(self, steps: Steps) -> bool:
        """Whether two draws show here, for the first time, that one is not enough."""
        if self.draws > 1:
            return False
        once, self.draws = self.reached(steps), 2
        self.draws = 1 if np.array_equal(once, self.reached(steps)) else _DRAWS
        return self.draws > 1

    def params(self, steps: Steps) -> dict[str, np.ndarray]:
        free = np.where(self.open, self.unknowns.origin, 0.0)
        free[self.open] = np.where(np.isfinite(free), free, 0)[self.open] + self.units * steps
        moved = self.unknowns.outer.values(free)
        return {k: np.where(np.isnan(v), moved.get(k, v), v) for k, v in self.values.items()}

    def reached(self, steps: Steps) -> Reached:
        places = tuple((goal.key, goal.element) for goal in self.goals)
        return np.asarray(_mean_truth(self.model, self.params(steps), np.int64(self.draws), places))

    def misses(self, steps: Steps) -> Reached:
        pairs = zip(self.goals, self.reached(steps), strict=True)
        return np.array([g.bounds.free(value) - g.bounds.free(g.value) for g, value in pairs])

    def is_met(self, misses: Reached, within: float = _MISS) -> Bool[np.ndarray, " goals"]:
        sizes = [abs(goal.value) if goal.bounds == Bounds() else 1 for goal in self.goals]
        return np.abs(misses) <= within * np.maximum(sizes, 1)

    def one(self) -> Steps:
        """The root nearest to the start, by ever longer steps to either side."""
        from scipy.optimize import brentq

        def excess(step: float) -> float:
            return float(self.reached(np.array([step]))[0] - self.wanted[0])

        tried = {0.0: excess(0.0)}
        for near, far in zip([0.0, *_REACHES], _REACHES, strict=False):
            for inner, outer in ((near, far), (-near, -far)):
                tried[outer] = excess(outer)
                for low, high in _brackets(excess, tried, inner, outer):
                    root = np.array([brentq(excess, low, high, xtol=1e-14, disp=False)])
                    if self.is_met(self.misses(root)).all():
                        return root
        raise self._out_of_range(self.wanted + [v for v in tried.values() if np.isfinite(v)])

    def several(self) -> Steps:
        scattered = np.random.default_rng(0).normal(0, 1.5, (_RESTARTS, len(self.goals)))
        starts = [own for own in (self.start, *scattered) if np.isfinite(self.misses(own)).all()]
        if not starts:
            raise self._out_of_range(np.zeros(0))
        for start in starts:
            if self.is_met(self.misses(steps := self._closest(start, 1.0))).all():
                return steps
        self.check_determined(starts[0])
        for place, goal in enumerate(self.goals):
            others = np.arange(len(self.goals)) != place
            steps = self._closest(starts[0], np.where(others, 1.0, 1e-3))
            if self.is_met(self.misses(steps), 1e-4)[others].all():
                raise EcojaxError(
                    f"truth: no values of {self.names} give {goal.name} = {goal.value:g}. With the "
                    f"other goals met, the nearest is {self.reached(steps)[place]:.4g}. Change a "
                    "goal, or another true value."
                )
        raise EcojaxError(
            f"truth: no values of {self.names} were found that give {self._stated()}. Change the "
            "goals, or try them one at a time."
        )

    def check_determined(self, steps: Steps) -> None:
        """Raise if other values of the coefficients nearby would meet the goals as well."""
        nudges = 1e-4 * np.eye(len(steps))
        slopes = (
            np.array([self.reached(steps + n) - self.reached(steps - n) for n in nudges]) / 2e-4
        )
        slopes /= np.maximum(np.abs(self.reached(steps)), 1e-3 * (self.wanted == 0))
        if not np.isfinite(slopes).all() or np.linalg.svd(slopes)[1].min() < _FLAT:
            raise self._undetermined()

    def _closest(self, start: Steps, weights: Reached | float) -> Steps:
        from scipy.optimize import least_squares

        def weighted(steps: Steps) -> Reached:
            return weights * np.nan_to_num(self.misses(steps), nan=1e6, posinf=1e6, neginf=-1e6)

        return least_squares(weighted, start, xtol=1e-15, ftol=1e-15, gtol=None, max_nfev=60).x

    def _stated(self) -> str:
        return listing(f"{goal.name} = {goal.value:g}" for goal in self.goals)

    def _undetermined(self) -> EcojaxError:
        return EcojaxError(
            f"truth: {self._stated()} cannot determine {self.names}, since other values would do "
            "the same. Leave out a coefficient that each goal depends on, and give the others."
        )

    def _out_of_range(self, found: Float[np.ndarray, " tried"]) -> EcojaxError:
        if not len(found):
            return EcojaxError(
                f"truth: {self._stated()} cannot be met, since no value tried for {self.names} "
                "gives a finite result. Check the other true values."
            )
        if np.ptp(found) <= _FLAT * np.abs(found).max():
            return self._undetermined()
        if found.min() < self.wanted[0] < found.max():
            return EcojaxError(
                f"truth: {self._stated()} cannot be met, since it jumps as {self.names} changes. "
                "State the goal for a quantity that changes smoothly."
            )
        return EcojaxError(
            f"truth: no value of {self.names} gives {self._stated()}. With the other true values "
            f"it ranges from about {found.min():.4g} to {found.max():.4g}. Change the goal, or "
            "one of those."
        )


def _brackets(
    excess: Callable[[float], float], tried: dict[float, float], one: float, other: float
) -> list[tuple[float, float]]:
    """Ends between which the sign changes. Where one is not finite, the edge is sought first."""
    if np.isfinite(tried[other]) and not np.isfinite(tried[one]):
        one, other = other, one
    for _ in range(30):
        if np.isfinite(tried[other]) or not np.isfinite(tried[one]):
            break
        middle = (one + other) / 2
        tried[middle] = excess(middle)
        one, other = (middle, other) if tried[middle] * tried[one] > 0 else (one, middle)
    return [(one, other)] if -np.inf < tried[one] * tried[other] <= 0 else []


def _units(unknowns: Unknowns) -> Float[np.ndarray, " outer"]:
    """A step in each coefficient alone that has about unit effect, whatever a covariate's units."""
    units = np.maximum(1, np.abs(np.nan_to_num(unknowns.origin, posinf=0, neginf=0)) / 10)
    for block in unknowns.outer:
        if (design := unknowns.design(block)) is not None:
            units[design[0]] = 1 / np.linalg.norm(design[1], axis=0)
    return units


@partial(tiered, static_argnums=3)
def _mean_truth(
    model: Model, params: Params, draws: Int[Array, ""], places: tuple[tuple[str, int], ...]
) -> Float[Array, " goals"]:
    """What a study would report as the truth, averaged over the same few data sets every time."""

    def add(draw: Array, total: Array) -> Array:
        data, realised = model.simulate_joint(params, jax.random.fold_in(jax.random.key(1), draw))
        found = data.true_derived(realised)
        return total + jnp.stack([jnp.ravel(found[key])[element] for key, element in places])

    return jax.lax.fori_loop(0, draws, add, jnp.zeros(len(places))) / draws
