"""The chance of a genotype in each stock, and what the baseline's size adds to the errors.

`weights` are the parameters of each stock's Dirichlet distribution of allele frequencies at each
locus: the baseline's counts plus a prior. A genotype is two codes of alleles, with -1 for none.
"""

from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

Values: TypeAlias = Array | np.ndarray  # traced, or on the host
Genotypes: TypeAlias = Int[Values, "fish loci 2"]
Weights: TypeAlias = Float[Values, "stocks loci alleles"]
ByStock: TypeAlias = Float[Values, "fish stocks"]

_RIDGE = 1e-8  # in fish; stocks that are absent or alike leave the information singular


def log_chances(
    genotypes: Genotypes, weights: Weights, spare: Float[np.ndarray, "loci 1"] | None = None
) -> ByStock:
    """Of each fish in each stock, over the unknown frequencies (Rannala and Mountain 1997).

    `spare` is the weight of one more allele, after the last, that adds nothing to the totals.
    """
    xp = np if isinstance(genotypes, np.ndarray) and isinstance(weights, np.ndarray) else jnp
    first, second = genotypes[..., 0], genotypes[..., 1]
    loci, both = np.arange(weights.shape[1]), (first >= 0) & (second >= 0)

    def in_stock(own: Float[Values, "loci alleles"]) -> Float[Values, " fish"]:
        total, own = own.sum(1), own if spare is None else xp.hstack([own, spare])
        one = xp.where(first >= 0, own[loci, first] / total, 1)
        # The first copy, once seen, is one more count.
        two = (own[loci, second] + (both & (first == second))) / (total + both)
        return xp.log(one * xp.where(second >= 0, two, 1)).sum(1)

    found = np.array(list(map(in_stock, weights))) if xp is np else jax.lax.map(in_stock, weights)
    return found.T + np.log(2) * (both & (first != second)).sum(1)[:, None]


def draw_frequencies(key: PRNGKeyArray, weights: Weights) -> Float[Array, "stocks loci alleles"]:
    """From the Dirichlet distributions. An allele of no weight has no frequency."""
    present = weights > 0
    logs = jnp.where(present, jax.random.loggamma(key, jnp.where(present, weights, 1)), -jnp.inf)
    return jnp.where(present, jax.nn.softmax(logs), 0)


def draw_genotypes(
    key: PRNGKeyArray, frequencies: Float[Array, "fish loci alleles"], like: Genotypes
) -> Int[Array, "fish loci 2"]:
    """At Hardy-Weinberg and linkage equilibrium. Copies that `like` lacks stay missing."""
    ends = jnp.cumsum(frequencies, -1)
    points = jax.random.uniform(key, like.shape) * ends[..., -1:]
    drawn = (points[..., None] >= ends[:, :, None, :-1]).sum(-1)
    return jnp.where(like >= 0, drawn, -1).astype(like.dtype)


def baseline_covariance(
    genotypes: Genotypes,
    weights: Weights,
    origins: Float[Array, "fish stocks"],
    shares: Float[Array, " stocks"],
    sums: Float[Values, "sums stocks"],
) -> Float[Array, "sums sums"]:
    """What error in the baseline adds to the covariance of these `sums` of the estimated shares.

    The likelihood allows for that error in each fish alone. But fish with the same allele share it,
    so their scores covary. This is the sum of those covariances over pairs of different fish, to
    first order in the frequencies. `origins` is the chance that each fish is of each stock.
    """
    left = jnp.abs(len(origins) * shares - origins.sum(0))  # zero, but for a share at its bound
    information = origins.T @ origins + jnp.diag(left + _RIDGE)
    slopes = sums * shares - jnp.outer(sums @ shares, shares)  # in the logs of the shares
    influence = jnp.linalg.solve(information, slopes.T)
    copies = (genotypes[..., None] == jnp.arange(weights.shape[-1])).sum(2).astype(float)
    typed, scores = copies.sum(-1), origins @ influence

    def from_stock(own: tuple[Array, Array, Array]) -> Float[Array, "sums sums"]:
        weight, chance, pull = own
        moves = chance[:, None] * (pull - scores)  # of the sums, with each fish's log chance here
        total = weight.sum(1)
        # The relative errors of two frequencies have the covariance `alike`, if they are the same,
        # less `common`.
        common = 1 / (total + 1)
        alike = (total * common)[:, None] / jnp.where(weight > 0, weight, jnp.inf)
        by_allele, by_locus = jnp.einsum("fla,fs->sla", copies, moves), moves.T @ typed
        pairs = jnp.einsum("sla,tla->st", by_allele * alike, by_allele)
        alone = jnp.einsum("fla,la->f", copies**2, alike) - typed**2 @ common
        return pairs - by_locus * common @ by_locus.T - moves.T * alone @ moves

    return jax.lax.map(from_stock, (weights, origins.T, influence)).sum(0)
