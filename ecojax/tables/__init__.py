"""Users' files to checked tables, and formulas to design matrices."""

from ecojax.tables.columns import Labels
from ecojax.tables.design import Design, DesignSpec, Grouping
from ecojax.tables.formula import Formula
from ecojax.tables.reading import TableSource, read_table
from ecojax.tables.table import Table
from ecojax.tables.terms import RandomTerm
from ecojax.tables.writing import write_table

__all__ = [
    "Design",
    "DesignSpec",
    "Formula",
    "Grouping",
    "Labels",
    "RandomTerm",
    "Table",
    "TableSource",
    "read_table",
    "write_table",
]
