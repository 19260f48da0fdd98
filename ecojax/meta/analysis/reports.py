"""What a fitted meta-analysis reports: tests, R-squared, predictions and group effects."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import EcojaxError, Params
from ecojax.core.arguments import one_of
from ecojax.core.constraints import Bounds
from ecojax.core.intervals import interval_table, quantile
from ecojax.core.tiers import tiered
from ecojax.inference import Fit, Posterior
from ecojax.meta.analysis.covariance import phylogenetic_correlation
from ecojax.meta.analysis.model import Details, MetaAnalysis
from ecojax.predictors.uncertainty import covariance_root
from ecojax.tables import TableSource, read_table

_MOST_ENTRIES = 10**8  # of the table of rows by groups behind `group_effects`


def statistics(fit: Fit) -> dict[str, float]:
    """Cochran's Q, and with moderators their Wald test QM and R-squared."""
    from scipy.special import chdtrc

    model, details = _parts(fit)
    q, freedom, *_ = model.host_moments()
    found = {"Q": q, "Q_df": freedom, "Q_p": chdtrc(freedom, q) if freedom else np.nan}
    if not details.levels:
        found = {"I2": 1 - freedom / q if q > freedom > 0 else 0.0} | found
    if details.has_moderators:
        beta, root = coefficients(fit)
        errors = np.linalg.norm(root, axis=1)
        tested = (np.array(details.names) != "Intercept") & (errors != 0)
        if count := int(tested.sum()):
            wald = np.nan
            if np.isfinite(errors[tested]).all():
                z = np.linalg.lstsq(
                    root[tested] / errors[tested, None], beta[tested] / errors[tested]
                )[0]
                wald = z @ z
            found |= {"QM": wald, "QM_df": count, "QM_p": chdtrc(count, wald)}
        if details.levels and _spans_intercept(details):
            found["R2"] = _r_squared(fit)
    return {name: float(value) for name, value in found.items()}


def _spans_intercept(details: Details) -> bool:
    columns = details.matrix / np.linalg.norm(details.matrix, axis=0)
    return np.allclose(columns @ np.linalg.lstsq(columns, np.ones(len(columns)))[0], 1)


def _r_squared(fit: Fit) -> float:
    """The share of the heterogeneity that is gone once the moderators are in the model."""
    model, details = _parts(fit)
    info = dataclasses.replace(
        model.info, details=dataclasses.replace(details, names=("Intercept",))
    )
    null = model.replace(design=model.covariance.ones[None], factor=np.eye(1), info=info)
    fixed, priors = (
        {name: value for name, value in given.items() if not name.startswith("moderators")}
        for given in (fit.options.fixed, fit.options.priors)
    )
    # Not from this fit's estimates: a variance that starts at zero stays there.
    before = fit.refit(null, start=None, starts=fit.starts, fixed=fixed, priors=priors)
    if not (before.status.at_optimum and fit.status.at_optimum):
        return np.nan
    if heterogeneity(before) < 1e-6 * null.host_moments().typical_variance:
        return 0.0
    return max(0.0, 1 - heterogeneity(fit) / heterogeneity(before))


def heterogeneity(fit: Fit) -> float:
    """The sum of the levels' variances."""
    return float(_parts(fit)[0].components(fit.params).variances.sum())


def coefficients(fit: Fit) -> tuple[Float[np.ndarray, " size"], Float[np.ndarray, "size axes"]]:
    """The moderators' coefficients and a square root of their covariance."""
    beta = fit.params["moderators"]
    return beta, covariance_root(fit)[: len(beta)]


def predict(
    fit: Fit,
    data: TableSource | None = None,
    *,
    level: float = 0.95,
    transform: Callable[[Any], Any] | None = None,
) -> pd.DataFrame:
    """The mean effect with its interval, and the interval for the true effect in a new study.

    Args:
        fit: A fitted meta-analysis.
        data: Values of the moderators. The default is the fitted rows, or without moderators one.
        level: The coverage of both intervals.
        transform: A rising function for all but the standard error, such as `np.exp` for ratios.
    """
    _, details = _parts(fit)
    if data is None:
        matrix = details.matrix if details.has_moderators else details.matrix[:1]
    else:
        design = details.spec.design(read_table(data))
        matrix = np.where(design.complete[:, None], design.matrix, np.nan)
    index = data.index if isinstance(data, pd.DataFrame) else pd.RangeIndex(len(matrix))
    beta, root = coefficients(fit)
    mean, variance = matrix @ beta, np.square(matrix @ root).sum(1)
    table = interval_table(index, mean, variance, Bounds(), quantile(level))
    reach = quantile(level) * np.sqrt(variance + heterogeneity(fit))
    table = table.assign(prediction_lower=mean - reach, prediction_upper=mean + reach)
    return table if transform is None else table.drop(columns="se").apply(transform)


def group_effects(fit: Fit, name: str, *, level: float = 0.95) -> pd.DataFrame:
    """The best linear unbiased prediction of each group's departure from the mean effect.

    Args:
        fit: A fitted meta-analysis.
        name: One of its levels, such as "study", "phylogeny" or "row".
        level: The coverage of the intervals. They take the variances as known.
    """
    model, details = _parts(fit)
    names = [known.name for known in details.levels]
    if not names:
        raise EcojaxError("A fixed-effect model has no groups. Fit it with method='reml'.")
    position = names.index(one_of(name, "name", names))
    chosen = details.levels[position]
    count = len(chosen.labels)
    if count * len(chosen.codes) > _MOST_ENTRIES:
        raise EcojaxError(f"'{name}' has too many groups ({count:,}). Choose a coarser level.")
    membership = model.rotated((np.arange(count)[:, None] == chosen.codes).astype(float))
    mean, variance = _conditional_moments(
        model.bare(), fit.params, position, membership, chosen.relatedness
    )
    index = pd.Index(chosen.labels, name=name)
    return interval_table(index, np.asarray(mean), np.asarray(variance), Bounds(), quantile(level))


@tiered
def _conditional_moments(
    model: MetaAnalysis,
    params: Params,
    position: int,
    membership: Float[Array, "groups rows"],
    relatedness: Float[Array, "groups groups"] | None,
) -> tuple[Float[Array, " groups"], Float[Array, " groups"]]:
    components, width = model.components(params), len(model.design)
    variance = components.variances[position]
    if relatedness is not None:
        membership = phylogenetic_correlation(relatedness, components.alpha) @ membership
    residuals = model.rotated(model.effects) - model.factor @ params["moderators"] @ model.design
    columns = jnp.vstack([model.design, variance * membership, residuals])
    gram, _ = model.covariance.products(components, columns)
    cross = gram[:width, width:-1]
    from_mean = (cross * jnp.linalg.solve(gram[:width, :width], cross)).sum(0)
    return gram[-1, width:-1], variance - jnp.diagonal(gram)[width:-1] + from_mean


def _parts(fit: Fit) -> tuple[MetaAnalysis, Details]:
    if not (isinstance(fit, Fit | Posterior) and isinstance(fit.model, MetaAnalysis)):
        raise EcojaxError("This needs a fitted meta-analysis: ej.fit(ej.meta.analysis(...)).")
    return fit.model, fit.model.info.details
