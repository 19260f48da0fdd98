"""Turns the layouts that users keep into one row for each visit."""

from ecojax.occupancy.grid import Columns
from ecojax.tables import Table


def long_layout(table: Table, names: Columns, dynamic: bool) -> tuple[Table, Columns, None]:
    def find(name: str | None, optional: bool) -> str | None:
        return None if name is None or (optional and not table.has(name)) else table.resolve(name)

    season = find(names.season, not dynamic and names.season == "season")
    visit = find(names.visit, names.visit == "visit")
    return table, Columns(table.resolve(names.site), season, visit, table.resolve(names.y)), None
