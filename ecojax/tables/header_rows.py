"""Headers that are absent, or that take two rows."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

from ecojax.tables.cells import ANY_MISSING, HISTORIES, is_number_like, tidy

_SAMPLE_ROWS = 200
_CODE = re.compile(r"\d{1,3}(?:\.0+)?")
_WHOLE = re.compile(r"(?<=\d)\.0+$")
_HISTORY = re.compile(r"[01.-]{2,}")
_NUMBERED = re.compile(r"(\D*)(\d+)")


def is_bare(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first row is more of the codes or counts below it, and cannot be their header.

    Ages and years are headers too, so a first row whose numbers all differ is taken for one.
    """
    sample = _sample(rows)
    if len(sample) < 3:
        return False
    if _are_histories(sample):
        return True
    labelled = _is_labelled(sample)
    first, *below = ([c for c in row[labelled:] if c not in ANY_MISSING] for row in sample)
    rest = {cell for row in below for cell in row}
    if not (rest and all(map(_CODE.fullmatch, {*first, *rest}))) or len(sample[1]) - labelled < 2:
        return False
    numbers, highest = [*map(float, first)], max(map(float, rest))
    if not numbers:
        return not labelled
    if highest <= 1:
        return max(numbers) <= 1
    return 2 * len(set(numbers)) <= len(numbers) + 1 > 2 and max(numbers) <= highest


def invented_names(rows: Sequence[Sequence[str]]) -> list[str]:
    """For a table without a header: `ch` for histories, or else `id` for labels and y1, y2, ..."""
    sample = _sample(rows)
    if _are_histories(sample):
        return [HISTORIES[0]]
    labelled = _is_labelled(sample)
    width = max(len(row) - [*map(bool, reversed(row))].index(True) for row in sample)
    return ["id"] * labelled + [f"y{number + 1}" for number in range(width - labelled)]


def joined_names(upper: Sequence[str], lower: Sequence[str]) -> list[str] | None:
    """The names that two rows make, if the upper one heads groups of the same columns below it."""
    width = max(len(upper), len(lower))
    upper, lower = (
        [_WHOLE.sub("", tidy(cell)) for cell in row] + [""] * (width - len(row))
        for row in (upper, lower)
    )
    repeats = Counter(lower)
    groups = [""] * width
    for position, (above, below) in enumerate(zip(upper, lower, strict=True)):
        follows = position and groups[position - 1] and _follows(lower[position - 1], below)
        if below and (repeats[below] > 1 or (follows and above in ("", groups[position - 1]))):
            groups[position] = above or (groups[position - 1] if position else "")
            if not groups[position]:
                return None
        elif above and below and above != below:
            return None  # a name over a value, as in any table
        elif is_number_like(below):
            return None
    members = [[b for b, g in zip(lower, groups, strict=True) if g == one] for one in set(groups)]
    members = [own for own, one in zip(members, set(groups), strict=True) if one]
    if sum(len(own) > 1 for own in members) < 2 or not all(map(_could_name, members)):
        return None
    return [
        _joined(group, below) if group else above or below
        for group, above, below in zip(groups, upper, lower, strict=True)
    ]


def titles(rows: Sequence[Sequence[str]]) -> int:
    """How many of the first rows are blank, comments, or one phrase above several columns."""
    tidied = [[*map(tidy, row)] for row in rows[:_SAMPLE_ROWS]]
    wide = any(any(row[1:]) for row in tidied)

    def is_title(row: list[str]) -> bool:
        alone = any(row) and not any(row[1:]) and wide
        phrase = alone and not is_number_like(row[0]) and row[0] not in ANY_MISSING
        return not any(row) or phrase or row[0].startswith(("#", "sep="))

    return sum(1 for _ in takewhile(is_title, tidied))


def _sample(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    tidied = ([*map(tidy, row)] for row in rows[titles(rows) : _SAMPLE_ROWS])
    return [row for row in tidied if any(row) and not row[0].startswith(("#", "```"))]


def _are_histories(sample: list[list[str]]) -> bool:
    alone = all(_HISTORY.fullmatch(row[0]) and not any(row[1:]) for row in sample)
    return alone and len({len(row[0]) for row in sample}) == 1


def _is_labelled(sample: list[list[str]]) -> bool:
    return not any(is_number_like(row[0]) or row[0] in ANY_MISSING for row in sample)


def _follows(before: str, label: str) -> bool:
    """As visit 4 follows visit 3, in the only season that has four."""
    first, second = _NUMBERED.fullmatch(before), _NUMBERED.fullmatch(label)
    return bool(first and second and first[1] == second[1] and int(second[2]) == int(first[2]) + 1)


def _could_name(labels: list[str]) -> bool:
    numbers = [label for label in labels if is_number_like(label)]
    counted = numbers == [str(number + 1) for number in range(len(numbers))]
    return counted and len(set(labels)) == len(labels) and ANY_MISSING.isdisjoint(labels)


def _joined(group: str, label: str) -> str:
    """Numbers go last, with the season before the visit: y2019_1, date_2019 or date_1."""
    if not group[0].isdigit():
        return f"{group}_{label}"
    numbered = _NUMBERED.fullmatch(label)
    return f"{numbered[1] or 'y'}{group}_{numbered[2]}" if numbered else f"{label}_{group}"
