"""Transitions, compositions and points' states, as tables and figures."""

from functools import cache
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import EcojaxError, Params
from ecojax.core.arguments import one_of, whole_number
from ecojax.core.figures import COLOURS, literal, panels
from ecojax.core.tiers import tiered
from ecojax.numerics import hmm
from ecojax.occupancy.dynamic.figures import draw_matrix, label_ticks
from ecojax.occupancy.sessile import likelihood
from ecojax.occupancy.sessile.model import ExactSessile, ExpectedSessile, Sessile

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS = 500  # of the parameters, over which points' states are averaged
_SWEEPS = 4  # at each of them


def predict(
    fit: Any, what: str = "transition", *, ahead: int = 0, level: float = 0.95
) -> pd.DataFrame:
    """Probabilities with intervals, from a fit or a posterior.

    Args:
        fit: Of a sessile model.
        what: "transition"; "stationary"; "composition", as expected in each plot and season; or
            "states", the chance of each state at each point and season given the looks.
        ahead: How many seasons to project the composition beyond the last.
        level: The coverage of the intervals.
    """
    model, records = fit.model, fit.model.records
    hidden = ["states"] if type(model) is not Sessile else []
    one_of(what, "what", ["transition", "stationary", "composition", *hidden])
    if ahead and what != "composition":
        raise EcojaxError("Only 'composition' can be projected. Leave out ahead.")
    states, seasons = records.states, list(records.grid.seasons)
    if what == "states":
        index = pd.MultiIndex.from_product([records.grid.sites, seasons], names=["site", "season"])
        chances = _state_chances(fit).swapaxes(0, 1).reshape(len(index), -1)
        return pd.DataFrame(chances, index, pd.Index(states, name="state"))
    if what == "composition":
        seasons += [f"+{step + 1}" for step in range(whole_number(ahead, "ahead", 0, 10_000))]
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


def _transition(model: Sessile, params: Params) -> Array:
    return likelihood.transition(params)


def _stationary(model: Sessile, params: Params) -> Array:
    return likelihood.stationary(likelihood.transition(params))


@cache
def _composition(seasons: int) -> Any:
    return lambda model, params: likelihood.expected(params, seasons).swapaxes(0, 1)


def _state_chances(fit: Any) -> Float[np.ndarray, "seasons points states"]:
    """At the estimates of a fit, or averaged over a posterior."""
    if hasattr(fit, "samples"):
        flat = {key: value.reshape(-1, *value.shape[2:]) for key, value in fit.samples.items()}
        step = max(1, len(flat["move"]) // _DRAWS)
        draws = {key: value[::step] for key, value in flat.items()}
    else:
        draws = {key: value[None] for key, value in fit.params.items()}
    return np.asarray(_mean_states(fit.model.bare(), draws))


@tiered
def _mean_states(model: ExpectedSessile | ExactSessile, draws: Params) -> Array:
    count, states = draws["move"].shape[:2]

    def add(carried: tuple[Any, Array], now: tuple[Params, Array]) -> tuple[Any, None]:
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


def plot(fit: Any, *, ahead: int = 0) -> "Figure":
    """The transition matrix, and each plot's composition beside what was seen."""
    records, y = fit.model.records, np.asarray(fit.model.y)
    count, plots = len(records.states), records.plots
    figure, (first, *others) = panels(1 + len(plots), size=(max(5.2, 0.5 * count), 4.0))
    draw_matrix(first, "transition", predict(fit)["estimate"].unstack("to"))
    table = predict(fit, "composition", ahead=ahead)
    bands = table[["estimate", "lower", "upper"]].to_numpy().reshape(len(plots), -1, count, 3)
    seasons = table.index.unique("season")
    settled, steps = predict(fit, "stationary")["estimate"].to_numpy(), np.arange(len(seasons))
    for index, axes in enumerate(others):
        seen = (y[..., records.plot == index, None] == np.arange(count)).sum((1, 2))
        totals = seen.sum(1, keepdims=True)
        seen = seen / np.where(totals > 0, totals, np.nan)
        for state, label in enumerate(records.states):
            estimate, lower, upper = bands[index, :, state].T
            colour = COLOURS[state % len(COLOURS)]
            style = ("-", "--", ":", "-.")[state // len(COLOURS) % 4]
            axes.fill_between(steps, lower, upper, color=colour, alpha=0.15, linewidth=0)
            axes.plot(steps, estimate, style, color=colour, label=f" {literal(label)}")
            axes.plot(seen[:, state], "o", color=colour, markersize=3)
            axes.plot(len(steps), settled[state], "<", color=colour)
        label_ticks(axes, seasons)
        axes.set(xlabel="season", ylabel="share of points", ylim=(0, None))
        name = f"{literal(plots[index])}\n" if len(plots) > 1 else ""
        axes.set_title(f"{name}lines: expected; dots: seen; triangles: stationary", size="medium")
    others[-1].legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")
    return figure
