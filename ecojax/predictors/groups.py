"""Effects that vary by group: `(1 | g)`, `(x | g)` and `(x || g)`."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.core import Parameter, Params, Quantity, Scalar
from ecojax.predictors.effects import Declarations, Effects, Keys, log_normal, select
from ecojax.tables import Grouping

_START = 0.5


class GroupEffects(Effects):
    """Normal effects of `columns` in each group.

    `cor` holds the correlations of the first effect with the others, and then the partial
    correlation of each later pair given the effects before it. Any values of those between -1 and
    1 make a valid matrix.
    """

    codes: Int[Array, "*cells"]
    columns: tuple[Float[Array, "*cells"] | None, ...]  # None is the intercept
    correlated: bool = eqx.field(static=True)

    def __call__(self, params: Params) -> Float[Array, "*cells"]:
        parts = [select(effects, self.codes) for effects in self._effects(params)]
        pairs = zip(parts, self.columns, strict=True)
        first, *rest = (part if column is None else part * column for part, column in pairs)
        return sum(rest, first)

    def log_density(self, params: Params) -> Scalar:
        total = jnp.zeros(())
        standard: list[Array] = []
        for effects, (*earlier, own) in zip(self._effects(params), self._root(params), strict=True):
            residual = effects - sum(w * z for w, z in zip(earlier, standard, strict=True))
            standard.append(residual / own)
            total += log_normal(residual, own)
        return total

    def draw(self, params: Params, key: PRNGKeyArray) -> Params:
        shape = params[self.keys("effect")].shape
        standard = jax.random.normal(key, (shape[0], len(self.columns)))
        return {self.keys("effect"): (standard @ self._matrix(params).T).reshape(shape)}

    def map_cells(self, function: Callable[[Array], Array]) -> Self:
        return replace(
            self, codes=function(self.codes), columns=jax.tree.map(function, self.columns)
        )

    def footprint(self) -> tuple[list[Array], int]:
        return [self.codes], len(self.columns)

    def variance(self, params: Params) -> Float[Array, "*cells"]:
        columns = jnp.broadcast_arrays(*(1.0 if c is None else c for c in self.columns))
        return (jnp.tensordot(self._matrix(params).T, jnp.stack(columns), 1) ** 2).sum(0)

    def derived(self, params: Params) -> dict[str, Array]:
        if not (self.correlated and len(self.columns) > 2):
            return {}
        root = self._matrix(params) / params[self.keys("sd")][:, None]
        return {self.keys("correlation"): (root @ root.T)[np.triu_indices(len(root), 1)]}

    def _effects(self, params: Params) -> list[Float[Array, " groups"]]:
        effects = params[self.keys("effect")]
        return [effects] if effects.ndim == 1 else list(effects.T)

    def _root(self, params: Params) -> list[list[Array]]:
        """The rows of the Cholesky factor of the covariance, each up to its diagonal."""
        left = list(jnp.atleast_1d(params[self.keys("sd")]))
        rows: list[list[Array]] = [[] for _ in left]
        for place, (_, later) in enumerate(combinations(range(len(left)), 2)):
            partial = params[self.keys("cor")][place] if self.correlated else 0.0
            rows[later].append(left[later] * partial)
            left[later] *= ((1 - partial) * (1 + partial)) ** 0.5
        return [[*row, own] for row, own in zip(rows, left, strict=True)]

    def _matrix(self, params: Params) -> Float[Array, "effects effects"]:
        size = len(self.columns)
        return jnp.array([row + [0.0] * (size - len(row)) for row in self._root(params)])


def declare_groups(
    found: Declarations, keys: Keys, group: Grouping, complete: Bool[np.ndarray, " rows"]
) -> None:
    names, levels = group.names, group.levels
    at_zero = f"Zero variance: the groups of {group.name} differ no more than chance explains" + (
        ", so the term can be removed." if len(names) == 1 else " in some effect. Simplify it."
    )
    if names == ("Intercept",):
        found.parameters[keys("sd")] = Parameter(_START, "positive", at_zero=at_zero)
        found.parameters[keys("effect")] = Parameter(
            np.zeros(len(levels)), random=True, labels=levels
        )
        return
    # The start gives equal variances to uncorrelated columns of unit size, whatever the units.
    factor = np.linalg.qr(group.matrix, mode="r") / np.sqrt(complete.sum())
    covariance = np.linalg.inv(factor) @ np.linalg.inv(factor).T
    sds = np.sqrt(np.diag(covariance)) if group.correlated else 1 / np.linalg.norm(factor, axis=0)
    found.parameters[keys("sd")] = Parameter(
        _START * sds, "positive", labels=names, at_zero=at_zero
    )
    if group.correlated and len(names) > 1:
        _declare_correlations(found, keys, group, covariance / np.outer(sds, sds))
    labels = [f"{level}:{name}" for level in levels for name in names]
    effects = np.zeros((len(levels), len(names)))
    found.parameters[keys("effect")] = Parameter(effects, random=True, labels=labels)


def _declare_correlations(
    found: Declarations, keys: Keys, group: Grouping, start: np.ndarray
) -> None:
    names, root = group.names, np.linalg.cholesky(start + 1e-9 * np.eye(len(start)))
    pairs = list(combinations(range(len(names)), 2))
    partials = [root[j, i] / np.linalg.norm(root[j, i:]) for i, j in pairs]
    plain = [f"{names[i]},{names[j]}" for i, j in pairs]
    given = [f"|{','.join(names[:i])}" if i else "" for i, _ in pairs]
    labels = [pair + condition for pair, condition in zip(plain, given, strict=True)]
    found.parameters[keys("cor")] = Parameter(np.array(partials), (-1.0, 1.0), labels=labels)
    found.quantities[keys("correlation")] = Quantity((-1.0, 1.0), labels=plain)
    found.remedies[keys("cor")] = (
        f"The data do not support correlated effects of {group.name}. Centre the covariates, or "
        "write || in place of |."
    )
