"""The share of each class around sites, as covariates for other models."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, listing
from ecojax.core.figures import COLOURS, Figure, literal, panels
from ecojax.inference import Result, constructor
from ecojax.landcover.classify import Classification
from ecojax.landcover.shared.circles import cover_around, windows
from ecojax.landcover.shared.class_tables import MOST_CLASSES
from ecojax.landcover.shared.cover_map import CoverMap
from ecojax.landcover.shared.geotiffs import Grid, local_geotiff
from ecojax.landcover.shared.locations import Coordinates, locate, named_rows, on_earth
from ecojax.tables import TableSource, read_table
from ecojax.tables.cells import fold


@dataclass(frozen=True, eq=False)
class Shares(Result):
    """Land cover around sites.

    Attributes:
        table: The sites' own table with the new columns, ready to be a model's data.
        columns: The name of the column for each class (rows) and radius (columns).
    """

    table: pd.DataFrame
    columns: pd.DataFrame

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"shares": self.table}

    def plot(self) -> Figure:
        """How each class's share varies between the rows."""
        figure, grid = panels(self.columns.shape[1], sharey=True)
        for axes, (radius, names) in zip(grid, self.columns.items(), strict=True):
            shares, places = [self.table[n].dropna() for n in names], 1 + np.arange(len(names))
            axes.boxplot(shares, medianprops={"color": COLOURS[1]})
            axes.set_xticks(places, map(literal, names.index), rotation=45, ha="right")
            axes.set(title=f"Within {radius:g} m", ylim=(-0.02, 1.02))
        grid[0].set_ylabel("Share of the mapped ground")
        return figure

    def printed(self) -> dict[str, pd.DataFrame]:
        shares = self.table[self.columns.to_numpy().ravel("F")]
        return {"table.describe()": shares.agg(["mean", "min", "max"]).T}


def _as_map(source: object) -> CoverMap | Path:
    source = source.map if isinstance(source, Classification) else source
    return source if isinstance(source, CoverMap) else local_geotiff(source)


@constructor("landcover.shares", tables=("sites",), readers={"cover": _as_map})
def shares(
    cover: CoverMap | str | os.PathLike,
    sites: TableSource,
    *,
    radius: float | Sequence[float],
    x: str = "x",
    y: str = "y",
    crs: int | str | None = None,
    classes: Mapping[int | str, str] | None = None,
    nodata: float | None = None,
    min_mapped: float = 0.5,
) -> Shares:
    """The share of each land-cover class within a distance of each site.

    Args:
        cover: A classification or its map, or any GeoTIFF with one band of class codes.
        sites: A table with coordinates, such as a survey with a row for each visit.
        radius: One or more distances, in metres on the ground.
        x: The column of eastings or longitudes.
        y: The column of northings or latitudes.
        crs: The sites' coordinate system, such as EPSG:4326, if it is not the map's.
        classes: Names for the map's codes, as in 10=forest,20=scrub. Codes may share a name.
        nodata: A code that marks cells without data, if the file does not say so itself.
        min_mapped: The shares are missing where less than this part of the circle has data.
    """
    radii = _checked_radii(radius)
    if not (isinstance(min_mapped, Real) and 0 <= min_mapped <= 1):
        raise EcojaxError(f"min_mapped must lie between 0 and 1, not {min_mapped!r}.")
    table = read_table(sites)
    notes = list(table.notes)
    with windows(cover, nodata, notes) as (window, grid, names):
        cells = locate(table, Coordinates(x, y, crs), grid, notes)
        # Visits to one site are measured once. Rows without coordinates go far off the map.
        places, place_of = np.unique(np.nan_to_num(cells, nan=-1e9), axis=1, return_inverse=True)
        found = {r: cover_around(window, grid, places, r) for r in radii}
    if not on_earth(grid):
        notes.append(f"{grid.source} is not tied to the earth, so the radius is in its own units.")
    seen = {code for circles in found.values() for circle in circles for code in circle}
    members = _members(seen, names | _checked_names(classes), grid, notes)

    added, columns = {}, pd.DataFrame("", pd.Index(members, name="class"), radii)
    for r, circles in found.items():
        parts = [[sum(c[code] for code in codes) for codes in members.values()] for c in circles]
        by_row = np.array(parts, dtype=float)[place_of.ravel()]
        mapped = by_row.sum(1)
        enough = (mapped > 0) & (mapped >= min_mapped - 1e-9)
        columns[r] = [_column_name(name, r) for name in members]
        added |= dict(zip(columns[r], by_row.T / np.where(enough, mapped, np.nan), strict=True))
        added[_column_name("unmapped", r)] = np.round(1 - mapped, 12)
        for chosen, outcome in (
            (enough & (mapped < 1 - 1e-9), "The shares are those of the mapped ground"),
            (~enough, "Too little is mapped, so the shares are missing"),
        ):
            if chosen.any():
                notes.append(
                    f"{named_rows(table, chosen)}: some ground within {r:g} m is off the map or "
                    f"has no data. {outcome}."
                )
    if len(set(map(fold, added))) < len(radii) * (len(members) + 1):
        raise EcojaxError(f"Two of {listing(members)} give one column name. Rename with classes=.")
    if replaced := [name for name in added if table.has(name)]:
        notes.append(f"These columns of {table.source} were replaced: {listing(replaced)}.")
    title = f"Shares of land cover for {len(table):,} rows"
    return Shares(table.assign(added).unchecked_frame(), columns, title=title, notes=tuple(notes))


def _members(
    seen: set[int], names: Mapping[int, str], grid: Grid, notes: list[str]
) -> dict[str, list[int]]:
    """The codes of each class."""
    if len(seen) > MOST_CLASSES or any(code % 1 for code in seen):
        raise EcojaxError(
            f"{grid.source} holds measurements such as {max(seen):g}, and not class codes. "
            "Make the map with landcover.classify first."
        )
    if not seen:
        raise EcojaxError(f"{grid.source} has no data around any site. Check nodata and crs.")
    unnamed = {int(code): f"class{int(code)}" for code in sorted(seen - names.keys())}
    if names and unnamed:
        notes.append(f"These codes of {grid.source} have no name: {listing(unnamed)}.")
    members: dict[str, list[int]] = {}
    for code, name in {**names, **unnamed}.items():
        members.setdefault(name, []).append(code)
    return members


def _checked_radii(radius: float | Sequence[float]) -> list[float]:
    radii = np.ravel(radius).tolist()
    if not radii or not all(isinstance(r, Real) and 1e-6 <= float(r) < np.inf for r in radii):
        raise EcojaxError(f"radius must be one or more distances above zero, not {radius!r}.")
    return list(dict.fromkeys(radii))


def _checked_names(classes: Mapping[int | str, str] | None) -> dict[int, str]:
    try:
        return {int(code): str(name) for code, name in (classes or {}).items()}
    except (AttributeError, TypeError, ValueError):
        raise EcojaxError(
            f"classes must map whole numbers to names, as {{10: 'forest'}} does, not {classes}."
        ) from None


def _column_name(name: str, radius: float) -> str:
    """A name that a formula can use without quoting."""
    word = re.sub(r"\W+", "_", f"{name}_{radius:.10g}").lstrip("_")
    return f"class{word}" if word[0].isdigit() else word
