"""Names the histories that a model's structural zeros make impossible."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool, Int

from ecojax.core.errors import listing
from ecojax.occupancy.multistate.records import Methods
from ecojax.occupancy.multistate.structure import Structure, support
from ecojax.occupancy.shared.model import Details

_SHOWN = 24  # visits of a season


def refuse_impossible(
    structure: Structure,
    y: Int[np.ndarray, "seasons visits sites"],
    method: Methods,
    details: Details,
) -> None:
    """The forward filter on possibilities. The error is at the visit that leaves a site none."""
    grid, count = details.grid, structure.states
    # The extra last category is that of a missing visit.
    allowed = np.pad(structure.detectable(), [(0, 0), (0, 0), (0, 1)], constant_values=True)
    fitting = np.logical_and.accumulate(allowed[method, :, y], axis=1)
    step = support(structure.transition, count)
    reachable = [np.broadcast_to(support([structure.initial], count), fitting.shape[2:])]
    for season in fitting[:-1]:
        reachable.append((reachable[-1] & season[-1]) @ step)
    alive = (fitting & np.array(reachable)[:, None]).any(-1)
    failed = np.flatnonzero(~alive[-1, -1])
    if not len(failed):
        return

    site, labels = failed[0], details.labels
    season, visit = np.argwhere(~alive[..., site])[0]
    own = np.broadcast_to(method, y.shape)[season, visit, site]

    def states(flags: Bool[np.ndarray, " states"]) -> str:
        return _either(labels.states[state] for state in np.flatnonzero(flags))

    needed = fitting[season, visit, site]
    if not allowed[own, :, y[season, visit, site]].any():
        by = f" by method '{labels.methods[own]}'" if labels.methods else ""
        cause, matrix = f"no state can be recorded so{by}", "detection"
    elif not needed.any():
        cause, matrix = "no one state can give all of these", "detection"
    elif season == 0:
        cause, matrix = f"that needs state {states(needed)}, which no site begins in", "occupancy"
    else:
        before = reachable[season - 1][site] & fitting[season - 1, -1, site]
        cause = f"that needs state {states(needed)}, which cannot follow {states(before)}"
        cause, matrix = f"{cause} in season {grid.seasons[season - 1]}", "transition"
    seen = [labels.categories[code] for code in y[season, : visit + 1, site] if code >= 0]
    when = f" in season {grid.seasons[season]}" if len(grid.seasons) > 1 else ""
    raise grid.table.error(
        int(grid.rows[season, visit, site]),
        grid.columns.y,
        f"the history of site {grid.sites[site]} is impossible in this model: it has "
        f"{listing(seen, _SHOWN)}{when}, and {cause}. Correct the record, or give a formula to a "
        f"cell of {matrix}= that is now zero. Sites with impossible histories: {len(failed):,} "
        f"({listing((grid.sites[each] for each in failed), 6)}).",
    )


def _either(labels: Iterable[str]) -> str:
    return " or ".join(f"'{label}'" for label in labels)
