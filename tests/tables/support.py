"""Shared by the tests of tables and formulas."""

import pandas as pd
import pytest
from hypothesis import settings

from ecojax import EcojaxError
from ecojax.tables import Formula, read_table


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, database=None, deadline=None)


def table_of(**columns):
    return read_table(pd.DataFrame(columns))


def design_of(text, table, rows=None):
    return Formula.parse(text, name="detection").design(table, rows)


def cells(table, name):
    return [table.cell(row, name) for row in range(len(table))]


def contents(table):
    """Every column as a model would see it: numbers or labels, and None where missing."""
    found = {}
    for name in table.columns:
        if table.is_numeric(name):
            values = table.numbers(name).tolist()
        else:
            labels = table.labels(name, required=False)
            values = [labels.levels[code] for code in labels.codes]
        missing = table.missing(name)
        found[name] = [None if gap else value for gap, value in zip(missing, values, strict=True)]
    return found


def refusal(function, *arguments, **options):
    """The message with which a call is refused."""
    with pytest.raises(EcojaxError) as caught:
        function(*arguments, **options)
    return str(caught.value)
