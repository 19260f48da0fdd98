"""The density and the draws of each source of data, from the arrays of `catch_at_age`."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.likelihoods.calls import Arrays
from ecojax.likelihoods.densities import normal
from ecojax.likelihoods.stocks.fleets import as_fished
from ecojax.likelihoods.stocks.observations import FLAT, Catches, Composition, Surveys
from ecojax.likelihoods.stocks.population import Grid, Stock

# Each lognormal source's sd, and the axes of both.
LOGNORMAL = {
    "catch": ("catch_sd", "years ages"),
    "indices": ("index_sd", "years indices"),
    "total_catch": ("total_catch_sd", "years"),
}
# What has a first axis of fleets, if `fishing` has.
BY_FLEET = (
    *("fishing", "catch", "total_catch", "aged", "catch_sd", "total_catch_sd", "sample_size"),
    *("catch_weight", "ageing_error", "length_key"),
)


def log_densities(name: str, given: Arrays, stock: Stock) -> Array:
    return _by_fleet(_log_densities, name, given, stock)


def drawn(name: str, given: Arrays, stock: Stock, key: PRNGKeyArray) -> Array:
    return _by_fleet(_drawn, name, given, stock, key)


def _by_fleet(
    function: Callable[..., Array], name: str, given: Arrays, stock: Stock, *keys: PRNGKeyArray
) -> Array:
    def one(own: Arrays, *keys: PRNGKeyArray) -> Array:
        met = as_fished(stock, own["fishing"], own.get("catch_weight", given["weight"]))
        return function(name, given | own, met, *keys)

    if name not in BY_FLEET:
        return function(name, given, stock, *keys)
    own, fishing = {key: given[key] for key in BY_FLEET if key in given}, given["fishing"]
    if fishing.ndim == 2:
        return one(own, *keys)
    return jax.vmap(one)(own, *(jax.random.split(key, len(fishing)) for key in keys))


def _log_densities(name: str, given: Arrays, stock: Stock) -> Array:
    if name == "aged":
        counts = jnp.nan_to_num(given["aged"])
        sample, expected = _sample(sizes := counts.sum(1), given, stock)
        return sample.log_densities(counts / jnp.where(sizes > 0, sizes, 1)[:, None], expected)
    seen = ~jnp.isnan(given[name])
    errors = jnp.log(jnp.where(seen, given[name], 1)) - _log_expected(name, given, stock, seen)
    return jnp.where(seen, normal(errors, jnp.where(seen, given[LOGNORMAL[name][0]], 1)), 0)


def _drawn(name: str, given: Arrays, stock: Stock, key: PRNGKeyArray) -> Array:
    if name == "aged":
        sizes = given["sample_size"] * stock.fishing.any(1)
        sample, expected = _sample(sizes, given, stock)
        counts = jnp.round(sample.draw(key, expected) * sizes[:, None])
        return jnp.where(sizes[:, None] > 0, counts, jnp.nan)
    sd = given[LOGNORMAL[name][0]]
    logs = _log_expected(name, given, stock, jnp.ones(sd.shape, bool))
    values = jnp.exp(logs + sd * jax.random.normal(key, logs.shape))
    return jnp.where(values > 0, values, jnp.nan)


def _fished_where(stock: Stock, seen: Array) -> list[Stock]:
    """A closed year has no log catch, which must not reach a gradient if none was observed."""
    return [stock._replace(fishing=jnp.where(seen, stock.fishing, 1))]


def _log_expected(name: str, given: Arrays, stock: Stock, seen: Array) -> Array:
    """Of a lognormal source, in its own shape. It is arbitrary where that is not `seen`."""
    years, ages = stock.numbers.shape
    if name == "indices":
        count = len(given["timing"])
        worth = jnp.where(seen[..., None], given["q"], 1).swapaxes(0, 1)
        covered, every = jnp.ones((count, ages), bool), tuple(range(count))
        groups = jnp.eye(count, dtype=bool)
        surveys = Surveys(seen.T, groups, covered, worth, given["timing"], (FLAT,) * count, every)
        available = surveys.available({}, stock, np.arange(ages))
        return surveys.log_mean({"q": jnp.ones(count)}, stock, available).T
    by_year = seen.reshape(years, -1)
    groups, scaled = jnp.ones((by_year.shape[1], 1), bool), jnp.zeros((years, 0), bool)
    misread = given.get("ageing_error") if name == "catch" else None
    catches = Catches(by_year.T, groups, scaled, (misread,), by_age=(name == "catch",))
    # Misread fish of an age that is missing still add to the others.
    fleets = _fished_where(stock, by_year) if misread is None else [stock]
    return catches.log_mean({}, fleets).T.reshape(seen.shape)


def _sample(sizes: Float[Array, " years"], given: Arrays, stock: Stock) -> tuple[Composition, Grid]:
    """The samples of the catch, and their expected shares."""
    key = given.get("length_key", given.get("ageing_error", jnp.eye(stock.numbers.shape[1])))
    sample = Composition(sizes, jnp.ones(()), key, jnp.arange(key.shape[1]), series=None)
    return sample, sample.expected({}, _fished_where(stock, sizes[:, None] > 0), {})
