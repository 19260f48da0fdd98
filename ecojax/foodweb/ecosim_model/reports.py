"""Predictions and residuals of fitted series, and the run at the estimates."""

import dataclasses
from typing import Literal, get_args

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import Params, one_of
from ecojax.core.tiers import tiered
from ecojax.core.verbs import PREDICT, RESIDUALS
from ecojax.foodweb.ecosim.diets import link_index, links_of, yearly_feeding
from ecojax.foodweb.ecosim.result import Ecosim
from ecojax.foodweb.ecosim.steps import run_checked
from ecojax.foodweb.ecosim_model.model import SeriesModel
from ecojax.inference import Fit, Fitted, model_of
from ecojax.likelihoods.webs.arena import Watched
from ecojax.likelihoods.webs.balance import balance
from ecojax.likelihoods.webs.dynamics import by_year, integrate
from ecojax.likelihoods.webs.series import Observed

What = Literal["biomass", "catch", "observations", "diet", "consumption", "predation_mortality"]


@PREDICT.register(SeriesModel)
def predict(
    fit: Fitted[SeriesModel], what: What = "biomass", *, level: float = 0.95
) -> pd.DataFrame:
    """The fitted course of the web, with intervals.

    Args:
        what: Annual "biomass", "catch", "consumption" or "predation_mortality" of every group;
            each prey's share of each "diet"; or the expected "observations".
        level: The coverage of the intervals.
    """
    if one_of(what, "what", get_args(What)) == "observations":
        return residuals(fit, level=level)
    run = fit.model.info.details.run
    index = pd.MultiIndex.from_product([run.period.labels, run.annual_biomass.columns])
    links, groups = links_of(run), np.arange(len(run.web.names.groups))
    if what == "diet":
        labels = link_index(run, links)
        return fit.delta(_shares, links, constraint="unit", labels=labels, level=level).sort_index()
    if what in ("consumption", "predation_mortality"):
        owners = (links.predator if what == "consumption" else links.prey)[:, None] == groups
        arguments = links, owners, what == "consumption"
        return fit.delta(_totals, *arguments, constraint="positive", labels=index, level=level)
    return fit.delta(_annual, what == "catch", constraint="positive", labels=index, level=level)


@RESIDUALS.register(SeriesModel)
def residuals(fit: Fitted[SeriesModel], *, level: float = 0.95) -> pd.DataFrame:
    """Each observed `value`, its `estimate`, and the log of their ratio as `residual`.

    Args:
        level: The coverage of the estimates' intervals.
    """
    data, table = fit.model.to_frame(), fit.delta(_expected, constraint="positive", level=level)
    if (shares := (data["kind"] == "diet").to_numpy()).any():
        bounded = fit.delta(_some_expected, np.flatnonzero(shares), constraint="unit", level=level)
        table.loc[shares] = bounded.to_numpy()
    table = data.join(table.reset_index(drop=True))
    return table.assign(residual=np.log(table["value"] / table["estimate"]))


def fitted_run(fit: Fit) -> Ecosim:
    """The run at a fit's estimates, to plot, extend into the future or analyse further."""
    refusal = "fitted_run takes what ej.fit returned for an ecosim_model."
    model = model_of(fit if isinstance(fit, Fit) else None, SeriesModel, refusal)
    run = model.info.details.run
    setup = jax.device_get(_setup_at(model.bare(), fit.params))
    state = balance(setup.inputs, setup.plan)
    web = dataclasses.replace(run.web, inputs=setup.inputs, state=state, recipe=None)
    notes = [*run.remarks, *([] if web.balanced else [web.message])]
    setup, trajectory = run_checked(setup, web.names, notes, refine=run.refine)
    return Ecosim(web, setup, trajectory, run.period, run.dated, run.refine, tuple(notes))


def _expected(model: SeriesModel, params: Params) -> Observed:
    return model.expected(params)


def _some_expected(model: SeriesModel, params: Params, rows: Array) -> Array:
    return model.expected(params)[rows]


def _shares(model: SeriesModel, params: Params, links: Watched) -> Array:
    eaten = yearly_feeding(model.setup_at(params), links)[0]
    whole = eaten @ (links.predator[:, None] == links.predator)
    return (eaten / jnp.where(whole > 0, whole, 1)).ravel()


def _totals(
    model: SeriesModel, params: Params, links: Watched, owners: Array, eaten: bool
) -> Array:
    return (jnp.where(eaten, *yearly_feeding(model.setup_at(params), links)) @ owners).ravel()


def _annual(model: SeriesModel, params: Params, catch: bool) -> Array:
    run = integrate(model.setup_at(params))
    return by_year(jnp.where(catch, run.catch.sum(2), run.mean_biomass / 12)).ravel()


_setup_at = tiered(SeriesModel.setup_at)
