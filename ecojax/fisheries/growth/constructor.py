"""`growth`: a table of ages and lengths in, a model out."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ecojax.core import EcojaxError, Info
from ecojax.core.arguments import one_of
from ecojax.core.errors import listing
from ecojax.fisheries.growth.model import Details, Growth
from ecojax.fisheries.shared.columns import amount_column
from ecojax.inference import constructor
from ecojax.predictors import learn_predictor
from ecojax.tables import Formula, Table, TableSource, read_table


@constructor("fisheries.growth")
def growth(
    data: TableSource,
    *,
    error: Literal["normal", "lognormal"] = "normal",
    asymptote: str = "~1",
    rate: str = "~1",
    origin: str = "~1",
    age: str = "age",
    length: str = "length",
) -> Growth:
    """Von Bertalanffy growth: length = Linf (1 - exp(-K (age - t0))).

    Args:
        data: One row for each measurement, with its age, length and covariates.
        error: Normal with one standard deviation, or log-normal, which grows with length.
        asymptote: The formula of log Linf, such as "~ sex" or "~ (1 | cohort)".
        rate: The formula of log K.
        origin: The formula of t0, the age at which the curve is zero.
        age: The column of ages, which may have fractions.
        length: The column of lengths.
    """
    one_of(error, "error", ("normal", "lognormal"))
    texts = {"asymptote": asymptote, "rate": rate, "origin": origin}
    formulas = {name: Formula.parse(text, name=name) for name, text in texts.items()}
    for name, formula in formulas.items():
        if formula.left:
            raise EcojaxError(f"The {name} formula takes no response. Begin it with '~'.")
    covariates = [column for formula in formulas.values() for column in formula.variables]
    table, notes = complete_rows(read_table(data), [age, length, *covariates])
    ages, lengths = amount_column(table, age), table.numbers(length)
    table.refuse(lengths <= 0, length, "{} is no length. Correct it, or leave the cell empty.")
    if len(np.unique(ages)) < 2:
        raise table.error(None, age, "all fish are of one age. A curve needs three or more.")
    learnt = {name: learn_predictor(formula, table) for name, formula in formulas.items()}
    specs = {name: spec for name, (_, spec) in learnt.items()}
    notes += tuple(note for spec in specs.values() for note in spec.notes)
    title = (
        f"Von Bertalanffy growth with {error} error: {len(table):,} lengths at ages "
        f"{ages.min():g} to {ages.max():g}"
    )
    details = Details(table, specs, table.resolve(age), table.resolve(length))
    arrays: dict[str, Any] = {"age": ages, "length": lengths}
    return Growth(
        **arrays,
        predictors={name: predictor for name, (predictor, _) in learnt.items()},
        lognormal=error == "lognormal",
        constant=tuple(name for name, formula in formulas.items() if not formula.terms.covariates),
        info=Info(title, notes, len(table), len(table), details),
    )


def complete_rows(table: Table, columns: Sequence[str]) -> tuple[Table, tuple[str, ...]]:
    """The rows that have all these columns, and the notes that say which do not."""
    missing = {table.resolve(column): table.missing(column) for column in columns}
    lacking = np.any(list(missing.values()), axis=0)
    if not lacking.any():
        return table, table.notes
    names = listing(name for name, rows in missing.items() if rows.any())
    if lacking.all():
        raise table.error(None, None, f"no row has all of {names}. Fill them in.")
    labels = table.row_labels()
    rows = listing((labels.levels[code] for code in labels.codes[lacking]), 8)
    return table.take(~lacking), (*table.notes, f"Rows that lack {names} were masked: {rows}.")
