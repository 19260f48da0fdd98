"""Reads and checks the left-hand side of a regression formula."""

from dataclasses import dataclass

import numpy as np

from ecojax.core import EcojaxError, listing
from ecojax.regression.shared.columns import Checked, Column
from ecojax.regression.shared.families import FAMILIES, Beta, Binomial
from ecojax.tables import Formula, Table


@dataclass(frozen=True, eq=False)
class Responses:
    """`y` is NaN where it is missing. `columns` are where a table would hold it."""

    y: Column
    trials: Column | None
    columns: tuple[str, ...]
    notes: tuple[str, ...] = ()


def read_responses(
    formula: Formula, table: Table, family: str, trials: str | int | None, zeros: bool
) -> Responses:
    """`zeros` says whether the model has a part for them."""
    binomial = FAMILIES[family] is Binomial
    paired = len(formula.left) == 2
    if (paired or trials is not None) and not binomial:
        raise EcojaxError(f"cbind() and trials are for the binomial family, not for {family}.")
    if paired and trials is not None:
        raise EcojaxError("Give either cbind(successes, failures) or trials, not both.")
    names = tuple(
        table.resolve(node.value) if node.kind == "name" else node.text for node in formula.left
    )
    if binomial and formula.response and not table.is_mostly_numeric(formula.response):
        return _two_levels(table, names[0], trials)
    values = formula.responses(table)
    columns = [Checked(table, *entry) for entry in zip(names, values, strict=True)]
    y, support = columns[0], FAMILIES[family].support
    if support == "count":
        y = y.counts(family, proportion=binomial)
    elif support != "real":
        y.refuse(y.values < 0, f"a {family} response cannot be negative. Correct it.")
    if FAMILIES[family] is Beta:
        _check_shares(y, zeros)
    elif support == "positive" and not zeros:
        y.refuse(
            y.values == 0,
            f"a {family} response must be above zero. For data with zeros, add hurdle=True or "
            "use family='tweedie'.",
        )
    total = y.values + columns[1].counts(family).values if paired else read_trials(table, trials)
    if binomial and total is None:
        y.refuse(
            y.values > 1,
            "a binomial response must be 0 or 1. For counts, write cbind(successes, failures) "
            "or name the column of trials with trials=.",
        )
    elif total is not None:
        y.refuse(y.values > total, "there are more successes than trials. Correct either.")
    return Responses(y.values, total, names)


def _check_shares(y: Checked, zeros: bool) -> None:
    y.refuse(y.values > 1, "a beta response must be below 1. Divide percentages by 100.")
    rest = (
        "If it was rounded, give a value within the rounding, such as {}. For shares of counts, "
        "use family='binomial'."
    )
    y.refuse(
        (y.values == 0) & (not zeros),
        f"a beta response must be above 0. For true zeros, add hurdle=True. {rest.format(0.002)}",
    )
    y.refuse(
        y.values == 1,
        "a beta response must be below 1. For true ones, model 1 minus the share with "
        f"hurdle=True. {rest.format(0.998)}",
    )


def read_trials(table: Table, trials: str | int | None) -> Column | None:
    if trials is None:
        return None
    if isinstance(trials, str):
        return Checked(table, trials, table.numbers(trials)).counts("binomial").values
    if isinstance(trials, bool) or not (np.isreal(trials) and trials >= 1 and trials % 1 == 0):
        raise EcojaxError(f"trials must be a column or a whole number above 0, not {trials!r}.")
    return np.full(len(table), float(trials))


def read_weights(table: Table, weights: str | None) -> Column:
    if weights is None:
        return np.ones(len(table))
    column = Checked(table, weights, table.numbers(weights))
    column.refuse(column.values < 0, "a weight cannot be negative. Correct it.")
    return column.values


def _two_levels(table: Table, name: str, trials: str | int | None) -> Responses:
    labels = table.labels(name, required=False)
    if trials is not None:
        table.numbers(name)  # names the first cell that is not a number
    levels = labels.levels
    if len(levels) != 2:
        message = f"a binomial response needs two levels, and this has {listing(levels)}."
        raise table.error(None, name, f"{message} Recode it as 0 and 1.")
    y = np.where(labels.codes < 0, np.nan, labels.codes)
    note = f"The chance modelled is that of '{levels[1]}', against '{levels[0]}'."
    return Responses(y, None, (name,), (note,))
