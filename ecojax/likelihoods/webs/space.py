"""Ecospace as a pure JAX function: Ecosim in each cell, with movement between them.

Biomass is a density relative to the balance, which describes the mean over the water. A stanza's
ages are followed for the whole grid, and its biomass in each cell.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ecojax.likelihoods.webs import stanzas
from ecojax.likelihoods.webs.arena import (
    Arena,
    Watched,
    WatchedArena,
    build_arena,
    feeding_in_cells,
    offered_by,
    separable,
    watch_arena,
)
from ecojax.likelihoods.webs.arrays import ByCell, Drivers, Setup, State, Trajectory
from ecojax.likelihoods.webs.dynamics import (
    FISHING_LIMIT,
    FORAGING_UPDATES,
    RARE,
    Web,
    adjusted_time,
    aged,
    bounded,
    build_web,
    first_state,
    fishing_mortality,
)
from ecojax.likelihoods.webs.seascape import (
    Borders,
    Effort,
    Seascape,
    borders,
    movement,
    spread_effort,
)
from ecojax.numerics.ode import rk4_step

ByFleet = Float[Array, "groups fleets+1"]


class Maps(NamedTuple):
    """Each year's mean biomass, total catch and mean effort, per unit of area."""

    biomass: Float[Array, "... groups cells"]
    catch: Float[Array, "... groups cells"]
    effort: Float[Array, "... fleets cells"]


class SpatialRun(NamedTuple):
    """`mean` is over the water, and so in the units of the web. Its `final` is by cell."""

    mean: Trajectory
    maps: Maps
    unmet: Bool[Array, " groups"]  # whether an imposed F or catch was ever out of reach


class _Grid(NamedTuple):
    """What does not change during a run."""

    web: Web
    arena: Arena | WatchedArena
    sea: Seascape
    edges: Borders
    overlap: ByFleet  # of effort and biomass at the start, in an open sea


class _Month(NamedTuple):
    drivers: Drivers
    lives: Bool[Array, "groups cells"]
    appetite: Float[Array, "stanzas cells"]
    effort: Effort
    loss: ByCell
    remains: Float[Array, "pools+fleets groups"]  # the dead by pool, and then discards by fleet


def integrate_space(setup: Setup, sea: Seascape, links: Watched) -> SpatialRun:
    """Run a web with these links on a grid.

    Derivatives store one state for each month, and compute the rest again.
    """
    sea = jax.tree.map(jnp.asarray, sea)
    web = build_web(setup)
    overlap = (sea.habitat * sea.area) @ spread_effort(sea, sea.habitat, 0.0).T
    grid, even = _Grid(web, _arena(web, sea, links), sea, borders(sea), overlap), first_state(web)
    state = even._replace(
        biomass=even.biomass[:, None] * sea.habitat, foraging_time=jnp.ones_like(sea.habitat)
    )
    advance = jax.checkpoint(partial(_advance_month, grid), prevent_cse=False)

    def month(carry: tuple[State, Maps], given: tuple[Drivers, Array]) -> tuple[tuple, tuple]:
        state, maps, totals = advance(carry[0], *given)
        return (state, jax.tree.map(jnp.add, carry[1], maps)), totals

    def year(state: State, given: tuple[Drivers, Array]) -> tuple[State, tuple]:
        empty = jnp.zeros_like(sea.habitat)
        none = Maps(empty, empty, jnp.zeros_like(sea.cost[:-1]))
        (state, maps), totals = jax.lax.scan(month, (state, none), given)
        return state, (maps, totals)

    monthly = web.setup.drivers, sea.in_force
    yearly = jax.tree.map(lambda x: x.reshape(len(x) // 12, 12, *x.shape[1:]), monthly)
    final, (maps, totals) = jax.lax.scan(year, state, yearly)
    biomass, mean, catch, error, unmet = (x.reshape(-1, *x.shape[2:]) for x in totals)
    initial = even.biomass * web.start.biomass * web.setup.drivers.present[0]
    error = jnp.where(jnp.isnan(error), jnp.inf, error).max(0)
    return SpatialRun(Trajectory(initial, biomass, mean, catch, error, final), maps, unmet.any(0))


def _arena(web: Web, sea: Seascape, links: Watched) -> Arena | WatchedArena:
    """Scales each link so that groups spread by their habitats eat, in all, as in the balance."""
    settings, groups = web.setup.settings, len(sea.habitat)
    switching = None if settings.switching is None else settings.switching[:groups, :, None]
    satiation = 1 / settings.handling_time[:groups, :, None]
    offered = offered_by(jnp.maximum(sea.habitat, 1e-30)[:, None], satiation, switching)
    meeting = (offered * (sea.habitat * sea.area)).sum(2)
    start = web.start._replace(flows=web.start.flows.at[:-1].divide(meeting + (meeting == 0)))
    if separable(settings.vulnerability, settings.handling_time, settings.switching):
        return build_arena(start, settings)
    return watch_arena(start, settings, links)


def _advance_month(
    grid: _Grid, state: State, drivers: Drivers, in_force: Array
) -> tuple[State, Maps, tuple[Array, ...]]:
    web, sea, setup = grid.web, grid.sea, grid.web.setup
    lives = drivers.present[:, None] & (sea.habitat > 0)
    before = bounded(state.biomass, lives)
    effort = spread_effort(sea, before * lives, in_force)
    catchability, unmet = _catchability(grid, before, effort, drivers)
    fishing, dying = catchability @ effort, web.start.other_mortality * drivers.mortality
    lost = dying if web.emigration is None else dying + web.emigration
    remains = jnp.hstack([dying[:, None] * setup.inputs.fate, catchability[:, :-1] * web.discarded])
    appetite: stanzas.ByStanza = jnp.zeros(0)
    local = jnp.zeros(0)
    if web.cohorts is not None:
        appetite = stanzas.relative_appetite(web.cohorts, state.numbers, state.weights)
        split = before[web.cohorts.ages.group]
        local = split * (appetite / (split @ sea.area))[:, None]
    loss = lost[:, None] + fishing
    month = _Month(drivers, lives, local, effort, loss, remains.T * web.start.biomass)

    nothing = jnp.zeros_like(before)
    progress = state._replace(biomass=before), nothing, nothing
    if setup.settings.foraging_adjustment is None:
        state, total, error = _steps(grid, month, progress, setup.steps_per_month)
    else:
        adjust = partial(_adjusting_steps, grid, month)
        (state, total, error), _ = jax.lax.scan(adjust, progress, length=FORAGING_UPDATES)
    error = (lives * error / jnp.maximum(jax.lax.stop_gradient(state.biomass), RARE)).max(1)
    scale = web.start.biomass[:, None] * lives
    mean = scale * (total + (before - state.biomass) / 2) / setup.steps_per_month
    if web.cohorts is not None:
        state = _age(grid, month, state, appetite)
    level = drivers.effort * setup.settings.effort
    maps = Maps(mean / 12, fishing * mean / 12, level[:, None] * effort[:-1] / 12)
    catch = catchability * (mean @ (effort * sea.area).T) / 12
    return state, maps, ((scale * state.biomass) @ sea.area, mean @ sea.area, catch, error, unmet)


def _catchability(
    grid: _Grid, biomass: ByCell, effort: Effort, drivers: Drivers
) -> tuple[ByFleet, Bool[Array, " groups"]]:
    """F for a unit of local effort. An imposed F or catch is that of the whole stock."""
    stock = biomass @ grid.sea.area
    fishing = fishing_mortality(grid.web, stock * grid.web.start.biomass, drivers)
    forced = ~jnp.isnan(drivers.catch)[:, None]
    imposed = forced | ~jnp.isnan(drivers.fishing)[:, None]
    imposed |= jnp.pad(~jnp.isnan(drivers.fleet_fishing), ((0, 0), (0, 1)))
    reached = biomass @ (effort * grid.sea.area).T / stock[:, None]
    least = effort.max(1) * jnp.minimum(fishing / FISHING_LIMIT, 1)  # which limits the local F
    overlap = jnp.where(imposed, jnp.maximum(reached, least), grid.overlap)
    short = (reached <= least * (1 - 1e-9)) & imposed & (fishing > 0)
    short |= forced & (fishing.sum(1, keepdims=True) >= FISHING_LIMIT * (1 - 1e-9))
    return fishing / jnp.where(overlap > 0, overlap, 1), short.any(1) & drivers.present


def _feeding(grid: _Grid, month: _Month, time: ByCell, biomass: ByCell) -> tuple[ByCell, ByCell]:
    """Habitat is the area of the arena: with less, the same predators are more crowded."""
    web, predators = grid.web, biomass
    if web.cohorts is not None:
        predators = biomass.at[web.cohorts.ages.group].set(month.appetite)
    if web.setup.settings.foraging_adjustment is not None:
        biomass, predators = time * biomass, time * predators
    forcing = (month.drivers.feeding * month.drivers.present)[:, None] * grid.sea.habitat
    return feeding_in_cells(grid.arena, biomass, predators * grid.edges.room, forcing)


def _rates(grid: _Grid, month: _Month, time: ByCell, biomass: ByCell) -> ByCell:
    web, inputs = grid.web, grid.web.setup.inputs
    eaten, predation = _feeding(grid, month, time, biomass)
    groups, pools = inputs.fate.shape
    dead, discards = jnp.split(month.remains @ biomass, [pools])
    inflow = dead + inputs.discard_fate.T @ (discards * month.effort[:-1])
    inflow += (inputs.fate.T * inputs.unassimilated) @ eaten
    arriving = inputs.detritus_input
    if inputs.immigration is not None:
        arriving += inputs.immigration * month.drivers.present
    gain = web.efficiency[:, None] * eaten + arriving[:, None] * grid.sea.habitat
    gain += jnp.pad(inflow, ((groups - pools, 0), (0, 0)))
    moved = movement(grid.edges, grid.sea.water.shape[1], biomass)
    return (gain - predation) * (1 / web.start.biomass)[:, None] - month.loss * biomass + moved


_Progress = tuple[State, ByCell, ByCell]  # with the sum of biomasses, and the last step's error


def _steps(grid: _Grid, month: _Month, progress: _Progress, count: int) -> _Progress:
    state, total, error = progress
    rates = partial(_rates, grid, month, state.foraging_time)

    def step(carry: tuple[ByCell, ...], _: None) -> tuple[tuple[ByCell, ...], None]:
        biomass, error = rk4_step(rates, carry[0], 1 / (12 * grid.web.setup.steps_per_month))
        biomass = bounded(biomass, month.lives)
        return (biomass, carry[1] + biomass, error), None

    (biomass, total, error), _ = jax.lax.scan(step, (state.biomass, total, error), length=count)
    return state._replace(biomass=biomass), total, error


def _adjusting_steps(
    grid: _Grid, month: _Month, progress: _Progress, _: None
) -> tuple[_Progress, None]:
    time, biomass = progress[0].foraging_time, progress[0].biomass
    count = grid.web.setup.steps_per_month // FORAGING_UPDATES
    state, total, error = _steps(grid, month, progress, count)
    eaten, _ = _feeding(grid, month, time, biomass)
    time = jax.vmap(partial(adjusted_time, grid.web), 1, 1)(time, biomass, eaten)
    return (state._replace(foraging_time=time), total, error), None


def _age(grid: _Grid, month: _Month, state: State, appetite: stanzas.ByStanza) -> State:
    """The cohorts take the rates of the whole stock, and every cell is scaled to their sum."""
    area = grid.sea.area
    eaten, predation = _feeding(grid, month, state.foraging_time, state.biomass)
    whole = state._replace(biomass=state.biomass @ area)
    loss = (month.loss * state.biomass) @ area / whole.biomass
    after = aged(grid.web, month.drivers, whole, appetite, loss, (eaten @ area, predation @ area))
    scaled = state.biomass * (after.biomass / whole.biomass)[:, None]
    return after._replace(biomass=bounded(scaled, month.lives))
