"""Draws of a stock: from its assessment, its stock-recruit fit, and any stated CVs."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ecojax.core import EcojaxError, Status, number, one_of
from ecojax.core.arguments import as_mapping
from ecojax.core.runtime import compiled
from ecojax.fisheries.shared import sources
from ecojax.fisheries.shared.age_stock import AgeHistory, AgeModel, AgeState, Assessment
from ecojax.fisheries.stock_at_age import plain_values as plain
from ecojax.fisheries.stock_recruit.constructor import CURVES, stock_recruit
from ecojax.fisheries.stock_recruit.model import StockRecruit
from ecojax.inference import Fit, Fitted, fit
from ecojax.likelihoods.stocks.age_dynamics import Equation, Recruitment
from ecojax.studies import bootstrap

_VARIED = ("natural_mortality", "weight", "F", "numbers")
_AT_OPTIMUM = [status.value for status in Status if status.at_optimum]


class Draws(NamedTuple):
    """`parts` names what varies among the `states`."""

    states: AgeState
    parts: tuple[str, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Origin:
    """How a stock was described, so that each draw can be described in the same way."""

    assessment: Assessment | Fitted[AgeModel] | None
    recent_years: int
    F_ages: tuple[int, int] | None
    values: Mapping[str, np.ndarray]
    own_curve: bool  # whether recruitment is the assessment's
    curve_fit: Fitted[StockRecruit] | None
    cv: Mapping[str, float]

    def parts(self, assessed: bool = True) -> tuple[str, ...]:
        used = {
            "the assessment": assessed and self.assessment is not None,
            "the stock-recruit fit": self.curve_fit is not None,
            "the stated CVs": bool(self.cv),
        }
        return tuple(name for name, present in used.items() if present)

    def draws(self, state: AgeState, count: int, seed: int) -> Draws:
        """The parts are drawn independently, each from a seed of its own."""
        seeds = np.random.SeedSequence(seed).generate_state(3).tolist()
        drawn, histories, notes = state, None, []
        if self.assessment is not None:
            histories = sources.history_draws(self.assessment, count, seeds[0])
        if histories is not None:
            notes += _failures(len(histories.numbers), count, "the assessment")
            drawn = recent_state(histories, self.recent_years, self.F_ages, state.equation)
            drawn = plain.with_values(drawn, self.values, self.F_ages)
            if not self.own_curve:
                drawn = dataclasses.replace(drawn, recruitment=state.recruitment)
        if self.curve_fit is not None:
            curves = _curve_draws(self.curve_fit, count, seeds[1])
            notes += _failures(len(curves.a), count, "the stock-recruit curve")
            drawn = dataclasses.replace(drawn, recruitment=curves)
        # Repeating whole rows fills the places of failed draws, and of parts that do not vary.
        drawn = jax.tree.map(lambda new, one: np.resize(new, (count, *np.shape(one))), drawn, state)
        drawn = _with_noise(drawn, self.cv, seeds[2])
        return Draws(drawn, self.parts(histories is not None), tuple(notes))


def recent_state(
    history: AgeHistory, years: int, F_ages: tuple[int, int] | None, equation: Equation | None
) -> AgeState:
    history = dataclasses.replace(history, F_ages=F_ages, equation=equation or history.equation)
    return jax.device_get(_state(history, years))


def curve_of(
    given: Any, state: AgeState, assessment: object
) -> tuple[Recruitment | None, Fitted[StockRecruit] | None]:
    """The stock-recruit curve, and the fit or posterior that it comes from."""
    if given is None:
        return state.recruitment, None
    if isinstance(given, Mapping):
        return plain.stated_curve(given, state), None
    if isinstance(given, str):
        curve: Any = one_of(given, "stock_recruit", CURVES)
        if assessment is None:
            raise EcojaxError(
                "There is no assessment to fit this curve to. Give a fit of stock_recruit, or its "
                f"parameters, as in stock_recruit={{'curve': '{curve}', 'R0': 1000, "
                "'steepness': 0.7}."
            )
        given = stock_recruit(assessment, curve=curve)
    given = fit(given) if isinstance(given, StockRecruit) else given
    model = sources.fitted_model(given, StockRecruit, "a curve's name, its parameters or its fit")
    return sources.evaluated(StockRecruit.recruitment, model, given.params), given


def checked_cv(given: Mapping[str, float] | None) -> dict[str, float]:
    given = as_mapping(given or None, "cv", "names to CVs, as in {'natural_mortality': 0.2}")
    return {
        one_of(name, "A key of cv", _VARIED): number(value, f"The CV of {name}", 0, 10)
        for name, value in given.items()
    }


@partial(compiled, static_argnums=1)
def _state(history: AgeHistory, years: int) -> AgeState:
    return history.state(years)


def _curve_draws(result: Fitted[StockRecruit], count: int, seed: int) -> Recruitment:
    """A fit is bootstrapped, as `a` and `b` lie along a bent ridge that no normal follows."""
    if isinstance(result, Fit):
        table = bootstrap(result, replicates=count, seed=seed, progress=False).table
        usable = table[table["status"].isin(_AT_OPTIMUM)]
        draws = {name: usable[name].to_numpy() for name in result.params}
    else:
        draws = sources.parameter_draws(result, count, seed)
    return sources.evaluated_each(StockRecruit.recruitment, result.model, draws)


def _failures(found: int, count: int, what: str) -> list[str]:
    if not found:
        raise EcojaxError(f"Every refit of {what} failed. Use draws=0 for the estimates alone.")
    note = f"{count - found} of {count} refits of {what} failed, and are left out."
    return [note] if found < count else []


def _with_noise(states: AgeState, cv: Mapping[str, float], seed: int) -> AgeState:
    """Each CV scales all ages alike, by a lognormal factor with a median of one."""
    noise = np.random.default_rng(seed).normal(size=(len(states.current_f), len(_VARIED)))
    sd = np.sqrt(np.log1p(np.square([cv.get(name, 0.0) for name in _VARIED])))
    mortality, weight, fishing, numbers = np.exp(noise * sd).T[..., None]
    biology = states.biology
    return dataclasses.replace(
        states,
        biology=biology._replace(
            natural_mortality=biology.natural_mortality * mortality,
            weight=biology.weight * weight,
            catch_weight=biology.catch_weight * weight,
        ),
        current_f=states.current_f * fishing[:, 0],
        numbers=states.numbers * numbers,
        spawners=states.spawners * numbers * weight,
    )
