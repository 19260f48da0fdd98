"""Removal sampling: each pass takes some of the animals that earlier passes left.

With Poisson abundance the catches are independent Poisson counts, so N needs no sum.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

import ecojax as ej
from ecojax import kit


class Removal(kit.FormulaModel):
    """`y` is each site's catch by pass, or NaN. `made` marks the passes that removed animals."""

    y: jax.Array
    made: jax.Array

    observed = ("y",)

    def log_catch(self, values: kit.Values) -> jax.Array:
        """The log of the expected catch: abundance, escape from earlier passes, and capture."""
        logit = values.linear["capture"]
        escape = jnp.where(self.made, jax.nn.log_sigmoid(-logit), 0)
        left = values.linear["abundance"][:, None] + escape.cumsum(1) - escape
        return left + jax.nn.log_sigmoid(logit)

    def log_likelihood(self, values: kit.Values) -> jax.Array:
        log_mean, y = self.log_catch(values), jnp.nan_to_num(self.y)
        terms = y * log_mean - jnp.exp(log_mean) - gammaln(y + 1)
        return jnp.where(jnp.isnan(self.y), 0, terms).sum(1)

    def draw(self, values: kit.Values, key: jax.Array) -> dict[str, jax.Array]:
        return {"y": jax.random.poisson(key, jnp.exp(self.log_catch(values)))}

    def derive(self, values: kit.Values) -> dict[str, jax.Array]:
        return {"total": jnp.where(self.used, values["abundance"], 0).sum()}


@kit.constructor("depletion.removal")
def removal(
    data: kit.TableSource,
    *,
    abundance: str = "~ 1",
    capture: str = "~ 1",
    count: str = "count",
    site: str = "site",
    order: str = "pass",
) -> Removal:
    """Abundance by site, from the falling catches of successive removal passes.

    Args:
        data: A row for each pass that was made. An empty count is a catch that went unrecorded.
        abundance: The log of the mean number at a site, as in '~ cover + offset(log(area))'.
        capture: The log odds that a pass takes an animal that is still there.
        count: The column of catches.
        site: The column of sites.
        order: The column of numbers that order a site's passes.
    """
    passes = kit.Grid.of(data, site, order)
    y = passes.counts(count)
    if not np.nansum(y):
        raise passes.table.error(None, count, "nothing was caught. Check the column.")
    # An unrecorded catch still removed animals, which matters only to later counts.
    counted_later = np.logical_or.accumulate(~np.isnan(y[:, ::-1]), axis=1)[:, ::-1]
    made = (passes.rows >= 0) & counted_later
    unrecorded = int((made & np.isnan(y)).sum())
    notes = [f"Passes taken as made, with their catch unrecorded: {unrecorded:,}."]
    return Removal.build(
        "Removal sampling",
        passes,
        {
            "abundance": kit.Part(abundance, passes.by_unit(), "log", start=np.nansum(y) / len(y)),
            "capture": kit.Part(capture, passes.where(made), "logit"),
        },
        {"y": y, "made": made},
        columns={"y": count},
        quantities={"total": ej.Quantity("positive")},
        notes=notes if unrecorded else [],
    )
