"""Starting values from the data, and coefficients from stated probabilities."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ecojax.core import EcojaxError
from ecojax.core.errors import listing
from ecojax.occupancy.sessile import likelihood
from ecojax.occupancy.sessile.gibbs import starting_states
from ecojax.occupancy.sessile.records import Records
from ecojax.occupancy.sessile.surroundings import Neighbours, Plots
from ecojax.tables.cells import as_text

_ROUNDING = 0.011  # how far printed probabilities may be from summing to one
_FARTHEST = {"gaussian": 8.0, "exponential": 32.0}  # bandwidths, beyond which weights are lost


def counts(
    y: Int[np.ndarray, "seasons visits points"], records: Records
) -> tuple[Float[np.ndarray, "plots states"], Float[np.ndarray, "states states"]]:
    """The states first seen in each plot, and the changes seen between consecutive seasons."""
    seen = np.asarray(likelihood.first_looks(y))[..., None] == np.arange(len(records.states))  # type: ignore[arg-type]
    first = np.zeros((len(records.plots), len(records.states)))
    np.add.at(first, records.plot, seen[0])
    return first, np.einsum("tpi,tpj->ij", seen[:-1], seen[1:], dtype=float)


def states(
    y: Int[np.ndarray, "seasons visits points"], records: Records, around: Plots | Neighbours
) -> Int[np.ndarray, "seasons points"]:
    """True states under which every look is possible."""
    from scipy.sparse import csr_array

    points = np.arange(len(records.plot))
    if isinstance(around, Plots):
        group, pairs = records.plot, (records.plot, points)
    else:
        within = np.asarray(around.within)
        if around.kernel is not None and records.bandwidth is not None:
            farthest = _FARTHEST[around.kernel] * records.bandwidth.start
            within = within & (np.asarray(around.distance) <= farthest)
        group, pairs = points, (np.nonzero(within)[0], np.asarray(around.index)[within])
    lands = csr_array((np.ones(len(pairs[0])), pairs))
    found, failure = starting_states(y, len(records.states), (lands, group))
    if failure is not None:
        (season, point, state), grid = failure, records.grid
        row = int(grid.rows[season, (y[season, :, point] == state).argmax(), point])
        wider = "add points" if isinstance(around, Plots) else "widen the radius or bandwidth"
        raise grid.table.error(
            row,
            grid.columns.y,
            f"'{records.states[state]}' cannot be explained: in season {grid.seasons[season]}, "
            f"more states are seen at and around point {grid.sites[point]} than there are points "
            f"to have them. Correct the record, {wider}, or use composition='expected'.",
        )
    return found


def coefficients(records: Records, transition: Any, initial: Any) -> dict[str, np.ndarray]:
    count = len(records.states)
    matrix = _probabilities(transition, "transition", records.states, (count, count))
    if initial is None:
        system = (np.eye(count) - matrix + 1).T
        if np.linalg.matrix_rank(system) < count:
            raise EcojaxError("This matrix has more than one stationary composition. Give initial.")
        initial = np.linalg.solve(system, np.ones(count)).clip(0)
    first = _probabilities(initial, "initial", records.states, (len(records.plots), count))
    moves = np.take_along_axis(matrix, likelihood.destinations(count), axis=1)
    return {"start": likelihood.sticks(first), "move": likelihood.sticks(moves)}


def _probabilities(
    given: Any, name: str, states: tuple[str, ...], shape: tuple[int, int]
) -> Float[np.ndarray, "rows states"]:
    order = f"The states are {listing(states, 30)}."
    if isinstance(given, dict | pd.Series):
        given = pd.Series(given).rename(as_text).reindex(states)
    elif isinstance(given, pd.DataFrame):
        given = given.rename(index=as_text, columns=as_text).reindex(columns=states)
        given = given.reindex(states) if name == "transition" else given
    try:
        values = np.asarray(given, dtype=float)
        values = np.broadcast_to(values, shape) if name == "initial" else values
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != shape or not (values >= 0).all():
        raise EcojaxError(f"{name} must be {shape[0]} by {shape[1]} probabilities. {order}")
    totals = values.sum(1, keepdims=True)
    if (wrong := np.abs(totals - 1) > _ROUNDING).any():
        raise EcojaxError(
            f"Row {wrong.argmax() + 1} of {name} sums to {totals[wrong][0]:g}, not 1. If the "
            "columns sum to one, transpose it."
        )
    return values / totals
