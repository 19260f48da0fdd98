"""A community's occupancy, as the engine sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from ecojax.core import Flaw, Parameter, Params, Quantity, Scalar, Status
from ecojax.likelihoods.sites.species import BySpecies
from ecojax.numerics.logarithm import logarithm
from ecojax.numerics.logistic import logistic
from ecojax.occupancy.community.variation import Variation
from ecojax.occupancy.shared.sparsity import pairs_within_sites
from ecojax.occupancy.shared.species.model import Evidence, SpeciesModel, Survey, share
from ecojax.predictors import Predictor
from ecojax.predictors.model import Values

_PARTS = "occupancy", "detection"
_ONE_VISIT = (
    "No site has a second visit for any species, so a miss looks like an absence. Add repeat "
    "visits, or fix detection or give it a prior."
)


@dataclass(frozen=True, eq=False)
class CommunitySurvey(Survey):
    variations: Mapping[str, Variation]


class Community(SpeciesModel):
    """Species that are independent given their coefficients, which are random effects."""

    @property
    def variations(self) -> Mapping[str, Variation]:
        return self.info.details.extra.variations

    def with_species_effects(self, name: str, predictor: Predictor) -> Predictor:
        return self.variations[name].added_to(predictor)

    def parameters(self) -> dict[str, Parameter]:
        found: dict[str, Parameter] = {}
        for name, (spec, _, level) in self.info.details.parts.items():
            found |= spec.parameters(level) | self.variations[name].declared.parameters
        return found

    def quantities(self) -> dict[str, Quantity]:
        declared = (variation.declared.quantities for variation in self.variations.values())
        return super().quantities() | {key: one for own in declared for key, one in own.items()}

    def sparsity(self) -> tuple[np.ndarray, np.ndarray]:
        """The independent unit is one species at one site."""

        def merged(cells: Array) -> Array:
            whole = np.broadcast_to(cells, (*cells.shape[:-2], *self.y.shape[1::-1]))
            return whole.reshape(*cells.shape[:-2], -1)  # type: ignore[return-value]

        predictors = {
            name: Predictor(name, (), None, one.terms, one.axes - 1).map_cells(merged)
            for name, one in self.predictors.items()
        }
        used = {name: np.asarray(merged(cells.T)) for name, cells in self.fitted.items()}
        return pairs_within_sites(self.parameters(), predictors, used)

    def logits(self, values: Values, part: str) -> Array:
        return values.linear[part].T

    def by_species(self, values: Values) -> BySpecies:
        """The log-likelihood. The records multiply the odds of presence by their chance then."""
        before = self.logits(values, "occupancy")
        after = before + self.log_if_present(values)
        return jnp.where(self.seen, after, _softplus(after)) - _softplus(before)

    def log_likelihood(self, values: Values) -> Float[Array, " sites"]:
        return self.by_species(values).sum(0)

    def draw(self, values: Values, key: PRNGKeyArray) -> dict[str, Array]:
        living, seeing = jax.random.split(key)
        present = jax.random.bernoulli(living, values["occupancy"])
        return {"y": present[..., None] & jax.random.bernoulli(seeing, self.detection(values))}

    def presence(self, values: Values, known: Evidence | None = None) -> BySpecies:
        absent, present = self.weights(values, known)
        return present if known is None else share(present, absent)

    def richness_variance(self, values: Values, known: Evidence) -> Float[Array, " sites"]:
        chances = self.presence(values, known)
        return (chances * (1 - chances)).sum(0)

    def association(self, values: Values) -> Scalar:
        """The squares of the standardised numbers of species seen at each site."""
        chances = self.presence(values) * (1 - self.miss_chance(values))
        variance = jnp.where(self.used, (chances * (1 - chances)).sum(0), jnp.inf)
        return ((self.seen - chances).sum(0) ** 2 / variance).sum()

    def flaws(self, params: Params, unaided: Mapping[str, Bool[Array, "..."]]) -> Sequence[Flaw]:
        """The shape of the effects' distribution alone would give such data an optimum."""
        once = (~jnp.isnan(self.y) & self.used[:, None, None]).sum(2).max() < 2
        free = [jnp.all(unaided[name]) if name in unaided else False for name in _PARTS]
        return [Flaw(once & free[0] & free[1], _ONE_VISIT, _PARTS, Status.NOT_IDENTIFIED)]

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        advice = super().advice(params, flat)
        for name, variation in self.variations.items():
            if any(one.startswith(variation.keys("cor")) for one in flat):
                advice.append(f"The data do not support correlated effects on {name}. Write ||.")
        return advice


@jax.custom_jvp
def _softplus(x: Array) -> Array:
    """log(1 + exp(x)), with a logarithm that a CPU can vectorise."""
    return jnp.maximum(x, 0) + logarithm(1 + jnp.exp(-jnp.abs(x)))


_softplus.defjvps(lambda step, _, x: step * logistic(x))
