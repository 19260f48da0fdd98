"""Turns the layouts that users keep into one row for each visit."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ecojax.core import listing, whole_number
from ecojax.occupancy.shared import headers
from ecojax.occupancy.shared.grid import Columns, Grid, place_rows
from ecojax.occupancy.shared.headers import Occasion, plain
from ecojax.occupancy.shared.histories import with_visit_columns
from ecojax.occupancy.shared.seasons import full_years
from ecojax.tables import Table
from ecojax.tables.checks import check_distinct, check_names, named_column, optional_column
from ecojax.tables.lookalikes import Role, lookalike_notes

_SEASON = Role("season", "all of a site's rows are one season", ["year"], "give season='{}'")
_SITE = Role("site", "it does not name the sites", ["plot", "station", "point"], "give site='{}'")


class Layout(NamedTuple):
    """A long table, its columns, and the seasons' order if only the headers showed it."""

    table: Table
    columns: Columns
    seasons: Sequence[str] | None = None

    def grid(self, seasons: Sequence[str] | None = None) -> Grid:
        """The user's own `seasons` override those of the headers."""
        return place_rows(self.table, self.columns, self.seasons if seasons is None else seasons)

    def emptied(self) -> "Layout":
        """With no responses, so that every row is a planned visit."""
        y = self.columns.y
        if self.table.missing(y).all():
            return self
        note = f"The values of '{y}' are not used: every row is a planned visit."
        return self._replace(table=self.table.assign({y: np.nan}).noting([note]))


def long_layout(
    table: Table,
    names: Columns,
    *,
    dynamic: bool,
    covariates: Collection[str],
    visits_per_season: int | None = None,
    highest: int = 1,
    planned: bool = False,
) -> Layout:
    """`covariates` are the columns that the formulas read, and `highest` the last code of y."""
    check_names(names._asdict())
    if not len(table):
        raise table.error(None, None, "there are no rows. Add a row for each visit.")
    assert names.season is not None
    table = with_visit_columns(table, names.y, names.site, highest)
    if planned and not (table.has(names.y) or headers.has_visits(table, names.y)):
        table = table.assign({names.y: np.nan})
    if table.has(names.y):
        if visits_per_season is not None:
            message = "this table has a row for each visit. Leave out visits_per_season."
            raise table.error(None, None, message)
        find = named_column if dynamic else optional_column
        season = find(table, names.season, "season")
        visit = optional_column(table, names.visit, "visit")
        site = named_column(table, names.site, "site")
        columns = Columns(site, season, visit, table.resolve(names.y))
        check_distinct(table, columns._asdict())
        if season is None and visit is None:  # with visits, several seasons would be duplicates
            table = table.noting(lookalike_notes(table, _SEASON, taken=[*columns, *covariates]))
        return Layout(table, columns).emptied() if planned else Layout(table, columns)
    if "{" in names.y:
        occasions = headers.by_pattern(table, names.y)
    else:
        seasons_wanted = dynamic and not table.has(names.season)
        occasions = headers.detect(table, names.y, seasons_wanted, highest)
    table = table.noting(headers.unread(table, occasions, highest))
    if visits_per_season is not None:
        occasions = _dealt(table, occasions, whole_number(visits_per_season, "visits_per_season"))
    if dynamic and occasions[0].season is None and not table.has(names.season):
        raise table.error(
            None,
            None,
            f"{listing((o.header for o in occasions), 6)} show no seasons, and there is no column "
            f"'{names.season}'. Name that column with season=, or give visits_per_season=, or a "
            "pattern such as y='y{season}_{visit}'.",
        )
    layout = _stacked(table, names, occasions, covariates)
    return layout.emptied() if planned else layout


def _dealt(table: Table, occasions: list[Occasion], count: int) -> list[Occasion]:
    if len(occasions) % count:
        message = f"{len(occasions)} columns of detections do not make seasons of {count} visits."
        raise table.error(None, None, f"{message} Correct visits_per_season.")
    if all(o.season is None and o.visit.isdigit() for o in occasions):
        occasions = sorted(occasions, key=lambda occasion: int(occasion.visit))
    return [
        occasion._replace(season=str(index // count + 1), visit=str(index % count + 1))
        for index, occasion in enumerate(occasions)
    ]


def _stacked(
    table: Table, names: Columns, occasions: list[Occasion], covariates: Collection[str]
) -> Layout:
    assert names.season is not None
    assert names.visit is not None
    keys = {names.visit: [occasion.visit for occasion in occasions]}
    order: list[str] | None = None
    if occasions[0].season is None:
        season = optional_column(table, names.season, "season")
    else:
        season = names.season
        keys[season] = labels = full_years([o.season or "" for o in occasions])
        order = None if all(map(str.isdigit, labels)) else list(dict.fromkeys(labels))
    table, site = _with_sites(table, names.site, occasions, season not in (None, *keys))

    detections = [occasion.header for occasion in occasions]
    others = [name for name in table.columns if name not in (*detections, site, season)]
    stacked = _families(others, [occasion.tag for occasion in occasions], least=2)
    if occasions[0].season is not None:
        taken = {header for family in stacked.values() for header in family}
        free = [name for name in others if name not in taken]
        stacked = _families(free, [o.season or "" for o in occasions], least=1) | stacked
    # bio1 and bio2 may be two covariates of the site, so a header that a formula reads stays.
    read = {table.resolve(name) for name in covariates if table.has(name)}
    own = {plain(name) for name in ("y", *keys)}
    stacked = {
        stem: family
        for stem, family in stacked.items()
        if not (table.has(stem) or plain(stem) in own or read.intersection(family))
    }
    used = {header for family in stacked.values() for header in family}
    kept = [site, *([season] if season and season not in keys else [])]
    kept += [name for name in others if name not in used and plain(name) not in own]
    long = table.stack(kept, {"y": detections, **stacked}, dict(reversed(keys.items())))

    seasons = list(dict.fromkeys(keys.get(names.season, ())))
    note = (
        f"Detections are read from {detections[0]} to {detections[-1]} ({len(detections)} columns"
    )
    note += f", {len(seasons)} seasons from {seasons[0]} to {seasons[-1]})" if seasons else ")"
    note += f", with covariates {listing(stacked)}." if stacked else "."
    return Layout(long.noting([note]), Columns(site, season, names.visit, "y"), order)


def _with_sites(
    table: Table, name: str, occasions: list[Occasion], by_season: bool
) -> tuple[Table, str]:
    """With a row for each site, its name is only a label, so the default column may be absent."""
    if name != "site" or table.has(name) or by_season:
        return table, named_column(table, name, "site")
    first = table.columns[0]
    if plain(first) in ("id", "site_id", "siteid") and first != occasions[0].header:
        return table, first
    note = "There is no site column, so each row is taken to be another site."
    notes = [note, *lookalike_notes(table, _SITE)]
    return table.assign({name: np.arange(1, len(table) + 1)}).noting(notes), name


def _families(
    columns: Sequence[str], tags: Sequence[str], least: int
) -> dict[str, list[str | None]]:
    """For each stem that at least `least` of the tags follow, its header at each of `tags`."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    spelling: dict[str, str] = {}
    for tag in dict.fromkeys(tags):
        digits = plain(tag).split("_")[-1]
        for header in (column for column in columns if digits in column.casefold()):
            if stem := headers.stem_of(header, tag):
                found[spelling.setdefault(plain(stem), stem)][tag] = header
    return {
        stem: [family.get(tag) for tag in tags]
        for stem, family in found.items()
        if len(family) >= min(least, len(tags))
    }
