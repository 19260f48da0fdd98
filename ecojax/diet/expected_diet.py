"""The diet that preference and availability lead one to expect."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import Params, listing
from ecojax.core.constraints import Bounds
from ecojax.core.figures import Figure
from ecojax.core.intervals import interval_table, quantile
from ecojax.diet.preference.model import Preference
from ecojax.diet.preference.reports import checked_model
from ecojax.diet.shared.names import DietNames
from ecojax.inference import Fit, Posterior, Result, constructor
from ecojax.inference.report import interval_figure
from ecojax.tables import Table, TableSource, read_table
from ecojax.tables.checks import first_column
from ecojax.tables.lookalikes import Role, lookalike_notes
from ecojax.tables.named_matrix import repeats


@dataclass(frozen=True, eq=False)
class ExpectedDiet(Result):
    """Diets as a list of links.

    Attributes:
        table: `predator`, `prey` and `share`, as `foodweb.ecopath` reads them, with the share's
            `se`, `lower` and `upper`.
    """

    table: pd.DataFrame

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"diet": self.table}

    def plot(self) -> Figure:
        table = self.table.rename(columns={"share": "estimate"})
        labels = [f"{row.prey} in {row.predator}" for row in table.itertuples()]
        return interval_figure(table, labels, "Expected share of the diet", table["predator"])

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"table": self.table.set_index(["predator", "prey"])}


def _availability_table(given: TableSource | Mapping[str, float]) -> Table:
    if isinstance(given, Mapping | pd.Series):
        given = pd.DataFrame(list(given.items()), columns=["food", "availability"])
    return read_table(given, name="availability")


@constructor("diet.expected_diet", tables=(), readers={"availability": _availability_table})
def expected_diet(
    fit: Fit | Posterior,
    availability: TableSource | Mapping[str, float],
    *,
    predator: str = "predator",
    level: float = 0.95,
) -> ExpectedDiet:
    """Diet shares in proportion to rating times availability, in a form that Ecopath takes.

    Args:
        fit: A fit or a posterior of `diet.preference`.
        availability: The columns food and availability (or biomass), in any one unit. A column se
            adds their error, and a column predator gives a diet for each predator.
        predator: The predator's name in the result, if the table names none.
        level: The coverage of the intervals.
    """
    model = checked_model(fit, sampled=True)
    table, rated = _availability_table(availability), DietNames(model.info.details.foods)
    food = first_column(table, ("food", "prey", "group", "species")) or "food"
    amount = first_column(table, ("availability", "biomass", "B", "density")) or "availability"
    prey = np.array([table.cell(row, food) for row in range(len(table))], dtype=object)
    foods = np.array(
        [rated.locate(n, "rated food", table.place(r, food)) for r, n in enumerate(prey)]
    )
    amounts = table.numbers(amount, required=True)
    errors = np.nan_to_num(table.numbers("se")) if table.has("se") else 0 * amounts
    for column, values in ((amount, amounts), ("se", errors)):
        table.refuse(values < 0, column, "this cannot be negative. Correct it.")
    eaters = DietNames()
    named = table if table.has("predator") else table.assign({"predator": str(predator)})
    (groups,) = eaters.add_columns(named, "predator")
    for row in repeats(np.column_stack([groups, foods])):
        raise table.error(row, food, f"{prey[row]} is given twice. Keep one row.")
    starved = np.bincount(groups, amounts)[groups] == 0
    table.refuse(starved, amount, "no food is available. Give some an amount above zero.")

    roles = (
        Role("se", "the availability is taken as exact", ["sd", "cv", "standard error", "stderr"]),
        Role("predator", "all rows are one predator's", ["consumer"]),
    )
    notes = [*table.notes, *lookalike_notes(table, *roles, taken=[food, amount])]
    for group, name in enumerate(eaters.spellings):
        offered = np.isin(np.arange(len(rated.spellings)), foods[groups == group])
        if absent := rated.chosen(~offered):
            notes.append(f"Taken as not available to {name}: {listing(absent)}.")
    together = groups[:, None] == groups
    found = fit.delta(_diet, foods, amounts, together, constraint="unit", level=level)
    if errors.any():
        found = _with_errors(found, amounts, errors, together, level)
    links = pd.DataFrame({"predator": np.array(eaters.spellings)[groups], "prey": prey})
    links = links.join(found.rename(columns={"estimate": "share"}))
    return ExpectedDiet(links, title="Expected diet", notes=tuple(notes))


def _diet(
    model: Preference, params: Params, foods: Array, amounts: Array, together: Array
) -> Array:
    log_ratings = model.log_ratings(params)[foods]
    eaten = amounts * jnp.exp(log_ratings - log_ratings.max())
    return eaten / (together * eaten).sum(1)


def _with_errors(
    found: pd.DataFrame, amounts: np.ndarray, errors: np.ndarray, together: np.ndarray, level: float
) -> pd.DataFrame:
    """Adds the variance from independent errors in availability, by the delta method."""
    share = found["estimate"].to_numpy()
    slopes = share[:, None] * (np.eye(len(share)) - together * share)  # in the log amounts
    relative = np.divide(errors, amounts, out=np.zeros(len(share)), where=amounts > 0)
    variance = found["se"].to_numpy() ** 2 + slopes**2 @ relative**2
    return interval_table(found.index, share, variance, Bounds(0, 1), quantile(level))
