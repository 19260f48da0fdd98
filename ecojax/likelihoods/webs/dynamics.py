"""Ecosim as a pure JAX function, differentiable to any order in every input.

dB/dt = efficiency * eaten - predation - (other mortality + fishing + emigration) * B
        + immigration + inflow of detritus.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ecojax.likelihoods.webs import stanzas
from ecojax.likelihoods.webs.arena import (
    Arena,
    ListedArena,
    Watched,
    WatchedArena,
    build_arena,
    feeding,
    list_arena,
    product,
    watch_arena,
    watched_feeding,
)
from ecojax.likelihoods.webs.arrays import Balance, ByGroup, Drivers, Setup, State, Trajectory
from ecojax.likelihoods.webs.balance import balance, emigrating, food_shares, shares_of
from ecojax.likelihoods.webs.links import Links
from ecojax.numerics.ode import rk4_step
from ecojax.numerics.scans import scan_at_once

STEP_TOLERANCE = 1e-3  # on the estimated error of one step, relative to biomass
FISHING_LIMIT = 12.0  # per year, for an imposed catch that the stock cannot supply
FORAGING_UPDATES = 4  # a month, whatever the step
_LEAST, _MOST = 1e-15, 1e15  # relative biomass
RARE = 1e-3  # errors of a group below this relative biomass are measured against it


class Web(eqx.Module):
    """What does not change during a run."""

    setup: Setup
    start: Balance
    arena: Arena | ListedArena
    cohorts: stanzas.Cohorts | None
    efficiency: ByGroup
    discarded: Float[Array, "groups fleets"]  # the share of each catch
    emigration: ByGroup | None  # per year
    watched: WatchedArena | None = None
    fused: bool = eqx.field(static=True, default=False)  # whether to spare a GPU's launches
    unrolled: bool = eqx.field(static=True, default=False)  # and those of its loops


class _Month(NamedTuple):
    """What does not change during a month. Losses and inflows are per unit of relative biomass."""

    drivers: Drivers
    appetite: stanzas.ByStanza
    loss: ByGroup
    remains: Float[Array, "pools groups"]


class Feeding(NamedTuple):
    """What passed along each watched link."""

    consumption: Float[Array, "months watched"]  # eaten in the month
    mortality: Float[Array, "months watched"]  # of the prey: the month's mean rate, per year


_Eaten = Float[Array, "2 watched"] | None
_Outputs = tuple[Array, Array, Array, Array, _Eaten]
_Run = tuple[State, _Outputs]  # the end, and what each month gave


def integrate(setup: Setup, state: State | None = None, links: Links | None = None) -> Trajectory:
    """Balance the web and run it, from its initial biomasses or from an earlier run's `final`.

    With `links`, only those are summed. That is faster, but only for a plain run on a CPU.
    """
    return _trajectory(build_web(setup, links), state, listed=links is not None)[0]


def integrate_feeding(setup: Setup, watched: Watched) -> tuple[Trajectory, Feeding]:
    """The run, and what passed along these links, by the trapezoid rule on its steps."""
    web = build_web(setup)
    food = food_shares(web.setup.inputs) * web.start.biomass * web.start.qb  # no primary production
    arena = watch_arena(web.start._replace(flows=food), web.setup.settings, watched)
    run, eaten = _trajectory(dataclasses.replace(web, watched=arena), None, listed=False)
    assert eaten is not None
    present = jnp.pad(web.setup.drivers.present, ((0, 0), (0, 1)), constant_values=True)
    means = eaten * present[:, None, watched.prey] / setup.steps_per_month
    return run, Feeding(means[:, 0] / 12, means[:, 1])


def build_web(setup: Setup, links: Links | None = None) -> Web:
    setup = jax.tree.map(jnp.asarray, setup)
    inputs, plan = setup.inputs, setup.plan
    start = balance(inputs, plan)
    catch = inputs.landings + inputs.discards
    stays = inputs.emigration is None and inputs.emigration_rate is None
    return Web(
        setup=setup,
        start=start,
        arena=build_arena(start, setup.settings)
        if links is None
        else list_arena(start, setup.settings, links),
        cohorts=None if plan.ages is None else stanzas.stable_cohorts(inputs, plan.ages),
        efficiency=jnp.where(plan.consumer, start.pb / jnp.where(plan.consumer, start.qb, 1), 1),
        discarded=inputs.discards / jnp.where(catch > 0, catch, 1),
        emigration=None if stays else emigrating(inputs, start.biomass),
    )


def _trajectory(web: Web, state: State | None, *, listed: bool) -> tuple[Trajectory, _Eaten]:
    state = first_state(web) if state is None else state
    # Cohorts make the state too large for its Jacobians.
    if not listed and web.cohorts is None and _has_accelerator():
        run = jax.lax.platform_dependent(web, state, cpu=_in_turn, default=_at_once)
    else:
        run = _in_turn(web, state)
    final, (biomass, mean, fishing, error, eaten) = run
    scale = web.start.biomass * web.setup.drivers.present
    trajectory = Trajectory(
        initial=state.biomass * scale[0],
        biomass=biomass * scale,
        mean_biomass=mean * scale,
        catch=fishing * (mean * scale / 12)[:, :, None],
        step_error=jnp.where(jnp.isnan(error), jnp.inf, error).max(0),
        final=final,
    )
    return trajectory, eaten


def by_year(monthly: Float[Any, "months ..."]) -> Float[Any, "years ..."]:
    """The sums over each year."""
    return monthly.reshape(len(monthly) // 12, 12, *monthly.shape[1:]).sum(1)


def _has_accelerator() -> bool:
    """Whether JAX could compile for one. If not, a CPU is spared the tracing of a second form."""
    return jax.default_backend() != "cpu" or find_spec("jax_plugins") is not None


def _in_turn(web: Web, state: State) -> _Run:
    advance: Callable[..., Any] = partial(_advance_month, web)
    if web.setup.steps_per_month > 8:  # so that the memory of derivatives does not grow with steps
        advance = jax.checkpoint(advance, prevent_cse=False)
    return jax.lax.scan(advance, state, web.setup.drivers)


def _at_once(web: Web, state: State) -> _Run:
    """The same run for a GPU: a launch for each stage, and all months differentiated at once."""

    def advance(
        unrolled: bool, fixed: tuple[Web, State], moving: dict[str, ByGroup], drivers: Drivers
    ) -> tuple[dict[str, ByGroup], _Outputs]:
        web = dataclasses.replace(fixed[0], fused=True, unrolled=unrolled)
        end, outputs = _advance_month(web, fixed[1]._replace(**moving), drivers)
        return {name: getattr(end, name) for name in moving}, outputs

    moving = {"biomass": state.biomass}
    if web.setup.settings.foraging_adjustment is not None:
        moving["foraging_time"] = state.foraging_time
    steps = partial(advance, False), partial(advance, True)
    moving, outputs = scan_at_once(*steps, (web, state), moving, web.setup.drivers)
    return state._replace(**moving), outputs


def first_state(web: Web) -> State:
    biomass = jnp.clip(web.setup.settings.initial, _LEAST, _MOST)
    if web.cohorts is None:
        return State(biomass, jnp.ones_like(biomass), jnp.zeros(0), jnp.zeros(0))
    ages = web.cohorts.ages
    numbers = web.cohorts.numbers * biomass[ages.group][ages.stanza]
    return State(biomass, jnp.ones_like(biomass), numbers, web.cohorts.weights)


def _advance_month(web: Web, state: State, drivers: Drivers) -> _Run:
    # Derivatives compute this again rather than store it for every age and fleet.
    state, month, fishing = jax.checkpoint(partial(_begin_month, web), prevent_cse=False)(
        state, drivers
    )
    total, before = jnp.zeros_like(state.biomass), state.biomass
    eaten = None if web.watched is None else jnp.zeros((2, len(web.watched.flows)))
    progress = state, total, total, eaten
    if web.setup.settings.foraging_adjustment is None:
        progress = _steps(web, month, progress, web.setup.steps_per_month)
    else:
        adjust = partial(_adjusting_steps, web, month)
        progress, _ = jax.lax.scan(adjust, progress, length=FORAGING_UPDATES)
    state, total, error, eaten = progress
    mean = (total + (before - state.biomass) / 2) / web.setup.steps_per_month
    error = error / jnp.maximum(jax.lax.stop_gradient(state.biomass), RARE)
    if web.cohorts is not None:
        state = jax.checkpoint(partial(_age, web), prevent_cse=False)(month, state)
    return state, (state.biomass, mean, fishing, error, eaten)


def _begin_month(
    web: Web, state: State, drivers: Drivers
) -> tuple[State, _Month, Float[Array, "groups fleets+1"]]:
    inputs, start, cohorts = web.setup.inputs, web.start, web.cohorts
    state = state._replace(biomass=bounded(state.biomass, drivers.present))
    fishing = fishing_mortality(web, state.biomass * start.biomass, drivers)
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
    if web.emigration is not None:
        month = month._replace(loss=month.loss + web.emigration)
    return state, month, fishing


def fishing_mortality(
    web: Web, biomass: ByGroup, drivers: Drivers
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


def _predators(web: Web, month: _Month, biomass: ByGroup) -> ByGroup:
    if web.cohorts is None:
        return biomass
    return stanzas.placed(web.cohorts.ages, month.appetite, biomass)


def _feeding(web: Web, month: _Month, time: ByGroup, biomass: ByGroup) -> tuple[ByGroup, ByGroup]:
    predators = _predators(web, month, biomass)
    return feeding(web.arena, time * biomass, time * predators, month.drivers.feeding, web.fused)


def _rates(web: Web, month: _Month, time: ByGroup, biomass: ByGroup) -> ByGroup:
    """The rate of change of relative biomass."""
    inputs = web.setup.inputs
    eaten, predation = _feeding(web, month, time, biomass)
    groups, pools = inputs.fate.shape
    egested = inputs.fate.T * inputs.unassimilated
    inflow = product(month.remains, biomass, web.fused) + product(egested, eaten, web.fused)
    gain = web.efficiency * eaten + inputs.detritus_input + jnp.pad(inflow, (groups - pools, 0))
    if inputs.immigration is not None:
        gain += inputs.immigration * month.drivers.present
    return (gain - predation) * (1 / web.start.biomass) - month.loss * biomass


# With the sum of biomasses, the last step's error, and the sum of the watched links' rates.
_Progress = tuple[State, ByGroup, ByGroup, _Eaten]


def _steps(web: Web, month: _Month, progress: _Progress, count: int) -> _Progress:
    state, total, error, eaten = progress
    rates = partial(_rates, web, month, state.foraging_time)

    def step(carry: tuple[ByGroup, ...], _: None) -> tuple[tuple[ByGroup, ...], ByGroup | None]:
        biomass, error = rk4_step(
            rates, carry[0], 1 / (12 * web.setup.steps_per_month), unroll=web.unrolled
        )
        biomass = bounded(biomass, month.drivers.present)
        return (biomass, carry[1] + biomass, error), None if eaten is None else biomass

    (biomass, total, error), path = jax.lax.scan(
        step, (state.biomass, total, error), length=count, unroll=4 if web.unrolled else 1
    )
    if eaten is not None and path is not None:
        path = jnp.vstack([state.biomass, path])
        eaten += jax.checkpoint(_watched_sum, prevent_cse=False)(
            web, month, state.foraging_time, path
        )
    return state._replace(biomass=biomass), total, error, eaten


def _watched_sum(
    web: Web, month: _Month, time: ByGroup, path: Float[Array, "steps+1 groups"]
) -> Float[Array, "2 watched"]:
    def rates(biomass: ByGroup) -> Float[Array, "2 watched"]:
        assert web.watched is not None
        predators = _predators(web, month, biomass)
        return watched_feeding(web.watched, time, biomass, predators, month.drivers.feeding)

    return jnp.trapezoid(jax.vmap(rates)(path), axis=0)


def _adjusting_steps(
    web: Web, month: _Month, progress: _Progress, _: None
) -> tuple[_Progress, None]:
    """A quarter of a month, after which groups that ate less than usual forage for longer."""
    time, biomass = progress[0].foraging_time, progress[0].biomass
    progress = _steps(web, month, progress, web.setup.steps_per_month // FORAGING_UPDATES)
    eaten, _ = jax.checkpoint(partial(_feeding, web), prevent_cse=False)(month, time, biomass)
    state = progress[0]._replace(foraging_time=adjusted_time(web, time, biomass, eaten))
    return (state, *progress[1:]), None


def adjusted_time(web: Web, time: ByGroup, biomass: ByGroup, eaten: ByGroup) -> ByGroup:
    usual = jnp.where(web.setup.plan.producer, web.start.pb, web.start.qb) * web.start.biomass
    hunger = usual * biomass / jnp.where(eaten > 0, eaten, 1)
    speed = jnp.asarray(web.setup.settings.foraging_adjustment) / FORAGING_UPDATES
    adjusted = jnp.minimum(2, 0.1 + 0.9 * time * (1 - speed + speed * hunger))
    return jnp.where(eaten > 0, adjusted, time)


def _age(web: Web, month: _Month, state: State) -> State:
    eaten, predation = _feeding(web, month, state.foraging_time, state.biomass)
    return aged(web, month.drivers, state, month.appetite, month.loss, (eaten, predation))


def aged(
    web: Web,
    drivers: Drivers,
    state: State,
    appetite: stanzas.ByStanza,
    loss: ByGroup,
    flows: tuple[ByGroup, ByGroup],
) -> State:
    """Pass the month's rates to the cohorts, whose sums then replace the stanzas' biomass."""
    cohorts, start, (eaten, removed) = web.cohorts, web.start, flows
    assert cohorts is not None
    ages, group = cohorts.ages, cohorts.ages.group
    if (immigration := web.setup.inputs.immigration) is not None:  # of the residents' own ages
        removed -= immigration * drivers.present
    numbers, weights = stanzas.next_month(
        cohorts,
        state.numbers,
        state.weights,
        mortality=(removed / (state.biomass * start.biomass) + loss)[group],
        ration=eaten[group] / (start.qb * start.biomass)[group] / jnp.maximum(appetite, 1e-40),
        recruitment=drivers.recruitment[group],
    )
    numbers = jnp.where(drivers.present[group][ages.stanza], numbers, 0)
    summed = stanzas.placed(
        ages, stanzas.relative_biomass(cohorts, numbers, weights), state.biomass
    )
    return State(bounded(summed, drivers.present), state.foraging_time, numbers, weights)


def bounded(biomass: Float[Array, "groups ..."], present: Bool[Array, "groups ..."]) -> Array:
    """A clip whose derivative stores one mask, not four."""
    clipped = jnp.clip(jax.lax.stop_gradient(biomass), _LEAST, jnp.where(present, _MOST, _LEAST))
    return jnp.where(clipped == biomass, biomass, clipped)
