"""Telling the header and the data from the titles and footnotes around them."""

import re
from collections.abc import Sequence

from ecojax.tables.cells import ANY_MISSING, DASHES, MISSING, is_number_like, tidy

_TOTALS = frozenset(
    {"total", "totals", "grand total", "sum", "mean", "average", "合計", "総計", "平均"}
)
_FOOTNOTE = re.compile(r"#|```|\x1a|(?i:(data )?sources?|notes?|出典|注) ?[:\uff1a]")
_UNIT = re.compile(r"\(.*\)|\[.*\]|(?i:[ymd]{2,4}([-/.][ymd]{2,4}){2}|hh:mm(:ss)?)")
_SAMPLE_ROWS = 200
_FOOTNOTE_ROWS = _TITLE_ROWS = 20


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
    for i, (position, cells) in enumerate(sample[1:_TITLE_ROWS], 1):
        set_apart = position > sample[i - 1][0] + 1 and len(cells) == widest
        if set_apart and _heads_numbers(rows[: sample[-1][0] + 1], position):
            return position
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


def _heads_numbers(rows: Sequence[Sequence[str]], position: int) -> bool:
    """Whether a row of names stands over numbers, and nothing above it is data or their header."""
    names, below = rows[position], rows[position + 1 :]
    if not are_names(filled(names)):
        return False
    numeric = [column for column in range(len(names)) if _holds_numbers(below, column)]
    above = [row for row in rows[:position] if filled(row) and not filled(row)[0].endswith(":")]
    as_data = any(all(_holds_numbers([row], column) for column in numeric) for row in above)
    # Under a full row of single words, it is more likely their units or a row of remarks.
    as_header = any(
        len(filled(row)) == len(filled(names)) and " " not in filled(row)[0] for row in above
    )
    return bool(numeric) and not as_data and not as_header


def _holds_numbers(rows: Sequence[Sequence[str]], column: int) -> bool:
    texts = filled([row[column] for row in rows if column < len(row)])
    numbers = [is_number_like(text) for text in texts if text not in ANY_MISSING]
    return 2 * sum(numbers) > len(numbers)


def are_names(cells: Sequence[str]) -> bool:
    """Whether the cells could all name columns, and none is a number, a unit or a gap."""
    return not any(
        is_number_like(cell) or cell in ANY_MISSING or _UNIT.fullmatch(cell) for cell in cells
    )


def _all_words(cells: Sequence[str]) -> bool:
    return not any(is_number_like(cell) or cell in MISSING for cell in cells)


def starts_with_units(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first row under the header gives units, such as "km" or "(g)", and no data."""
    if len(rows) < 2 or len(rows[0]) < 2 or not filled(rows[0]):
        return False
    for position, cell in enumerate(map(tidy, rows[0])):
        if not cell or cell in DASHES or (_UNIT.fullmatch(cell) and not is_number_like(cell)):
            continue
        above_numbers = _holds_numbers(rows[1:_SAMPLE_ROWS], position)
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
        elif width == 1 or is_number_like(cells[0]):
            break
        elif _FOOTNOTE.match(cells[0]) and (len(cells) == 1 or cells[0][0].isalpha()):
            end = position
        elif len(cells) > 1:
            break
    while end > 1 and (label := filled(rows[end - 1])[:1]):
        is_total = label[0].casefold().rstrip(":") in _TOTALS
        # A label that also occurs higher up is a level like any other.
        if not is_total or any(label[0] in row for row in rows[: end - 1]):
            break
        end -= 1
    return len(rows) - end
