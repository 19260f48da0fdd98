"""Where sites are, and how a radius or a kernel makes neighbours of them."""

from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias

import numpy as np
from jaxtyping import Array, Float

from ecojax.core import EcojaxError, one_of, positive
from ecojax.occupancy.shared.covariates import first_and_clashes
from ecojax.occupancy.shared.grid import Grid
from ecojax.tables.checks import row_name

Kernel: TypeAlias = Literal["gaussian", "exponential"]

# Of a distance over the bandwidth.
LOG_KERNELS: dict[str, Callable[[Array], Array]] = {
    "gaussian": lambda scaled: -(scaled**2) / 2,
    "exponential": lambda scaled: -scaled,
}
_SLACK = 1 + 1e-9  # so that rounding cannot put a site at the very radius out of reach


def check_reach(radius: float | None, kernel: str | None, bandwidth: float | None) -> None:
    for name, value in {"radius": radius, "bandwidth": bandwidth}.items():
        if value is not None:
            positive(value, name)
    if kernel is not None:
        one_of(kernel, "kernel", LOG_KERNELS)
    elif bandwidth is not None:
        raise EcojaxError("A bandwidth needs a kernel. Add kernel='gaussian' or 'exponential'.")


def reach_of(radius: float | None) -> float:
    return np.inf if radius is None else radius * _SLACK


def positions(grid: Grid, names: Sequence[str], unit: str) -> Float[np.ndarray, "sites axes"]:
    """It is enough that one of a site's rows gives its place. `unit` is the word for a site."""
    table, rows = grid.table, grid.rows.reshape(-1, len(grid.sites))
    axes = []
    for name in [names] if isinstance(names, str) else names:
        if not table.has(name) or table.resolve(name) == grid.columns.y:
            raise table.error(
                None,
                None,
                f"there is no column '{name}' of coordinates. Name the columns that place each "
                f"{unit}, as in coordinates=['east', 'north'].",
            )
        values = np.append(table.numbers(name), np.nan)
        first, clashes = first_and_clashes(values, rows)
        place = values[first]
        for point in np.flatnonzero(first < 0)[:1]:
            message = f"{unit} {grid.sites[point]} has no coordinate in any row. Fill it in."
            raise table.error(int(rows[:, point].max()), name, message)
        for cell, point in np.argwhere(clashes)[:1]:
            where = row_name(table, int(first[point]))
            message = f"{unit} {grid.sites[point]} is at {place[point]:g} in {where}."
            raise table.error(int(rows[cell, point]), name, f"{message} Give it one place.")
        axes.append(place)
    if not axes:
        raise EcojaxError("coordinates must name at least one column.")
    return np.column_stack(axes)
