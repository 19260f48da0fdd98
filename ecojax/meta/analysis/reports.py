"""What a fitted meta-analysis reports: predictions and group effects."""

from collections.abc import Callable
from typing import Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import EcojaxError, Params, one_of
from ecojax.core.constraints import Bounds
from ecojax.core.intervals import interval_table, quantile
from ecojax.core.tiers import tiered
from ecojax.core.verbs import PREDICT
from ecojax.inference import Fit, model_of
from ecojax.meta.analysis.covariance import Values, phylogenetic_correlation
from ecojax.meta.analysis.model import MetaAnalysis, coefficients
from ecojax.meta.analysis.outcomes import Outcomes
from ecojax.tables import TableSource, read_table

_MOST_ENTRIES = 10**8  # of the table of rows by groups behind `group_effects`


@PREDICT.register(MetaAnalysis, first="data")
def predict(
    fit: Fit[MetaAnalysis],
    what: Literal["mean"] = "mean",
    data: TableSource | None = None,
    *,
    level: float = 0.95,
    transform: Callable[[pd.Series], pd.Series] | None = None,
) -> pd.DataFrame:
    """The mean effect with its interval, and the interval for the true effect in a new study.

    Args:
        fit: A fitted meta-analysis.
        what: "mean", the only choice.
        data: Values of the moderators and of any outcome. The default is the fitted rows, or with
            neither of those one.
        level: The coverage of both intervals.
        transform: A rising function for all but the standard error, such as `np.exp` for ratios.
    """
    one_of(what, "what", ["mean"])
    details = fit.model.info.details
    rows = None if data is None else read_table(data)
    if rows is None:
        matrix = (
            details.matrix if details.has_moderators or details.outcomes else details.matrix[:1]
        )
    else:
        design = details.spec.design(rows)
        matrix = np.where(design.complete[:, None], design.matrix, np.nan)
    index = data.index if isinstance(data, pd.DataFrame) else pd.RangeIndex(len(matrix))
    beta, root = coefficients(fit)
    mean, variance = matrix @ beta, np.square(matrix @ root).sum(1)
    table = interval_table(index, mean, variance, Bounds(), quantile(level))
    between = fit.model.row_heterogeneity(fit.params, rows)[: len(matrix)]
    reach = quantile(level) * np.sqrt(variance + between)
    table = table.assign(prediction_lower=mean - reach, prediction_upper=mean + reach)
    return table if transform is None else table.drop(columns="se").apply(transform)


def group_effects(fit: Fit, name: str, *, level: float = 0.95) -> pd.DataFrame:
    """The best linear unbiased prediction of each group's departure from the mean effect.

    A group whose effects vary by outcome has a row for every outcome, measured or not.

    Args:
        fit: A fitted meta-analysis.
        name: One of its levels, such as "study", "phylogeny" or "row".
        level: The coverage of the intervals. They take the variances as known.
    """
    refusal = "This needs a fitted meta-analysis: ej.fit(ej.meta.analysis(...))."
    model = model_of(fit, MetaAnalysis, refusal)
    details = model.info.details
    names = [known.name for known in details.levels]
    if details.outcomes is not None and name in model.terms:
        return _outcome_effects(model, fit.params, details.outcomes, name, level)
    if not (names or model.terms):
        raise EcojaxError("A fixed-effect model has no groups. Fit it with method='reml'.")
    position = names.index(one_of(name, "name", [*model.terms, *names]))
    chosen = details.levels[position]
    count = len(chosen.labels)
    _check_size(name, count, len(chosen.codes))
    membership = model.rotated((np.arange(count)[:, None] == chosen.codes).astype(float))
    mean, variance = _conditional_moments(
        model.bare(), fit.params, position, membership, chosen.relatedness
    )
    index = pd.Index(chosen.labels, name=name)
    return interval_table(index, np.asarray(mean), np.asarray(variance), Bounds(), quantile(level))


def _outcome_effects(
    model: MetaAnalysis, params: dict[str, np.ndarray], outcomes: Outcomes, name: str, level: float
) -> pd.DataFrame:
    position = model.terms.index(name)
    groups, root = outcomes.terms[position].level, model.components(params).roots[position]
    index = pd.MultiIndex.from_product(
        [groups.labels, outcomes.labels], names=[name, outcomes.column]
    )
    _check_size(name, len(index), len(groups.codes))
    between, count = np.asarray(root @ root.T), len(groups.labels)
    with_rows = (np.arange(count)[:, None, None] == groups.codes) * between[:, outcomes.codes]
    mean, variance = _given_effects(
        model.bare(),
        params,
        np.tile(np.diag(between), count),
        model.rotated(with_rows.reshape(len(index), -1)),
    )
    return interval_table(index, np.asarray(mean), np.asarray(variance), Bounds(), quantile(level))


def _check_size(name: str, count: int, rows: int) -> None:
    if count * rows > _MOST_ENTRIES:
        raise EcojaxError(f"'{name}' has too many groups ({count:,}). Choose a coarser level.")


@tiered
def _conditional_moments(
    model: MetaAnalysis,
    params: Params,
    position: int,
    membership: Float[Values, "groups rows"],
    relatedness: Float[Array, "groups groups"] | None,
) -> tuple[Float[Values, " groups"], Float[Values, " groups"]]:
    components = model.components(params)
    variance = components.variances[position]
    if relatedness is not None:
        membership = phylogenetic_correlation(relatedness, components.alpha) @ membership
    return _given_effects.function(model, params, variance, variance * membership)


@tiered
def _given_effects(
    model: MetaAnalysis, params: Params, variance: Values, with_rows: Float[Values, "groups rows"]
) -> tuple[Float[Values, " groups"], Float[Values, " groups"]]:
    """The moments of effects that have this variance, and this covariance with the rotated rows."""
    components, width = model.components(params), len(model.design)
    residuals = model.rotated(model.effects) - model.factor @ params["moderators"] @ model.design
    columns = jnp.vstack([model.design, with_rows, residuals])
    gram, _ = model.covariance.products(components, columns)
    cross = gram[:width, width:-1]
    from_mean = (cross * jnp.linalg.solve(gram[:width, :width], cross)).sum(0)
    return gram[-1, width:-1], variance - jnp.diagonal(gram)[width:-1] + from_mean
