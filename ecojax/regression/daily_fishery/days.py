"""The probabilities of one day in the fishery, and a simulation of one day after another."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from ecojax.core import Params, Scalar
from ecojax.predictors import Predictor
from ecojax.regression.daily_fishery.feedback import Feedback, history
from ecojax.regression.shared.families import Gamma

Days = Float[Array, " days"]


class Part(eqx.Module):
    """The predictor of one of closure, fishing, boats and catch."""

    predictor: Predictor
    complete: Bool[Array, " days"]  # whether the day has the predictor's covariates
    feedback: Feedback = eqx.field(static=True)

    def with_feedback(self, params: Params, linear: Array, columns: list[Array]) -> Array:
        return linear + self.feedback(params.get(self.predictor.name), columns)

    def given(self, params: Params) -> Days:
        """The predictor less its feedback, with the average in place of any that is unknown."""
        linear = jnp.where(self.complete, self.predictor(params), 0)
        return jnp.where(self.complete, linear, linear.sum() / self.complete.sum())


class Setting(eqx.Module):
    """What is given for each day. NaN is unknown."""

    licensed: Days
    threshold: Days
    biomass: Days
    previous_biomass: Days
    fleet: int = eqx.field(static=True)  # the most boats ever licensed


class Stock(eqx.Module):
    """What the fishery draws on. It changes only at the end of a year."""

    @abstractmethod
    def state(self) -> dict[str, Scalar]:
        """The "biomass" that the formulas see, and whatever else is to be recorded."""

    @abstractmethod
    def most_catch(self) -> Scalar:
        """The most that the year can yield."""

    @abstractmethod
    def renewed(self, catch: Scalar, renewal: Scalar) -> Self:
        """The stock a year later. `renewal` sets the year's recruitment."""


class Coupling(NamedTuple):
    """A stock on the fishery's calendar."""

    stock: Stock
    previous_biomass: Scalar
    year_ends: Bool[Array, " days"]
    renewals: Days  # that of each day's year


class Season(NamedTuple):
    closed: Days
    boats: Days
    catch: Days
    stock: dict[str, Days]  # its state at the end of each day, if there is one


class _Year(NamedTuple):
    """A stock's year so far."""

    stock: Stock
    state: dict[str, Scalar]
    previous_biomass: Scalar
    most: Scalar
    taken: Scalar

    @staticmethod
    def of(stock: Stock, previous_biomass: Scalar) -> "_Year":
        return _Year(stock, stock.state(), previous_biomass, stock.most_catch(), jnp.zeros(()))

    def next(self, renewal: Scalar) -> "_Year":
        return _Year.of(self.stock.renewed(self.taken, renewal), self.state["biomass"])


_Before = tuple[Scalar, Scalar, Scalar, _Year | None]  # the closure, two days' catches, the year


def simulate_days(
    parts: Mapping[str, Part],
    setting: Setting,
    params: Params,
    key: PRNGKeyArray,
    coupling: Coupling | None = None,
    closure_rate: Scalar | None = None,
) -> Season:
    """Every day in turn. A `closure_rate` that is not NaN closes days at random instead."""
    count, keys = len(setting.licensed), jax.random.split(key, 3)
    uniforms = jax.random.uniform(keys[0], (count, 2))
    tickets = jax.random.uniform(keys[1], (count, setting.fleet - 1), jnp.float32)
    tickets = jnp.where(np.arange(1, setting.fleet) < setting.licensed[:, None], tickets, 1)
    luck = Gamma(jnp.zeros(count), params, "log").draw(keys[2])
    given = {name: part.given(params) for name, part in parts.items()}
    filled = jax.tree.map(lambda days: jnp.where(jnp.isnan(days), jnp.nanmean(days), days), setting)
    events = None if coupling is None else (coupling.year_ends, coupling.renewals)

    def day(before: _Before, today: PyTree) -> tuple[_Before, Season]:
        closed, catch, earlier, year = before
        given, setting, (closing, fishing), tickets, luck, events = today
        biomass, previous = setting.biomass, setting.previous_biomass
        if year is not None:
            biomass, previous = year.state["biomass"], year.previous_biomass
        state = {"biomass": biomass, "previous_biomass": previous}
        state |= history(closed, catch, earlier, setting.threshold)

        def linear(name: str) -> Array:
            if name not in parts:
                return jnp.array(-jnp.inf)
            part = parts[name]
            return part.with_feedback(params, given[name], part.feedback.columns(state))

        chance = jax.nn.sigmoid(linear("closure"))
        if closure_rate is not None:
            chance = jnp.where(jnp.isnan(closure_rate), chance, closure_rate)
        closed = closing < chance
        fished = ~closed & (fishing < jax.nn.sigmoid(linear("fishing")))
        boats = 1.0 + (tickets < jax.nn.sigmoid(linear("boats"))).sum()
        state["boats"] = boats
        landed = jnp.where(fished, jnp.exp(linear("catch")) * luck, 0)
        if year is not None:
            landed, (ends, renewal) = jnp.clip(landed, 0, year.most - year.taken), events
            year = year._replace(taken=year.taken + landed)
            year = jax.lax.cond(ends, _Year.next, lambda same, _: same, year, renewal)
        today = Season(1.0 * closed, fished * boats, landed, {} if year is None else year.state)
        return (today.closed, landed, catch, year), today

    zero = jnp.zeros(())
    start = zero, zero, zero, None if coupling is None else _Year.of(*coupling[:2])
    return jax.lax.scan(day, start, (given, filled, uniforms, tickets, luck, events))[1]
