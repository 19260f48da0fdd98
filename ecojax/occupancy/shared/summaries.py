"""Means over sites: the derived quantities, and the naive rates that ignore detection."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ecojax.core import Params, Quantity
from ecojax.likelihoods.sites.visits import MISSING, Histories
from ecojax.occupancy.dynamic.likelihood import TwoStates


def quantities(seasons: Sequence[str]) -> dict[str, Quantity]:
    labels = seasons if len(seasons) > 1 else None
    return {
        "projected": Quantity("unit", labels=labels),
        "smoothed": Quantity("unit", labels=labels, scored=False),
        "turnover": Quantity("unit", labels=seasons[1:], scored=False),
        "equilibrium": Quantity("unit"),
        "mean_colonization": Quantity("unit", scored=False),
        "mean_extinction": Quantity("unit", scored=False),
        "mean_detection": Quantity("unit", scored=False),
    }


def sums(
    process: TwoStates, params: Params, y: Histories, known: Bool[Array, "seasons sites"]
) -> dict[str, tuple[Array, Array]]:
    weights, visits = known.astype(float), ((y != MISSING) & known[0]).astype(float)
    projected = process.projected(params, len(y)) * weights
    found = {
        "projected": (projected.sum(1), weights.sum(1)),
        "smoothed": ((process.smoothed(params, y) * weights).sum(1), weights.sum(1)),
        "mean_detection": ((process.probability("detection", params) * visits).sum(), visits.sum()),
    }
    if not process.is_dynamic:
        return found
    steps = weights[1:]
    gain, loss = (process.probability(name, params) for name in ("colonization", "extinction"))
    gains, losses = over_steps(gain, steps), over_steps(loss, steps)
    return found | {
        "turnover": ((gain * (1 - projected[:-1]) * steps).sum(1), projected[1:].sum(1)),
        "equilibrium": ((gains / jnp.where(known[1], gains + losses, 1)).sum(), steps[0].sum()),
        "mean_colonization": (gains.sum(), steps.sum()),
        "mean_extinction": (losses.sum(), steps.sum()),
    }


def over_steps(rate: Array, steps: Float[Array, "steps sites"]) -> Float[Array, " sites"]:
    return rate[0] * steps.sum(0) if len(rate) == 1 else (rate * steps).sum(0)


def naive_rates(y: Int[np.ndarray, "seasons visits sites"]) -> dict[str, float]:
    """The rates if a site were empty whenever nothing was seen, kept away from 0 and 1."""
    seen, surveyed = (y == 1).any(1), (y != MISSING).any(1)
    both = surveyed[:-1] & surveyed[1:]

    def share(events: np.ndarray, trials: np.ndarray) -> float:
        counts = np.count_nonzero(events & trials), np.count_nonzero(trials)
        return float(np.clip((counts[0] + 1) / (counts[1] + 2), 0.05, 0.9))

    return {
        "occupancy": share(seen[0], surveyed[0]),
        "colonization": share(seen[1:], both & ~seen[:-1]),
        "extinction": share(~seen[1:], both & seen[:-1]),
        "detection": share(y == 1, (y != MISSING) & seen[:, None]),
    }
