"""Reads the table of cells: where they are, and their habitats, closures and costs."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ecojax.core import listing
from ecojax.foodweb.shared.names import WebNames, locate, match
from ecojax.tables import Table
from ecojax.tables.checks import find_column
from ecojax.tables.named_matrix import repeats

_LAYER = re.compile(r"(habitat|closed|closure|cost)(?:[\W_]+(.*))?", re.IGNORECASE)
_OFF_GRID = 0.02  # of a cell
_MOST_CELLS = 10**6  # of the rectangle


@dataclass(frozen=True, eq=False)
class Layout:
    """The places of the table's rows in a rectangle, whose other cells are land."""

    index: pd.MultiIndex  # x and y, in the table's order
    places: Int[np.ndarray, " water"]
    shape: tuple[int, int]  # in y and in x
    sizes: tuple[float, float]  # of a cell, in x and in y

    def spread(self, values: np.ndarray, land: float = 0.0) -> Float[np.ndarray, "... cells"]:
        """From a value for each row to one for each cell of the rectangle."""
        cells = np.full((*values.shape[:-1], self.shape[0] * self.shape[1]), land)
        cells[..., self.places] = values
        return cells


@dataclass(frozen=True, eq=False)
class Cells:
    """Each layer has a column for each of the table's rows."""

    layout: Layout
    habitat: Float[np.ndarray, "groups water"]
    closed: Float[np.ndarray, " water"]
    fleet_closed: Float[np.ndarray, "fleets water"]
    cost: Float[np.ndarray, "fleets water"]


def read_cells(table: Table, names: WebNames, cell_size: float | None, notes: list[str]) -> Cells:
    notes.extend(table.notes)
    x, y = find_column(table, "x", "easting"), find_column(table, "y", "northing")
    if x is None or y is None or not len(table):
        raise table.error(
            None,
            None,
            "give a row for each cell of water, with its centre in the columns x and y. "
            "Project longitudes and latitudes first, so that cells have equal areas.",
        )
    layout = _layout(table, (x, y), cell_size)
    layers: dict[tuple[str, int | None], np.ndarray] = {}
    for header in table.columns:
        if parts := _LAYER.fullmatch(header):
            kind, owner = parts[1].lower().replace("closure", "closed"), parts[2]
            key = kind, _owner(table, header, kind, owner, names) if owner else None
            if key in layers:
                raise table.error(None, header, "an earlier column gives the same. Keep one.")
            layers[key] = _layer(table, header, kind)
    if unused := [h for h in table.columns if h not in (x, y, "row") and not _LAYER.fullmatch(h)]:
        notes.append(f"{table.source}: these columns are not used: {listing(unused)}.")

    def stacked(kind: str, count: int, default: np.ndarray) -> np.ndarray:
        return np.reshape(
            [layers.get((kind, i), default) for i in range(count)], (count, len(table))
        )

    ones, fleets = np.ones(len(table)), len(names.fleets)
    living = stacked("habitat", len(names.living), layers.get(("habitat", None), ones))
    habitat = np.vstack([living, np.ones((len(names.pools), len(table)))])
    cost = stacked("cost", fleets, layers.get(("cost", None), ones))
    return Cells(
        layout=layout,
        habitat=habitat / habitat.mean(1, keepdims=True),
        closed=layers.get(("closed", None), 0 * ones),
        fleet_closed=stacked("closed", fleets, 0 * ones),
        cost=cost / cost.min(1, keepdims=True),
    )


def _owner(table: Table, header: str, kind: str, owner: str, names: WebNames) -> int:
    if kind != "habitat":
        return locate(owner, names.fleets, "fleet", table.place(None, header))
    if match(owner, names.pools) is not None:
        raise table.error(None, header, "detritus lies where it is made. Remove the column.")
    return locate(owner, names.living, "living group", table.place(None, header))


def _layer(table: Table, header: str, kind: str) -> Float[np.ndarray, " water"]:
    values = np.nan_to_num(table.numbers(header, required=kind != "closed"))
    if kind == "closed":
        message = "{} is no share of a cell. Write 1 for closed, 0 for open, or a fraction."
        table.refuse((values < 0) | (values > 1), header, message)
    elif kind == "cost":
        table.refuse(values <= 0, header, "a cost cannot be {}. Give one above zero.")
    else:
        table.refuse(values < 0, header, "{} is negative. Write 0 where the group cannot live.")
        if not values.any():
            raise table.error(
                None, header, "no cell has any habitat. Give some a value above zero."
            )
    return values


def _layout(table: Table, columns: tuple[str, str], cell_size: float | None) -> Layout:
    x, y = centres = [table.numbers(column, required=True) for column in columns]
    gaps = [cell_size or _usual_gap(values) for values in centres]
    width, height = (gap or max(gaps) or 1.0 for gap in gaps)
    across, up = _steps(table, columns[0], x, width), _steps(table, columns[1], y, height)
    if (across.max() + 1) * (up.max() + 1) > _MOST_CELLS:
        far = np.hypot(across - np.median(across), up - np.median(up)).argmax()
        message = f"with this cell the map spans more than {_MOST_CELLS:,} cells."
        raise table.error(int(far), None, f"{message} Correct its place, or use larger cells.")
    shape = int(up.max()) + 1, int(across.max()) + 1
    places = (up * shape[1] + across).astype(int)
    for row in repeats(places):
        message = f"the cell at {x[row]:g}, {y[row]:g} is given twice. Keep one row."
        raise table.error(row, None, message)
    index = pd.MultiIndex.from_arrays([x, y], names=["x", "y"])
    return Layout(index, places, shape, (width, height))


def _usual_gap(values: np.ndarray) -> float:
    """The commonest, not the least, so that a mistyped place cannot pass for a finer grid."""
    gaps = np.diff(np.sort(values))
    if not len(gaps := np.sort(gaps[gaps > 1e-9 * np.ptp(values)])):
        return 0.0
    ends = np.searchsorted(gaps, gaps * (1 + _OFF_GRID))
    first = len(gaps) - 1 - (ends - np.arange(len(gaps)))[::-1].argmax()  # the widest of a tie
    return float(gaps[first : ends[first]].mean())


def _steps(table: Table, column: str, values: np.ndarray, size: float) -> np.ndarray:
    known, counts = np.unique(values, return_counts=True)
    steps = (values - known[counts.argmax()]) / size
    message = f"{{}} is not on a grid of cells {size:g} apart. Correct it, or give cell_size."
    table.refuse(np.abs(steps - steps.round()) > _OFF_GRID, column, message)
    return steps.round() - steps.round().min()
