"""Tuning a rule: the closed loop is differentiated in the rule's parameters, replicates fixed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import EcojaxError, Scalar, number, numbers, one_of
from ecojax.core.figures import Figure
from ecojax.fisheries.evaluate_strategies.constructor import (
    Models,
    evaluate_strategies,
    labelled_models,
    under,
)
from ecojax.fisheries.evaluate_strategies.loop import closed_loop
from ecojax.fisheries.evaluate_strategies.result import Evaluation
from ecojax.fisheries.evaluate_strategies.statistics import MEANS, RISKS, samples, with_status
from ecojax.fisheries.evaluate_strategies.weights import Weights, check_years, model_weights
from ecojax.fisheries.operating_model.cases import Case
from ecojax.fisheries.rules.constructor import Rule, as_rule
from ecojax.fisheries.rules.procedure import Procedure
from ecojax.fisheries.rules.refits import StateSpaceRefit
from ecojax.inference import Result, constructor
from ecojax.studies.replicates import Driver, each_row, repeated

_SCOUTS = 8
_ROUNDS = 4
_CLEARANCE = 1e-4  # the search aims this far inside each condition


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Result):
    """A tuned rule.

    Attributes:
        rule: The best rule found. If none met the conditions, the one that came nearest.
        converged: Whether it meets them, and the search ended at an optimum.
        evaluation: Its results, beside those of the rule as it was given.
    """

    rule: Rule
    converged: bool
    message: str
    evaluation: Evaluation

    def tables(self) -> dict[str, pd.DataFrame]:
        values = pd.Series(self.rule.parameters, name="value").rename_axis("name")
        found = {"parameters": values.to_frame(), "summary": self.evaluation.summary()}
        if self.evaluation.weights is not None:
            found["pooled_summary"] = self.evaluation.pooled.summary()
        return found

    def plot(self) -> Figure:
        return self.evaluation.plot()

    def opening(self) -> list[str]:
        return [f"Tuned rule: {self.rule}", self.message, "", *self.evaluation.opening()]

    def printed(self) -> dict[str, pd.DataFrame]:
        return self.evaluation.printed()


@constructor("fisheries.tune_rule", tables=())
def tune_rule(
    models: Models,
    rule: Rule | str,
    ranges: Mapping[str, Sequence[float]],
    *,
    maximize: str | Mapping[str, float] = "catch",
    at_most: Mapping[str, float] | None = None,
    at_least: Mapping[str, float] | None = None,
    weights: Weights = None,
    years: int = 30,
    replicates: int = 1000,
    seed: int = 0,
    lag: int = 0,
    interval: int = 1,
    limit: float = 0.2,
    cores: int | None = None,
) -> Tuning:
    """Find a rule's best parameters, by gradients through the closed loop.

    Args:
        models: An operating model, or a mapping from labels to several.
        rule: The rule. Parameters that are not tuned keep its values.
        ranges: The lowest and highest value of each parameter to tune.
        maximize: A statistic of the summary, or weights for several. Its mean over the models
            counts.
        at_most: Upper bounds on statistics, such as P(B<Blim), to hold in every model.
        at_least: Lower bounds, likewise.
        weights: Of the models in the mean that is maximised, as in `evaluate_strategies`.
        years: As in `evaluate_strategies`, like the options that follow.
        replicates: How many futures to simulate for each model.
        seed: Seeds them.
        lag: The years between a survey and the quota that comes from it.
        interval: The years between decisions.
        limit: Blim as a share of B0.
        cores: How many to use. The default is all.
    """
    worlds, rule = labelled_models(models), as_rule(rule)
    if isinstance(rule.procedure, StateSpaceRefit):
        raise EcojaxError(
            "A state-space refit has no gradient. Tune it with state_space=False, or compare "
            "values with evaluate_strategies."
        )
    low, high = _checked_ranges(ranges, rule)
    chances = model_weights(weights, worlds)[0]
    if weights is not None:
        check_years(chances, worlds)
    aims = _stated({maximize: 1} if isinstance(maximize, str) else maximize, "maximize", MEANS)
    most, least = _stated(at_most, "at_most", MEANS + RISKS), _stated(at_least, "at_least", MEANS)
    for name in most.keys() & RISKS:
        number(most[name], f"at_most['{name}']", 0, 1)
    if not aims:
        raise EcojaxError("maximize is empty. Name a statistic, such as 'catch'.")
    conditions = [(n, -1, b) for n, b in most.items()] + [(n, 1, b) for n, b in least.items()]
    scored = tuple(sorted({*aims, *most, *least}))
    limit, names = number(limit, "limit", 0, 1, ends=False), tuple(ranges)
    design: dict[str, Any] = {"years": years, "replicates": replicates, "seed": seed}
    design |= {"lag": lag, "interval": interval}
    trials = [
        (
            Trial(rule.procedure, np.asarray(limit), names, scored, len(model.lead_in)),  # type: ignore[arg-type]
            under(rule, model.cases(**design)),
        )
        for model in worlds.values()
    ]
    search = Search(trials, chances.to_numpy(), low, high, aims, conditions, Driver.of(cores))
    given = np.array([rule.parameters[name] for name in names])
    best, settled = search.run(np.clip((given - low) / (high - low), 0, 1))
    values = dict(zip(names, low + best.place * (high - low), strict=True))
    tuned = rule.replace(**_ordered(rule, values))
    both = {"given": rule, "tuned": tuned}
    evaluation = evaluate_strategies(
        worlds, both, **design, limit=limit, weights=weights, cores=cores, progress=False
    )
    message = _message(best, settled, names, len(search.visits))
    return Tuning(tuned, best.feasible and settled, message, evaluation)


class Trial(eqx.Module):
    """What `slopes` needs besides the replicate."""

    procedure: Procedure
    limit: Scalar
    names: tuple[str, ...] = eqx.field(static=True)
    scored: tuple[str, ...] = eqx.field(static=True)
    start: int = eqx.field(static=True)


def slopes(trial: Trial, case: Case) -> tuple[dict[str, Array], dict[str, Array]]:
    """One replicate's derivatives and values of the statistics.

    Forward mode, as there are few parameters and a refit takes an unknown number of steps.
    """

    def scores(values: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        parameters = case.parameters | dict(zip(trial.names, values, strict=True))
        paths = closed_loop(trial.procedure, replace(case, parameters=parameters))
        paths = with_status(paths, case.truth, trial.start, jnp)
        found = samples(paths, trial.limit, slice(None), jnp)
        return ({name: found[name] for name in trial.scored},) * 2

    return jax.jacfwd(scores, has_aux=True)(jnp.stack([case.parameters[n] for n in trial.names]))


class Visit(NamedTuple):
    """One point of the unit box. A condition holds where its slack is not negative."""

    place: np.ndarray
    value: float
    gradient: np.ndarray
    slack: np.ndarray
    smooth_slack: np.ndarray
    slack_gradient: np.ndarray

    @property
    def feasible(self) -> bool:
        return bool((self.slack >= 0).all())

    def rank(self) -> tuple[float, float]:
        return np.minimum(self.slack, 0).sum(), self.value


@dataclass(frozen=True, eq=False)
class Search:
    trials: Sequence[tuple[Trial, Case]]
    chances: np.ndarray  # of each trial's model
    low: np.ndarray
    high: np.ndarray
    weights: Mapping[str, float]
    conditions: Sequence[tuple[str, int, float]]  # statistic, sign and bound
    driver: Driver
    visits: dict[bytes, Visit] = field(default_factory=dict)

    def run(self, given: np.ndarray) -> tuple[Visit, bool]:
        """The best point visited, and whether the search came to rest."""
        from scipy.optimize import minimize

        # Where every stock has collapsed there is no slope to follow, so look around first.
        ranks = np.random.default_rng(0).random((_SCOUTS, len(given))).argsort(0)
        here = max(map(self.visit, [given, *(ranks + 0.5) / _SCOUTS]), key=Visit.rank)
        unit, settled = abs(here.value) or 1.0, False
        for _ in range(_ROUNDS):
            offset = here.slack - here.smooth_slack - _CLEARANCE
            conditions = {
                "type": "ineq",
                "fun": lambda place, offset=offset: self.visit(place).smooth_slack + offset,
                "jac": lambda place: self.visit(place).slack_gradient,
            }
            result = minimize(
                lambda place: (-self.visit(place).value / unit, -self.visit(place).gradient / unit),
                here.place,
                jac=True,
                method="SLSQP",
                bounds=[(0, 1)] * len(given),
                constraints=[conditions] if self.conditions else [],
                options={"ftol": 1e-5, "maxiter": 30},
            )
            before, here = here, self.visit(result.x)
            settled |= bool(result.success)
            if np.abs(here.place - before.place).max() < 1e-4:
                break
        return max(self.visits.values(), key=Visit.rank), settled

    def visit(self, place: np.ndarray) -> Visit:
        if place.tobytes() not in self.visits:
            self.visits[place.tobytes()] = self._evaluated(np.array(place))
        return self.visits[place.tobytes()]

    def _evaluated(self, place: np.ndarray) -> Visit:
        width, objectives, rows = self.high - self.low, [], []
        for trial, cases in self.trials:
            values = dict(zip(trial.names, self.low + place * width, strict=True))
            cases = replace(cases, parameters=cases.parameters | repeated(values, len(cases.q)))
            derivatives, scores = each_row(slopes, trial, cases, self.driver)
            both = {
                name: np.c_[scores[name].ravel(), derivatives[name].reshape(-1, len(place)) * width]
                for name in scores
            }
            objectives.append(sum(w * both[name].mean(0) for name, w in self.weights.items()))
            rows += [_slack(both[condition[0]], *condition) for condition in self.conditions]
        objective, table = self.chances @ objectives, np.reshape(rows, (-1, 2 + len(place)))
        if not (np.isfinite(objective).all() and np.isfinite(table).all()):
            raise EcojaxError(
                f"The statistics have no finite gradient at {values}. Narrow the ranges, or look "
                "in the rule for a root or a power of zero."
            )
        return Visit(place, objective[0], objective[1:], table[:, 0], table[:, 1], table[:, 2:])


def _slack(rows: np.ndarray, name: str, sign: int, bound: float) -> np.ndarray:
    """A condition's slack, a smooth form of it, and that form's gradient.

    A risk is a step function. But it is at most p just when the upper p quantile of its margins is
    not positive, and that quantile has a slope, which the neighbouring ranks steady.
    """
    if name not in RISKS:
        mean = rows.mean(0)
        return sign * np.r_[mean[0] - bound, mean[0] - bound, mean[1:]] / (abs(bound) or 1)
    ordered = rows[np.argsort(-rows[:, 0])]
    allowed = min(int(bound * len(rows) + 1e-9), len(rows) - 1)
    reach = min(allowed, len(rows) - 1 - allowed) // 5
    return -np.r_[ordered[allowed, 0], ordered[allowed - reach : allowed + reach + 1].mean(0)]


def _checked_ranges(ranges: object, rule: Rule) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(ranges, Mapping) or not ranges:
        raise EcojaxError("ranges must map parameters to (low, high), as in {'catch': (0, 200)}.")
    pairs = []
    for name, pair in ranges.items():
        one_of(name, f"A parameter of {rule}", list(rule.parameters))
        pairs.append(numbers(pair, f"The range of {name}", *rule.range_of(name)))
        if len(pairs[-1]) != 2 or pairs[-1][0] >= pairs[-1][1]:
            raise EcojaxError(f"The range of {name} must be (low, high), not {pair!r}.")
    low, high = np.transpose(pairs)
    return low, high


def _stated(
    given: Mapping[str, float] | None, argument: str, known: Sequence[str]
) -> dict[str, float]:
    if not isinstance(given or {}, Mapping):
        raise EcojaxError(f"{argument} must map statistics to numbers, as in {{'catch': 1}}.")
    return {
        one_of(name, f"A statistic in {argument}", known): number(value, name, -np.inf)
        for name, value in (given or {}).items()
    }


def _ordered(rule: Rule, values: dict[str, float]) -> dict[str, float]:
    """A limit above the trigger acts as one at the trigger."""
    both = {**rule.parameters, **values}
    if rule.name == "custom" or "trigger" not in both:
        return values
    return values | {"limit": min(both["limit"], both["trigger"])}


def _message(best: Visit, settled: bool, names: Sequence[str], visits: int) -> str:
    if not best.feasible:
        return "No values were found that meet the conditions. Widen the ranges, or ask for less."
    ends = [name for name, at in zip(names, best.place, strict=True) if not 1e-6 < at < 1 - 1e-6]
    sentences = [f"The best of {visits} runs of the loop."]
    sentences += [] if settled else ["The search did not come to rest, so a better one may exist."]
    return " ".join(sentences + [f"{name} is at an end of its range." for name in ends])
