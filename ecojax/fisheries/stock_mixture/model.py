"""A mixture of stocks as the engine sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from ecojax.core import EcojaxError, LogFlat, Model, Parameter, Params, Quantity, Scalar, listing
from ecojax.fisheries.stock_mixture import likelihood
from ecojax.fisheries.stock_mixture.genotypes import Layout, written
from ecojax.fisheries.stock_mixture.likelihood import ByStock, Genotypes, Values, Weights
from ecojax.tables import Table

ABSENT = 1e-3  # fish: a stock with fewer is at its bound
_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Details:
    table: Table
    layout: Layout  # empty if the genotypes are only planned
    alleles: Mapping[str, tuple[str, ...]]  # of each locus
    haploid: tuple[str, ...]
    missing: str | None
    stocks: tuple[str, ...]
    groups: tuple[str, ...]
    reference: int
    fish: str | None  # the column that names them


class StockMixture(Model[Details]):
    """Fish of unknown origin. Make one with `stock_mixture`.

    Attributes:
        counts: The baseline's copies of each allele.
        prior: What is added to them: one copy at each locus, shared among its alleles.
        log_chances: Of each fish's genotype in each stock.
        others: Puts the ratios in the places of the stocks other than the reference.
        membership: Which stocks are in each reporting group.
        concentration: Of the Dirichlet prior of the shares, which only the sampler has.
    """

    genotypes: Genotypes
    counts: Weights
    prior: Float[Values, "loci alleles"]
    log_chances: ByStock
    others: Float[Values, "stocks ratios"]
    membership: Float[Values, "groups stocks"] | None
    concentration: Float[Values, ""]
    sampled: bool = eqx.field(static=True, default=False, kw_only=True)

    observed = ("genotypes",)

    @property
    def weights(self) -> Weights:
        return self.counts + self.prior

    def parameters(self) -> dict[str, Parameter]:
        details, chances = self.info.details, np.asarray(self.log_chances)
        shares = np.maximum(rough_shares(chances), 0.5 / len(chances))
        ratios = np.delete(shares / shares[details.reference], details.reference)
        labels = np.delete(details.stocks, details.reference).tolist()
        return {"ratio": Parameter(ratios, "positive", labels=labels)}

    def shares(self, params: Params) -> Float[Array, " stocks"]:
        sizes = jnp.matmul(self.others, params["ratio"]) + (1 - jnp.sum(self.others, 1))
        return sizes / sizes.sum()

    def pointwise(self, params: Params) -> Float[Array, " fish"]:
        return jax.nn.logsumexp(self.log_chances + _log(self.shares(params)), axis=1)

    def log_density(self, params: Params) -> Scalar:
        return self.pointwise(params).sum()

    def log_prior(self, params: Params) -> Scalar:
        if not self.sampled:
            return jnp.zeros(())
        shares = self.shares(params)
        return jnp.log(jnp.where(shares > 0, shares, 1)).sum() * self.concentration

    def for_sampling(self) -> Self:
        return self.replace(sampled=True)

    def default_priors(self) -> dict[str, LogFlat]:
        return {"ratio": LogFlat()}

    def derived(self, params: Params) -> dict[str, Array]:
        shares = self.shares(params)
        if self.membership is None:
            return {"share": shares}
        return {"share": shares, "group_share": jnp.matmul(self.membership, shares)}

    def derived_variance(
        self, params: Params, variances: dict[str, Array]
    ) -> dict[str, tuple[Array, Array]]:
        shares = self.shares(params)
        groups = [] if self.membership is None else [self.membership]
        sums = jnp.vstack([jnp.eye(len(shares)), *groups])
        chances = origins(self.log_chances, shares)
        extra = likelihood.baseline_covariance(self.genotypes, self.weights, chances, shares, sums)
        # It is an unbiased estimate of a variance, and so may fall below zero.
        own, grouped = jnp.split(jnp.maximum(jnp.diagonal(extra), 0), [len(shares)])
        return {
            key: (variances[key] + part * (variances[key] > 0), jnp.asarray(jnp.inf))
            for key, part in (("share", own), ("group_share", grouped))
            if key in variances
        }

    def quantities(self) -> dict[str, Quantity]:
        details = self.info.details
        return {
            "share": Quantity("unit", labels=details.stocks),
            "group_share": Quantity("unit", labels=details.groups),
        }

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        """The true frequencies are drawn anew, from what the baseline says of them."""
        truth, mixing, mating = jax.random.split(key, 3)
        stocks = jax.random.categorical(
            mixing, _log(self.shares(params)), shape=(len(self.genotypes),)
        )
        frequencies = likelihood.draw_frequencies(truth, self.weights)[stocks]
        drawn = likelihood.draw_genotypes(mating, frequencies, self.genotypes)
        return self.with_observations({"genotypes": drawn})

    def resample(self, key: PRNGKeyArray) -> Self:
        """The fish are drawn with replacement, and the baseline's copies get Dirichlet weights."""
        mixture, baseline = jax.random.split(key)
        picks = jax.random.randint(mixture, (len(self.genotypes),), 0, len(self.genotypes))
        counts = likelihood.draw_frequencies(baseline, self.counts) * self.counts.sum(-1)[..., None]
        genotypes = jnp.asarray(self.genotypes)[picks]
        return self.replace(counts=counts).with_observations({"genotypes": genotypes})

    def with_observations(self, observations: Mapping[str, PyTree]) -> Self:
        genotypes = observations["genotypes"]
        chances = likelihood.log_chances(genotypes, self.weights)
        return self.replace(genotypes=genotypes, log_chances=chances)

    def priced_units(self) -> dict[str, int]:
        return {"fish": len(self.genotypes)}

    @property
    def planned(self) -> bool:
        return not (self.info.details.layout or self.info.simulated)

    def check_fittable(self) -> None:
        if self.planned:
            raise EcojaxError("A planned sample has no genotypes yet. Use ej.simulate or ej.study.")

    def host_shares(self, params: Mapping[str, np.ndarray]) -> Float[np.ndarray, " stocks"]:
        sizes = np.insert(params["ratio"], self.info.details.reference, 1)
        return sizes / sizes.sum()

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        stocks = np.array(self.info.details.stocks)
        absent = self.host_shares(params) * len(self.genotypes) < ABSENT
        sentences = []
        if flat and absent.any():
            sentences.append(
                f"The share is zero for {listing(stocks[absent])}. For an upper limit use "
                f"fit.profile('share[{stocks[absent][0]}]'), or ej.sample."
            )
        explained = {f"ratio:{name}" for name in stocks[absent]}
        if set(flat) - explained and not absent[self.info.details.reference]:
            sentences.append(
                "The loci cannot tell some stocks apart. Report their sum with groups=, or give "
                "them one name in the baseline."
            )
        return sentences

    def to_frame(self) -> pd.DataFrame:
        details = self.info.details
        read = [column for columns in details.layout.values() for column in columns]
        frame = details.table.unchecked_frame().drop(columns=read)
        if self.planned:
            return frame
        codes = np.asarray(self.genotypes)
        loci = {
            locus: written(codes[:, place], alleles, locus in details.haploid)
            for place, (locus, alleles) in enumerate(details.alleles.items())
        }
        return pd.concat(
            [frame.drop(columns=list(loci), errors="ignore"), pd.DataFrame(loci)], axis=1
        )


def origins(log_chances: ByStock, shares: Float[Array, " stocks"]) -> Float[Array, "fish stocks"]:
    """The chance that each fish is of each stock, by Bayes' rule."""
    return jax.nn.softmax(log_chances + _log(shares))


def rough_shares(log_chances: Float[np.ndarray, "fish stocks"]) -> Float[np.ndarray, " stocks"]:
    """By the EM algorithm, which nears the one peak from anywhere, but slowly."""
    chances = np.exp(log_chances - log_chances.max(1, keepdims=True))
    shares = np.full(chances.shape[1], 1 / chances.shape[1])
    for _ in range(_ROUNDS):
        shares = shares * (1 / (chances @ shares) @ chances) / len(chances)
    return shares


def _log(shares: Float[Array, " stocks"]) -> Float[Array, " stocks"]:
    """With a finite gradient where a share is held at zero."""
    return jnp.where(shares > 0, jnp.log(jnp.where(shares > 0, shares, 1)), -jnp.inf)
