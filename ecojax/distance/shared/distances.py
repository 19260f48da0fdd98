"""Reads distances that are exact, binned, or given as a radial distance and an angle."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from ecojax.core import EcojaxError, number, positive
from ecojax.distance.shared.columns import AMOUNTS, Sheet
from ecojax.distance.shared.units import as_number


@dataclass(frozen=True, eq=False)
class Distances:
    """The distance of each row, or NaN. A binned distance is the middle of its bin."""

    x: Float[np.ndarray, " rows"]
    ahead: Float[np.ndarray, " rows"] | None  # the forward distance that an angle implies
    left: float
    truncation: float
    cutpoints: Float[np.ndarray, " edges"] | None

    @property
    def used(self) -> Bool[np.ndarray, " rows"]:
        return (self.x >= self.left) & (self.x <= self.truncation)

    def notes(self) -> list[str]:
        beyond, within = (self.x > self.truncation).sum(), (self.x < self.left).sum()
        counts = ((beyond, "beyond", self.truncation), (within, "nearer than", self.left))
        return [
            f"Sightings {side} {limit:g}, which are left out: {count:,}."
            for count, side, limit in counts
            if count
        ]


def read_distances(
    sheet: Sheet,
    truncation: float | str | None,
    *,
    left: float = 0,
    cutpoints: Sequence[float] | None = None,
    point: bool = False,
    binnable: bool = False,
    unbounded: bool = False,
    planned: bool = False,
) -> Distances:
    """Without a truncation, it is the last cutpoint, the largest distance, or `unbounded`."""
    left = number(left, "left")
    edges = None if cutpoints is None else checked_cutpoints(cutpoints)
    ahead, has_amounts = None, sheet.has("Density") or sheet.has("Animals")
    if binnable and sheet.has("distbegin") and not sheet.missing("distbegin").all():
        x, edges = _from_bins(sheet, edges)
    elif "radial" in sheet.renamed or (sheet.has("radial") and not sheet.has("distance")):
        x, ahead = _from_angles(sheet, point)
    elif sheet.has("distance") or not (planned or has_amounts):
        x = sheet.distances("distance")
    else:
        x = np.full(len(sheet), np.nan)
    if planned and not np.isnan(x).all():
        message = "a planned survey has no sightings. Remove the distances, or leave planned out."
        raise sheet.table.error(int(np.isnan(x).argmin()), None, message)
    if planned and not has_amounts:
        raise sheet.table.error(None, None, f"a planned survey needs {AMOUNTS}.")
    right = _truncation(x, truncation, edges, unbounded)
    if right <= left:
        raise EcojaxError(f"truncation ({right:g}) must be above left ({left:g}).")
    if edges is not None:
        for name, end in (("left", left), ("truncation", right)):
            if end not in edges:
                shown = ", ".join(f"{edge:g}" for edge in edges)
                raise EcojaxError(f"{name} is {end:g}. Set it to an edge of the bins: {shown}.")
        edges = edges[(edges >= left) & (edges <= right)]
        middles = (edges[1:] + edges[:-1]) / 2
        x = np.where((x >= left) & (x <= right), middles[np.searchsorted(edges[1:-1], x)], x)
    return Distances(x, ahead, left, right, edges)


def checked_cutpoints(
    cutpoints: Sequence[float], name: str = "cutpoints"
) -> Float[np.ndarray, " edges"]:
    try:
        edges = np.array(cutpoints, dtype=float)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    rising = edges.ndim == 1 and len(edges) > 2 and (np.diff(edges) > 0).all()
    if not (rising and edges[0] >= 0 and np.isfinite(edges[-1])):
        raise EcojaxError(
            f"{name} must be three or more rising distances, such as [0, 10, 25, 50], "
            f"not {cutpoints!r}."
        )
    return edges


def _truncation(
    x: np.ndarray, given: float | str | None, edges: np.ndarray | None, unbounded: bool
) -> float:
    given, seen = as_number(given), x[~np.isnan(x)]
    percent = as_number(given[:-1]) if isinstance(given, str) and given.endswith("%") else None
    share = percent / 100 if isinstance(percent, float) and 0 <= percent < 100 else None
    if given is not None and share is None:
        return positive(given, "truncation, if not a percentage such as '5%',")
    if given is None and edges is not None:
        return float(edges[-1])
    if not len(seen):
        raise EcojaxError("There are no sightings, so give truncation as the strip's half-width.")
    if given is None and unbounded:
        return np.inf
    return float(np.quantile(seen, 1 - (share or 0)))


def _from_angles(sheet: Sheet, point: bool) -> tuple[np.ndarray, np.ndarray | None]:
    radial = sheet.distances("radial")
    if point:
        return radial, None
    angle = sheet.numbers("angle")
    remedy = "Give both the radial distance and the angle, or neither."
    sheet.refuse(np.isnan(radial) & ~np.isnan(angle), "radial", f"it is missing. {remedy}")
    sheet.refuse(np.isnan(angle) & ~np.isnan(radial), "angle", f"it is missing. {remedy}")
    sheet.refuse(abs(angle) > 360, "angle", "{} is not an angle. Give degrees from the heading.")
    # Rounding puts 90 degrees exactly abeam, and 30 degrees at exactly half the distance.
    sine, cosine = (wave(np.radians(angle)).round(15) for wave in (np.sin, np.cos))
    return radial * abs(sine), radial * cosine


def _from_bins(sheet: Sheet, edges: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    begin, end = sheet.distances("distbegin"), sheet.distances("distend")
    empty = np.isnan(begin) & np.isnan(end)
    sheet.refuse(~empty & ~(end > begin), "distend", "a bin needs an end that is above its start.")
    if sheet.has("distance"):
        lost = empty & ~sheet.missing("distance")
        sheet.refuse(lost, "distbegin", "this sighting has no bin, though others do. Fill it in.")
    if edges is None:
        edges = np.unique([begin[~empty], end[~empty]])
    apart = np.searchsorted(edges, end) - np.searchsorted(edges, begin, side="right")
    sheet.refuse(
        ~empty & ((apart > 0) | (begin < edges[0]) & (end > edges[0])),
        "distend",
        "this bin straddles the edge of another. Give cutpoints that every bin lies between.",
    )
    return (begin + end) / 2, edges
