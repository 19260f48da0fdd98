"""Telling the header and the data from the titles and footnotes around them."""

import re
from collections.abc import Sequence

from ecojax.tables.cells import ANY_MISSING, DASHES, MISSING, is_number_like, tidy

_TOTALS = frozenset({"total", "totals", "grand total", "sum", "合計"})
_UNIT = re.compile(r"\(.*\)|\[.*\]|(?i:[ymd]{2,4}([-/.][ymd]{2,4}){2}|hh:mm(:ss)?)")
_SAMPLE_ROWS = 200
_FOOTNOTE_ROWS = 20


def filled(row: Sequence[str]) -> list[str]:
    """The cells of a row that hold anything."""
    return [cell for cell in map(tidy, row) if cell]


def find_header(rows: Sequence[Sequence[str]]) -> int | None:
    """The position of the header among the first rows of a file; None if all are blank."""
    sample: list[tuple[int, list[str]]] = []
    for position, row in enumerate(rows):
        if cells := filled(row):
            sample.append((position, cells))
        if len(sample) == _SAMPLE_ROWS:
            break
    if not sample:
        return None
    widths = [len(cells) for _, cells in sample if not cells[0].startswith("#")]
    widest = max(widths, default=0)
    for i, (position, cells) in enumerate(sample[:-1]):
        below = sample[i + 1][1]
        if len(cells) + 1 == widest == len(rows[position]) and not rows[position][0].strip():
            return position  # only the row names lack a header
        comment = cells[0].startswith("#") and (len(cells) != widest or _all_words(below))
        short = len(cells) == 1 < widest or 2 * len(cells) < widest
        above_header = (
            len(cells) < len(below) == widest
            and _all_words(below)
            and not all(_all_words(later) for _, later in sample[i + 2 :])
        )
        if not (comment or short or above_header):
            return position
    return sample[-1][0]


def _all_words(cells: Sequence[str]) -> bool:
    return not any(is_number_like(cell) or cell in MISSING for cell in cells)


def starts_with_units(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first row under the header gives units, such as "km" or "(g)", and no data."""
    if len(rows) < 2 or len(rows[0]) < 2 or not filled(rows[0]):
        return False
    for position, cell in enumerate(map(tidy, rows[0])):
        if not cell or cell in DASHES or (_UNIT.fullmatch(cell) and not is_number_like(cell)):
            continue
        below = filled([row[position] for row in rows[1:_SAMPLE_ROWS] if position < len(row)])
        numbers = [is_number_like(text) for text in below if text not in ANY_MISSING]
        above_numbers = 2 * sum(numbers) > len(numbers)
        if not above_numbers or cell in ANY_MISSING or cell[0].isdigit() or is_number_like(cell):
            return False
    # A lone word in the first column is more likely the name of a row without values.
    return bool(filled(rows[0][1:]))


def count_footer(rows: Sequence[Sequence[str]], width: int) -> int:
    """How many of the last rows are footnotes or a total rather than data."""
    end = len(rows)
    for position in range(len(rows) - 1, max(len(rows) - 1 - _FOOTNOTE_ROWS, -1), -1):
        cells = filled(rows[position])
        if not cells:
            end = position  # a remark is a footnote only when a blank row sets it apart
        elif len(cells) > 1 or width == 1 or is_number_like(cells[0]):
            break
        elif cells[0].startswith(("#", "```", "\x1a")):
            end = position
    label = filled(rows[end - 1])[:1] if end > 1 else []
    is_total = bool(label) and label[0].casefold().rstrip(":") in _TOTALS
    # A label that also occurs higher up is a level like any other.
    if is_total and not any(label[0] in row for row in rows[: end - 1]):
        end -= 1
    return len(rows) - end
