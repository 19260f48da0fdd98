"""Starting values from a coarse search over deterministic stocks that survive the catches."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_RATES = np.geomspace(0.05, 1.0, 12)
_CAPACITIES = np.geomspace(2, 60, 30)  # in units of the largest catch
_MOST_HARVEST = 0.6  # starts stay clear of collapse, where the likelihood ends


class Guess(NamedTuple):
    r: float
    K: float
    q: Float[np.ndarray, " indices"]
    index_sd: Float[np.ndarray, " indices"]
    log_depletion: Float[np.ndarray, " years+1"]


def guess(
    catch: Float[np.ndarray, " years"],
    log_index: Float[np.ndarray, "indices times"],
    seen: Float[np.ndarray, "indices times"],
    shape: float,
    initial: float,
) -> Guess:
    # The last capacity outlasts the catches even with no growth.
    capacities = np.append(_CAPACITIES * catch.max(), 3 * catch.sum() / min(initial, 1))
    r, capacity = (grid.ravel() for grid in np.meshgrid(_RATES * min(shape, 1), capacities))
    power = shape - 1 or 1e-6
    path = np.full((len(catch) + 1, len(r)), float(initial))
    with np.errstate(all="ignore"):
        for year, removed in enumerate(catch):
            now = path[year]
            path[year + 1] = now + r * now * (1 - now**power) / power - removed / capacity
        harvest = catch[:, None] / (path[:-1] * capacity)
        alive = (path > 0).all(0) & (harvest < _MOST_HARVEST).all(0)
    if not alive.any():  # the initial biomass is so far above K that the curve overshoots
        path[:], alive[-1] = 1, True
    r, capacity, logs = r[alive], capacity[alive], np.log(path[:, alive])

    counts = np.maximum(seen.sum(1), 1)[:, None]
    gaps = log_index[..., None] - logs[: seen.shape[1]]
    offsets = (seen[..., None] * gaps).sum(1) / counts
    variances = (seen[..., None] * (gaps - offsets[:, None]) ** 2).sum(1) / counts + 0.02**2
    best = (counts * np.log(variances)).sum(0).argmin()
    q = np.exp(offsets[:, best]) / capacity[best]
    return Guess(r[best], capacity[best], q, np.sqrt(variances[:, best]), logs[:, best])
