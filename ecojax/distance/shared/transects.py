"""Reads strata and transects from a flat file, or from tables of their own."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from ecojax.core import listing
from ecojax.distance.shared.columns import AREA, EFFORT, STRATUM, TRANSECT, Sheet
from ecojax.distance.shared.survey import EncounterVariance, Survey
from ecojax.tables import Table, TableSource, read_table


@dataclass(frozen=True, eq=False)
class Transects:
    """The transects, sorted by stratum, and the one that each row of the data belongs to."""

    strata: tuple[str, ...]
    area: Float[np.ndarray, " strata"] | None
    labels: np.ndarray
    stratum: Int[np.ndarray, " transects"]
    effort: Float[np.ndarray, " transects"]
    of_row: Int[np.ndarray, " rows"]
    unread: tuple[str, ...] = ()  # notes on headers that resemble the strata or their areas

    def survey(self, coverage: float, variance: EncounterVariance) -> Survey:
        arrays = self.effort, self.stratum, self.area, np.asarray(coverage)
        return Survey(*arrays, len(self.strata), variance)

    def notes(self) -> list[str]:
        lone = np.array(self.strata)[np.bincount(self.stratum) == 1]
        if not len(lone):
            return [*self.unread]
        where = f" in {listing(lone)}" if len(self.strata) > 1 else ""
        poisson = f"With one transect{where}, the number of sightings is taken to be Poisson."
        return [*self.unread, poisson]


def read_transects(
    data: Sheet, needed: Bool[np.ndarray, " rows"], *others: TableSource | None
) -> Transects | None:
    """None if the data say nothing of effort. Rows that are `needed` must have a transect."""
    regions, samples, objects = (None if one is None else read_table(one) for one in others)
    sheet = data if samples is None else data.over(samples)
    if samples is regions is objects is None and not (data.has(EFFORT) or EFFORT in data.renamed):
        return None
    if sheet.has(STRATUM) or STRATUM in sheet.renamed or regions is not None:
        labels = sheet.labels(STRATUM)
        strata, stratum = labels.levels, labels.codes.astype(int)
    else:
        strata, stratum = ("Total",), np.zeros(len(sheet), int)
    if len(strata) > 1 and "Total" in strata:
        wrong = stratum == strata.index("Total")
        sheet.refuse(wrong, STRATUM, "'Total' names the sum of the strata. Rename or remove it.")
    effort = _effort(sheet, stratum, strata)
    names = sheet.labels(TRANSECT)
    pairs = stratum * len(names.levels) + names.codes
    _, first, of_row = np.unique(pairs, return_index=True, return_inverse=True)
    sheet.shared(
        effort,
        first[of_row],
        EFFORT,
        "transect. Give its whole effort on every row, or give its parts their own labels.",
    )
    own = np.array(names.levels)[names.codes[first]]
    if samples is not None:
        keys = list(zip(np.array(strata)[stratum[first]], own, strict=True))
        of_row = _linked(data, needed, objects, keys, samples.source)
    area = _areas(sheet, stratum, strata, regions)
    unread = (*sheet.unread(STRATUM), *sheet.unread(AREA)) if regions is None else ()
    return Transects(strata, area, own, stratum[first], effort[first], of_row, unread)


def _effort(sheet: Sheet, stratum: np.ndarray, strata: tuple[str, ...]) -> np.ndarray:
    effort = sheet.numbers(EFFORT)
    remedy = "Give the length of the line or the number of visits, or remove what was not surveyed."
    idle = (np.bincount(stratum, effort > 0) == 0)[stratum]
    if idle.any() and len(strata) > 1:
        name = strata[stratum[idle.argmax()]]
        sheet.refuse(idle, EFFORT, f"stratum '{name}' has no effort. {remedy}")
    sheet.refuse(~(effort > 0), EFFORT, f"this transect has no effort above zero. {remedy}")
    return effort


def _areas(
    sheet: Sheet, stratum: np.ndarray, strata: tuple[str, ...], regions: Table | None
) -> np.ndarray | None:
    if regions is not None:
        listed = sheet.over(regions)
        names = listed.texts(STRATUM)
        message = f"stratum '{{}}' is not in {regions.source}. Add it there, with its area."
        sheet.refuse(~np.isin(strata, names)[stratum], STRATUM, message)
        message = "stratum '{}' has no effort. Add its transects, or remove it."
        listed.refuse(~np.isin(names, strata), STRATUM, message)
        sheet, stratum = listed, np.array([strata.index(name) for name in names])
    elif not (sheet.has(AREA) or AREA in sheet.renamed):
        return None
    area = sheet.numbers(AREA)
    sheet.refuse(area < 0, AREA, "the area {} is negative. Correct it.")
    if not (area > 0).any():
        return None
    remedy = "Give every stratum its area, or none if you want only density."
    sheet.refuse(~(area > 0), AREA, f"there is no area here, though other rows have one. {remedy}")
    first = np.unique(stratum, return_index=True)[1]
    sheet.shared(area, first[stratum], AREA, "stratum. Give it one area.")
    return area[first]


def _linked(
    data: Sheet,
    needed: Bool[np.ndarray, " rows"],
    objects: Table | None,
    transects: list[tuple[str, str]],
    source: str,
) -> Int[np.ndarray, " rows"]:
    """The transect of each row of the data, from its own columns or through its object."""
    links = data if objects is None else data.over(objects)
    labels = links.texts(TRANSECT, required=False)
    if links.has(STRATUM) and transects[0][0] != "Total":
        keys: list = list(zip(links.texts(STRATUM, required=False), labels, strict=True))
        places: dict = {key: place for place, key in enumerate(transects)}
    else:
        keys, places = list(labels), {label: place for place, (_, label) in enumerate(transects)}
        if len(places) < len(transects):
            message = f"transects in different strata share a label, so add a column '{STRATUM}'."
            raise links.table.error(None, links.name(TRANSECT), message)
    found = np.array([places.get(key, -1) for key in keys], dtype=int)
    message = f"this stratum has no transect '{{}}' in {source}, and so no effort. Add it there."
    links.refuse((found < 0) & (needed if objects is None else True), TRANSECT, message)
    if objects is None:
        return np.maximum(found, 0)
    names = links.texts("object")
    _, first, same = np.unique(names, return_index=True, return_inverse=True)
    links.shared(found, first[same], TRANSECT, "object. Give it one transect.")
    by_object = dict(zip(names, found, strict=True))
    found = np.array([by_object.get(name, -1) for name in data.texts("object", required=False)])
    message = f"object '{{}}' is not in {objects.source}. Add it there, with its transect."
    data.refuse((found < 0) & needed, "object", message)
    return np.maximum(found, 0)
