"""The residuals of a catch-at-age fit, and its data as tables."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from ecojax.core import Params
from ecojax.core.tiers import tiered
from ecojax.fisheries.catch_at_age.model import CatchAtAge
from ecojax.fisheries.shared.age_tables import age_frame
from ecojax.fisheries.shared.columns import runs
from ecojax.fisheries.shared.one_step import one_step_errors
from ecojax.likelihoods.stocks.observations import Series

_CATCH_TIME = 1.0  # a year's catch is known at its end


class _Measured(NamedTuple):
    """Log catches, log indices, and then the mean age or length of each composition."""

    value: Series
    mean: Series
    sd: Series
    seen: Series


def one_step_residuals(model: CatchAtAge, params: Any) -> pd.DataFrame:
    """A composition is judged by its mean, as in Francis (2011)."""
    measured, slopes, noise = jax.device_get(_linearised(model.bare(), params))
    labels, ages = model.labels, model.population.ages
    catches = [f"catch age {age}" for age in ages] if model.catches.by_age else ["catch"]
    means = [f"{sample.source} mean {sample.measure}" for sample in labels.samples]
    names, timing = np.array([*catches, *labels.indices.names, *means]), labels.indices.timing
    sampled = [
        _CATCH_TIME if one.series is None else timing[one.series] for one in model.compositions
    ]
    delays = np.concatenate([np.full(len(catches), _CATCH_TIME), timing, sampled])

    series, times = chosen = np.nonzero(measured.seen)
    value, mean, sd = (part[chosen] for part in measured[:3])
    errors = value - mean, sd, slopes[chosen], noise
    residual, surprise = one_step_errors(*errors, times + delays[series])
    columns = np.column_stack([value, mean, value - surprise])
    logged = series < len(names) - len(means)
    columns[logged] = np.exp(columns[logged])
    keys = names[series].astype(object), labels.years[times]
    index = pd.MultiIndex.from_arrays(keys, names=["series", "year"])
    table = pd.DataFrame(columns, index, ["observed", "fitted", "predicted"]).assign(
        residual=residual
    )
    # A total catch is matched by that year's own F, so its residual would test nothing.
    return table if model.catches.by_age or model.population.state_space else table[series > 0]


def data_tables(model: CatchAtAge) -> dict[str, Any]:
    labels, ages, indices = model.labels, model.population.ages, model.labels.indices
    years = pd.Index(labels.years, name="year")
    catch = np.where(np.asarray(model.catches.weights) > 0, np.exp(model.log_catch), np.nan)
    catch[:, labels.closed] = 0
    totals = pd.DataFrame({"year": years, "catch": catch[0]})
    tables: dict[str, Any] = {
        "catch": age_frame(catch, ages, years).reset_index() if model.catches.by_age else totals
    }
    if indices.names:
        series, times = np.nonzero(np.isfinite(indices.values))
        settings = {
            "survey": indices.surveys,
            "age": [runs(ages[covered]) for covered in indices.ages],
            "kind": indices.kinds,
            "timing": indices.timing,
        }
        frame = pd.DataFrame(settings).iloc[series].reset_index(drop=True)
        values = np.exp(model.log_index)[series, times]
        tables["indices"] = frame.assign(year=years[times], value=values)
    for sample, one, shares in zip(labels.samples, model.compositions, model.shares, strict=True):
        frame = pd.DataFrame(np.asarray(shares), years, [f"{edge:g}" for edge in sample.bins])
        frame = frame.assign(sample_size=np.asarray(one.sizes)).query("sample_size > 0")
        tables.setdefault(f"{sample.measure}_compositions", {})[sample.source] = frame.reset_index()
    return tables


@tiered
def _linearised(
    model: CatchAtAge, params: Params
) -> tuple[_Measured, Float[Array, "series years noise"], Float[Array, " noise"]]:
    population = model.population
    errors = population.errors(params, population.stock(params))
    noise, restore = ravel_pytree({name: one.value / one.sd for name, one in errors.items()})

    def means(noise: Array) -> Series:
        return _measured(model, population.unfold(params, restore(noise))).mean

    return _measured(model, params), jax.jacfwd(means)(noise), noise


def _measured(model: CatchAtAge, params: Params) -> _Measured:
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
    return _Measured(*map(jnp.vstack, columns))
