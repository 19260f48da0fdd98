"""`band_cycle`: a table of edge types or marginal increments in, a model out."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from jaxtyping import Float

from ecojax.core import EcojaxError, Info, listing, one_of, suggestion, whole_number
from ecojax.fisheries.band_cycle.model import BandCycle, Details, EdgeTypes, MarginalIncrements
from ecojax.fisheries.shared.columns import complete_rows
from ecojax.inference import constructor
from ecojax.tables import Table, TableSource, read_table
from ecojax.tables.checks import amount_column
from ecojax.tables.lookalikes import Role, lookalike_notes
from ecojax.tables.times import check_years

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_LEAST_MONTHS = (1, 5, 7)  # by peaks: one more than the parameters of the cycle
_PEAKS = ("no peak", "one peak a year", "two peaks a year")
_OPTIONAL = {
    "total": Role("total", "each row is one fish", ["n", "examined", "fish"], "give total='{}'"),
    "year": Role("year", "it gives no year effect", ["yr"], "give year='{}'"),
}


@constructor("fisheries.band_cycle")
def band_cycle(
    data: TableSource,
    *,
    peaks: int = 1,
    evidence: Literal["edge", "increment"] | None = None,
    band: str | None = None,
    error: Literal["normal", "lognormal"] = "normal",
    month: str = "month",
    edge: str = "edge",
    total: str = "total",
    increment: str = "increment",
    year: str | None = "year",
) -> BandCycle:
    """Edge types or marginal increments by month, with none, one or two peaks a year.

    Args:
        data: One row for each fish, or for edge types one for each sample of `total` fish.
        peaks: 0, 1 or 2.
        evidence: Which to analyse, if the table has both.
        band: The edge type to count, if the column has names. The default is "opaque".
        error: The distribution of increments.
        month: The column of months, as numbers or names, or of dates.
        edge: The column of edge types, as names, or 0 and 1, or as counts out of `total`.
        total: The column of fish examined, if there is one.
        increment: The column of marginal increments.
        year: The column of years, whose increments share a random effect. None for no effect.
    """
    table, peaks = read_table(data), whole_number(peaks, "peaks", 0, 2)
    one_of(error, "error", ("normal", "lognormal"))
    if evidence is None and table.has(edge) == table.has(increment):
        raise table.error(
            None,
            None,
            f"expected just one of the columns '{edge}' and '{increment}', among "
            f"{listing(table.columns)}. Name the column with edge= or increment=, or "
            "choose with evidence=.",
        )
    by_edge = (
        table.has(edge)
        if evidence is None
        else one_of(evidence, "evidence", ("edge", "increment")) == "edge"
    )
    month = "date" if month == "month" and table.has("date") and not table.has(month) else month
    extra = total if by_edge else year
    roles = [_OPTIONAL[extra]] if extra in _OPTIONAL else []
    if evidence is None:
        other, argument = (increment, "increment") if by_edge else (edge, "edge")
        roles.append(Role(other, "it is not fitted", (), f"give {argument}='{{}}' and evidence="))
    table = table.noting(lookalike_notes(table, *roles, taken=[month, edge, increment]))
    if extra in _OPTIONAL and not table.has(extra):
        extra = None
    response = table.resolve(edge if by_edge else increment)
    table, notes = complete_rows(table, [month, response, *([extra] if extra else [])])
    if by_edge and extra is not None:
        if band is not None:
            raise EcojaxError(
                f"With '{extra}', the column '{response}' is a count. Leave band out."
            )
        # A month in which no fish was examined is often written as 0 of 0.
        examined = (table.numbers(extra) != 0) | (table.numbers(response) != 0)
        table = table.take(examined)
    months, dated = read_months(table, month)
    sampled = np.unique(np.round(months - 1).astype(int) % 12)
    if len(sampled) < _LEAST_MONTHS[peaks]:
        message = (
            f"{_PEAKS[peaks]} needs fish from {_LEAST_MONTHS[peaks]} months, not {len(sampled)}."
        )
        raise table.error(None, month, f"{message} Sample more of the year.")
    if absent := [_MONTHS[m].title() for m in range(12) if m not in sampled]:
        notes += (f"No fish are from {listing(absent)}, so a peak there would be missed.",)
    if by_edge:
        return _edge_types(table, response, extra, band, months, peaks, notes)
    if extra is None and year is not None and dated is not None:
        table, extra = table.assign({year: dated}), year
    return _increments(table, response, extra, error, months, peaks, notes)


def read_months(table: Table, column: str) -> tuple[Float[np.ndarray, " rows"], np.ndarray | None]:
    """Times of year, with 1 the middle of January, and the years if they are dates."""
    if table.is_numeric(column):
        months = table.numbers(column)
        table.refuse((months < 0.5) | (months >= 13), column, "{} is no month. Use 1 to 12.")
        return months, None
    labels = table.labels(column)
    names = [
        level[:3].lower() if level.rstrip(".").isalpha() else level.rstrip("月")
        for level in labels.levels
    ]
    known = {name: number for number, name in enumerate(_MONTHS, 1)}
    known |= {f"{number:0{width}}": number for number in range(1, 13) for width in (1, 2)}
    months = np.array([known.get(name, np.nan) for name in names])[labels.codes]
    if np.isfinite(months).any():
        table.refuse(np.isnan(months), column, "'{}' is no month. Use numbers or English names.")
        return months, None
    days = pd.DatetimeIndex(table.dates(column))
    share = (days.day_of_year.to_numpy() - 0.5) / (365 + days.is_leap_year)
    return 0.5 + 12 * share, days.year.to_numpy()


def _edge_types(
    table: Table,
    column: str,
    total: str | None,
    band: str | None,
    months: np.ndarray,
    peaks: int,
    notes: tuple[str, ...],
) -> EdgeTypes:
    if total is None and (band is not None or not table.is_mostly_numeric(column)):
        labels, band = table.labels(column), str(band or "opaque")
        counted = np.array([level.casefold() == band.casefold() for level in labels.levels])
        if not counted.any():
            remedy = suggestion(band, labels.levels)
            raise table.error(None, column, f"no edge is '{band}'. Name one with band=. {remedy}")
        others = listing(np.array(labels.levels)[~counted])
        notes += (f"Edges that are '{band}' were counted, against: {others}.",)
        marked = counted[labels.codes].astype(float)
    else:
        marked = table.numbers(column)
    fish = np.ones(len(table)) if total is None else table.numbers(total)
    rule = "without a total or band=, an edge is 0 or 1"
    if total is not None:
        table.refuse((fish < 1) | (fish % 1 > 0), total, "{} is no count of fish. Correct the row.")
        rule = f"a count is a whole number up to '{total}'"
    wrong = (marked < 0) | (marked > fish) | (marked % 1 > 0)
    table.refuse(wrong, column, f"{rule}, but this is {{}}. Correct it.")
    if marked.sum() in (0, fish.sum()):
        raise table.error(None, column, "all the edges are of one type, so no cycle can be seen.")
    # Fish of one month share a chance, so their sum loses nothing.
    times, rows = np.unique(months, return_inverse=True)
    marked, fish = np.bincount(rows, marked), np.bincount(rows, fish)
    summed = read_table(pd.DataFrame({"month": times, "edge": marked, "total": fish}))
    count = int(fish.sum())
    details = Details(summed, "edge", f"Share of edges that are {band or 1}")
    info = Info(f"Edge types of {count:,} fish, with {_PEAKS[peaks]}", notes, count, count, details)
    arrays: dict[str, Any] = {"month": times, "y": marked, "total": fish}
    return EdgeTypes(**arrays, peaks=peaks, info=info)


def _increments(
    table: Table,
    column: str,
    year: str | None,
    error: str,
    months: np.ndarray,
    peaks: int,
    notes: tuple[str, ...],
) -> MarginalIncrements:
    values = amount_column(table, column)
    if error == "lognormal":
        table.refuse(values == 0, column, "0 has no logarithm. Use error='normal'.")
    if not np.ptp(values):
        raise EcojaxError(f"{table.place(None, column)}: the increments are all the same.")
    labels = None if year is None else table.labels(year)
    if year is not None and table.is_numeric(year):
        check_years(table, year, table.numbers(year))
    years = labels.levels if labels is not None and len(labels.levels) > 1 else ()
    if not years:
        notes += ("There is no year effect, which needs a column of two or more years.",)
    codes = labels.codes.astype(np.int32) if labels is not None and years else None
    title = f"Marginal increments of {len(table):,} fish, with {_PEAKS[peaks]}"
    info = Info(title, notes, len(table), len(table), Details(table, column, column, years))
    arrays: dict[str, Any] = {"month": months, "y": values, "year": codes}
    return MarginalIncrements(**arrays, peaks=peaks, year_count=len(years), error=error, info=info)
