"""The residuals of a catch-at-age fit."""

import jax
import jax.numpy as jnp
import pandas as pd
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from ecojax.core import Params
from ecojax.core.tiers import tiered
from ecojax.core.verbs import RESIDUALS
from ecojax.fisheries.catch_at_age.model import CatchAtAge
from ecojax.fisheries.catch_at_age.observations import catch_names
from ecojax.fisheries.shared.one_step import Linearised, one_step_table
from ecojax.fisheries.shared.stock import stock_of
from ecojax.inference import Fitted
from ecojax.likelihoods.stocks.yearly import Measured

_CATCH_TIME = 1.0  # a year's catch is known at its end


@RESIDUALS.register(CatchAtAge)
def residuals(fit: Fitted[CatchAtAge]) -> pd.DataFrame:
    """Standardised one-step-ahead residuals, by series and year.

    A composition is judged by its mean age or length, as in Francis (2011).
    """
    stock_of(fit, purpose="residuals", sampled=True)
    model, labels = fit.model, fit.model.info.details
    timing, ages = labels.indices.timing, model.population.ages
    catches = dict(zip(catch_names(labels.fleets), model.catches.by_age, strict=True))
    series = [
        (name, _CATCH_TIME)
        for catch, by_age in catches.items()
        for name in ([f"{catch} age {age}" for age in ages] if by_age else [catch])
    ]
    series += zip(labels.indices.names, timing, strict=True)
    for sample, one in zip(labels.samples, model.compositions, strict=True):
        when = _CATCH_TIME if one.series is None else timing[one.series]
        series.append((f"{sample.source} mean {sample.measure}", when))
    linear = _linearised(model.bare(), fit.params)
    table = one_step_table(linear, series, labels.years, unlogged=len(labels.samples))
    # A total catch is matched by that year's own F, so its residual would test nothing.
    totals = [catch for catch, by_age in catches.items() if not by_age]
    return table if model.population.state_space else table[~table.index.isin(totals, "series")]


@tiered
def _linearised(model: CatchAtAge, params: Params) -> Linearised:
    population = model.population
    errors = population.errors(params, population.stock(params))
    noise, restore = ravel_pytree({name: one.value / one.sd for name, one in errors.items()})

    def means(noise: Array) -> Array:
        return _measured(model, population.unfold(params, restore(noise))).mean

    return Linearised(_measured(model, params), jax.jacfwd(means)(noise), noise)


def _measured(model: CatchAtAge, params: Params) -> Measured:
    """Log catches, log indices, and then the mean age or length of each composition."""
    expected = model.expected(params, model.population.stock(params))
    rows = [
        (model.log_catch, expected.log_catch, model.catches.sd(params), model.catches.weights),
        (model.log_index, expected.log_index, model.surveys.sd(params), model.surveys.weights),
    ]
    for one, shares, chances in zip(model.compositions, model.shares, expected.shares, strict=True):
        mean, sizes = chances @ one.middles, one.sizes * one.weight
        variance = (chances @ one.middles**2 - mean**2) / jnp.where(sizes > 0, sizes, 1)
        rows.append((shares @ one.middles, mean, jnp.sqrt(variance), sizes))
    columns = zip(*(jnp.broadcast_arrays(*row) for row in rows), strict=True)
    return Measured(*map(jnp.vstack, columns))
