"""Litter that decays month by month at a rate set by its site and the weather (Nishina 2016)."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from ecojax.core import Params
from ecojax.numerics.kalman import PerStep, System

REFERENCE_TEMPERATURE = 30.0


class Conditions(eqx.Module):
    """A treatment is a site with one set of covariates. A missing driver has no response."""

    temperature: Float[Array, "sites months"] | None
    rain: Float[Array, "sites months"] | None
    site: Int[Array, " treatments"]
    covariates: Float[Array, "treatments covariates"]
    months: int = eqx.field(static=True)


class Schedule(eqx.Module):
    """When each series is weighed. Intervals between weighings are cut into monthly pieces.

    Equal intervals, as of replicates or of years with the same climate, are held once.

    Attributes:
        cell: The treatment and month of a piece, as a flat position in `turnover`.
        length: Of a piece, in months; zero for padding.
        interval: Which interval leads up to each weighing.
        initial: The mean initial mass of a series' bags.
        bag: Each bag's initial mass, relative to that mean.
    """

    cell: Int[Array, "pieces intervals"]
    length: Float[Array, "pieces intervals"]
    interval: Int[Array, "steps series"]
    initial: Float[Array, " series"]
    bag: PerStep
    weighed: Bool[Array, "steps series"]


class Pools(NamedTuple):
    """Each pool's share of the initial mass, and its rate relative to k."""

    shares: tuple[Array | float, ...]
    rates: tuple[Array | float, ...]

    @staticmethod
    def of(params: Params) -> "Pools":
        if "fast_share" not in params:
            return Pools((1.0,), (1.0,))
        return Pools((params["fast_share"], 1 - params["fast_share"]), (1.0, params["slow_ratio"]))


def temperature_response(params: Params, temperature: Array) -> Array:
    return jnp.exp(jnp.log(params["q10"]) * (temperature - REFERENCE_TEMPERATURE) / 10)


def rain_response(params: Params, rain: Array) -> Array:
    """Von Bertalanffy's curve, which rises from 0 without rain towards 1."""
    power, wet = 1 - params["d"], rain > 0
    rise = -jnp.expm1(-params["c"] * power * jnp.where(wet, rain, 1))
    return jnp.where(wet, jnp.exp(jnp.log(rise) / power), 0)


def turnover(params: Params, conditions: Conditions) -> Float[Array, "treatments months"]:
    """The decay rate per month."""
    linear = jnp.zeros(len(conditions.site))
    if "site" in params:
        linear += jnp.asarray(params["site"])[conditions.site]
    if "rate" in params:
        linear += (conditions.covariates * params["rate"]).sum(1)
    rate = params["k"] * jnp.exp(linear)[:, None] * jnp.ones(conditions.months)
    if conditions.temperature is not None:
        rate *= temperature_response(params, conditions.temperature)[conditions.site]
    if conditions.rain is not None:
        rate *= rain_response(params, conditions.rain)[conditions.site]
    return rate


def remaining(params: Params, conditions: Conditions, schedule: Schedule) -> PerStep:
    """The expected share of the initial mass that is left at each weighing."""
    rate = turnover(params, conditions).ravel()[schedule.cell]
    exposure = jnp.cumsum((rate * schedule.length).sum(0)[schedule.interval], axis=0)
    pools = zip(*Pools.of(params), strict=True)
    return sum((share * jnp.exp(-rate * exposure) for share, rate in pools), jnp.zeros(()))


def system(params: Params, conditions: Conditions, schedule: Schedule, initial_sd: Array) -> System:
    """The monthly steps between two weighings, joined into one."""
    rate = turnover(params, conditions).ravel()[schedule.cell]
    lost = -jnp.expm1(-rate * schedule.length)
    # Part of a month gets the noise that makes the parts add up to one whole month.
    moving = rate > 1e-12
    whole = -jnp.expm1(-2 * jnp.where(moving, rate, 1))
    noises = jnp.where(moving, lost * (2 - lost) / whole, schedule.length)

    def join(before: tuple[Array, Array], piece: tuple[Array, Array]) -> tuple[tuple, None]:
        (slope, noise), (kept, added) = before, piece
        return (slope * kept, noise * kept**2 + added), None

    ones = jnp.ones(rate.shape[1])
    slope, noise = jax.lax.scan(join, (ones, 0 * ones), (1 - lost, noises))[0]
    return System(
        mean=schedule.initial,
        variance=jnp.full_like(schedule.initial, initial_sd**2),
        slope=slope[schedule.interval],
        noise=params["process_sd"] ** 2 * noise[schedule.interval],
        loading=schedule.bag,
        error=params["observation_sd"] ** 2,
    )
