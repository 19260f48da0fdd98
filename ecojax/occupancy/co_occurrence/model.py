"""Occupancy with interactions between pairs of species, as the engine sees it."""

from itertools import combinations
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Params, Scalar, listing
from ecojax.likelihoods.sites import species
from ecojax.likelihoods.sites.species import BySpecies
from ecojax.occupancy.shared.species.model import Evidence, SpeciesModel, share
from ecojax.predictors.model import Values


class CoOccurrence(SpeciesModel):
    """Each species and each pair has parts of its own, such as `interaction[coyote:fox]`."""

    def logits(self, values: Values, part: str) -> Array:
        return jnp.stack(jnp.broadcast_arrays(*self._each(values, part)), -2)

    def joint(self, values: Values, known: Evidence | None = None) -> Array:
        return species.joint(self.weights(values, known), self.logits(values, "interaction"))

    def log_likelihood(self, values: Values) -> Float[Array, " sites"]:
        """Species by species, since stacking them and parting their gradients doubles the time."""
        records = self.y.transpose(1, 2, 0)
        logs = list(map(species.log_if_present, self._each(values, "detection"), records))
        presence = self._each(values, "occupancy"), self._each(values, "interaction")
        return species.log_likelihood(*presence, logs, self.seen)

    def pointwise(self, params: Params) -> Float[Array, " sites"]:
        """A third faster with parts by site as plain vectors, and constant ones as one number."""
        values = self.values(params)
        for name, predictor in self.predictors.items():
            if (linear := predictor(params)).size == linear.shape[-1]:
                flat = jnp.where(self.used, linear.ravel(), 0) if linear.size > 1 else linear
                values.linear[name] = flat.reshape(linear.T.shape)
        return jnp.where(self.used, self.log_likelihood(values), 0)

    def shared(self) -> Self:
        return self.padded()

    def draw(self, values: Values, key: PRNGKeyArray) -> dict[str, Array]:
        detection = self.detection_chances(values)
        return {"y": species.simulate(key, self.joint(values), detection, len(self.y)).T}

    def presence(self, values: Values, known: Evidence | None = None) -> BySpecies:
        present, joint = self._present().T, self.joint(values, known)
        return share(present @ joint, (1 - present) @ joint)

    def richness_variance(self, values: Values, known: Evidence) -> Float[Array, " sites"]:
        counts, joint = self._present().sum(1), self.joint(values, known)
        return ((counts[:, None] - counts @ joint) ** 2 * joint).sum(0)

    def combinations(self, values: Values) -> Float[Array, "sites combinations"]:
        return self.joint(values).T

    def interaction(self, values: Values) -> Float[Array, "sites pairs"]:
        return jnp.exp(self.logits(values, "interaction")).T

    def association(self, values: Values) -> Scalar:
        """Pearson's statistic for the number of sites at which each set of species was seen."""
        chances = self.joint(values)
        for place, missed in enumerate(self.miss_chance(values)):
            absent, present = jnp.unstack(chances.reshape(2**place, 2, -1, len(self.y)), axis=1)
            chances = jnp.stack([absent + present * missed, present * (1 - missed)], 1)
        expected = jnp.where(self.used, chances.reshape(-1, len(self.y)), 0).sum(1)
        observed = ((self._present()[..., None] == self.seen).all(1) & self.used).sum(1)
        return ((observed - expected) ** 2 / jnp.where(expected > 0, expected, 1)).sum()

    def derive(self, values: Values) -> dict[str, Array]:
        logs = jnp.where(self.used, self.logits(values, "interaction"), 0)
        return super().derive(values) | {
            "mean_occupancy": self.mean_occupancy(values),
            "mean_detection": self.mean_detection(values),
            "odds_ratio": jnp.exp(logs.sum(1) / self.used.sum()),
        }

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        advice = super().advice(params, flat)
        if not flat:
            return advice
        y = np.asarray(self.y)[np.asarray(self.used)]
        seen = dict(zip(self.records.names, (y == 1).any(2).T, strict=True))
        if never := [name for name, sites in seen.items() if not sites.any()]:
            advice.append(f"There is no detection of {listing(never)}. Remove those rows.")
        if (~np.isnan(y)).sum(2).max() == 1:
            advice.append("Without repeat visits, a miss looks like an absence.")
        for first, second in combinations((name for name in seen if name not in never), 2):
            pair = f"{first}:{second}"
            if any(name.startswith(f"interaction[{pair}]") for name in flat):
                apart = not (seen[first] & seen[second]).any()
                advice.append(
                    f"{first} and {second} were never seen at the same site, so their odds ratio "
                    "has only an upper limit: see fit.profile."
                    if apart
                    else f"To take {first} and {second} as independent, give "
                    f"interaction={{'{pair}': '~ 0'}}."
                )
        return advice

    def _each(self, values: Values, part: str) -> list[Array]:
        return [values.linear[name].T for name, _ in self.links if name.startswith(part)]

    def _present(self) -> Float[np.ndarray, "combinations species"]:
        return species.combinations(self.y.shape[1]).astype(float)
