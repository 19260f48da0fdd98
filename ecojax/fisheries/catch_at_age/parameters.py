"""The parameters of a catch-at-age model, with starts from its data."""

from functools import partial
from itertools import compress

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ecojax.core import Parameter, Params
from ecojax.core.tiers import tiered
from ecojax.fisheries.catch_at_age.gears import gear_parameters
from ecojax.fisheries.catch_at_age.observations import NO_FISHING, ObservedStock
from ecojax.likelihoods.stocks import age_dynamics as dynamics
from ecojax.likelihoods.stocks.population import Stock

_F = 0.3  # at which the starting stock is in equilibrium
_SD = 0.3


def declared(model: ObservedStock) -> dict[str, Parameter]:
    """Coefficients that no weighted observation depends on are fixed."""
    population, labels = model.population, model.info.details
    shape = gear_parameters(model)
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
    fishing, walks = _fishing(model, start["fishing"])
    if population.state_space:
        fishing["survival_sd"] = Parameter(0.2, "positive", at_zero="")
        effects["log_survivors"] = [f"{year},{age}" for year in years[1:] for age in ages[1:]]
    states = {
        name: Parameter(start[name], random=True, labels=names) for name, names in effects.items()
    }
    return parameters | fishing | states | walks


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
    priors |= {
        k: LogNormal(np.log(one.start), 1.0) for k, one in parameters.items() if "length" in k
    }
    return {name: prior for name, prior in priors.items() if name in parameters}


def _fishing(
    model: ObservedStock, levels: Float[np.ndarray, "fleets years"]
) -> tuple[dict[str, Parameter], dict[str, Parameter]]:
    """The coefficients of F, and its random effects. One fleet has no axis and no label."""
    population, labels, rows = model.population, model.info.details, model.catches.rows
    unseen = ~np.array([np.asarray(model.catches.weights)[own].any(0) for own in rows])
    fleets, pick = (labels.fleets, slice(None)) if population.several else (None, 0)
    years = [f"{fleet} {year}" for fleet in fleets or () for year in labels.years]
    years = years or [str(year) for year in labels.years]
    if not population.state_space:
        closed = np.array([labels.unfished[own].all(0) for own in rows])
        level = np.where(closed, NO_FISHING, levels)[pick]
        return {"fishing": Parameter(level, "positive", labels=years, fixed=unseen[pick])}, {}
    each = partial(Parameter, labels=fleets, fixed=np.asarray(unseen.all(1))[pick])
    ones, ages = np.ones(len(rows))[pick], population.ages[: population.free_ages + 1]
    walks = np.repeat(np.log(levels)[..., None], len(ages), -1)[pick]
    names = [f"{year},{age}" for year in years for age in ages]
    return {
        "initial_fishing": each(levels[pick, 0], "positive"),
        "fishing_sd": each(0.2 * ones, "positive"),
        "fishing_rho": each(0.7 * ones, (-1, 1)),
    }, {"log_fishing": Parameter(walks, random=True, labels=names)}


def _catch_sd(model: ObservedStock) -> Parameter:
    labels, catches = model.info.details, model.catches
    if len(labels.catch_groups) == 1:
        return Parameter(labels.catch_sd[0] or _SD, "positive", fixed=bool(labels.catch_sd[0]))
    groups = np.asarray(catches.groups)
    owners = np.array([groups[own].any(0) for own in catches.rows])
    known = np.array([sd or 0.0 for sd in labels.catch_sd]) @ owners
    idle = ~(np.asarray(catches.weights).any(1) @ groups) & model.population.several
    start = np.where(known > 0, known, _SD)
    return Parameter(start, "positive", labels=labels.catch_groups, fixed=(known > 0) | idle)


def _observation(model: ObservedStock, q: np.ndarray) -> dict[str, Parameter]:
    labels, catches, surveys = model.info.details, model.catches, model.surveys
    parameters = {"catch_sd": _catch_sd(model)}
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
    count, rows = len(population.fleets), model.catches.rows
    level = jnp.full((len(biology.weight), 1), _F / count)
    fishing = [fleet.fishing(shapes, population.ages, level) for fleet in population.fleets]
    total = sum(fishing[1:], fishing[0])
    alive = dynamics.survivorship(total + biology.natural_mortality, population.plus_group)
    stock = Stock.of(jnp.log(alive), total, biology)
    ones = {
        "q": jnp.ones(len(model.log_index)),
        "catch_scale": jnp.ones(model.catches.scaled.shape[1]),
    }
    expected = model.expected(shapes | ones, stock, population.by_fleet(shapes, stock, fishing))

    def mean(values: jax.Array, weights: jax.Array, axis: int | None) -> jax.Array:
        seen = weights > 0
        return jnp.where(seen, values, 0).sum(axis) / jnp.maximum(seen.sum(axis), 1)

    excess, weights = model.log_catch - expected.log_catch, model.catches.weights
    by_fleet = jnp.stack([mean(excess[own], weights[own], None) for own in rows])
    log_recruits = jax.nn.logsumexp(by_fleet) - np.log(count)
    yearly = jnp.stack([mean(excess[own] - log_recruits, weights[own], 0) for own in rows])
    log_level = np.log(_F / count) + yearly.clip(-8, 1 + np.log(count))
    logs = log_recruits + jnp.log(alive)
    log_q = mean(model.log_index - expected.log_index, model.surveys.weights, 1) - log_recruits
    return {
        "q": jnp.exp(log_q),
        "fishing": jnp.exp(log_level),
        "log_recruits": logs[:, 0],
        "log_initial": logs[0, 1:],
        "log_survivors": logs[1:, 1:],
    }
