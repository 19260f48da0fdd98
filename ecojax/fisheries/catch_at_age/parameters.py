"""The parameters of a catch-at-age model, with starts from its data."""

from itertools import compress

import jax
import jax.numpy as jnp
import numpy as np

from ecojax.core import Parameter, Params
from ecojax.core.tiers import tiered
from ecojax.fisheries.catch_at_age.observations import ObservedStock
from ecojax.likelihoods.stocks import age_dynamics as dynamics
from ecojax.likelihoods.stocks.observations import FIRST_LOGISTIC
from ecojax.likelihoods.stocks.population import Stock

_F = 0.3  # at which the starting stock is in equilibrium
_NO_FISHING = 1e-10
_SD = 0.3


def declared(model: ObservedStock) -> dict[str, Parameter]:
    """Coefficients that no weighted observation depends on are fixed."""
    population, labels = model.population, model.info.details
    shape = _selectivity(model)
    shapes = {name: np.asarray(one.start, dtype=float) for name, one in shape.items()}
    start = jax.device_get(_scale(model.bare(), shapes))
    recruits = float(np.exp(start["log_recruits"][0]))
    parameters = {"R0": Parameter(recruits * (1 if population.unfished_start else 1.3), "positive")}
    if population.curve != "constant":
        highest = np.inf if population.curve == "ricker" else 1
        parameters["steepness"] = Parameter(0.75, (0.2, highest))
    parameters["recruitment_sd"] = Parameter(0.6, "positive", at_zero="")
    if labels.ar1:
        parameters["recruitment_rho"] = Parameter(0.2, (-1, 1))
    if not population.unfished_start:
        parameters["initial_recruits"] = Parameter(recruits, "positive")
    parameters["M_scale"] = Parameter(1.0, "positive", fixed=not labels.estimate_M)
    parameters |= shape | _observation(model, start["q"])
    years, ages = [str(year) for year in labels.years], [str(age) for age in population.ages]
    effects = {"log_recruits": years, "log_initial": ages[1:]}
    if population.state_space:
        parameters |= {
            "initial_fishing": Parameter(start["fishing"][0], "positive"),
            "fishing_sd": Parameter(0.2, "positive"),
            "fishing_rho": Parameter(0.7, (-1, 1)),
            "survival_sd": Parameter(0.2, "positive", at_zero=""),
        }
        walks = ages[: population.free_ages + 1]
        effects["log_survivors"] = [f"{year},{age}" for year in years[1:] for age in ages[1:]]
        effects["log_fishing"] = [f"{year},{age}" for year in years for age in walks]
    else:
        level = np.where(labels.closed, _NO_FISHING, start["fishing"])
        unseen = ~np.asarray(model.catches.weights).any(0)
        parameters["fishing"] = Parameter(level, "positive", labels=years, fixed=unseen)
    return parameters | {
        name: Parameter(start[name], random=True, labels=names) for name, names in effects.items()
    }


def wide_priors(model: ObservedStock) -> dict[str, object]:
    """For what has the data's units, or would have no proper prior."""
    from numpyro.distributions import LogNormal, Normal

    parameters, ages = declared(model), model.population.ages
    scales = {"R0": 2.0, "initial_recruits": 2.0, "q": 3.0, "M_scale": 0.4, "catch_scale": 0.5}
    priors: dict[str, object] = {
        name: LogNormal(np.log(parameters[name].start), sd)
        for name, sd in scales.items()
        if name in parameters
    }
    priors |= dict.fromkeys(("fishing", "initial_fishing"), LogNormal(np.log(_F), 2.0))
    priors |= dict.fromkeys(("age50", "peak", "index_age50"), Normal(ages.mean(), len(ages) / 2))
    priors["selectivity"] = LogNormal(0.0, 3.0)
    return {name: prior for name, prior in priors.items() if name in parameters}


def _selectivity(model: ObservedStock) -> dict[str, Parameter]:
    """Of the fishery and the indices. Each starts by rising to the commonest age in its sample."""
    population = model.population
    ages, width = population.ages, 1 + len(population.ages) / 8
    peak = _commonest_age(model, None)
    parameters = {
        "logistic": {"age50": Parameter(peak - 0.5), "width": Parameter(width, "positive")},
        "dome": {
            "peak": Parameter(peak + 0.5),
            "rise": Parameter(width, "positive"),
            "fall": Parameter(3 * width, "positive"),
        },
        "free": {
            "selectivity": Parameter(
                np.exp(np.minimum(ages - peak, 0) / width)[: population.free_ages],
                "positive",
                labels=[str(age) for age in ages[: population.free_ages]],
            )
        },
    }[population.selectivity]
    own = np.flatnonzero(np.array(model.surveys.curves) >= FIRST_LOGISTIC)
    if len(own):
        sampled = {one.series for one in model.compositions if one.weight * one.sizes.sum() > 0}
        names = [model.info.details.indices.names[series] for series in own]
        idle = [not (s in sampled or model.surveys.weights[s].any()) for s in own]
        middles = np.array([_commonest_age(model, int(series)) - 0.5 for series in own])
        widths = np.full(len(own), width)
        parameters["index_age50"] = Parameter(middles, labels=names, fixed=idle)
        parameters["index_width"] = Parameter(widths, "positive", labels=names, fixed=idle)
    return parameters


def _commonest_age(model: ObservedStock, series: int | None) -> float:
    """Lengths are shared among the ages that could have them. The plus group does not count."""
    ages = model.population.ages
    found = np.asarray(model.population.biology.maturity).mean(0) >= 0.5
    for sample, shares in zip(model.compositions, model.shares, strict=True):
        if sample.series == series:
            found = np.asarray(sample.key) @ (np.asarray(sample.sizes) @ np.asarray(shares))
    if series is None and model.catches.by_age:
        found = (np.exp(model.log_catch) * (np.asarray(model.catches.weights) > 0)).sum(1)
    return float(ages[found[:-1].argmax()])


def _observation(model: ObservedStock, q: np.ndarray) -> dict[str, Parameter]:
    labels, catches, surveys = model.info.details, model.catches, model.surveys
    groups, known = labels.catch_groups, labels.catch_sd
    parameters = {
        "catch_sd": Parameter(
            np.full(len(groups) if len(groups) > 1 else (), known or _SD),
            "positive",
            labels=groups if len(groups) > 1 else None,
            fixed=known is not None,
        )
    }
    if (scaled := np.asarray(catches.scaled)).size:
        parameters["catch_scale"] = Parameter(
            np.ones(scaled.shape[1]),
            "positive",
            labels=[str(year) for year in compress(labels.years, scaled.sum(1) > 0)],
            fixed=~(np.asarray(catches.weights).any(0) @ scaled),
        )
    used = np.asarray(surveys.weights).any(1)
    idle = ~(used @ np.asarray(surveys.groups))
    return parameters | {
        "q": Parameter(q, "positive", labels=labels.indices.names, fixed=~used),
        "index_sd": Parameter(
            np.full(len(idle), _SD), "positive", labels=labels.index_groups, fixed=idle
        ),
    }


@tiered
def _scale(model: ObservedStock, shapes: Params) -> Params:
    """A steady stock that gives the typical catch at a moderate F, and each year's F from it."""
    population, biology = model.population, model.population.biology
    selectivity = jnp.exp(population.log_selectivity(shapes)) * jnp.ones_like(biology.weight)
    mortality = _F * selectivity + biology.natural_mortality
    alive = dynamics.survivorship(mortality, population.plus_group)
    stock = Stock.of(jnp.log(alive), _F * selectivity, biology)
    ones = {
        "q": jnp.ones(len(model.log_index)),
        "catch_scale": jnp.ones(model.catches.scaled.shape[1]),
    }
    expected = model.expected(shapes | ones, stock)

    def mean(values: jax.Array, weights: jax.Array, axis: int | None) -> jax.Array:
        seen = weights > 0
        return jnp.where(seen, values, 0).sum(axis) / jnp.maximum(seen.sum(axis), 1)

    excess = model.log_catch - expected.log_catch
    log_recruits = mean(excess, model.catches.weights, None)
    log_level = np.log(_F) + mean(excess - log_recruits, model.catches.weights, 0).clip(-8, 1)
    logs = log_recruits + jnp.log(alive)
    log_q = mean(model.log_index - expected.log_index, model.surveys.weights, 1) - log_recruits
    return {
        "q": jnp.exp(log_q),
        "fishing": jnp.exp(log_level),
        "log_fishing": jnp.tile(log_level[:, None], population.free_ages + 1),
        "log_recruits": logs[:, 0],
        "log_initial": logs[0, 1:],
        "log_survivors": logs[1:, 1:],
    }
