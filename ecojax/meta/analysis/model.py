"""A meta-analysis as the engine sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Model, Parameter, Params, Quantity, Scalar, listing
from ecojax.inference import Fit
from ecojax.meta.analysis.covariance import (
    Columns,
    Components,
    Covariance,
    Rows,
    SparseRows,
    Values,
    outcome_root,
)
from ecojax.meta.analysis.levels import Level
from ecojax.meta.analysis.likelihood import Moments, log_likelihood, moments, weighted_fit
from ecojax.meta.analysis.outcomes import Outcomes
from ecojax.predictors.uncertainty import covariance_root
from ecojax.tables import DesignSpec, Table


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
    outcomes: Outcomes | None = None

    @property
    def has_moderators(self) -> bool:
        return self.names != ("Intercept",)

    @property
    def spans_intercept(self) -> bool:
        columns = self.matrix / np.linalg.norm(self.matrix, axis=0)
        return np.allclose(columns @ np.linalg.lstsq(columns, np.ones(len(columns)))[0], 1)


class MetaAnalysis(Model[Details]):
    """Effect sizes with known sampling covariance, moderators and any levels of heterogeneity."""

    effects: Rows
    design: Columns  # rotated, and times the inverse of `factor`
    factor: Float[Values, "columns columns"]
    rotation: SparseRows | None
    covariance: Covariance
    method: str = eqx.field(static=True)
    variance_name: str | None = eqx.field(static=True)  # "tau2", "sigma2" for named levels, or none
    has_alpha: bool = eqx.field(static=True)
    expected: bool = eqx.field(static=True, default=True, kw_only=True)  # of the information
    # The groups whose effects vary by outcome, and each outcome's typical sampling variance.
    terms: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)
    typical: Float[Values, " outcomes"] | None = eqx.field(default=None, kw_only=True)

    observed = ("effects",)

    @property
    def sets_curvature(self) -> bool:
        return self.expected

    def with_true_curvature(self) -> Self:
        return self.replace(expected=False)

    def parameters(self) -> dict[str, Parameter]:
        details = self.info.details
        if details.outcomes is not None:
            return self._outcome_parameters(details.outcomes)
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
        return parameters | self._level_parameters(float(total))

    def _outcome_parameters(self, outcomes: Outcomes) -> dict[str, Parameter]:
        """Each outcome sets its own scale, since they may be in different units."""
        details, effects, codes = self.info.details, np.asarray(self.effects), outcomes.codes
        scaled = np.linalg.solve(np.asarray(self.factor).T, details.matrix.T)
        misses = effects - weighted_fit(effects, scaled, details.variances) @ scaled
        excess = np.bincount(codes, misses**2 - details.variances) / np.bincount(codes)
        totals = np.maximum(excess, np.asarray(self.typical) / 4)
        variances = details.variances + totals[codes]
        beta = np.linalg.solve(self.factor, weighted_fit(effects, scaled, variances))
        root = np.linalg.qr((scaled / np.sqrt(len(codes) * variances)).T, mode="r")
        factor = np.asarray(root) @ np.asarray(self.factor)
        found = {"moderators": Parameter(beta, labels=details.names, factor=factor)}
        starts = totals / (len(self.terms) + bool(details.levels))
        pairs = outcomes.pair_labels(partial=True)
        for name, term in zip(self.terms, outcomes.terms, strict=True):
            found[f"tau2({name})"] = Parameter(
                starts, "positive", labels=outcomes.labels, at_zero=""
            )
            if term.correlated:
                found[f"cor({name})"] = Parameter(np.zeros(len(pairs)), (-1.0, 1.0), labels=pairs)
        return found | self._level_parameters(starts.min())

    def _level_parameters(self, total: float) -> dict[str, Parameter]:
        details, parameters = self.info.details, {}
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
        for name in self.terms:
            sentences += self._outcome_advice(name, params, flat)
        if "alpha" in flat and not negligible[-1]:
            sentences.append(
                "A small alpha is Brownian motion, and a large one leaves species independent. "
                "Use evolution='brownian', or give alpha a value."
            )
        return sentences

    def _outcome_advice(
        self, name: str, params: dict[str, np.ndarray], flat: tuple[str, ...]
    ) -> list[str]:
        outcomes = self.info.details.outcomes
        assert outcomes is not None
        vanished = params[f"tau2({name})"] < 1e-5 * np.asarray(self.typical)
        remedy = f"Hold cor({name}) at a plausible value, or write || in place of |."
        remedy *= any(label.startswith(f"cor({name})") for label in flat)
        if vanished.any():
            named = listing(np.array(outcomes.labels)[vanished])
            return [f"The variance by {name} is zero for {named}. {remedy}".strip()]
        few = "With few groups, the outcomes' correlation is often estimated at -1 or 1."
        return [f"{few} {remedy}"] if remedy else []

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
        if self.rotation is not None or self.variance_name == "sigma2" or self.terms:
            raise self._lacks("independent rows to resample", "Use method='parametric'.")
        rows = jax.random.randint(key, self.effects.shape, 0, len(self.effects))
        covariance = eqx.tree_at(
            lambda old: old.sampling, self.covariance, self.covariance.sampling[rows]
        )
        return self.replace(
            effects=self.effects[rows], design=self.design[:, rows], covariance=covariance
        )

    def coefficient_links(self) -> dict[str, str]:
        return {"moderators": "identity"}

    def derived(self, params: Params) -> dict[str, Array]:
        if self.terms:
            return self._derived_by_outcome(params)
        if self.variance_name is None:
            return {}
        variances = self.components(params).variances
        found = moments(self.rotated(self.effects), self.design, self.covariance.sampling)
        shares: Any = variances / (variances.sum() + found.typical_variance)
        if self.variance_name == "tau2":
            return {"I2": shares.sum()}
        return {"tau2": variances.sum(), "I2": shares.sum(), "I2_level": shares}

    def _derived_by_outcome(self, params: Params) -> dict[str, Array]:
        total = jnp.asarray(self.outcome_heterogeneity(params))
        found = {"tau2": total, "I2": total / (total + jnp.asarray(self.typical))}
        for name in self.terms:
            if len(total) > 2 and f"cor({name})" in params:
                root = outcome_root(jnp.ones_like(total), params[f"cor({name})"])
                pairs = np.triu_indices(len(total), 1)
                found[f"correlation({name})"] = jnp.matmul(root, root.T)[pairs]
        return found

    def quantities(self) -> dict[str, Quantity]:
        if (outcomes := self.info.details.outcomes) is not None:
            correlation = Quantity((-1.0, 1.0), labels=outcomes.pair_labels())
            return {
                "tau2": Quantity("positive", labels=outcomes.labels),
                "I2": Quantity("unit", labels=outcomes.labels),
                **{f"correlation({name})": correlation for name in self.terms},
            }
        names = [level.name for level in self.info.details.levels]
        return {
            "tau2": Quantity("positive"),
            "I2": Quantity("unit"),
            "I2_level": Quantity("unit", labels=names),
        }

    def statistics(self, fit: "Fit[MetaAnalysis]") -> dict[str, float]:
        """Cochran's Q, and with moderators their Wald test QM and R-squared."""
        from scipy.special import chdtrc

        details, (q, freedom, *_) = self.info.details, self.host_moments()
        found = {"Q": q, "Q_df": freedom, "Q_p": chdtrc(freedom, q) if freedom else np.nan}
        if not (details.levels or self.terms):
            found = {"I2": 1 - freedom / q if q > freedom > 0 else 0.0} | found
        if details.has_moderators:
            beta, root = coefficients(fit)
            errors = np.linalg.norm(root, axis=1)
            tested = (np.array(details.names) != "Intercept") & (errors != 0)
            if count := int(tested.sum()):
                wald, errors = np.nan, errors[tested]
                if np.isfinite(errors).all():
                    z = np.linalg.lstsq(root[tested] / errors[:, None], beta[tested] / errors)[0]
                    wald = z @ z
                found |= {"QM": wald, "QM_df": count, "QM_p": chdtrc(count, wald)}
            if details.levels and details.spans_intercept and not self.terms:
                found["R2"] = self._r_squared(fit)
        return {name: float(value) for name, value in found.items()}

    def _r_squared(self, fit: "Fit[MetaAnalysis]") -> float:
        """The share of the heterogeneity that is gone once the moderators are in the model."""
        info = replace(self.info, details=replace(self.info.details, names=("Intercept",)))
        null = self.replace(design=self.covariance.ones[None], factor=np.eye(1), info=info)
        fixed, priors = (
            {name: value for name, value in given.items() if not name.startswith("moderators")}
            for given in (fit.options.fixed, fit.options.priors)
        )
        # Not from this fit's estimates: a variance that starts at zero stays there.
        before = fit.refit(null, start=None, starts=fit.starts, fixed=fixed, priors=priors)
        if not (before.status.at_optimum and fit.status.at_optimum):
            return np.nan
        total, left = null.heterogeneity(before.params), self.heterogeneity(fit.params)
        if total < 1e-6 * null.host_moments().typical_variance:
            return 0.0
        return max(0.0, 1 - left / total)

    def to_frame(self) -> pd.DataFrame:
        details = self.info.details
        return details.table.assign({details.effect: np.asarray(self.effects)}).unchecked_frame()

    def components(self, params: Mapping[str, Values]) -> Components:
        variances = params[self.variance_name] if self.variance_name else np.zeros(0)
        roots = (outcome_root(params[f"tau2({n})"], params.get(f"cor({n})")) for n in self.terms)
        return Components(variances.reshape(-1), params.get("alpha"), tuple(roots))

    def heterogeneity(self, params: Mapping[str, Values]) -> float:
        """The sum of the levels' variances."""
        return float(self.components(params).variances.sum())

    def outcome_heterogeneity(self, params: Mapping[str, Values]) -> Float[Values, " outcomes"]:
        """The variance of each outcome's true effects, from all the terms and levels."""
        shared = self.components(params).variances.sum()
        return sum((params[f"tau2({name})"] for name in self.terms), shared)

    def row_heterogeneity(
        self, params: Mapping[str, Values], table: Table | None = None
    ) -> Float[np.ndarray, " rows"]:
        """The variance of the true effect of each row of a table, by default the fitted one."""
        details = self.info.details
        table = details.table if table is None else table
        if details.outcomes is None:
            return np.full(len(table), self.heterogeneity(params))
        return np.asarray(self.outcome_heterogeneity(params))[details.outcomes.codes_in(table)]

    def host_moments(self) -> Moments:
        effects = self.rotated(np.asarray(self.effects))
        return moments(effects, self.design, self.covariance.sampling)

    def rotated(self, columns: Values) -> Values:
        return columns if self.rotation is None else self.rotation.times(columns)

    def _log_likelihood(self, beta: Float[Values, " columns"], components: Components) -> Scalar:
        return log_likelihood(
            self.rotated(self.effects),
            self.design,
            beta,
            self.covariance,
            components,
            restricted=self.method == "reml",
            expected=self.expected,
        )


def coefficients(fit: Fit[MetaAnalysis]) -> tuple[np.ndarray, np.ndarray]:
    """The moderators' coefficients and a square root of their covariance."""
    beta = fit.params["moderators"]
    return beta, covariance_root(fit)[: len(beta)]
