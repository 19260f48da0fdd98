"""Reads who saw each group, and in what order if that is known."""

from typing import NamedTuple, get_args

import numpy as np
from jaxtyping import Bool, Int

from ecojax.core import EcojaxError, listing, one_of
from ecojax.distance.hazard_probability.model import Timing
from ecojax.distance.shared.assembly import Assembly
from ecojax.likelihoods.sightings.patterns import (
    INFORMED,
    UNSEEN,
    Observers,
    distinct,
    has_timing,
    lacks_timing,
    possible,
    standard,
    without_timing,
)


class Patterns(NamedTuple):
    """An `untimed` row has any one of the orders that it stands for."""

    team: str
    order: Int[np.ndarray, "observers rows"]
    untimed: Bool[np.ndarray, " rows"]

    @property
    def duplicate(self) -> Bool[np.ndarray, " rows"]:
        return (self.order != UNSEEN).sum(0) > 1

    @property
    def events(self) -> Int[np.ndarray, " rows"]:
        """How many surfacings are known to have been sighted."""
        return np.where(self.untimed, 1, np.where(self.order == UNSEEN, 0, self.order + 1).max(0))


def read_patterns(
    assembly: Assembly,
    observers: str | None,
    merged: bool,
    timing: Timing,
    closing: Bool[np.ndarray, " rows"],
) -> Patterns:
    """A sighting in `closing` mode needs no pattern."""
    if observers is not None:
        one_of(observers, "observers", get_args(Observers))
    if assembly.planned:
        team = observers or "AB"
        found = Patterns(team, np.zeros((len(team), len(closing)), int), np.zeros_like(closing))
    else:
        found = _written(assembly, observers, merged, timing, closing)
    if merged and INFORMED not in found.team:
        raise EcojaxError("ties='merged' is about observer C, who is not among the observers.")
    return found


def _written(
    assembly: Assembly, observers: str | None, merged: bool, timing: Timing, closing: np.ndarray
) -> Patterns:
    sheet, used = assembly.sheet, assembly.distances.used
    sighted, written = ~np.isnan(assembly.distances.x), ~sheet.missing("pattern")
    message = "say who saw this group, as in A, AxB or A>B."
    sheet.refuse(sighted & ~written & ~closing, "pattern", message)
    column = next(filter(sheet.has, ("distance", "radial")), "distbegin")
    sheet.refuse(written & ~sighted, column, "this sighting has no distance. Fill it in.")
    texts = sheet.table.select([sheet.name("pattern")]).to_frame().iloc[:, 0].astype(object)
    codes, spellings = texts.factorize()
    spelt = [*map(str, spellings), "A"]
    names, lacking, stated = (
        np.array([*map(function, spelt)])[codes]
        for function in (standard, lacks_timing, has_timing)
    )
    named = "".join(set(names) & possible("ABC").keys())
    team = observers or ("AB" if INFORMED not in named else "ABC" if "B" in named else "AC")
    known = possible(team)
    why = (
        " C hears of the others' sightings, so cannot come after them." if INFORMED in team else ""
    )
    sheet.refuse(
        sighted & ~np.isin(names, list(known)),
        "pattern",
        f"'{{}}' is impossible for observers {', '.join(team)}.{why} Use {listing(known, 16)}.",
    )
    alone = [name for name in known if not {"B", ">"} & set(name)]
    sheet.refuse(
        sighted & closing & ~np.isin(names, alone),
        "pattern",
        "'{}' is impossible in closing mode, where B is off watch and the ship turns at the first "
        f"sighting. Use {listing(alone)}, or correct the mode.",
    )
    lacking &= ~closing
    if timing == "recorded" and (count := int((lacking & used).sum())):
        assembly.notes.append(
            f"Duplicates without timing, such as '{texts.iloc[lacking.argmax()]}', are read as "
            f"sightings of the same surfacing: {count:,}. If some were of different surfacings, "
            "the estimates are biased. Write AxB or A>B to say which, or give timing='partial'."
        )
    if timing == "partial":
        message = "'{}' gives only part of the timing. Give all of it, or none, as in ABC."
        sheet.refuse(lacking & stated, "pattern", message)
    orders = [known.get(name, known["A"]) for name in names]
    if timing != "recorded":
        # Where ties are merged, a record that has C and another observer has C first.
        first = {without_timing(n): o for n, o in reversed(distinct(team, merged).items())}
        for row in np.flatnonzero(lacking & ~stated & sighted):
            orders[row] = first[without_timing(names[row])]
    untimed = {"recorded": np.zeros_like(lacking), "partial": lacking, "none": ~closing}[timing]
    return Patterns(team, np.array(orders).T, untimed)


def note_gaps(
    assembly: Assembly, patterns: Patterns, merged: bool, timing: Timing, *, estimated: bool
) -> None:
    used, notes = assembly.distances.used, assembly.notes
    order = patterns.order[:, used]
    if estimated and timing == "none":
        notes.append("Without timing the data say little about the rate. Give a known one.")
    elif estimated and not assembly.planned and not (patterns.events[used] > 1).any():
        notes.append("Without delayed duplicates the data say little about the rate.")
    if timing != "recorded" and not assembly.planned:
        duplicates, untimed = patterns.duplicate & used, patterns.untimed
        notes.append(
            f"Duplicates whose timing is taken as unknown: {(duplicates & untimed).sum():,} of "
            f"{duplicates.sum():,}."
        )
    ties = merged * int(((order[-1] == 0) & (order[:-1].min(0) == 0)).sum())
    if ties and not assembly.planned:
        notes.append(f"Patterns from which C's simultaneous sighting is dropped: {ties:,}.")
