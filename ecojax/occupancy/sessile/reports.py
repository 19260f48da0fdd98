"""Transitions, compositions and points' states, as tables."""

from collections.abc import Callable
from functools import cache
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import EcojaxError, Params, one_of, whole_number
from ecojax.core.tiers import tiered
from ecojax.core.verbs import PREDICT
from ecojax.inference import Fitted, Posterior
from ecojax.numerics import hmm
from ecojax.occupancy.sessile import likelihood
from ecojax.occupancy.sessile.model import ExactSessile, Sessile
from ecojax.occupancy.shared.reports import NewRows, new_rows

_Running = tuple[Sessile, Array]  # a model with its latest states, and the total so far

_FARTHEST = 10_000  # seasons ahead
_DRAWS = 500  # of the parameters, over which points' states are averaged
_SWEEPS = 4  # at each of them


@PREDICT.register(Sessile)
def predict(
    fit: Fitted[Sessile],
    what: Literal["transition", "stationary", "composition", "states"] = "transition",
    data: NewRows | None = None,
    *,
    ahead: int = 0,
    level: float = 0.95,
) -> pd.DataFrame:
    """Probabilities, with standard errors and intervals.

    Args:
        fit: A fit or a posterior.
        what: "transition"; "stationary"; "composition", as expected in each plot and season; or
            "states", the chance of each state at each point and season given the observations.
        data: A column `ahead`, for the composition just so many seasons after the last.
        ahead: How many seasons to project the composition beyond the last.
        level: The coverage of the intervals.
    """
    model, records = fit.model, fit.model.records
    hidden = ["states"] if type(model) is not Sessile else []
    one_of(what, "what", ["transition", "stationary", "composition", *hidden])
    if (ahead or data is not None) and what != "composition":
        raise EcojaxError("Only 'composition' can be projected. Leave out ahead and data.")
    if data is not None:
        if ahead:
            raise EcojaxError("The seasons ahead are in data. Leave out ahead.")
        return _at_horizons(fit, new_rows(data)[0].numbers("ahead", required=True), level)
    states, seasons = records.states, list(records.grid.seasons)
    if what == "states":
        index = pd.MultiIndex.from_product([records.grid.sites, seasons], names=["site", "season"])
        chances = _state_chances(fit).swapaxes(0, 1).reshape(len(index), -1)
        return pd.DataFrame(chances, index, pd.Index(states, name="state"))
    if what == "composition":
        seasons += [f"+{step + 1}" for step in range(whole_number(ahead, "ahead", 0, _FARTHEST))]
        axes = {"plot": records.plots, "season": seasons, "state": states}
        function = _composition(len(seasons))
    elif what == "transition":
        axes, function = {"from": states, "to": states}, _transition
    else:
        axes, function = {"state": states}, _stationary
    if len(records.plots) == 1:
        axes.pop("plot", None)
    # Levels in the order given, so that unstacking keeps the states in theirs.
    codes = np.indices([len(labels) for labels in axes.values()]).reshape(len(axes), -1)
    index = pd.MultiIndex(list(axes.values()), codes, names=list(axes))
    labels = index if len(axes) > 1 else index.get_level_values(0)
    return fit.delta(function, constraint="unit", labels=labels, level=level)


def _at_horizons(fit: Fitted[Sessile], horizons: np.ndarray, level: float) -> pd.DataFrame:
    steps = [whole_number(step, "ahead", 0, _FARTHEST) for step in horizons.tolist()]
    table = predict(fit, "composition", ahead=max(steps, default=0), level=level)
    records = fit.model.records
    rows = np.arange(len(table)).reshape(len(records.plots), -1, len(records.states))
    return table.iloc[rows[:, len(records.grid.seasons) - 1 :][:, steps].ravel()]


def _transition(model: Sessile, params: Params) -> Array:
    return likelihood.transition(params)


def _stationary(model: Sessile, params: Params) -> Array:
    return likelihood.stationary(likelihood.transition(params))


@cache
def _composition(seasons: int) -> Callable[..., Array]:
    return lambda model, params: likelihood.expected(params, seasons).swapaxes(0, 1)


def _state_chances(fit: Fitted[Sessile]) -> Float[np.ndarray, "seasons points states"]:
    """At the estimates of a fit, or averaged over a posterior."""
    if isinstance(fit, Posterior):
        flat = {key: value.reshape(-1, *value.shape[2:]) for key, value in fit.samples.items()}
        step = max(1, len(flat["move"]) // _DRAWS)
        draws = {key: value[::step] for key, value in flat.items()}
    else:
        draws = {key: value[None] for key, value in fit.params.items()}
    return np.asarray(_mean_states(fit.model.bare(), draws))


@tiered
def _mean_states(model: Sessile, draws: Params) -> Array:
    count, states = draws["move"].shape[:2]

    def add(carried: _Running, now: tuple[Params, Array]) -> tuple[_Running, None]:
        (model, total), (params, key) = carried, now
        if not isinstance(model, ExactSessile):
            chain, emission, _ = likelihood.hidden_chain(params, model.y, model.plots.plot)
            return (model, total + jnp.stack(hmm.smooth(chain, emission), axis=-1)), None

        def sweep(model: ExactSessile, key: Array) -> tuple[ExactSessile, None]:
            return model.sweep(params, key), None

        model = jax.lax.scan(sweep, model, jax.random.split(key, _SWEEPS))[0]
        return (model, total + jax.nn.one_hot(model.states, states)), None

    zeros = jnp.zeros((len(model.y), model.y.shape[-1], states))
    keys = jax.random.split(jax.random.key(0), count)
    return jax.lax.scan(add, (model, zeros), (draws, keys))[0][1] / count
