"""`ecospace`: a run and a map in, a checked spatial run out."""

from collections.abc import Mapping, Sequence

import jax
import numpy as np
from jaxtyping import Float

from ecojax.core import EcojaxError, listing, positive, whole_number
from ecojax.core.arguments import as_mapping, number
from ecojax.core.runtime import compiled
from ecojax.foodweb.ecosim.result import Ecosim, checked_run
from ecojax.foodweb.ecosim.settings import ByName, by_group
from ecojax.foodweb.ecosim.steps import can_refine, halved, run_checked
from ecojax.foodweb.ecospace.cells_table import Cells, read_cells
from ecojax.foodweb.ecospace.outcomes import all_links
from ecojax.foodweb.ecospace.result import Ecospace
from ecojax.foodweb.shared.names import locate
from ecojax.inference import constructor
from ecojax.likelihoods.webs.arrays import Setup, Trajectory
from ecojax.likelihoods.webs.seascape import Seascape
from ecojax.likelihoods.webs.space import SpatialRun, integrate_space
from ecojax.tables import Table, TableSource, read_table

_STABLE = 2.0  # the fastest mixing times the step; Runge-Kutta's limit is 2.79

_integrate = compiled(integrate_space)


@constructor("foodweb.ecospace", tables=("cells",))
def ecospace(
    run: Ecosim,
    cells: TableSource,
    *,
    dispersal: ByName,
    closed_from: int | None = None,
    closed_months: Sequence[int] | None = None,
    displacement: float = 1.0,
    effort_power: float = 1.0,
    prices: Mapping[str, float] | None = None,
    cell_size: float | None = None,
) -> Ecospace:
    """Run a web on a grid, with habitats, dispersal, the spread of effort and closed areas.

    Args:
        run: What `ecosim` returned. It gives the years, the behaviour, the fishing and the forcing.
        cells: A row for each cell of water, with its centre x and y, and any of "habitat <group>",
            "closed", "closed <fleet>" and "cost <fleet>".
        dispersal: The distance moved at random in a year, in the units of x and y. One number, or
            a mapping from groups and "*" (all the rest, which otherwise stay put).
        closed_from: The first year of the closures. By default, the run's first.
        closed_months: Their months, from 1 to 12. By default, all.
        displacement: The share of a closed area's effort that moves to the open cells.
        effort_power: How strongly effort gathers where income over cost is high. 0 is not at all.
        prices: By group, per unit landed. Groups left out are worth nothing. By default, all 1.
        cell_size: The side of a cell. By default, the usual gap between centres.
    """
    run, table = checked_run(run), read_table(cells)
    names, notes = run.web.names, list(run.remarks)
    size = None if cell_size is None else positive(cell_size, "cell_size")
    given = read_cells(table, names, size, notes)
    layout, speeds = given.layout, by_group(names, dispersal, "dispersal")
    price = _prices(run, prices)
    sea = Seascape(
        water=layout.spread(np.ones(len(table))).reshape(layout.shape),
        habitat=layout.spread(given.habitat),
        exchange=speeds / (np.pi * np.array(layout.sizes)[:, None]),
        closed=layout.spread(given.closed),
        fleet_closed=layout.spread(np.pad(given.fleet_closed, ((0, 1), (0, 0)))),
        in_force=_in_force(run, closed_from, closed_months),
        value=_values(run, price, notes),
        cost=layout.spread(np.pad(given.cost, ((0, 1), (0, 0)), constant_values=1), land=1.0),
        effort_power=np.asarray(number(effort_power, "effort_power", 0, 10)),
        displacement=np.asarray(number(displacement, "displacement", 0, 1)),
    )
    _check_meetings(run, given, sea, table)
    runs: list[SpatialRun] = []

    def once(setup: Setup) -> Trajectory:
        runs[:] = [jax.device_get(_integrate(setup, sea, all_links(setup)))]
        return runs[0].mean

    setup = _stable(run, sea, notes)
    setup, mean = run_checked(setup, names, notes, refine=run.refine, run=once)
    if runs[0].unmet.any():
        unmet = listing(np.array(names.groups)[runs[0].unmet])
        notes.append(f"The open cells cannot always supply the imposed F or catch of {unmet}.")
    return Ecospace(
        run.web, setup, mean, run.period, run.dated, layout, sea, runs[0].maps, price,
        notes=tuple(notes),
    )  # fmt: skip


def _in_force(run: Ecosim, first: int | None, months: Sequence[int] | None) -> np.ndarray:
    years = run.period.labels
    start = years[0] if first is None else whole_number(first, "closed_from", years[0], years[-1])
    asked = range(1, 13) if months is None else np.ravel(np.array(months, dtype=object))
    season = np.isin(np.arange(1, 13), [whole_number(m, "closed_months", 1, 12) for m in asked])
    return 1.0 * np.outer(years >= start, season).ravel()


def _prices(run: Ecosim, prices: Mapping[str, float] | None) -> Float[np.ndarray, " groups"]:
    groups = run.web.names.groups
    price = np.full(len(groups), float(prices is None))
    for name, value in as_mapping(prices, "prices", "groups to numbers").items():
        price[locate(name, groups, "group", "prices")] = number(value, f"prices of {name}")
    return price


def _values(
    run: Ecosim, price: np.ndarray, notes: list[str]
) -> Float[np.ndarray, "fleets+1 groups"]:
    inputs = run.web.inputs
    income, catch = inputs.landings.T * price, (inputs.landings + inputs.discards).T
    if (unpaid := ~income.any(1) & catch.any(1)).any():
        fleets = listing(np.array(run.web.names.fleets)[unpaid])
        notes.append(
            f"These fleets land nothing that has a price, and follow their catch: {fleets}."
        )
    return np.pad(np.where(unpaid[:, None], catch, income), ((0, 1), (0, 0)))


def _check_meetings(run: Ecosim, cells: Cells, sea: Seascape, table: Table) -> None:
    """Every flow of the balance needs a cell in which it can happen."""
    inputs, names, lives = run.web.inputs, run.web.names, 1.0 * (cells.habitat > 0)
    links, settings = inputs.diet[:-1] > 0, run.setup.settings
    for prey, predator in np.argwhere(links & (lives @ lives.T == 0)).tolist():
        message = f"{names.groups[predator]} eats {names.groups[prey]}, but they share no cell."
        raise table.error(None, None, f"{message} Let their habitats overlap.")
    blind = settings.handling_time == 1
    blind = blind if settings.switching is None else blind | (settings.switching == 0)
    blind = links & np.broadcast_to(blind, inputs.diet.shape)[:-1]
    for prey, predator in np.argwhere(blind & ((1 - lives) @ lives.T > 0)).tolist():
        raise table.error(
            None,
            None,
            f"{names.groups[predator]} would eat {names.groups[prey]} where there is none. "
            "Give that link a handling_time above 1 and a switching above 0.",
        )
    fished = (sea.value[:-1] @ lives > 0) | (sea.effort_power == 0)
    caught = inputs.landings + inputs.discards > 0
    for group, fleet in np.argwhere(caught & (lives @ fished.T == 0)).tolist():
        raise table.error(
            None,
            None,
            f"{names.fleets[fleet]} catch {names.groups[group]}, which shares no cell with what "
            "they sell. Let the habitats overlap, or give it a price.",
        )


def _stable(run: Ecosim, sea: Seascape, notes: list[str]) -> Setup:
    """The setup with a step short enough for dispersal, which is known before any run."""
    mixing = 4 * (np.array(sea.water.shape[::-1]) > 1) @ np.asarray(sea.exchange)
    setup, fastest = run.setup, run.web.names.groups[mixing.argmax()]
    while mixing.max() > _STABLE * 12 * setup.steps_per_month:
        if not run.refine or not can_refine(setup):
            raise EcojaxError(
                f"The dispersal of {fastest} needs {np.ceil(mixing.max() / _STABLE):,.0f} steps a "
                "year on cells of this size. Lower it, check that it is in the units of x and y, "
                "or give the run more steps_per_year."
            )
        setup = halved(setup)
    if setup is not run.setup:
        notes.append(f"The dispersal of {fastest} needs {12 * setup.steps_per_month} steps a year.")
    return setup
