"""Numbers that stand for times: mistyped years, and dates that only look like numbers."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float

if TYPE_CHECKING:
    from ecojax.tables.table import Table

_FIRST_YEAR, _LAST_YEAR = 1500, 2300
_CENTURY = 100
_LONG_GAP = 30  # years
_MONTH = r"(0?[1-9]|1[0-2])"
# A decimal loses the last zeros of its year: 5.202 is May 2020.
_MONTH_YEAR = re.compile(rf"{_MONTH}\.(1[89]\d\d?|20\d\d?)")
_YEAR_MONTH = re.compile(rf"(1[89]\d\d|20\d\d)\.{_MONTH}")
_SHORT_DATE = re.compile(r"(\d\d?)\.(\d\d?)")
_PACKED = re.compile(r"(1[89]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])?")


def stray_years(years: Float[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
    """Among calendar years, the few that cannot be one, such as 20190, 219 or 19."""
    distinct = np.unique(years[~np.isnan(years)])
    usual = distinct[(distinct >= _FIRST_YEAR) & (distinct <= _LAST_YEAR)]
    # Days since the start may pass through the same numbers, in longer strides.
    yearly = len(usual) < 2 or np.median(np.diff(usual)) <= _LONG_GAP
    if len(usual) and yearly and 2 * len(usual) >= len(distinct):
        reach = max(_CENTURY, np.ptp(usual))
        far = distinct[(distinct < usual[0] - reach) | (distinct > usual[-1] + reach)]
        if len(far) <= max(2, len(distinct) // 4):
            return np.isin(years, far)
    return np.zeros(len(years), dtype=bool)


def check_years(table: "Table", column: str, years: np.ndarray) -> None:
    """Refuse a mistyped year. `years` has that of each row, or NaN."""
    message = "{} is too far from the other years. Correct it."
    table.refuse(stray_years(years), column, message)


def check_times(table: "Table", column: str, times: np.ndarray) -> None:
    """Refuse numbers whose differences are not the time that passed."""
    check_years(table, column, times)
    firsts = np.unique(times, return_index=True)[1]
    firsts = firsts[~np.isnan(times[firsts])]
    texts = table.take(firsts).labels(column).levels
    # Within a year 201905 and 201906 are a step apart, as they should be.
    packed = all(map(_PACKED.fullmatch, texts)) and len({t[:-2] for t in texts}) > 1
    # With one time for each whole number, 1.05 and 2.03 are censuses that came a little late.
    several = len(np.unique(times[firsts] // 1)) < len(texts)
    months = all(_YEAR_MONTH.fullmatch(t) and float(t) % 1 < 0.125 for t in texts)
    if packed or _month_years(texts) or (several and (months or may_be_dates(texts))):
        message = (
            "these look like dates, whose differences as numbers are not times. Write them as "
            "2024-05-31, or count the days, months or years."
        )
        raise table.error(int(firsts[0]), column, message)


def gap_notes(table: "Table", column: str, times: np.ndarray) -> list[str]:
    """A first or last time so far from the rest that it may be mistyped, as 2091 for 2019."""
    distinct = np.unique(times[~np.isnan(times)])
    if len(distinct) < 5:
        return []
    notes = []
    for end, rest in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
        if np.abs(rest - end).min() > max(_LONG_GAP, np.ptp(rest)):
            row = int((times == end).argmax())
            notes.append(
                f"{table.place(row, column)}: {table.cell(row, column)} is far from the other "
                "times. Correct it if it is mistyped."
            )
    return notes


def month_year_order(labels: Sequence[str]) -> list[str] | None:
    """Labels such as 05.2019 in order of time; None if they are something else."""
    found = _month_years(labels)
    return None if found is None else sorted(labels, key=found.__getitem__)


def may_be_dates(labels: Sequence[str]) -> bool:
    """Whether decimals such as 2019.9 and 2019.10, or 10.19 and 05.20, sort otherwise as dates."""
    readings: list[list[tuple[int, int]]] = []
    if all(map(_YEAR_MONTH.fullmatch, labels)):
        readings.append([(int(label[:4]), int(label[5:])) for label in labels])
    elif all(map(_SHORT_DATE.fullmatch, labels)):
        parts = [label.split(".") for label in labels]
        # With one decimal throughout, 1.5 and 2.1 are plain numbers.
        if any(len(second) == 2 for _, second in parts):
            pairs = [(int(second.ljust(2, "0")), int(first)) for first, second in parts]
            (later, _), (earlier, _) = max(pairs), min(pairs)
            days = all(1 <= month <= 12 and 1 <= day <= 31 for month, day in pairs)
            months = later - earlier < len(pairs) and all(1 <= month <= 12 for _, month in pairs)
            readings += [pairs] if days or months else []
    by_value = sorted(range(len(labels)), key=lambda i: float(labels[i])) if readings else []
    return any([dates[i] for i in by_value] != sorted(dates) for dates in readings)


def _month_years(labels: Sequence[str]) -> dict[str, tuple[int, int]] | None:
    matches = [_MONTH_YEAR.fullmatch(f"{t}00" if t.endswith(".2") else t) for t in labels]
    if not any(match and len(match[2]) == 4 for match in matches):
        return None
    found = {
        label: (int(match[2].ljust(4, "0")), int(match[1]))
        for label, match in zip(labels, matches, strict=True)
        if match
    }
    return found if len(found) == len(labels) else None
