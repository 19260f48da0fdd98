"""Users' files to checked tables, and formulas to design matrices."""

from ecojax.tables.calendars import Calendar, Series
from ecojax.tables.columns import Labels
from ecojax.tables.design import Design, DesignSpec, Grouping
from ecojax.tables.formula import Formula
from ecojax.tables.network import Network
from ecojax.tables.places import Places
from ecojax.tables.reader import TableSource, read_table
from ecojax.tables.special_terms import FieldTerm, SmoothTerm
from ecojax.tables.splines import Smooth
from ecojax.tables.table import Table
from ecojax.tables.terms import RandomTerm, Term
from ecojax.tables.writer import write_table

__all__ = [
    "Calendar",
    "Design",
    "DesignSpec",
    "FieldTerm",
    "Formula",
    "Grouping",
    "Labels",
    "Network",
    "Places",
    "RandomTerm",
    "Series",
    "Smooth",
    "SmoothTerm",
    "Table",
    "TableSource",
    "Term",
    "read_table",
    "write_table",
]
