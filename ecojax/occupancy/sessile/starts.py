"""Starting values from the data: the changes that were seen, and possible true states."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int

from ecojax.occupancy.sessile import likelihood
from ecojax.occupancy.sessile.records import Records
from ecojax.occupancy.sessile.surroundings import Neighbours, Plots

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_REPAIRS = 200  # tries for each observation that nothing explains
_FARTHEST = {"gaussian": 8.0, "exponential": 32.0}  # bandwidths, beyond which weights are lost


def counts(
    y: Int[np.ndarray, "seasons visits points"], records: Records
) -> tuple[Float[np.ndarray, "plots states"], Float[np.ndarray, "states states"]]:
    """The states first seen in each plot, and the changes seen between consecutive seasons."""
    seen = np.asarray(likelihood.first_visits(y))[..., None] == np.arange(len(records.states))  # type: ignore[arg-type]
    first = np.zeros((len(records.plots), len(records.states)))
    np.add.at(first, records.plot, seen[0])
    return first, np.einsum("tpi,tpj->ij", seen[:-1], seen[1:], dtype=float)


def states(
    y: Int[np.ndarray, "seasons visits points"], records: Records, around: Plots | Neighbours
) -> Int[np.ndarray, "seasons points"]:
    """True states under which every observation is possible."""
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
    votes = (y[..., None] == np.arange(len(records.states))).sum(1)
    # Ties and gaps are settled by the point's other seasons, the nearest first.
    nearness = 0.1 ** np.abs(np.subtract.outer(*[np.arange(len(y))] * 2))
    found = np.einsum("tu,ups->tps", nearness, votes).argmax(-1).astype(np.int8)
    generator, grid = np.random.RandomState(0), records.grid
    for season, seen in enumerate(votes > 0):
        needed = np.zeros((lands.shape[0], len(records.states)), dtype=bool)
        np.logical_or.at(needed, group, seen)
        if (failure := _repair(found[season], needed, lands, generator)) is None:
            continue
        point, state = ((group == failure[0]) & seen[:, failure[1]]).argmax(), failure[1]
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


def _repair(
    states: Int[np.ndarray, " points"],
    needed: Bool[np.ndarray, "groups states"],
    lands: "csr_array",
    generator: np.random.RandomState,
) -> tuple[int, int] | None:
    """Give each unexplained state to the point in reach whose own state is missed least.

    `lands` has a row for each group of points that share their surroundings, which says what
    points those are. The result is a group and a state that could not be explained, if any.
    """
    reaching = lands.T.tocsr()
    present = lands @ np.eye(needed.shape[1])[states]
    for _ in range(_REPAIRS * int((needed & (present == 0)).sum()) + 1):
        lacking = np.argwhere(needed & (present == 0))
        if not len(lacking):
            return None
        group, state = lacking[generator.randint(len(lacking))]
        near = lands[[group]].indices
        harm = (reaching[near] @ (needed & (present == 1)))[np.arange(len(near)), states[near]]
        point = near[(harm + 1.5 * generator.random_sample(len(near))).argmin()]
        affected = reaching[[point]].indices
        present[affected, states[point]] -= 1
        present[affected, state] += 1
        states[point] = state
    worst = int(np.argmax(needed.sum(1) - lands.sum(1)))
    unmet = needed[worst] & (present[worst] == 0)
    return (worst, int(unmet.argmax())) if unmet.any() else (int(group), int(state))
