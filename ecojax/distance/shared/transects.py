"""Reads strata and transects from a flat file, or from tables of their own."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ecojax.core import listing
from ecojax.distance.shared.columns import AREA, EFFORT, STRATUM, TRANSECT, Sheet
from ecojax.distance.shared.periods import Calendar, read_calendar
from ecojax.distance.shared.survey import EncounterVariance, Survey
from ecojax.tables import Table, TableSource, read_table
from ecojax.tables.cells import fold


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
    calendar: Calendar | None = None

    @property
    def reported(self) -> list[str]:
        """The strata and then the totals, of which a repeated survey has one for each time."""
        totals = ["Total"] if self.calendar is None else self.calendar.labels
        return [*self.strata, *totals] if len(self.strata) > len(totals) else totals

    def survey(self, coverage: float, variance: EncounterVariance) -> Survey:
        arrays = self.effort, self.stratum, self.area, np.asarray(coverage)
        periods = self.calendar.periods(self.stratum, self.labels) if self.calendar else None
        return Survey(*arrays, len(self.strata), variance, periods)

    def by_stratum(self, sheet: Sheet) -> Table:
        """The region and any time of each stratum, under the names that the sheet has for them."""
        calendar = self.calendar
        regions = np.array(self.strata) if calendar is None else calendar.regions
        columns = [(STRATUM, regions), (sheet.name(STRATUM), regions)]
        if calendar is not None:
            columns.append((calendar.column, calendar.of_transects(np.arange(len(regions)))))
        distinct = {fold(name): (name, cells) for name, cells in columns}
        return read_table(pd.DataFrame(dict(distinct.values())))

    def notes(self) -> list[str]:
        lone = np.array(self.strata)[np.bincount(self.stratum) == 1]
        notes = [*self.unread, *(self.calendar.notes(self.area) if self.calendar else ())]
        if not len(lone):
            return notes
        where = f" in {listing(lone)}" if len(self.strata) > 1 else ""
        poisson = f"With one transect{where}, the number of sightings is taken to be Poisson."
        return [*notes, poisson]


def read_transects(
    data: Sheet, needed: Bool[np.ndarray, " rows"], *others: TableSource | None
) -> Transects | None:
    """None if the data say nothing of effort. Rows that are `needed` must have a transect."""
    regions, samples, objects = (None if one is None else read_table(one) for one in others)
    sheet = data if samples is None else data.over(samples)
    if samples is regions is objects is None and not (data.has(EFFORT) or EFFORT in data.renamed):
        if data.time is not None:
            message = "a change in density needs transects. Add Sample.Label and Effort."
            raise data.table.error(None, None, message)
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
    places, place, calendar = strata, stratum, None
    if sheet.time is not None:
        calendar, stratum = read_calendar(sheet.table, sheet.time, places, place)
        strata = calendar.strata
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
        keys = {TRANSECT: own} | (
            {} if places == ("Total",) else {STRATUM: np.array(places)[place[first]]}
        )
        times = None if calendar is None else calendar.of_transects(stratum[first])
        of_row = _linked(data, needed, objects, keys, times, samples.source)
    if (area := _areas(sheet, place, places, regions)) is not None:
        area = area[place[np.unique(stratum, return_index=True)[1]]]
    unread = (*sheet.unread(STRATUM), *sheet.unread(AREA)) if regions is None else ()
    return Transects(strata, area, own, stratum[first], effort[first], of_row, unread, calendar)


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
    transects: Mapping[str, np.ndarray],
    times: np.ndarray | None,
    source: str,
) -> Int[np.ndarray, " rows"]:
    """The transect of each row of the data, from its own columns or through its object."""
    links = data if objects is None else data.over(objects)
    pairs = [
        (own, links.texts(column, required=False))
        for column, own in transects.items()
        if column == TRANSECT or links.has(column)
    ]
    if times is not None and data.time is not None and links.table.has(data.time):
        pairs.append((times, links.table.numbers(data.time)))
    theirs, keys = (list(zip(*columns, strict=True)) for columns in zip(*pairs, strict=True))
    places = {key: place for place, key in enumerate(theirs)}
    if len(places) < len(theirs):
        untimed = data.time is not None and not links.table.has(data.time)
        apart, column = (
            ("at different times", data.time) if untimed else ("in different strata", STRATUM)
        )
        message = f"transects {apart} share a label, so add a column '{column}'."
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
