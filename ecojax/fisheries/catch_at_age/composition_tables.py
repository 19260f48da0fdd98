"""Tables of age or length compositions, and the key from ages to their bins."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ecojax.core import listing
from ecojax.fisheries.catch_at_age.lengths import MID_YEAR, Sizes, normal_shares
from ecojax.fisheries.catch_at_age.observations import Sample
from ecojax.fisheries.shared.age_tables import (
    LEAST_CALENDAR_YEAR,
    labelled_table,
    read_source,
    source_notes,
)
from ecojax.fisheries.shared.columns import label_column, label_number, placeholders, runs
from ecojax.fisheries.shared.index_tables import Indices
from ecojax.likelihoods.stocks.fleets import Fleet
from ecojax.likelihoods.stocks.observations import FLAT, Composition, Surveys
from ecojax.likelihoods.stocks.selectivity import Gear
from ecojax.tables import Table, TableSource
from ecojax.tables.checks import amount_column, first_column
from ecojax.tables.lookalikes import Role, lookalike_notes

_BIN = re.compile(
    r"(?i)(?:ages?|length|len|[axl])?[ _.]*?(\d+(?:\.\d+)?)"
    r"(?:\s*[-\u2013]\s*[\d.]+)?\s*(?:cm|mm)?\s*\+?"
)
_SIZE = "sample_size"
_VALUES = ("value", "count", "number", "proportion")
_LAYOUTS = "Give a row for each year with a column for each {0}, or the columns year, {0}, value."


class Counted(NamedTuple):
    """A table as it was read. `sizes` is NaN where it gives none."""

    sample: Sample
    table: Table
    years: Int[np.ndarray, " rows"]
    counts: Float[np.ndarray, "rows bins"]
    sizes: Float[np.ndarray, " rows"]


class Sampled(NamedTuple):
    """What a composition is drawn from: an index's `series`, or else the catch of `fleet`."""

    series: int | None
    fleet: int
    timing: float
    covered: Bool[np.ndarray, " ages"]
    gear: Gear
    misread: Float[np.ndarray, "true read"] | None


def read_compositions(source: TableSource | Mapping[str, TableSource]) -> dict[str, object]:
    """Tables by what they sample. A single table is of the catch."""
    parts = source if isinstance(source, Mapping) else {"catch": source}
    return {str(name): read_source(part, f"{name} composition") for name, part in parts.items()}


def counted(source: pd.DataFrame | Table, name: str, measure: str, planned: bool) -> Counted:
    table = labelled_table(source, f"{name} {measure}s")
    years, bins, values, rows = _cells(table, measure)
    if (twice := pd.MultiIndex.from_arrays([years, bins]).duplicated()).any():
        at = int(twice.argmax())
        message = f"{measure} {bins[at]:g} comes twice in {years[at]}. Keep one."
        raise table.error(int(rows[at]), None, message)
    (years, down), (bins, across) = (np.unique(x, return_inverse=True) for x in (years, bins))
    counts, sizes = np.zeros((len(years), len(bins))), np.full(len(years), np.nan)
    # Halves are no counts of fish, so a planned sample must be given its size.
    counts[down, across] = placeholders(values, 0.5) if planned else values
    partial = np.isnan(counts) & (np.nansum(counts, 1, keepdims=True) > 0)
    if partial.any():
        year, column = np.argwhere(partial)[0]
        message = f"{measure} {bins[column]:g} is empty in {years[year]}. Write 0 if none was seen."
        raise table.error(int(rows[partial[down, across].argmax()]), None, message)
    if table.has(_SIZE):
        stated = amount_column(table, _SIZE)[rows]
        sizes[down] = stated
        if (differs := np.nan_to_num(stated) != np.nan_to_num(sizes[down])).any():
            message = "the rows of this year have different sizes. Give each the same."
            raise table.error(int(rows[differs.argmax()]), _SIZE, message)
    if len(bins) < 2:
        raise table.error(None, None, f"there is only one {measure}. {_LAYOUTS.format(measure)}")
    return Counted(Sample(name, measure, bins), table, years, np.nan_to_num(counts), sizes)


def sampled_from(
    source: str,
    places: Mapping[str, int],
    fleets: Sequence[Fleet],
    indices: Indices,
    surveys: Surveys,
    misread: Mapping[str, np.ndarray],
) -> Sampled:
    """`places` has the position of each name of a fleet."""
    if source in places:
        fleet, every = places[source], np.ones(indices.ages.shape[1], bool)
        return Sampled(None, fleet, MID_YEAR, every, fleets[fleet].gear, misread.get(source))
    series = indices.names.index(source)
    gear = surveys.lengths[series].gear if series in surveys.lengths else FLAT
    timing, covered = indices.timing[series], indices.ages[series]
    return Sampled(series, 0, timing, covered, gear, misread.get(source))


def composition_model(
    found: Counted,
    frame: tuple[np.ndarray, np.ndarray],
    source: Sampled,
    growth: Sizes,
    size: float | None,
    weight: float,
) -> tuple[Composition, Float[np.ndarray, "years bins"], list[str]]:
    """The model of a composition on these ages and years, its observed shares, and notes."""
    (ages, years), sample, table = frame, found.sample, found.table
    selection: dict[str, Any] = {}
    if sample.measure == "age":
        key, middles = _age_key(found, ages, source), sample.bins
    else:
        key, middles = _length_key(found, ages + source.timing, source.covered, growth)
        edges = sample.bins[1:]
        if (lengths := growth.lengths(ages + source.timing, source.gear, edges=edges)) is not None:
            members = np.searchsorted(edges, lengths.nodes)[:, None] == np.arange(len(middles))
            selection = {"lengths": lengths, "members": members.astype(float)}
    totals = found.counts.sum(1)
    sizes, notes = _sizes(found, size)
    inside, used = np.isin(found.years, years), (totals > 0) & (sizes > 0)
    if not (inside & used).any():
        raise table.error(
            None,
            None,
            f"there is no sample in the years of the catch, {runs(years)}. Its years are "
            f"{runs(found.years)}. Correct them, or leave it out.",
        )
    for mask, what in ((~inside, "years without catches"), (inside & ~used, "empty samples")):
        if mask.any():
            notes.append(f"{table.source}: {what} were not used: {runs(found.years[mask])}.")
    kept = inside & used
    shares, effective = np.zeros((len(years), len(middles))), np.zeros(len(years))
    shares[found.years[kept] - years[0]] = found.counts[kept] / totals[kept, None]
    effective[found.years[kept] - years[0]] = sizes[kept]
    arrays: Any = effective, np.float64(weight), key, middles
    model = Composition(*arrays, series=source.series, fleet=source.fleet, **selection)  # type: ignore[misc]
    return model, shares, [*source_notes(table), *notes]


def _cells(table: Table, measure: str) -> tuple[np.ndarray, ...]:
    """The year, bin, value and row of each cell, whichever way the table lies."""
    rows = np.arange(len(table))
    named = first_column(table, ("year", measure, "row")) or table.columns[0]
    if not len(table) or _bin(named) is not None:
        raise table.error(None, None, f"there are no years. {_LAYOUTS.format(measure)}")
    if named == "year" and table.has(measure):
        value = first_column(table, _VALUES) or _VALUES[0]
        years = label_column(table, "year", "a year")
        return years, _bin_column(table, measure, measure), amount_column(table, value), rows
    others = {table.resolve(key) for key in (named, _SIZE, "row") if table.has(key)}
    headers = [header for header in table.columns if header not in others]
    dated = (label_number(table.cell(0, named)) or 0) >= LEAST_CALENDAR_YEAR
    by_year = named == "year" or (named != measure and dated)
    across = [_bin(header) if by_year else label_number(header) for header in headers]
    if None in across or not headers:
        wrong = f"'{headers[across.index(None)]}' is not understood" if headers else "it is empty"
        raise table.error(None, None, f"{wrong}. {_LAYOUTS.format(measure)}")
    down = label_column(table, named, "a year") if by_year else _bin_column(table, named, measure)
    labels = np.repeat(down, len(headers)), np.tile(np.array(across), len(table))
    values = np.column_stack([amount_column(table, header) for header in headers]).ravel()
    return *(labels if by_year else labels[::-1]), values, np.repeat(rows, len(headers))


def _bin(label: str) -> float | None:
    match = _BIN.fullmatch(label.strip())
    return float(match[1]) if match else None


def _bin_column(table: Table, column: str, measure: str) -> np.ndarray:
    labels = table.labels(column)
    bins = np.array([_bin(str(level)) for level in labels.levels], dtype=float)[labels.codes]
    table.refuse(np.isnan(bins), column, f"'{{}}' is no {measure}. Correct it.")
    return bins


def _sizes(found: Counted, given: float | None) -> tuple[np.ndarray, list[str]]:
    table, totals = found.table, found.counts.sum(1)
    if given is not None:
        return np.full(len(totals), given), []
    if table.has(_SIZE):
        if (lacking := np.isnan(found.sizes) & (totals > 0)).any():
            raise table.error(
                None, _SIZE, f"it is empty in {runs(found.years[lacking])}. Fill it in."
            )
        return found.sizes, []
    if (found.counts % 1).any():
        raise table.error(
            None, None, f"these are not counts of fish, so give a column or an argument {_SIZE}."
        )
    role = Role(_SIZE, "it does not weight the years", ["ess", "neff", "effective n", "size"])
    note = f"{table.source}: each fish counted is taken to be an independent draw."
    return totals, [note, *lookalike_notes(table, role)]


def _age_key(found: Counted, ages: np.ndarray, source: Sampled) -> np.ndarray:
    """Readings beyond the ages of the sample count in its first and last."""
    bins, covered = found.sample.bins, source.covered
    if not np.array_equal(bins, ages[covered]):
        raise found.table.error(
            None,
            None,
            f"it has ages {listing(f'{age:g}' for age in bins)}, but '{found.sample.source}' has "
            f"ages {runs(ages[covered])}. Give the same ages, with the same oldest group.",
        )
    read = np.eye(len(ages)) if source.misread is None else source.misread
    key = covered[:, None] * (read @ (ages.clip(bins[0], bins[-1])[:, None] == bins))
    if (never := found.counts.any(0) & ~key.any(0)).any():
        message = f"by ageing_error, none of its ages is read as {runs(bins[never])}. Correct that."
        raise found.table.error(None, None, message)
    return key


def _length_key(
    found: Counted, ages: np.ndarray, covered: np.ndarray, growth: Sizes
) -> tuple[np.ndarray, np.ndarray]:
    """The first and last bins take in all shorter and longer fish."""
    bins, mean = found.sample.bins, growth.means(ages, "Length compositions need")
    key = normal_shares(growth.scores(mean, bins[1:]))
    if (unlikely := found.counts.any(0) & (key[covered].max(0) < 1e-12)).any():
        raise found.table.error(
            None,
            None,
            f"no age reaches length {listing(f'{x:g}' for x in bins[unlikely])} by this growth "
            f"curve, whose means run from {mean[0, 0]:.3g} to {mean[-1, 0]:.3g}. Check the units, "
            "widen its scatter, or pool the end bins.",
        )
    return key, bins + np.diff(bins, append=2 * bins[-1] - bins[-2]) / 2
