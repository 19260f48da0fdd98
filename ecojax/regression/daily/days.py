"""The probabilities of one day in the fishery, and a simulation of one day after another."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ecojax.core import Params, Scalar
from ecojax.predictors import Predictor
from ecojax.regression.daily.feedback import Feedback, Values, history
from ecojax.regression.families import Gamma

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


class Stock(NamedTuple):
    """A stock whose year's catch is taken at mid-year, as in Pope's approximation."""

    biomass: Scalar
    previous_biomass: Scalar
    survival: Scalar  # over half a year
    year_ends: Bool[Array, " days"]
    recruitment: Days  # joins on the last day of each year


class Season(NamedTuple):
    closed: Days
    boats: Days
    catch: Days
    biomass: Scalar  # at the end, if there is a stock


def simulate_days(
    parts: Mapping[str, Part],
    setting: Setting,
    params: Params,
    key: PRNGKeyArray,
    stock: Stock | None = None,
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
    events = None if stock is None else (stock.year_ends, stock.recruitment)

    def day(before: Any, today: Any) -> tuple[Any, Any]:
        closed, catch, earlier, (biomass, previous, taken) = before
        given, setting, (closing, fishing), tickets, luck, events = today
        if stock is None:
            biomass, previous = setting.biomass, setting.previous_biomass
        state: Values = {"biomass": biomass, "previous_biomass": previous}
        state = {**state, **history(closed, catch, earlier, setting.threshold)}

        def linear(name: str) -> Array:
            if name not in parts:
                return jnp.array(-jnp.inf)
            return parts[name].with_feedback(
                params, given[name], parts[name].feedback.columns(state)
            )

        chance = jax.nn.sigmoid(linear("closure"))
        if closure_rate is not None:
            chance = jnp.where(jnp.isnan(closure_rate), chance, closure_rate)
        closed = closing < chance
        fished = ~closed & (fishing < jax.nn.sigmoid(linear("fishing")))
        boats = 1.0 + (tickets < jax.nn.sigmoid(linear("boats"))).sum()
        state = {**state, "boats": boats}
        landed = jnp.where(fished, jnp.exp(linear("catch")) * luck, 0)
        if stock is not None:
            left = biomass * stock.survival - taken
            landed, (ends, recruits) = jnp.clip(landed, 0, left), events
            biomass, previous, taken = (
                jnp.where(ends, (left - landed) * stock.survival + recruits, biomass),
                jnp.where(ends, biomass, previous),
                jnp.where(ends, 0, taken + landed),
            )
        after = 1.0 * closed, landed, catch, (biomass, previous, taken)
        return after, (1.0 * closed, fished * boats, landed)

    zero = jnp.zeros(())
    start = zero, zero, zero, (zero, zero, zero) if stock is None else (*stock[:2], zero)
    last, (closed, boats, catch) = jax.lax.scan(
        day, start, (given, filled, uniforms, tickets, luck, events)
    )
    return Season(closed, boats, catch, last[3][0])
