"""The multistate and false-positive models as the engine sees them."""

from collections.abc import Mapping, Sequence
from itertools import chain, combinations
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ecojax.core import Flaw, Params, Quantity, Scalar
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.dynamic.model import TwoStateModel
from ecojax.occupancy.multistate import summaries
from ecojax.occupancy.multistate.likelihood import Fallible, ManyStates
from ecojax.occupancy.multistate.starts import starting_levels
from ecojax.occupancy.multistate.structure import predictors_of
from ecojax.occupancy.multistate.targets import targets
from ecojax.occupancy.shared.model import SiteModel, Target

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ERRORS = ("false_positive", "certainty")
_SWAPPED = (
    "Two states have swapped their labels: each is recorded as the other more often than as "
    "itself. Add a zero to detection_matrix, or a method that cannot err."
)


class Multistate(SiteModel):
    """Occupancy with any number of states and of categories of observation."""

    process: ManyStates

    def levels(self) -> dict[str, float]:
        return starting_levels(self)

    def sums(self, params: Params) -> dict[str, tuple[Array, Array]]:
        return summaries.sums(self.process, params, self.y, self.known)

    def quantities(self) -> dict[str, Quantity]:
        details = self.info.details
        own = summaries.quantities(self.process.structure, details.labels, details.grid.seasons)
        return own | super().quantities()

    def targets(self) -> dict[str, Target]:
        arrays = map(np.asarray, (self.y, self.process.method, self.known))
        return targets(self.process.structure, self.info.details.labels, *arrays)

    def flaws(self, params: Params, unaided: Mapping[str, Array]) -> Sequence[Flaw]:
        """Two states that can be recorded in all the same ways can exchange their meanings."""
        structure = self.process.structure
        possible = structure.detectable()
        pairs = [
            (one, other)
            for one, other in combinations(range(structure.states), 2)
            if (possible[:, one] == possible[:, other]).all()
        ]
        if not pairs:
            return ()
        rows, made = self.process.visit_chances(params), self.y != MISSING

        def recorded(state: int, seen: int) -> Array:
            chances = [
                p for category, p in rows[state].items() if structure.ranks[category] == seen
            ]
            return jnp.where(made, sum(chances), 0).sum()

        swapped = [
            recorded(a, b) + recorded(b, a) > recorded(a, a) + recorded(b, b) for a, b in pairs
        ]
        detection = predictors_of(chain(*structure.detection))
        return [Flaw(jnp.array(swapped).any(), _SWAPPED, detection)]

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        advice = super().advice(params, flat)
        if any(name.endswith("]:Intercept") for name in flat):
            advice.append(
                "If something never happens in these data, make its cell a structural zero, as in "
                "transition={'0>2': 0}, or let cells share their coefficients."
            )
        return advice

    def plot(self, fit: Any, *arguments: Any, **options: Any) -> "Figure":
        from ecojax.occupancy.multistate.figures import plot

        return plot(fit, *arguments, **options)


class FalsePositive(TwoStateModel):
    """Two-state occupancy in which some detections are false."""

    process: Fallible

    def levels(self) -> dict[str, float]:
        return starting_levels(self)

    def log_prior(self, params: Params) -> Scalar:
        """Zero while true detections are likelier than false ones (Royle and Link 2006).

        With no certain detections, occupied and empty could otherwise swap their meanings.
        """
        if not self.process.structure.detectable().all():
            return jnp.zeros(())
        made, predictors = self.y != MISSING, self.process.predictors
        wrong, right = (predictors[n].without_effects()(params) for n in (_ERRORS[0], "detection"))
        return -(jnp.maximum(jnp.where(made, wrong - right, 0).sum(), 0) ** 2) / made.sum()

    def sums(self, params: Params) -> dict[str, tuple[Array, Array]]:
        found, made = super().sums(params), (self.y != MISSING) & self.known[0]
        for name in filter(self.process.predictors.__contains__, _ERRORS):
            methods = self.process.structure.methods_with(name)
            visits = (made & jnp.asarray(methods)[self.process.method]).astype(float)
            total = (self.process.probability(name, params) * visits).sum()
            found[f"mean_{name}"] = total, visits.sum()
        return found

    def quantities(self) -> dict[str, Quantity]:
        means = {f"mean_{name}": Quantity("unit", scored=False) for name in _ERRORS}
        return super().quantities() | means
