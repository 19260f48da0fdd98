"""A food web with its isotope samples, as the engine sees it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from ecojax.core import Model, Parameter, Params, Quantity, Scalar
from ecojax.diet.isoweb import likelihood
from ecojax.diet.isoweb.likelihood import BySpecies, Diets, Mixture, Samples

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


@dataclass(frozen=True, eq=False)
class Details:
    species: tuple[str, ...]
    isotopes: tuple[str, ...]
    spreads: tuple[str, ...]  # the labels of `sd`
    column: str  # that names the species


class IsoWeb(Model[Details]):
    """Positions count through the species. One past the last is padding, and has no effect."""

    count: BySpecies
    mean: BySpecies
    squares: BySpecies
    concentration: Float[Array, "#isotopes species"]
    enrichment: Float[Array, "isotopes consumer prey"]
    first_prey: Diets  # one for each consumer's first prey, against which the others are measured
    ratios: Int[Array, "2 ratios"]  # the consumer and prey of every other link
    prior: Diets  # Dirichlet weights
    log_normaliser: Scalar  # of all the Dirichlet densities
    sources: Int[Array, " sources"]
    sd_index: Int[Array, "isotopes species"]  # into `sd`, followed by each isotope's average
    sd_weights: Float[Array, "isotopes spreads"]  # of those averages
    # What is reported.
    links: Int[Array, "2 links"]
    chains: Int[Array, "2 chains"]  # each consumer, with each source that feeds it
    consumers: Int[Array, " consumers"]

    observed = ("mean", "squares")

    def parameters(self) -> dict[str, Parameter]:
        details = self.info.details
        size, sources = len(details.species), np.asarray(self.sources)
        means = np.pad(self.mean, [(0, 0), (0, 1)])[:, sources]
        return {
            "log_ratio": Parameter(
                np.zeros(self.ratios.shape[1]),
                labels=self._pair_labels(self.ratios),
                fixed=np.asarray(self.ratios[0]) == size,
            ),
            "enrichment_sd": Parameter(np.ones(len(means)), "positive", labels=details.isotopes),
            "source_mean": Parameter(
                means,
                labels=[f"{i} of {name}" for i in details.isotopes for name in self.named(sources)],
                fixed=np.broadcast_to(sources == size, means.shape),
            ),
            "sd": Parameter(self._sample_sds(), "positive", labels=details.spreads),
        }

    def log_density(self, params: Params) -> Scalar:
        return likelihood.log_likelihood(self.samples, self.mixture(params), self.log_sd(params))

    def log_prior(self, params: Params) -> Scalar:
        """The Dirichlet density of the diets, as a density of their log ratios."""
        weights = _taken(self.prior, self.ratios)
        _, total = self._odds(params)
        kernel = weights @ params["log_ratio"] - self.prior.sum(1) @ jnp.log(total)
        return kernel - self.log_normaliser

    def default_priors(self) -> dict[str, "Distribution | None"]:
        from numpyro import distributions

        return {
            "log_ratio": None,
            "enrichment_sd": distributions.HalfCauchy(1.0),
            "sd": distributions.HalfCauchy(1.0),
        }

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        """New enrichments for the links, and new samples."""
        mixture, sd = self.mixture(params), jnp.exp(self.log_sd(params))
        normal_key, scatter_key = jax.random.split(key)
        own, noise = jax.random.normal(normal_key, (2, *sd.shape))
        true = mixture.mean + (mixture.paths @ (jnp.sqrt(mixture.spread) * own)[..., None])[..., 0]
        mean = true + sd * noise / jnp.sqrt(jnp.maximum(self.count, 1))
        squares = sd**2 * jax.random.chisquare(scatter_key, jnp.maximum(self.count - 1, 1))
        return self.replace(mean=mean * (self.count > 0), squares=squares * (self.count > 1))

    def derived(self, params: Params) -> dict[str, Array]:
        diets = self.diets(params)
        paths = likelihood.all_paths(diets)
        reached = _taken(paths, self.chains)
        # These sums are one. Dividing by them makes a lone source's share exactly one.
        totals = jnp.zeros(len(diets)).at[self.chains[0]].add(reached, mode="drop")
        return {
            "share": _taken(diets, self.links),
            "source_share": reached / totals.at[self.chains[0]].get(mode="fill", fill_value=1),
            "trophic_level": paths.sum(1).at[self.consumers].get(mode="fill", fill_value=0),
        }

    def quantities(self) -> dict[str, Quantity]:
        return {
            "share": Quantity("unit", labels=self._pair_labels(self.links)),
            "source_share": Quantity("unit", labels=self._pair_labels(self.chains)),
            "trophic_level": Quantity(labels=self.named(self.consumers)),
        }

    def discrepancies(self, params: Params) -> dict[str, Array]:
        """By isotope: the consumers' offset and distance from their diets, and the scatter."""
        mixture, variance = self.mixture(params), jnp.exp(2 * self.log_sd(params))
        counted = (self.count > 0) * self.first_prey.sum(1)
        known = jnp.where(self.count > 0, self.mean, mixture.mean)
        expected = (mixture.weights * (known[:, None, :] + self.enrichment)).sum(-1)
        gaps, size = counted * (known - expected), jnp.maximum(counted.sum(1), 1)
        return {
            "consumer_offset": gaps.sum(1) / size,
            "consumer_distance": jnp.sqrt((gaps**2).sum(1) / size),
            "scatter": (self.squares / variance).sum(1),
        }

    def held_out(self, params: Params) -> Float[Array, " units"]:
        raise self._lacks("independent units to leave out", "Use ej.diet.compare_webs.")

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        return ["Isotopes seldom pin a web down. Use ej.sample, which allows for that."]

    def to_frame(self) -> pd.DataFrame:
        details = self.info.details
        frame = pd.DataFrame({details.column: details.species})
        for isotope, count, mean, squares in zip(
            details.isotopes, *map(np.asarray, self.samples), strict=True
        ):
            frame[isotope] = np.where(count > 0, mean, np.nan)
            frame[f"{isotope}_sd"] = np.sqrt(squares / np.where(count > 1, count - 1, np.nan))
            frame[f"{isotope}_n"] = count.astype(int)
        return frame

    @property
    def samples(self) -> Samples:
        return Samples(self.count, self.mean, self.squares)

    def diets(self, params: Params) -> Diets:
        odds, total = self._odds(params)
        return odds / total[:, None]

    def mixture(self, params: Params) -> Mixture:
        means = jnp.zeros(self.count.shape).at[:, self.sources]
        return likelihood.mix(
            self.diets(params),
            self.concentration,
            means.add(params["source_mean"], mode="drop"),
            self.enrichment,
            params["enrichment_sd"],
        )

    def log_sd(self, params: Params) -> BySpecies:
        own = jnp.log(params["sd"])
        return jnp.concatenate([own, self.sd_weights @ own])[self.sd_index]

    def named(self, positions: ArrayLike) -> list[str]:
        species = self.info.details.species
        return [
            species[position] if position < len(species) else f"unused {place}"
            for place, position in enumerate(np.asarray(positions))
        ]

    def _odds(self, params: Params) -> tuple[Diets, Float[Array, " consumer"]]:
        """Diets relative to the first prey, and their sums, which are one for the sources."""
        others = jnp.zeros(self.first_prey.shape).at[self.ratios[0], self.ratios[1]]
        odds = others.add(jnp.exp(params["log_ratio"]), mode="drop")
        return odds + self.first_prey, 1 + odds.sum(1)

    def _pair_labels(self, pairs: Int[Array, "2 pairs"]) -> list[str]:
        size = len(self.info.details.species)
        labels = zip(np.asarray(pairs[0]), self.named(pairs[0]), self.named(pairs[1]), strict=True)
        return [f"{prey} in {eater}" if place < size else eater for place, eater, prey in labels]

    def _sample_sds(self) -> Float[np.ndarray, " spreads"]:
        index, size = np.ravel(self.sd_index), self.sd_weights.shape[1]
        squares = np.bincount(index, np.ravel(self.squares), size)[:size]
        freedom = np.bincount(index, np.maximum(np.ravel(self.count) - 1, 0), size)[:size]
        return np.sqrt(np.where(squares > 0, squares / np.maximum(freedom, 1), 1))


def _taken(matrix: Diets, pairs: Int[Array, "2 pairs"]) -> Float[Array, " pairs"]:
    return jnp.asarray(matrix).at[pairs[0], pairs[1]].get(mode="fill", fill_value=0)
