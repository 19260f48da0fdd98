"""One observer and a record of dives, from which g(0) of long divers follows."""

import dataclasses
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from ecojax.core import Parameter, Params, Quantity
from ecojax.distance.availability.likelihood import Cycles
from ecojax.distance.hazard_probability.model import Surfacing, mean_offset
from ecojax.distance.shared.estimates import BySighting
from ecojax.distance.shared.population import Records
from ecojax.likelihoods.sightings.hazard import Hazard
from ecojax.likelihoods.sightings.surfacings import farthest_sightings


class Availability(Surfacing):
    """The predictor "hazard" is the log rate at which an animal up beside the ship is seen."""

    cycles: Cycles = eqx.field(kw_only=True)

    def parameters(self) -> dict[str, Parameter]:
        specs, sigma = self.info.details.specs, 2**0.5 * self.typical_distance()
        in_view = min(sigma, float(np.mean(self.cycles.surface)))
        level = mean_offset(self.predictors["speed"]) - np.log(in_view)
        found = specs["sigma"][0].parameters(np.log(sigma)) | specs["hazard"][0].parameters(level)
        return found | self.shape_parameter()

    def hazard(self, params: Params) -> Hazard:
        log_k = self.predictors["hazard"](params) - self.predictors["speed"](params)
        return Hazard(
            log_k, jnp.zeros((1, 1)), self.predictors["sigma"](params)[None], *self.shapes(params)
        )

    def detection(self, params: Params, x: Array) -> Array:
        return self.cycles.detection(self.hazard(params), x)

    def log_sightings(self, params: Params) -> BySighting:
        hazard, y = self.for_rows().hazard(params), self.records["forward"][0]
        if self.forward == "none":
            terms = jnp.log(self.cycles.detection(hazard, self.records["distance"]))
        else:
            terms = self.cycles.log_first_sighting(hazard, self.records["distance"], y)
        return terms - self.at_rows(jnp.log(self.effective(params)))

    def derived(self, params: Params) -> dict[str, Array]:
        return super().derived(params) | {"time_at_surface": self.cycles.share_at_surface()}

    def quantities(self) -> dict[str, Quantity]:
        return {"time_at_surface": Quantity("unit")} | super().quantities()

    def observe(
        self, params: Params, x: Array, key: PRNGKeyArray, count: Array
    ) -> tuple[Array, Records]:
        phasing, looking = jax.random.split(key)
        changes = jnp.cumsum(jnp.stack([self.cycles.surface, self.cycles.dive], 1).ravel())
        abeam = jax.random.uniform(phasing, x.shape) * changes[-1]

        def at_surface(animal: Array, y: Array) -> Array:
            moment = (jnp.take(abeam, animal, mode="clip") - y) % changes[-1]
            return jnp.searchsorted(changes, moment) % 2 == 0

        horizon = self.cycles.horizon
        farthest = farthest_sightings(self.hazard(params), x, count, looking, horizon, at_surface)
        return ~(farthest[0] < 0), {"forward": farthest}

    def resample(self, key: PRNGKeyArray) -> Self:
        """Draws the cycles too, so that the bootstrap has the dive record's uncertainty."""
        transects, diving = jax.random.split(key)
        count = len(self.cycles.copies)
        copies = jnp.zeros(count).at[jax.random.randint(diving, (count,), 0, count)].add(1)
        cycles = dataclasses.replace(self.cycles, copies=copies)
        return super().resample(transects).replace(cycles=cycles)

    def columns(self) -> dict[str, np.ndarray]:
        return {} if self.forward == "none" else {"forward": np.asarray(self.records["forward"][0])}
