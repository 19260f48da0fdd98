"""The stock against its MSY points, and its path under a plan."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ecojax.core import Scalar
from ecojax.fisheries.shared.age_stock import AgeState
from ecojax.fisheries.shared.equilibrium import MsyPoints, msy_points
from ecojax.fisheries.shared.stock import Control, Plan
from ecojax.likelihoods.stocks import age_dynamics as dynamics


def if_found(points: MsyPoints, value: Array) -> Array:
    """NaN where the yield has no peak, or the stock no equilibrium."""
    return jnp.where((points.Fmsy < dynamics.HIGHEST_F) & (points.Bmsy > 0), value, jnp.nan)


def status(spawners: Array, fishing: Array, points: MsyPoints) -> dict[str, Array]:
    ratios = {"B/Bmsy": spawners / points.Bmsy, "F/Fmsy": fishing / points.Fmsy}
    return {"B": spawners, "F": fishing} | jax.tree.map(lambda x: if_found(points, x), ratios)


def projected(
    state: AgeState,
    last_f: Scalar,
    survival_sd: Scalar | float,
    plan: Plan,
    noise: Float[Array, "years ages"],
) -> dict[str, Array]:
    """Spawners go on one year past the plan, with its last level for any F before spawning.

    The noise of the first age is that of recruitment, and the rest is that of survival.
    """
    curve, biology, points = state.recruitment, state.biology, msy_points(state)
    assert curve is not None
    unit = jnp.array([1.0, 1.0, last_f, if_found(points, points.Fmsy)])[plan.control]

    def advance(carry: tuple, year: tuple[Scalar, Array]) -> tuple[tuple, tuple]:
        (older, parents, deviation), (level, noise) = carry, year
        older *= jnp.exp(survival_sd * noise)
        deviation = curve.next_deviation(deviation, noise[0])

        def fished(spawners: Scalar) -> tuple[Array, Scalar, Scalar]:
            numbers = dynamics.with_recruits(older, curve.median(spawners) * jnp.exp(deviation))
            needed = dynamics.fishing_for_catch(
                level, numbers, state.selectivity, biology, steps=20
            )
            f = jnp.where(plan.control == Control.CATCH, needed, level * unit)
            return numbers, f, dynamics.spawning_biomass(numbers, f * state.selectivity, biology)

        numbers, f, spawners = fished(parents[0])
        if not state.first_age:
            # This year's recruits come from its own spawners, whose F may depend on them.
            numbers, f, spawners = jax.lax.fori_loop(
                0, 3, lambda _, last: fished(last[2]), (numbers, f, spawners)
            )
        fishing = f * state.selectivity
        caught = dynamics.catch_numbers(numbers, fishing, biology.natural_mortality)
        older = dynamics.survivors(numbers, fishing + biology.natural_mortality, state.plus_group)
        carry = older, jnp.append(parents[1:], spawners), deviation
        return carry, (spawners, f, caught @ biology.catch_weight)

    start, levels = (state.numbers, state.spawners, curve.deviation), plan.levels
    spawners, f, catch = jax.lax.scan(advance, start, (jnp.append(levels, levels[-1]), noise))[1]
    return status(spawners, f[:-1], points) | {"catch": catch[:-1]}
