"""The equations of an age-structured stock, on arrays whose last axis is age.

Rates are instantaneous and per year, and numbers are those at the start of the year.
"""

from typing import Literal, NamedTuple, TypeAlias

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from ecojax.numerics.roots import newton

ByAge: TypeAlias = Float[Array, "*batch ages"]
Total: TypeAlias = Float[Array, "*batch"]
Equation: TypeAlias = Literal["baranov", "pope"]
Curve: TypeAlias = Literal["beverton_holt", "ricker", "hockey_stick", "constant"]

HIGHEST_F = 5.0
_STEEPEST = 1 - 1e-12


class Biology(NamedTuple):
    """The last two are the shares of a year's F and M that come before spawning."""

    natural_mortality: ByAge
    weight: ByAge
    catch_weight: ByAge
    maturity: ByAge
    F_before_spawning: ByAge
    M_before_spawning: ByAge


class Recruitment(eqx.Module):
    """Log recruits are the log of the curve plus an AR(1) deviation with innovations of `sd`."""

    a: Total
    b: Total
    sd: Total
    rho: Total
    deviation: Total  # that of the last year
    curve: Curve = eqx.field(static=True)

    def median(self, spawners: Total) -> Total:
        return recruits(self.curve, self.a, self.b, spawners)

    def next_deviation(self, deviation: Total, noise: Total) -> Total:
        return self.rho * deviation + self.sd * noise


def survivorship(total_mortality: ByAge, plus_group: bool) -> ByAge:
    """Numbers at age for each recruit, in equilibrium."""
    alive = jnp.exp(total_mortality - jnp.cumsum(total_mortality, axis=-1))
    if not plus_group:
        return alive
    oldest = alive[..., -1:] / -jnp.expm1(-total_mortality[..., -1:])
    return jnp.concatenate([alive[..., :-1], oldest], axis=-1)


def catch_numbers(
    numbers: ByAge, fishing: ByAge, natural_mortality: ByAge, equation: Equation = "baranov"
) -> ByAge:
    """Baranov's catch is spread over the year, and Pope's is all taken at its middle."""
    if equation == "pope":
        return -numbers * jnp.expm1(-fishing) * jnp.exp(-natural_mortality / 2)
    total = fishing + natural_mortality
    total = jnp.where(total > 0, total, 1e-100)
    return -numbers * fishing * jnp.expm1(-total) / total


def fishing_for_catch(
    catch: Total,
    numbers: ByAge,
    selectivity: ByAge,
    biology: Biology,
    equation: Equation = "baranov",
    *,
    limit: float = HIGHEST_F,
    steps: int = 10,
) -> Total:
    """The multiple of `selectivity` that takes this weight of catch, or `limit` if none does.

    Catch is concave in F, so Newton's steps rise to the root from zero and never overshoot.
    """

    def excess(level: Total) -> Total:
        fishing = level[..., None] * selectivity
        caught = catch_numbers(numbers, fishing, biology.natural_mortality, equation)
        return (caught * biology.catch_weight).sum(-1) - catch

    shape = jnp.broadcast_shapes(jnp.shape(catch), numbers.shape[:-1], selectivity.shape[:-1])
    return newton(excess, jnp.zeros(shape), steps, lambda level, _: jnp.clip(level, 0, limit))


def survivors(numbers: ByAge, total_mortality: ByAge, plus_group: bool) -> ByAge:
    """Next year's numbers, with none yet at the first age."""
    alive = numbers * jnp.exp(-total_mortality)
    oldest = alive[..., -2:-1] + alive[..., -1:] if plus_group else alive[..., -2:-1]
    return jnp.concatenate([jnp.zeros_like(oldest), alive[..., :-2], oldest], axis=-1)


def with_recruits(numbers: ByAge, recruited: Total) -> ByAge:
    first = jnp.arange(numbers.shape[-1]) == 0
    return jnp.where(first, jnp.asarray(recruited)[..., None], numbers)


def step(numbers: ByAge, total_mortality: ByAge, recruited: Total, plus_group: bool) -> ByAge:
    """One year on."""
    return with_recruits(survivors(numbers, total_mortality, plus_group), recruited)


def spawning_biomass(numbers: ByAge, fishing: ByAge, biology: Biology) -> Total:
    before = biology.F_before_spawning * fishing
    before += biology.M_before_spawning * biology.natural_mortality
    return (numbers * jnp.exp(-before) * biology.weight * biology.maturity).sum(-1)


def recruits(curve: Curve, a: Total, b: Total, spawners: Total) -> Total:
    """`a` is the slope at the origin, but for the constant, of which it is the level."""
    match curve:
        case "beverton_holt":
            return a * spawners / (1 + b * spawners)
        case "ricker":
            return a * spawners * jnp.exp(-b * spawners)
        case "hockey_stick":
            return a * jnp.minimum(spawners, b)
    return a * jnp.ones_like(spawners)


def equilibrium_recruits(curve: Curve, a: Total, b: Total, per_recruit: Total) -> Total:
    """Where the curve meets the line of `per_recruit` spawners, or zero if the stock collapses."""
    replacement = a * per_recruit
    match curve:
        case "beverton_holt":
            return jnp.maximum(replacement - 1, 0) / (b * per_recruit)
        case "ricker":
            return jnp.log(jnp.maximum(replacement, 1)) / (b * per_recruit)
        case "hockey_stick":
            return jnp.where(replacement >= 1, a * b, 0)
    return a * jnp.ones_like(per_recruit)


def from_steepness(
    curve: Curve, unfished: ArrayLike, steepness: ArrayLike, per_recruit: ArrayLike
) -> tuple[Array, Array]:
    """`a` and `b` from the unfished recruits, and the share of them at a fifth of the spawners."""
    spawners = jnp.asarray(unfished * per_recruit)
    match curve:
        case "beverton_holt":
            compensation = 4 * steepness / (1 - jnp.minimum(steepness, _STEEPEST))
            return compensation / per_recruit, (compensation - 1) / spawners
        case "ricker":
            log_compensation = 1.25 * jnp.log(5 * steepness)
            return jnp.exp(log_compensation) / per_recruit, log_compensation / spawners
        case "hockey_stick":
            return jnp.asarray(5 * steepness / per_recruit), spawners / (5 * steepness)
    return jnp.asarray(unfished), jnp.zeros_like(spawners)
