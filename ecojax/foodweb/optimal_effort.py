"""A gradient search for the fleet efforts that serve a weighted objective best."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int

from ecojax.core import EcojaxError, Scalar, checked_seed, whole_number
from ecojax.core.figures import Figure
from ecojax.core.runtime import compiled
from ecojax.foodweb.compare_scenarios import compare_scenarios
from ecojax.foodweb.ecosim.result import Ecosim, Kind, checked_run
from ecojax.foodweb.ecosim.steps import can_refine, halved, run_checked
from ecojax.foodweb.shared.names import locate
from ecojax.inference import Result, constructor
from ecojax.likelihoods.webs.arrays import ByGroup, Setup
from ecojax.likelihoods.webs.dynamics import STEP_TOLERANCE, by_year, integrate

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

Given = Mapping[str, float] | None

_PARTS = ("yield", "value", "biomass")
_LEVEL = 1e-4  # the steepest slope of the objective, over its weights, that counts as none


class _Goal(NamedTuple):
    """Each part is linear in the run, and scaled so that the balance scores about one."""

    period: Int[np.ndarray, " months"]
    chosen: Bool[np.ndarray, " fleets"]
    discount: Float[np.ndarray, " years"]  # sums to one
    landed: Float[np.ndarray, "groups fleets"]
    revenue: Float[np.ndarray, "groups fleets"]
    cost: Float[np.ndarray, " fleets"]
    biomass: ByGroup
    weights: Float[np.ndarray, " parts"]


class _StepTooLongError(Exception):
    """The search reached efforts that need a shorter step."""


@dataclass(frozen=True, eq=False)
class Policy(Result):
    """The best efforts that the search found.

    Attributes:
        effort: Multipliers of the balanced effort, by first year of the period and fleet.
        objective: The weighted sum and its parts, for the run as given and at the optimum.
        run: The run under these efforts.
        converged: Whether the objective is level there, apart from efforts on their bounds.
    """

    effort: pd.DataFrame
    objective: pd.DataFrame
    run: Ecosim
    given: Ecosim
    converged: bool
    message: str

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"effort": self.effort, "objective": self.objective, "summary": self.run.summary()}

    def plot(self, groups: Sequence[str] | None = None, **options: Kind) -> Figure:
        """The optimal run beside the one that was given."""
        return compare_scenarios({"given": self.given, "optimal": self.run}).plot(groups, **options)

    def opening(self) -> list[str]:
        return ["Optimal effort", self.message, *self.run.notes]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"effort": self.effort, "objective": self.objective}


@constructor("foodweb.optimal_effort", tables=())
def optimal_effort(
    run: Ecosim,
    *,
    weights: Mapping[str, float] | None = None,
    prices: Mapping[str, float] | None = None,
    costs: Mapping[str, float] | None = None,
    protect: Mapping[str, float] | None = None,
    fleets: Sequence[str] | None = None,
    period: int | None = None,
    discount: float = 0.0,
    min_effort: float = 0.0,
    max_effort: float = 5.0,
    starts: int = 3,
    seed: int = 0,
) -> Policy:
    """Find the efforts that maximise a weighted sum of yield, value and biomass over a run.

    Yield is landings over those of the balance; value is revenue less costs, over the revenue of
    the balance; biomass is a weighted mean of relative biomasses. Each is averaged over the years.

    Args:
        run: What `ecosim` returned. Its efforts are replaced, and all else is kept.
        weights: Of "yield", "value" and "biomass". By default, yield alone.
        prices: By group, per unit landed. Groups left out are worth nothing.
        costs: By fleet, the cost of its balanced effort as a share of its balanced revenue.
        protect: By group, its weight in the biomass part. By default all living groups count alike.
        fleets: Whose effort to choose. By default, all.
        period: For how many years an effort is held. By default, the whole run.
        discount: The yearly rate at which later years count less.
        min_effort: The least multiplier.
        max_effort: The greatest multiplier.
        starts: How many starts to try: the balanced effort, and then random ones.
        seed: Seeds the random starts.
    """
    run = checked_run(run)
    names, years = run.web.names, run.period.years
    if not 0 <= min_effort < max_effort < np.inf:
        raise EcojaxError("Give finite efforts with 0 <= min_effort < max_effort.")
    if not 0 <= discount < np.inf:
        raise EcojaxError(f"discount must be a rate of 0 or more, such as 0.04, not {discount!r}.")
    length = years if period is None else whole_number(period, "period")
    asked = names.fleets if fleets is None else [fleets] if isinstance(fleets, str) else fleets
    chosen = _vector(dict.fromkeys(asked, 1), names.fleets, "fleet", "fleets") > 0
    if not chosen.any():
        raise EcojaxError("There is no fleet whose effort could be chosen.")
    goal = _Goal(
        np.arange(12 * years) // (12 * length),
        chosen,
        (factors := (1.0 + discount) ** -np.arange(years)) / factors.sum(),
        *_scales(run, weights, prices, costs, protect),
    )
    shape = (whole_number(starts, "starts"), -(-years // length), len(chosen))
    guesses = np.random.default_rng(checked_seed(seed)).uniform(min_effort, max_effort, shape)
    guesses[0] = np.clip(1, min_effort, max_effort)

    setup, notes = run.setup, list(run.remarks)
    while (ends := _climbs(setup, goal, guesses, (min_effort, max_effort))) is None:
        if not run.refine or not can_refine(setup):
            raise EcojaxError(
                f"A step of 1/{12 * setup.steps_per_month} year is too long for some of the "
                "efforts tried. Give the run more steps_per_year, or lower max_effort."
            )
        setup = halved(setup)
    best = min(ends, key=lambda end: end.fun)
    effort = best.x.reshape(shape[1:])
    monthly = np.where(chosen, effort[goal.period], setup.drivers.effort)
    optimal, trajectory = run_checked(_with_effort(setup, monthly), names, notes, refine=False)
    scores = {
        "given": _climb(setup, goal._replace(chosen=chosen & False), effort)[0][1][0],
        "optimal": _climb(setup, goal, effort)[0][1][0],
    }
    objective = pd.DataFrame(jax.device_get(scores), list(_PARTS))
    objective.loc["objective"] = goal.weights @ objective.to_numpy()
    slope = np.abs(np.clip(best.x - best.jac, min_effort, max_effort) - best.x).max()
    converged = bool(slope < _LEVEL * goal.weights.sum())
    agreeing = sum(end.fun - best.fun < 1e-6 * goal.weights.sum() for end in ends)
    message = f"{agreeing} of {len(ends)} starts reached this optimum."
    if (effort[:, chosen] >= max_effort).any():
        message += " Some effort is at max_effort, and would go higher."
    if not converged:
        message = "The search stopped on a slope. Try more starts, or a longer period."
    return Policy(
        pd.DataFrame(effort, run.period.labels[::length], names.fleets).loc[:, chosen],
        objective,
        dataclasses.replace(run, setup=optimal, trajectory=trajectory, recipe=None),
        run,
        converged,
        message,
    )


def _scales(
    run: Ecosim, weights: Given, prices: Given, costs: Given, protect: Given
) -> tuple[np.ndarray, ...]:
    """The last five fields of `_Goal`."""
    names, inputs = run.web.names, run.web.inputs
    parts = _vector({"yield": 1} if weights is None else weights, _PARTS, "part", "weights")
    price = _vector(prices or {}, names.groups, "group", "prices")[:, None]
    care = _vector(protect or dict.fromkeys(names.living, 1), names.groups, "group", "protect")
    income = (price * inputs.landings).sum(0)
    totals = np.array([inputs.landings.sum(), income.sum(), care.sum()])
    if not parts.any():
        raise EcojaxError("weights: give at least one part a weight above zero.")
    needs = ("landings", "prices of groups that are landed", "a weight above zero in protect")
    for part in np.flatnonzero((parts > 0) & (totals == 0)).tolist():
        raise EcojaxError(f"weights: '{_PARTS[part]}' needs {needs[part]}.")
    optional = {"prices and costs": (prices or costs, "value"), "protect": (protect, "biomass")}
    for argument, (given, name) in optional.items():
        if given and weights is None:
            raise EcojaxError(f"For {argument} to count, give weights, as in {{'{name}': 1}}.")
    totals[totals == 0] = 1
    catch = inputs.landings + inputs.discards
    landed = inputs.landings / np.where(catch > 0, catch, 1)
    cost = _vector(costs or {}, names.fleets, "fleet", "costs") * income / totals[1]
    biomass = care / totals[2] / run.web.state.biomass
    return landed / totals[0], landed * price / totals[1], cost, biomass, parts


def _vector(given: object, known: Sequence[str], what: str, argument: str) -> np.ndarray:
    if not hasattr(given, "items"):
        raise EcojaxError(f"{argument} must map each {what} to a number.")
    values = np.zeros(len(known))
    for name, value in given.items():
        if not isinstance(value, int | float | np.number) or not 0 <= value < np.inf:
            raise EcojaxError(f"{argument}: give {name} a number of 0 or more, not {value!r}.")
        values[locate(name, known, what, argument)] = value
    return values


def _climbs(
    setup: Setup, goal: _Goal, guesses: np.ndarray, bounds: tuple[float, float]
) -> list["OptimizeResult"] | None:
    """SciPy's result for each start, or None if the step turned out too long."""
    from scipy.optimize import minimize

    def loss(effort: np.ndarray) -> tuple[float, np.ndarray]:
        (value, (_, error)), slope = _climb(setup, goal, effort.reshape(guesses.shape[1:]))
        if not error <= STEP_TOLERANCE:
            raise _StepTooLongError
        return -float(value), -np.asarray(slope).ravel()

    box, options = [bounds] * guesses[0].size, {"ftol": 1e-14, "gtol": 1e-8, "maxiter": 500}
    try:
        return [minimize(loss, x.ravel(), jac=True, bounds=box, options=options) for x in guesses]
    except _StepTooLongError:
        return None


def _with_effort(setup: Setup, effort: Float[Array | np.ndarray, "months fleets"]) -> Setup:
    return dataclasses.replace(setup, drivers=setup.drivers._replace(effort=effort))


def _objective(
    setup: Setup, goal: _Goal, effort: Float[Array, "periods fleets"]
) -> tuple[Scalar, tuple[Float[Array, " parts"], Scalar]]:
    monthly = jnp.where(goal.chosen, effort[goal.period], setup.drivers.effort)
    run = integrate(_with_effort(setup, monthly))
    catch = by_year(run.catch)[:, :, :-1]
    yearly = [
        (catch * goal.landed).sum((1, 2)),
        (catch * goal.revenue).sum((1, 2)) - by_year(monthly) / 12 @ goal.cost,
        by_year(run.mean_biomass) / 12 @ goal.biomass,
    ]
    parts = jnp.stack(yearly) @ goal.discount
    return goal.weights @ parts, (parts, run.step_error.max())


_climb = compiled(jax.value_and_grad(_objective, 2, has_aux=True))
