"""The likelihood of IsoWeb (Kadoya, Osada and Takimoto 2012).

A consumer's mean is a mixture of its prey's means, each plus a normal enrichment of its own. Given
the diets all of this is linear and normal, so the enrichments and the consumers' means are
integrated out exactly. That leaves the sampler no funnel, and allows loops and cannibals.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from ecojax.core import Scalar

Diets = Float[Array, "consumer prey"]  # square, with empty rows for the sources
BySpecies = Float[Array, "isotopes species"]
Square = Float[Array, "isotopes species species"]


class Samples(NamedTuple):
    """All that the likelihood needs of each species' values. Zero where there are none."""

    count: BySpecies  # type: ignore[assignment]
    mean: BySpecies
    squares: BySpecies  # about the mean


class Mixture(NamedTuple):
    """The distribution of the species' true means, given the diets."""

    weights: Square  # the share of each prey in the consumer's atoms of the element
    paths: Square  # the same, summed over food chains of every length
    mean: BySpecies
    spread: BySpecies  # the variance that a species' own links add

    @property
    def covariance(self) -> Square:
        return (self.paths * self.spread[:, None, :]) @ self.paths.mT


def mix(
    diets: Diets,
    concentration: Float[Array, "#isotopes species"],
    source_means: BySpecies,
    enrichment: Square,
    enrichment_sd: Float[Array, " isotopes"],
) -> Mixture:
    atoms = diets * concentration[:, None, :]
    total = atoms.sum(-1, keepdims=True)
    weights = atoms / jnp.where(total > 0, total, 1)
    paths = all_paths(weights)
    added = source_means + (weights * enrichment).sum(-1)
    spread = enrichment_sd[:, None] ** 2 * (weights**2).sum(-1)
    return Mixture(weights, paths, _times(paths, added), spread)


def log_likelihood(samples: Samples, mixture: Mixture, log_sd: BySpecies) -> Scalar:
    """The density of every single value: that of the sample means, and of the scatter."""
    count, variance = samples.count, jnp.exp(2 * log_sd)
    scatter = (
        jnp.maximum(count - 1, 0) * log_sd
        + samples.squares / (2 * variance)
        + jnp.log(jnp.maximum(count, 1)) / 2
        + count * jnp.log(2 * jnp.pi) / 2
    )
    return _normal_kernel(*_sample_means(samples, mixture, variance)) - scatter.sum()


class Conditional(NamedTuple):
    """What the samples say of the quantities that were integrated out: mean, then variance."""

    isotopes: Float[Array, "2 isotopes species"]
    departures: Float[Array, "2 isotopes consumer prey"]  # of enrichments from their expectation


def conditional(
    samples: Samples, mixture: Mixture, log_sd: BySpecies, enrichment_sd: Float[Array, " isotopes"]
) -> Conditional:
    residual, covariance = _sample_means(samples, mixture, jnp.exp(2 * log_sd))
    precision = _inverse(covariance)[0] * (samples.count > 0)[:, None, :]
    pull, prior, paths = _times(precision, residual), mixture.covariance, mixture.paths
    mean = mixture.mean + _times(prior, pull)
    variance = jnp.diagonal(prior - prior @ precision @ prior, axis1=1, axis2=2)

    link_variance = enrichment_sd[:, None, None] ** 2
    leverage = link_variance * mixture.weights
    information = (paths * (precision @ paths)).sum(1)
    departure = leverage * _times(paths.mT, pull)[..., None]
    left = link_variance - leverage**2 * information[..., None]
    return Conditional(jnp.stack([mean, variance]), jnp.stack([departure, left]))


@jax.custom_jvp
def all_paths(weights: Float[Array, "... species species"]) -> Float[Array, "... species species"]:
    """I + W + W^2 + ..., which converges when every food chain ends in a source."""
    return jnp.linalg.inv(jnp.eye(weights.shape[-1]) - weights)


@all_paths.defjvp
def _all_paths_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    paths = all_paths(*primals)
    return paths, paths @ tangents[0] @ paths


def _sample_means(
    samples: Samples, mixture: Mixture, variance: BySpecies
) -> tuple[BySpecies, Square]:
    """Their residuals and covariance. A species with no values contributes a factor of one."""
    seen = samples.count > 0
    noise = jnp.where(seen, variance / jnp.maximum(samples.count, 1), 1)
    shared = mixture.covariance * (seen[:, :, None] & seen[:, None, :])
    return seen * (samples.mean - mixture.mean), shared + noise[..., None] * jnp.eye(seen.shape[1])


@jax.custom_jvp
def _normal_kernel(residual: BySpecies, covariance: Square) -> Scalar:
    precision, half_log_determinant = _inverse(covariance)
    return -(residual * _times(precision, residual)).sum() / 2 - half_log_determinant


@_normal_kernel.defjvp
def _normal_kernel_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple:
    """In closed form, which spares differentiating the Cholesky factor."""
    residual, covariance = primals
    precision, half_log_determinant = _inverse(covariance)
    pull = _times(precision, residual)
    slope = (pull[:, :, None] * pull[:, None, :] - precision) / 2
    change = (slope * tangents[1]).sum() - (pull * tangents[0]).sum()
    return -(residual * pull).sum() / 2 - half_log_determinant, change


def _inverse(covariance: Square) -> tuple[Square, Scalar]:
    """The inverses, and half the sum of the log determinants."""
    root = jnp.linalg.cholesky(covariance)
    identity = jnp.broadcast_to(jnp.eye(root.shape[-1]), root.shape)
    whitening = solve_triangular(root, identity, lower=True)
    return whitening.mT @ whitening, jnp.log((root * identity).sum(-1)).sum()


def _times(matrices: Square, vectors: BySpecies) -> BySpecies:
    return (matrices * vectors[:, None, :]).sum(-1)
