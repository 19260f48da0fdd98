"""The shares of a fitted mixture, and the origin of each fish."""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool

from ecojax.core import EcojaxError, Params, one_of
from ecojax.core.constraints import Bounds
from ecojax.core.intervals import COLUMNS, interval_table, quantile
from ecojax.core.verbs import PREDICT
from ecojax.fisheries.stock_mixture.genotypes import find_loci, read_calls
from ecojax.fisheries.stock_mixture.likelihood import ByStock, log_chances
from ecojax.fisheries.stock_mixture.model import ABSENT, StockMixture, origins
from ecojax.inference import Fitted, Posterior
from ecojax.tables import Table, TableSource, read_table


@PREDICT.register(StockMixture, first="data")
def predict(
    fit: Fitted[StockMixture],
    what: Literal["origin", "assignment", "share", "group_share"] = "origin",
    data: TableSource | None = None,
    *,
    level: float = 0.95,
) -> pd.DataFrame:
    """The chance that each fish is of each stock, or the shares, with intervals.

    Args:
        fit: A fitted mixture, or a posterior.
        what: "origin" has a row for each fish and stock, and "assignment" only each fish's
            likeliest. "share" and "group_share" have a row for each stock or reporting group.
        data: Other fish from the same mixture. The default is those fitted.
        level: The coverage of the intervals.
    """
    if one_of(what, "what", ("origin", "assignment", "share", "group_share")).endswith("share"):
        if data is not None:
            raise EcojaxError("Shares are of the fitted catch. For another, fit its own mixture.")
        return _shares(fit, what, level)
    model, details = fit.model, fit.model.info.details
    table = details.table if data is None else read_table(data)
    chances = model.log_chances if data is None else _chances_of(model, table)
    absent = model.host_shares(fit.params) * len(model.genotypes) < ABSENT
    absent &= not isinstance(fit, Posterior)
    found = fit.delta(_origins, chances, absent, constraint="unit", level=level)
    found.loc[found["estimate"] == 1, ["lower", "upper"]] = 1.0  # its logit is beyond a float's
    found.loc[np.tile(absent, len(table)), COLUMNS[1:]] = np.nan
    named = details.fish is not None and table.has(details.fish)
    labels = table.labels(details.fish) if details.fish and named else table.row_labels()
    found.insert(0, "fish", np.repeat(np.array(labels.levels)[labels.codes], len(absent)))
    found.insert(1, "stock", np.tile(details.stocks, len(table)))
    if what == "assignment":
        best = found["estimate"].to_numpy().reshape(len(table), -1).argmax(1)
        found = found.iloc[len(absent) * np.arange(len(table)) + best]
    return found.reset_index(drop=True)


def _origins(
    model: StockMixture, params: Params, chances: ByStock, absent: Bool[Array, " stocks"]
) -> Array:
    """Shares at zero have no error, and are held there so that the others' fish have theirs."""
    shares = model.shares(params)
    return origins(chances, jnp.where(absent, jax.lax.stop_gradient(shares), shares)).ravel()


def _shares(fit: Fitted[StockMixture], what: str, level: float) -> pd.DataFrame:
    """From the derived quantities, whose errors include the baseline's."""
    details = fit.model.info.details
    labels = details.stocks if what == "share" else details.groups
    if not labels:
        raise EcojaxError("This mixture has no reporting groups. Name their column with groups=.")
    names = [f"{what}[{label}]" for label in labels]
    index = pd.Index(labels, name="stock" if what == "share" else "group")
    rows, reach = fit.derived.loc[names], quantile(level)
    found = interval_table(index, rows["estimate"], rows["se"] ** 2, Bounds.of("unit"), reach)
    if isinstance(fit, Posterior):
        tails = [(1 - level) / 2, (1 + level) / 2]
        found[["lower", "upper"]] = fit.derived_draws[names].quantile(tails).to_numpy().T
    return found


def _chances_of(model: StockMixture, table: Table) -> ByStock:
    """An allele that was not fitted is one more that the baseline lacks."""
    details = model.info.details
    layout, prior = find_loci(table, (details.fish,), details.haploid), np.asarray(model.prior)
    codes = []
    for locus, alleles in details.alleles.items():
        if locus not in layout and not table.has(locus):
            raise table.error(None, None, f"there is no locus '{locus}'. Add it, even if empty.")
        columns = layout.get(locus, (locus,))
        calls = read_calls(table, columns, locus in details.haploid, details.missing)
        codes.append(calls.among(alleles, prior.shape[1]))
    return log_chances(np.stack(codes, 1), np.asarray(model.weights), prior[:, :1])
