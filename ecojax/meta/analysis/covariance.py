"""The covariance of the effect sizes, as products with its inverse. It is never formed.

    V = M + sum over levels of sigma2 * Z K Z'

Rows are first rotated so that the sampling covariance M is diagonal. A level with one group for
each row adds to that diagonal, and each level of a nested chain is a rank-one update for each of
its groups. Only what is crossed with the chain, such as a phylogeny, needs a dense matrix, and that
has a row for each species where V has one for each effect size. Effects by outcome come before the
chain, as an update of low rank for each cluster of rows that they and M join.
"""

from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import lu_factor, lu_solve, solve_triangular
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.core import Scalar

Values: TypeAlias = Array | np.ndarray  # traced, or on the host
Rows = Float[Values, " rows"]
Columns = Float[Values, "columns rows"]
Square = Float[Array, "size size"]


class Components(NamedTuple):
    """The variance of each level, and the Ornstein-Uhlenbeck pull if there is one.

    `roots` has a Cholesky factor of the outcomes' covariance for each term that varies by them.
    """

    variances: Float[Values, " levels"]
    alpha: Float[Values, ""] | None
    roots: tuple[Float[Values, "outcomes outcomes"], ...] = ()


def outcome_root(
    variances: Float[Values, " outcomes"], partials: Float[Values, " pairs"] | None
) -> Float[Values, "outcomes outcomes"]:
    """From each pair's correlation given the earlier outcomes. Any such values are valid."""
    xp, size = variances.__array_namespace__(), len(variances)
    lower = np.eye(size)
    if partials is not None:
        first, second = np.triu_indices(size, 1)
        places = np.eye(size * size)[second * size + first]
        lower = lower + (partials @ places).reshape(size, size)
    earlier = np.tri(size, k=-1, dtype=bool)
    left = variances[:, None] * xp.where(earlier, 1 - lower[:, None] ** 2, 1).prod(-1)
    return lower * xp.where(left > 0, xp.sqrt(xp.where(left > 0, left, 1)), 0)


class SparseRows(eqx.Module):
    """A matrix of `size` columns, as the places and values of the few entries in each row."""

    places: Int[Values, "rows width"]
    values: Float[Values, "rows width"]
    size: int = eqx.field(static=True)

    def times(self, columns: Float[Values, "... size"]) -> Float[Values, "... rows"]:
        return (columns[..., self.places] * self.values).sum(-1)

    def transposed_times(self, columns: Float[Values, "... rows"]) -> Float[Array, "... size"]:
        total = jnp.zeros((*columns.shape[:-1], self.size))
        return total.at[..., self.places].add(columns[..., None] * self.values)

    def summed(self, weights: Rows, groups: Values, count: int) -> Float[Array, "count size"]:
        """The weighted sum of the rows in each group."""
        total = jnp.zeros((count, self.size))
        return total.at[groups[:, None], self.places].add(weights[:, None] * self.values)

    def gram(self, weights: Rows) -> Square:
        rows, width = self.places.shape
        if width**2 > 4 * self.size:  # the pairs of entries would outgrow the dense matrix
            dense = self.summed(jnp.ones(rows), jnp.arange(rows), rows)
            return dense.T * weights @ dense
        pairs = weights[:, None, None] * self.values[:, :, None] * self.values[:, None]
        total = jnp.zeros((self.size, self.size))
        return total.at[self.places[:, :, None], self.places[:, None]].add(pairs)


class Nested(eqx.Module):
    """A level whose groups are unions of those of the level before it."""

    groups: Int[Values, " rows"]
    meetings: Int[Values, "3 pairs"] | None  # each group with each pair of its units, if few
    count: int = eqx.field(static=True)
    level: int = eqx.field(static=True)


class Clusters(eqx.Module):
    """The terms that vary by outcome, in the least sets of rows that are independent under them."""

    members: Int[Values, "clusters depth"]  # padded with row 0, where `designs` are zero
    designs: tuple[Float[Values, "clusters depth groups outcomes"], ...]
    cluster: Int[Values, " rows"]
    place: Int[Values, " rows"]

    def loadings(self, components: Components) -> Float[Array, "clusters depth rank"]:
        """The rows' covariance under these terms is this times its transpose."""
        pairs = zip(self.designs, components.roots, strict=True)
        return jnp.concatenate([(z @ root).reshape(*z.shape[:2], -1) for z, root in pairs], -1)

    def downdate(
        self, components: Components, diagonal: Rows
    ) -> tuple[Float[Array, "clusters rank depth"], Scalar]:
        """W, for which the terms take W'W from the inverse; and what they add to log |V|."""
        loadings = self.loadings(components)
        weighted = (loadings / diagonal[self.members, None]).mT
        root = jnp.linalg.cholesky(jnp.eye(loadings.shape[-1]) + weighted @ loadings)
        growth = 2 * jnp.log(jnp.diagonal(root, axis1=1, axis2=2)).sum()
        return solve_triangular(root, weighted, lower=True), growth

    def sums(self, downdate: Array, columns: Values) -> Float[Array, "... clusters rank"]:
        return jnp.einsum("ckd,...cd->...ck", downdate, columns[..., self.members])


class Crossed(eqx.Module):
    """The other levels. They act through units, such as species, each in one group of a level."""

    units: SparseRows
    groups: Int[Values, "levels size"]  # -1 for units that the level does not act through
    relatedness: Float[Values, "size size"] | None  # Brownian; the phylogeny is the last level
    in_tree: Bool[Values, " size"]
    levels: tuple[int, ...] = eqx.field(static=True)

    def covariance(self, components: Components) -> Square:
        total = jnp.zeros((self.units.size, self.units.size))
        for level, groups in zip(self.levels, self.groups, strict=True):
            total += components.variances[level] * ((groups[:, None] == groups) & (groups >= 0))
        if self.relatedness is None:
            return total
        correlation = phylogenetic_correlation(self.relatedness, components.alpha)
        both_tips = self.in_tree[:, None] & self.in_tree
        return total + components.variances[-1] * correlation * both_tips


def phylogenetic_correlation(relatedness: Values, alpha: Values | None) -> Values:
    """Brownian, or Ornstein-Uhlenbeck as in Nakagawa and Kubo (2016)."""
    return relatedness if alpha is None else jnp.exp(-alpha * (1 - relatedness))


class Covariance(eqx.Module):
    """V for the rotated rows."""

    sampling: Rows  # the eigenvalues of M
    ones: Rows  # a rotated column of ones
    nested: tuple[Nested, ...]  # from the finest to the coarsest
    crossed: Crossed | None
    row_level: int | None = eqx.field(static=True)
    clusters: Clusters | None = None

    def products(self, components: Components, columns: Columns) -> tuple[Values, Scalar]:
        """T' V^-1 T for the columns T, and log |V|."""
        diagonal = self._diagonal(components)
        weighted, log_determinant = columns / diagonal, jnp.log(diagonal).sum()
        gram = weighted @ columns.T
        units = None if self.crossed is None else self.crossed.units
        if units is not None:
            mixed, unit_gram = units.transposed_times(weighted), units.gram(1 / diagonal)

        solved = self.ones / diagonal  # the inverse so far times a group's column
        if (clusters := self.clusters) is not None:  # Woodbury's formula
            downdate, growth = clusters.downdate(components, diagonal)
            by_row = downdate[clusters.cluster, :, clusters.place]
            sums = clusters.sums(downdate, columns).reshape(len(columns), -1)
            gram -= sums @ sums.T
            log_determinant += growth
            if units is not None:
                summed = jax.vmap(units.summed, (1, None, None), 1)
                unit_sums = summed(by_row, clusters.cluster, len(downdate)).reshape(-1, units.size)
                mixed -= sums @ unit_sums
                unit_gram -= unit_sums.T @ unit_sums
            solved -= (by_row * clusters.sums(downdate, self.ones)[clusters.cluster]).sum(1)

        # Sherman and Morrison's formula.
        for level in self.nested:
            variance = components.variances[level.level]
            growth = 1 + variance * _group_sums(solved * self.ones, level)
            sums, shrinkage = _group_sums(solved * columns, level), variance / growth
            gram -= sums * shrinkage @ sums.T
            log_determinant += jnp.log(growth).sum()
            if units is not None:
                unit_sums = units.summed(solved, level.groups, level.count)
                mixed -= sums * shrinkage @ unit_sums
                unit_gram = _downdated(unit_gram, unit_sums, shrinkage, level.meetings)
            solved /= growth[level.groups]
        if self.crossed is None:
            return gram, log_determinant

        # Woodbury's formula, in a form that allows a singular covariance among the units.
        between = self.crossed.covariance(components)
        solution, extra = _solved(jnp.eye(len(between)) + unit_gram @ between, mixed.T)
        return gram - mixed @ between @ solution, log_determinant + extra

    def draw(self, components: Components, key: PRNGKeyArray) -> Rows:
        """One draw with mean zero and covariance V."""
        count = 2 + len(self.nested) + (self.clusters is not None)
        own, shared, *keys = jax.random.split(key, count)
        total = jnp.sqrt(self._diagonal(components)) * jax.random.normal(own, self.ones.shape)
        if (clusters := self.clusters) is not None:
            loadings = clusters.loadings(components)
            noise = jax.random.normal(keys.pop(), loadings[:, :1].shape)
            total += (loadings * noise).sum(-1)[clusters.cluster, clusters.place]
        for level, level_key in zip(self.nested, keys, strict=True):
            effects = jax.random.normal(level_key, (level.count,))[level.groups]
            total += jnp.sqrt(components.variances[level.level]) * self.ones * effects
        if self.crossed is None:
            return total
        values, vectors = jnp.linalg.eigh(self.crossed.covariance(components))
        noise = vectors.T @ jax.random.normal(shared, values.shape)
        # Rounding can leave a zero eigenvalue just below zero.
        return total + self.crossed.units.times(vectors @ (jnp.sqrt(values.clip(0)) * noise))

    def _diagonal(self, components: Components) -> Rows:
        if self.row_level is None:
            return self.sampling
        return self.sampling + components.variances[self.row_level]


def _group_sums(values: Float[Values, "... rows"], level: Nested) -> Float[Array, "... groups"]:
    return jnp.zeros((*values.shape[:-1], level.count)).at[..., level.groups].add(values)


def _downdated(
    gram: Square,
    sums: Float[Array, "groups size"],
    weights: Float[Array, " groups"],
    meetings: Int[Values, "3 pairs"] | None,
) -> Square:
    if meetings is None:
        return gram - sums.T * weights @ sums
    group, first, second = meetings
    return gram.at[first, second].add(-weights[group] * sums[group, first] * sums[group, second])


@jax.custom_jvp
def _solved(
    matrix: Square, right: Float[Array, "size columns"]
) -> tuple[Float[Array, "size columns"], Scalar]:
    """The solution, and the log determinant of a matrix whose eigenvalues are at least one."""
    factors = lu_factor(matrix)
    return lu_solve(factors, right), jnp.log(jnp.diagonal(factors[0]) ** 2).sum() / 2


@_solved.defjvp
def _solved_slope(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    """One factorisation serves the value and both derivatives."""
    (matrix, right), (matrix_change, right_change) = primals, tangents
    inverse, log_determinant = _solved(matrix, jnp.eye(len(matrix)))
    solution = inverse @ right
    slopes = inverse @ (right_change - matrix_change @ solution), (inverse.T * matrix_change).sum()
    return (solution, log_determinant), slopes
