"""Puts the labels of seasons in order of time, or refuses to guess it."""

import re
from collections.abc import Sequence

import numpy as np

from ecojax.core import listing
from ecojax.tables import Labels, Table, cells, times
from ecojax.tables.dates import month_number

_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")


def read_seasons(table: Table, name: str, order: Sequence[str] | None) -> tuple[Labels, list[str]]:
    """The seasons in order of time, with those that nobody surveyed."""
    found = table.labels(name)
    notes: list[str] = []
    if order is not None:
        order = [str(label).strip() for label in order]
        if len(set(order)) < len(order):
            raise table.error(None, name, "seasons= lists a season twice. List each one once.")
        for code, level in enumerate(found.levels):
            if level not in order:
                message = f"season '{level}' is not in seasons= ({listing(order)}). Add it there."
                raise table.error(int((found.codes == code).argmax()), name, message)
    elif len(found.levels) == 1:
        return found, notes
    elif all(re.fullmatch(r"-?\d{1,15}", level) for level in found.levels):
        order, notes = _evenly_spaced(table, name, found)
    else:
        order = _by_time(table, name, found)
        notes.append(f"The seasons are taken to be one step apart, in the order {listing(order)}.")
    if absent := [label for label in order if label not in found.levels]:
        notes.append(f"No row has season {listing(absent)}. Sites still change in that time.")
    position = {label: index for index, label in enumerate(order)}
    codes = np.array([position[level] for level in found.levels], dtype=np.int32)[found.codes]
    return Labels(codes, tuple(order), ordered=True), notes


def full_years(seasons: Sequence[str]) -> list[str]:
    """Two-digit years that pass from 99 to 00 get their centuries."""
    if all(len(season) == 2 and season.isdigit() for season in seasons):
        numbers = sorted(set(map(int, seasons)))
        gaps = np.diff(numbers)
        if len(gaps) and gaps.max() > 50:
            pivot = numbers[gaps.argmax()]
            return [str(int(s) + (2000 if int(s) <= pivot else 1900)) for s in seasons]
    return list(seasons)


def _evenly_spaced(table: Table, name: str, found: Labels) -> tuple[list[str], list[str]]:
    levels = found.levels
    labels = {int(level): level for level in levels}
    numbers = sorted(labels)
    step = int(np.gcd.reduce(np.diff(numbers)))
    if (
        len(labels) < len(levels)
        or numbers[-1] - numbers[0] >= 4 * step * len(numbers)
        or (numbers[0] < 10 and numbers[-1] > 90 and len(numbers) == 2)  # 99 and 00
    ):
        raise table.error(
            None,
            name,
            f"the seasons {listing(levels)} are far from evenly spaced. Correct any that is "
            "mistyped, or list every season in order with seasons=[...].",
        )
    times.check_years(table, name, np.array(levels, dtype=float)[found.codes])
    order = [labels.get(n, str(n)) for n in range(numbers[0], numbers[-1] + 1, step)]
    spacing = f"Seasons are {step} apart in '{name}', and rates of change are for that interval."
    return order, [spacing] if step > 1 else []


def _by_time(table: Table, name: str, found: Labels) -> list[str]:
    levels = list(found.levels)
    firsts = np.unique(found.codes, return_index=True)[1]
    decimals = all(map(cells.NUMBER.fullmatch, levels))
    # A categorical that is merely alphabetical, as astype("category") makes it, states no order.
    if found.ordered and not table.is_numeric(name) and levels != sorted(levels):
        return levels
    if decimals:
        order = times.month_year_order(levels)
        if order is None and not times.may_be_dates(levels):
            times.check_years(table, name, np.array(levels, dtype=float)[found.codes])
            order = sorted(levels, key=float)
    else:
        order = _of_text(table.take(firsts), name, levels)
        if order is None and found.ordered and not _runs_backwards(levels):
            order = levels
    if order is None:
        appearing = [levels[code] for code in np.argsort(firsts)]
        raise table.error(
            None,
            name,
            "the order of the seasons cannot be told from their names. Number them, or list them "
            f"in order of time, as in seasons={appearing[:12]}.",
        )
    return order


def _of_text(examples: Table, name: str, levels: list[str]) -> list[str] | None:
    """Text has a safe order only if it is a date, or counts up as 'S1' and '2019-20' do."""
    numbers = [re.findall(r"\d+", level) for level in levels]
    alike = len({re.sub(r"\d+", "0", level) for level in levels}) == 1
    if alike and all(len(parts) == 1 or len(parts[0]) == 4 for parts in numbers):
        leading = np.array(full_years([parts[0] for parts in numbers]), dtype=float)
        times.check_years(examples, name, leading)
        keys = dict(zip(levels, leading.tolist(), strict=True))
        return sorted(levels, key=lambda level: (keys[level], cells.natural_key(level)))
    if all(len(parts) == 3 for parts in numbers):
        return [levels[code] for code in np.argsort(examples.dates(name))]
    return None


def _runs_backwards(levels: Sequence[str]) -> bool:
    """Whether the years or the months that the labels name show this order to be wrong."""
    years = [int(match[0]) for level in levels if (match := _YEAR.search(level))]
    months = [month_number("".join(filter(str.isalpha, level)).lower()) for level in levels]
    if len(years) == len(levels):
        dates = list(zip(years, months if all(months) else years, strict=True))
        return dates != sorted(dates)
    return all(months) and int((np.diff(months) % 12).sum()) >= 12
