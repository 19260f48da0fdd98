"""A meta-analysis as the engine sees it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Model, Parameter, Params, Quantity, Scalar
from ecojax.core.errors import listing
from ecojax.meta.analysis.covariance import Columns, Components, Covariance, Rows, SparseRows
from ecojax.meta.analysis.levels import Level
from ecojax.meta.analysis.likelihood import Moments, log_likelihood, moments, weighted_fit
from ecojax.tables import DesignSpec, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Details:
    """The rows that were fitted, before any rotation, and their labels."""

    table: Table
    effect: str  # the column
    scale: str  # what the effects are, for axes
    variances: Float[np.ndarray, " rows"]
    matrix: Float[np.ndarray, "rows columns"]
    names: tuple[str, ...]
    spec: DesignSpec
    levels: tuple[Level, ...]
    alpha: float | None  # if it is given

    @property
    def has_moderators(self) -> bool:
        return self.names != ("Intercept",)


class MetaAnalysis(Model):
    """Effect sizes with known sampling covariance, moderators and any levels of heterogeneity."""

    effects: Rows
    design: Columns  # rotated, and times the inverse of `factor`
    factor: Float[Array, "columns columns"]
    rotation: SparseRows | None
    covariance: Covariance
    method: str = eqx.field(static=True)
    variance_name: str | None = eqx.field(static=True)  # "tau2", "sigma2" for named levels, or none
    has_alpha: bool = eqx.field(static=True)
    expected: bool = eqx.field(static=True, default=True, kw_only=True)  # of the information

    observed = ("effects",)

    @property
    def sets_curvature(self) -> bool:
        return self.expected

    def with_true_curvature(self) -> Self:
        return self.replace(expected=False)

    def parameters(self) -> dict[str, Parameter]:
        details: Details = self.info.details
        found, effects = self.host_moments(), self.rotated(np.asarray(self.effects))
        typical = np.median(np.asarray(self.covariance.sampling))
        total = max(found.excess, typical / 4) if self.variance_name else 0.0
        beta = weighted_fit(effects, self.design, self.covariance.sampling + total)
        parameters = {
            "moderators": Parameter(
                np.linalg.solve(self.factor, beta),
                labels=details.names,
                factor=np.asarray(self.factor) / np.sqrt(total + typical),
            )
        }
        if self.variance_name == "tau2":
            parameters["tau2"] = Parameter(total, "positive", at_zero="")
        elif self.variance_name:
            names = [level.name for level in details.levels]
            starts = np.full(len(names), total / len(names))
            parameters["sigma2"] = Parameter(starts, "positive", labels=names, at_zero="")
        if self.has_alpha:
            given = details.alpha is not None
            parameters["alpha"] = Parameter(details.alpha or 2.0, "positive", fixed=given)
        return parameters

    def log_density(self, params: Params) -> Scalar:
        return self._log_likelihood(self.factor @ params["moderators"], self.components(params))

    def log_prior(self, params: Params) -> Scalar:
        """For DerSimonian-Laird, puts the moment equation in place of the likelihood of tau2.

        It is zero at the estimate, and its curvature gives that estimator's standard error.
        """
        if self.method != "dl":
            return jnp.zeros(())
        effects, sampling = self.rotated(self.effects), self.covariance.sampling
        found = moments(effects, self.design, sampling)
        estimate = jnp.maximum(found.excess, 0)

        def unwanted(tau2: Scalar) -> Scalar:
            beta = weighted_fit(effects, self.design, sampling + tau2)
            beta = jax.lax.stop_gradient(beta) if self.expected else beta
            misfit = (tau2 - found.excess) ** 2 / found.excess_variance(estimate)
            return self._log_likelihood(beta, Components(tau2[None], None)) + misfit / 2

        return unwanted(estimate) - unwanted(self.components(params).variances[0])

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        variances = self.components(params).variances
        negligible = variances < 1e-5 * self.host_moments().typical_variance
        levels = zip(self.info.details.levels, negligible, strict=True)
        zero = [level.name for level, is_zero in levels if is_zero]
        sentences = []
        if zero and self.variance_name == "tau2":
            sentences.append("The variance tau2 is zero: this is also the fixed-effect fit.")
        elif zero:
            sentences.append(
                f"The variance is zero for {listing(zero)}: the fit is the same without that level."
            )
        if "alpha" in flat and not negligible[-1]:
            sentences.append(
                "A small alpha is Brownian motion, and a large one leaves species independent. "
                "Use evolution='brownian', or give alpha a value."
            )
        return sentences

    def for_sampling(self) -> Self:
        return self.replace(method="ml") if self.method in ("reml", "dl") else self

    def restricted(self) -> tuple[str, ...]:
        names = self.info.details.names if self.method == "reml" else ()
        return tuple(f"moderators:{name}" for name in names)

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        mean = self.factor @ params["moderators"] @ self.design
        effects = mean + self.covariance.draw(self.components(params), key)
        if self.rotation is not None:
            effects = self.rotation.transposed_times(effects)
        return self.replace(effects=effects)

    def resample(self, key: PRNGKeyArray) -> Self:
        if self.rotation is not None or self.variance_name == "sigma2":
            raise self._lacks("independent rows to resample", "Use method='parametric'.")
        rows = jax.random.randint(key, self.effects.shape, 0, len(self.effects))
        covariance = eqx.tree_at(
            lambda old: old.sampling, self.covariance, self.covariance.sampling[rows]
        )
        return self.replace(
            effects=self.effects[rows], design=self.design[:, rows], covariance=covariance
        )

    def derived(self, params: Params) -> dict[str, Array]:
        if self.variance_name is None:
            return {}
        variances = self.components(params).variances
        found = moments(self.rotated(self.effects), self.design, self.covariance.sampling)
        shares = variances / (variances.sum() + found.typical_variance)
        if self.variance_name == "tau2":
            return {"I2": shares.sum()}
        return {"tau2": variances.sum(), "I2": shares.sum(), "I2_level": shares}

    def quantities(self) -> dict[str, Quantity]:
        names = [level.name for level in self.info.details.levels]
        return {
            "tau2": Quantity("positive"),
            "I2": Quantity("unit"),
            "I2_level": Quantity("unit", labels=names),
        }

    def statistics(self, fit: Any) -> dict[str, float]:
        from ecojax.meta.analysis.reports import statistics

        return statistics(fit)

    def to_frame(self) -> pd.DataFrame:
        details: Details = self.info.details
        return details.table.assign({details.effect: np.asarray(self.effects)}).unchecked_frame()

    def predict(self, fit: Any, *arguments: Any, **options: Any) -> pd.DataFrame:
        from ecojax.meta.analysis.reports import predict

        return predict(fit, *arguments, **options)

    def plot(self, fit: Any, *arguments: Any, **options: Any) -> "Figure":
        from ecojax.meta.analysis.figures import plot

        return plot(fit, *arguments, **options)

    def components(self, params: Any) -> Components:
        variances: Any = params[self.variance_name] if self.variance_name else np.zeros(0)
        return Components(variances.reshape(-1), params.get("alpha"))

    def host_moments(self) -> Moments:
        effects = self.rotated(np.asarray(self.effects))
        return moments(effects, self.design, self.covariance.sampling)

    def rotated(self, columns: Any) -> Any:
        return columns if self.rotation is None else self.rotation.times(columns)

    def _log_likelihood(self, beta: Float[Array, " columns"], components: Components) -> Scalar:
        return log_likelihood(
            self.rotated(self.effects),
            self.design,
            beta,
            self.covariance,
            components,
            restricted=self.method == "reml",
            expected=self.expected,
        )
