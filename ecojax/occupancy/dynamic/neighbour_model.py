"""Dynamic occupancy in which a site's rates depend on its neighbours' true states."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, NoReturn, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ecojax.core import EcojaxError, Parameter, Params, Quantity, Scalar
from ecojax.core.flaws import Flaw
from ecojax.likelihoods.sites import neighbours
from ecojax.likelihoods.sites.neighbours import Filtered, Graph, Lines
from ecojax.likelihoods.sites.two_states import Outcomes
from ecojax.likelihoods.sites.visits import MISSING, Histories, Unpadded
from ecojax.numerics import hmm
from ecojax.occupancy.dynamic.likelihood import Process
from ecojax.occupancy.dynamic.model import Occupancy
from ecojax.occupancy.dynamic.neighbourhood import Neighbourhood
from ecojax.occupancy.shared.model import Details, Sums
from ecojax.predictors import Predictor

SHARE = "neighbours"  # its name in formulas

# A slope times the typical root sum of squared weights: 20 with four neighbours, and 28 with eight.
_STEEPEST = 10.0
_STEP = (
    "The slope of {} in the neighbours is so steep that the curve is a step, where the "
    "approximation fails. Give it a prior, or simplify the model."
)


class Given(NamedTuple):
    """A request for colonization or extinction, given the data up to each step."""

    name: str


@dataclass(frozen=True, eq=False)
class Landscape(Details):
    """`places` holds any coordinates, and `spacing` is the start of an unknown bandwidth."""

    places: pd.DataFrame
    spacing: float | None


class CoupledProcess(Process):
    """Its `predictors` are at a share of zero.

    Attributes:
        surrounded: Colonization and extinction at a share of one.
    """

    surrounded: dict[str, Predictor]
    neighbourhood: Neighbourhood
    seasons: int = eqx.field(static=True)

    def dynamics(self, params: Params) -> tuple[Graph, Outcomes, Lines]:
        def logits(predictors: Mapping[str, Predictor]) -> Float[Array, "#steps 2 #sites"]:
            gain, loss = (predictors[name](params) for name in self.changes)
            return jnp.stack(jnp.broadcast_arrays(gain, -loss), 1)

        alone, first = logits(self.predictors), self.predictors["occupancy"](params)
        occupancy = [self.link("occupancy").chance(first, happened) for happened in (False, True)]
        lines = Lines(alone, logits(self.surrounded) - alone)
        return self.neighbourhood.graph(params), occupancy, lines

    def filtered(self, params: Params, y: Histories) -> Filtered:
        emission, logs = self.emission(params, y)
        terms, chain = neighbours.filter_states(*self.dynamics(params), emission)
        return Filtered(terms + logs, chain)

    def chain(self, params: Params) -> hmm.Chain:
        """Each site's own, given no data."""
        unseen = [jnp.ones((self.seasons, self.neighbourhood.sites))] * 2
        return neighbours.filter_states(*self.dynamics(params), unseen).chain

    def chain_given(self, params: Params, y: Histories) -> hmm.Chain:
        return self.filtered(params, y).chain

    def log_likelihood(self, params: Params, y: Histories) -> hmm.PerSite:
        return self.filtered(params, y).log_likelihood

    def smoothed_states(self, params: Params, y: Histories) -> hmm.ByState:
        occupied = neighbours.smooth(*self.dynamics(params), self.emission(params, y)[0])
        return [1 - occupied, occupied]

    def predict(self, request: Hashable, params: Params, y: Histories) -> Array:
        if isinstance(request, Given):
            (_, gain), (loss, _) = self.filtered(params, y).chain.transition
            return gain if request.name == "colonization" else loss
        if request == SHARE:
            # As a ratio, so that rounding gives a certain share no error.
            empty, occupied = map(
                self.neighbourhood.graph(params).share, self.smoothed_states(params, y)
            )
            return jnp.where(
                empty > 0, occupied / jnp.where(empty > 0, empty + occupied, 1), occupied > 0
            )
        return super().predict(request, params, y)

    def simulate(
        self, params: Params, y: Histories, key: PRNGKeyArray, unpadded: Unpadded = None
    ) -> Histories:
        graph, (_, occupancy), lines = self.dynamics(params)
        detection = self.probability("detection", params)
        return neighbours.simulate(key, y, graph, occupancy, lines, detection)


class CoupledOccupancy(Occupancy):
    """Sites that are not independent, and so cannot be split, padded or resampled."""

    process: CoupledProcess

    def parameters(self) -> dict[str, Parameter]:
        spacing = self._spacing()
        return super().parameters() | (
            {"bandwidth": Parameter(spacing, "positive")} if spacing else {}
        )

    def default_priors(self) -> dict[str, object]:
        from numpyro.distributions import LogNormal

        spacing = self._spacing()
        own = {"bandwidth": LogNormal(np.log(spacing), 1.0)} if spacing else {}
        return super().default_priors() | own

    def log_density(self, params: Params) -> Scalar:
        return self.log_likelihood(params)

    def total(self, function: Callable[[Self], Sums]) -> Sums:
        return function(self)

    def flaws(self, params: Params, unaided: Mapping[str, Bool[Array, "..."]]) -> list[Flaw]:
        graph, _, lines = self.process.dynamics(params)
        typical = jnp.sqrt((graph.weights**2).sum() / graph.weights.sum())
        steep = jnp.abs(lines.slope).max((0, 2)) * typical > _STEEPEST
        return [
            Flaw(found, _STEP.format(name), (name,))
            for found, name in zip(steep, self.process.changes, strict=True)
            if name in params
        ]

    def sums(self, params: Params) -> dict[str, tuple[Array, Array]]:
        """The rates are those of the projection. There is no formula for the equilibrium."""
        found, chain = super().sums(params), self.process.chain(params)
        (_, gain), (loss, _) = chain.transition
        empty, occupied = hmm.project(chain, len(self.y))
        del found["equilibrium"]
        return found | {
            "projected": (occupied.sum(1), found["projected"][1]),
            "turnover": ((gain * empty[:-1]).sum(1), occupied[1:].sum(1)),
            "mean_colonization": (gain.sum(), found["mean_colonization"][1]),
            "mean_extinction": (loss.sum(), found["mean_extinction"][1]),
        }

    def quantities(self) -> dict[str, Quantity]:
        return {name: one for name, one in super().quantities().items() if name != "equilibrium"}

    def derived_variance(
        self, params: Params, variances: dict[str, Array]
    ) -> dict[str, tuple[Array, Array]]:
        if "smoothed" not in variances:
            return {}
        emission = self.process.emission(params, self.y)[0]
        counts = neighbours.count_variance(*self.process.dynamics(params), emission)
        total = variances["smoothed"] + counts / self.y.shape[-1] ** 2
        return {"smoothed": (total, jnp.array(jnp.inf))}

    def discrepancies(self, params: Params) -> dict[str, Array]:
        highest = self.y.max(1)[:, self.process.neighbourhood.ends]
        differ = (highest != MISSING).all(1) & (highest[:, 0] != highest[:, 1])
        return super().discrepancies(params) | {"neighbours whose records differ": differ.sum()}

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        advice = super().advice(params, flat)
        if "bandwidth" in flat:
            advice.append("These data do not show how far a neighbour reaches. Give bandwidth=.")
        return advice

    def shared(self) -> None:  # type: ignore[override]
        return None

    def paddable_axes(self) -> dict[str, int]:
        return {}

    def padded_to(self, sizes: Mapping[str, int]) -> None:
        return None

    def held_out(self, params: Params) -> NoReturn:
        raise _inseparable("left out", "Compare fits by AIC.")

    def resample(self, key: PRNGKeyArray) -> NoReturn:
        raise _inseparable("resampled", "Use method='parametric'.")

    def unit_count(self) -> NoReturn:
        raise _inseparable("put in minibatches", "Leave batch out.")

    def sharded(self, mesh: object) -> NoReturn:
        raise _inseparable("spread over devices", "Leave devices out.")

    def _spacing(self) -> float | None:
        assert isinstance(self.info.details, Landscape)
        return self.info.details.spacing


def _inseparable(done: str, remedy: str) -> EcojaxError:
    return EcojaxError(f"Sites that depend on their neighbours cannot be {done} singly. {remedy}")
