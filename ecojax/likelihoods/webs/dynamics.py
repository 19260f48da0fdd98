"""Ecosim as a pure JAX function, differentiable to any order in every input.

dB/dt = efficiency * eaten - predation - (other mortality + fishing) * B + inflow of detritus.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ecojax.likelihoods.webs import stanzas
from ecojax.likelihoods.webs.arena import (
    Arena,
    ListedArena,
    build_arena,
    feeding,
    list_arena,
    product,
)
from ecojax.likelihoods.webs.arrays import Balance, ByGroup, Drivers, Setup, State, Trajectory
from ecojax.likelihoods.webs.balance import balance, shares_of
from ecojax.likelihoods.webs.links import Links
from ecojax.numerics.ode import rk4_step
from ecojax.numerics.scans import scan_at_once

STEP_TOLERANCE = 1e-3  # on the estimated error of one step, relative to biomass
FISHING_LIMIT = 12.0  # per year, for an imposed catch that the stock cannot supply
FORAGING_UPDATES = 4  # a month, whatever the step
_LEAST, _MOST = 1e-15, 1e15  # relative biomass
_RARE = 1e-3  # errors of a group below this relative biomass are measured against it


class _Web(eqx.Module):
    """What does not change during a run."""

    setup: Setup
    start: Balance
    arena: Arena | ListedArena
    cohorts: stanzas.Cohorts | None
    efficiency: ByGroup
    discarded: Float[Array, "groups fleets"]  # the share of each catch
    fused: bool = eqx.field(static=True, default=False)  # whether to spare a GPU's launches
    unrolled: bool = eqx.field(static=True, default=False)  # and those of its loops


class _Month(NamedTuple):
    """What does not change during a month. Losses and inflows are per unit of relative biomass."""

    drivers: Drivers
    appetite: stanzas.ByStanza
    loss: ByGroup
    remains: Float[Array, "pools groups"]


_Run = tuple[State, tuple[Array, ...]]  # the end, and what each month gave


def integrate(setup: Setup, state: State | None = None, links: Links | None = None) -> Trajectory:
    """Balance the web and run it, from its initial biomasses or from an earlier run's `final`.

    With `links`, only those are summed. That is faster, but only for a plain run on a CPU.
    """
    setup = jax.tree.map(jnp.asarray, setup)
    inputs, plan = setup.inputs, setup.plan
    start = balance(inputs, plan)
    catch = inputs.landings + inputs.discards
    web = _Web(
        setup=setup,
        start=start,
        arena=build_arena(start, setup.settings)
        if links is None
        else list_arena(start, setup.settings, links),
        cohorts=None if plan.ages is None else stanzas.stable_cohorts(inputs, plan.ages),
        efficiency=jnp.where(plan.consumer, start.pb / jnp.where(plan.consumer, start.qb, 1), 1),
        discarded=inputs.discards / jnp.where(catch > 0, catch, 1),
    )
    state = _first_state(web) if state is None else state
    # Cohorts make the state too large for its Jacobians.
    if links is None and plan.ages is None and _has_accelerator():
        run = jax.lax.platform_dependent(web, state, cpu=_in_turn, default=_at_once)
    else:
        run = _in_turn(web, state)
    final, (biomass, mean, fishing, error) = run
    scale = start.biomass * setup.drivers.present
    return Trajectory(
        initial=state.biomass * scale[0],
        biomass=biomass * scale,
        mean_biomass=mean * scale,
        catch=fishing * (mean * scale / 12)[:, :, None],
        step_error=jnp.where(jnp.isnan(error), jnp.inf, error).max(0),
        final=final,
    )


def by_year(monthly: Float[Any, "months ..."]) -> Float[Any, "years ..."]:
    """The sums over each year."""
    return monthly.reshape(len(monthly) // 12, 12, *monthly.shape[1:]).sum(1)


def _has_accelerator() -> bool:
    """Whether JAX could compile for one. If not, a CPU is spared the tracing of a second form."""
    return jax.default_backend() != "cpu" or find_spec("jax_plugins") is not None


def _in_turn(web: _Web, state: State) -> _Run:
    advance: Callable[..., Any] = partial(_advance_month, web)
    if web.setup.steps_per_month > 8:  # so that the memory of derivatives does not grow with steps
        advance = jax.checkpoint(advance, prevent_cse=False)
    return jax.lax.scan(advance, state, web.setup.drivers)


def _at_once(web: _Web, state: State) -> _Run:
    """The same run for a GPU: a launch for each stage, and all months differentiated at once."""

    def advance(
        unrolled: bool, fixed: tuple[_Web, State], moving: dict[str, ByGroup], drivers: Drivers
    ) -> tuple[dict[str, ByGroup], tuple[Array, ...]]:
        web = dataclasses.replace(fixed[0], fused=True, unrolled=unrolled)
        end, outputs = _advance_month(web, fixed[1]._replace(**moving), drivers)
        return {name: getattr(end, name) for name in moving}, outputs

    moving = {"biomass": state.biomass}
    if web.setup.settings.foraging_adjustment is not None:
        moving["foraging_time"] = state.foraging_time
    steps = partial(advance, False), partial(advance, True)
    moving, outputs = scan_at_once(*steps, (web, state), moving, web.setup.drivers)
    return state._replace(**moving), outputs


def _first_state(web: _Web) -> State:
    biomass = jnp.clip(web.setup.settings.initial, _LEAST, _MOST)
    if web.cohorts is None:
        return State(biomass, jnp.ones_like(biomass), jnp.zeros(0), jnp.zeros(0))
    ages = web.cohorts.ages
    numbers = web.cohorts.numbers * biomass[ages.group][ages.stanza]
    return State(biomass, jnp.ones_like(biomass), numbers, web.cohorts.weights)


def _advance_month(web: _Web, state: State, drivers: Drivers) -> tuple[State, tuple[Array, ...]]:
    # Derivatives compute this again rather than store it for every age and fleet.
    state, month, fishing = jax.checkpoint(partial(_begin_month, web), prevent_cse=False)(
        state, drivers
    )
    total, before = jnp.zeros_like(state.biomass), state.biomass
    if web.setup.settings.foraging_adjustment is None:
        state, total, error = _steps(web, month, (state, total, total), web.setup.steps_per_month)
    else:
        adjust = partial(_adjusting_steps, web, month)
        (state, total, error), _ = jax.lax.scan(
            adjust, (state, total, total), length=FORAGING_UPDATES
        )
    mean = (total + (before - state.biomass) / 2) / web.setup.steps_per_month
    error = error / jnp.maximum(jax.lax.stop_gradient(state.biomass), _RARE)
    if web.cohorts is not None:
        state = jax.checkpoint(partial(_age, web), prevent_cse=False)(month, state)
    return state, (state.biomass, mean, fishing, error)


def _begin_month(
    web: _Web, state: State, drivers: Drivers
) -> tuple[State, _Month, Float[Array, "groups fleets+1"]]:
    inputs, start, cohorts = web.setup.inputs, web.start, web.cohorts
    state = state._replace(biomass=_bounded(state.biomass, drivers))
    fishing = _fishing_mortality(web, state.biomass * start.biomass, drivers)
    dying = start.other_mortality * drivers.mortality
    discards = fishing[:, :-1] * web.discarded @ inputs.discard_fate
    month = _Month(
        drivers=drivers._replace(feeding=drivers.feeding * drivers.present),
        appetite=jnp.zeros(0)
        if cohorts is None
        else stanzas.relative_appetite(cohorts, state.numbers, state.weights),
        loss=dying + fishing.sum(1),
        remains=(dying[:, None] * inputs.fate + discards).T * start.biomass,
    )
    return state, month, fishing


def _fishing_mortality(
    web: _Web, biomass: ByGroup, drivers: Drivers
) -> Float[Array, "groups fleets+1"]:
    """From effort, unless a fleet's F, a group's F or a group's catch is imposed, in that order."""
    inputs = web.setup.inputs
    balanced = (inputs.landings + inputs.discards) / web.start.biomass[:, None]
    by_effort = balanced * drivers.effort * web.setup.settings.effort
    by_fleet = jnp.where(jnp.isnan(drivers.fleet_fishing), by_effort, drivers.fleet_fishing)
    by_catch = jnp.minimum(jnp.nan_to_num(drivers.catch) / biomass, FISHING_LIMIT)
    imposed = jnp.where(jnp.isnan(drivers.catch), jnp.nan_to_num(drivers.fishing), by_catch)
    unfished = balanced.sum(1, keepdims=True) == 0
    shares = jnp.concatenate([shares_of(balanced, 1), unfished], axis=1)
    free = jnp.isnan(drivers.catch) & jnp.isnan(drivers.fishing)
    return jnp.where(free[:, None], jnp.pad(by_fleet, ((0, 0), (0, 1))), imposed[:, None] * shares)


def _feeding(web: _Web, month: _Month, time: ByGroup, biomass: ByGroup) -> tuple[ByGroup, ByGroup]:
    predators = biomass
    if web.cohorts is not None:
        predators = stanzas.placed(web.cohorts.ages, month.appetite, biomass)
    return feeding(web.arena, time * biomass, time * predators, month.drivers.feeding, web.fused)


def _rates(web: _Web, month: _Month, time: ByGroup, biomass: ByGroup) -> ByGroup:
    """The rate of change of relative biomass."""
    inputs = web.setup.inputs
    eaten, predation = _feeding(web, month, time, biomass)
    groups, pools = inputs.fate.shape
    egested = inputs.fate.T * inputs.unassimilated
    inflow = product(month.remains, biomass, web.fused) + product(egested, eaten, web.fused)
    gain = web.efficiency * eaten + inputs.detritus_input + jnp.pad(inflow, (groups - pools, 0))
    return (gain - predation) * (1 / web.start.biomass) - month.loss * biomass


_Progress = tuple[State, ByGroup, ByGroup]  # with the sum of biomasses, and the last step's error


def _steps(web: _Web, month: _Month, progress: _Progress, count: int) -> _Progress:
    state, total, error = progress
    rates = partial(_rates, web, month, state.foraging_time)

    def step(carry: tuple[ByGroup, ...], _: None) -> tuple[tuple[ByGroup, ...], None]:
        biomass, error = rk4_step(
            rates, carry[0], 1 / (12 * web.setup.steps_per_month), unroll=web.unrolled
        )
        biomass = _bounded(biomass, month.drivers)
        return (biomass, carry[1] + biomass, error), None

    (biomass, total, error), _ = jax.lax.scan(
        step, (state.biomass, total, error), length=count, unroll=4 if web.unrolled else 1
    )
    return state._replace(biomass=biomass), total, error


def _adjusting_steps(
    web: _Web, month: _Month, progress: _Progress, _: None
) -> tuple[_Progress, None]:
    """A quarter of a month, after which groups that ate less than usual forage for longer."""
    time, biomass = progress[0].foraging_time, progress[0].biomass
    state, total, error = _steps(
        web, month, progress, web.setup.steps_per_month // FORAGING_UPDATES
    )
    eaten, _ = jax.checkpoint(partial(_feeding, web), prevent_cse=False)(month, time, biomass)
    usual = jnp.where(web.setup.plan.producer, web.start.pb, web.start.qb) * web.start.biomass
    hunger = usual * biomass / jnp.where(eaten > 0, eaten, 1)
    speed = jnp.asarray(web.setup.settings.foraging_adjustment) / FORAGING_UPDATES
    adjusted = jnp.minimum(2, 0.1 + 0.9 * time * (1 - speed + speed * hunger))
    return (state._replace(foraging_time=jnp.where(eaten > 0, adjusted, time)), total, error), None


def _age(web: _Web, month: _Month, state: State) -> State:
    """Pass the month's rates to the cohorts, whose sums then replace the stanzas' biomass."""
    cohorts, start = web.cohorts, web.start
    assert cohorts is not None
    ages, group = cohorts.ages, cohorts.ages.group
    eaten, predation = _feeding(web, month, state.foraging_time, state.biomass)
    numbers, weights = stanzas.next_month(
        cohorts,
        state.numbers,
        state.weights,
        mortality=(predation / (state.biomass * start.biomass) + month.loss)[group],
        ration=eaten[group]
        / (start.qb * start.biomass)[group]
        / jnp.maximum(month.appetite, 1e-40),
        recruitment=month.drivers.recruitment[group],
    )
    numbers = jnp.where(month.drivers.present[group][ages.stanza], numbers, 0)
    summed = stanzas.placed(
        ages, stanzas.relative_biomass(cohorts, numbers, weights), state.biomass
    )
    return State(_bounded(summed, month.drivers), state.foraging_time, numbers, weights)


def _bounded(biomass: ByGroup, drivers: Drivers) -> ByGroup:
    """A clip whose derivative stores one mask, not four."""
    bounded = jnp.clip(
        jax.lax.stop_gradient(biomass), _LEAST, jnp.where(drivers.present, _MOST, _LEAST)
    )
    return jnp.where(bounded == biomass, biomass, bounded)
