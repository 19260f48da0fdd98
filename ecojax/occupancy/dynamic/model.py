"""The two-state occupancy model as the engine sees it."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ecojax.core import Params, Quantity, Scalar
from ecojax.core.changes import CHANGES, changes
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.dynamic import information
from ecojax.occupancy.dynamic.likelihood import Process, TwoStates
from ecojax.occupancy.shared.model import SiteModel, Sums, over_steps


class TwoStateModel(SiteModel):
    """Sites that are occupied or empty."""

    process: TwoStates

    def sums(self, params: Params) -> dict[str, tuple[Array, Array]]:
        process, y, known = self.process, self.y, self.known
        weights, visits = known.astype(float), ((y != MISSING) & known[0]).astype(float)
        projected = process.projected(params, len(y)) * weights
        found = {
            "projected": (projected.sum(1), weights.sum(1)),
            "smoothed": ((process.smoothed(params, y) * weights).sum(1), weights.sum(1)),
            "mean_detection": (
                (process.probability("detection", params) * visits).sum(),
                visits.sum(),
            ),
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

    def derived(self, params: Params) -> dict[str, Array]:
        found = super().derived(params)
        return found | (changes(found["projected"]) if self.process.is_dynamic else {})

    def coefficient_links(self) -> dict[str, str]:
        return {name: link.name for name, link in self.process.links}

    def quantities(self) -> dict[str, Quantity]:
        seasons = self.info.details.grid.seasons
        labels = seasons if len(seasons) > 1 else None
        return {
            "projected": Quantity("unit", labels=labels),
            **(CHANGES if self.process.is_dynamic else {}),
            "smoothed": Quantity("unit", labels=labels, scored=False),
            "turnover": Quantity("unit", labels=seasons[1:], scored=False),
            "equilibrium": Quantity("unit"),
            "mean_colonization": Quantity("unit", scored=False),
            "mean_extinction": Quantity("unit", scored=False),
            "mean_detection": Quantity("unit", scored=False),
        } | super().quantities()


class Occupancy(TwoStateModel):
    """Two-state occupancy with no false positives.

    Attributes:
        collinear: Whether a design has nearly parallel columns, as powers of a raw year are. The
            one-pass Hessian sums products of raw columns, and would then be lost to rounding.
    """

    process: Process
    collinear: bool = eqx.field(static=True, default=False, kw_only=True)

    def levels(self) -> dict[str, float]:
        naive = _naive_rates(np.asarray(self.y))
        return {name: link.linear(naive[name]) for name, link in self.process.links}

    def log_density(self, params: Params) -> Scalar:
        if not self.collinear and all(one.is_fixed for one in self.process.predictors.values()):
            coefficients = [params[name] for name in information.names(self.process)]
            return _fixed_density(self.bare(), jnp.concatenate(coefficients))
        return super().log_density(params)

    def shared(self) -> Self:
        return super().shared().replace(collinear=False)

    def with_observations(self, observations: Mapping[str, Array]) -> Self:
        """Every category but the first of a model with more of them is a detection."""
        return super().with_observations({"y": observations["y"].clip(max=1)})


def _naive_rates(y: Int[np.ndarray, "seasons visits sites"]) -> dict[str, float]:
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


def _split(model: Occupancy, coefficients: Float[Array, " coefficients"]) -> Params:
    names = information.names(model.process)
    sizes = [len(model.process.predictors[name].columns()) for name in names]
    return dict(zip(names, jnp.split(coefficients, np.cumsum(sizes)[:-1]), strict=True))


def _over_sites(
    function: Callable[..., Sums], model: Occupancy, coefficients: Float[Array, " coefficients"]
) -> Sums:
    params = _split(model, coefficients)
    return model.total(lambda part: function(part.process, params, part.y, part.known[0]))


_fixed_density = information.with_hessian(
    lambda model, coefficients: model.log_likelihood(_split(model, coefficients)),
    partial(_over_sites, information.hessian),
    partial(_over_sites, information.value_and_gradient),
)
