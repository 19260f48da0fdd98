"""Calendar dates, read only where the order of day and month is certain."""

import datetime
import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Shaped

from ecojax.core import EcojaxError

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_TIME = re.compile(
    r"(?<![t ,])[t ,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d(:?\d\d)?)?$"
)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)日?|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4})")
_DAY_NAME = re.compile(r"(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?([a-z]{3,})[-/., ]*(\d{4})")
_NAME_DAY = re.compile(r"([a-z]{3,})[-/. ]+(\d\d?)(?:st|nd|rd|th)?[-/, ]+(\d{4})")
_SERIAL = re.compile(r"\d{5}(\.\d+)?")
_REMEDY = "Write dates as year-month-day, such as 2024-03-31."


def parse_dates(
    texts: Sequence[str], error: Callable[[int, str], EcojaxError]
) -> Shaped[np.ndarray, " texts"]:
    """Dates for a column's distinct texts. `error` places a message at one of them."""
    readings = [_readings(text) for text in texts]
    for position, reading in enumerate(readings):
        if reading == (None, None):
            text = texts[position]
            hint = ", but may be a spreadsheet's count of days" if _SERIAL.fullmatch(text) else ""
            raise error(position, f"'{text}' is not a full date{hint}. {_REMEDY}")
    day_first = [reading[0] for reading in readings]
    month_first = [reading[1] for reading in readings]
    if None in day_first and None in month_first:
        first, second = sorted([day_first.index(None), month_first.index(None)])
        raise error(
            second,
            f"'{texts[second]}' and '{texts[first]}' put day and month in opposite orders. "
            f"{_REMEDY}",
        )
    if None not in day_first and None not in month_first and day_first != month_first:
        position = next(i for i, (one, other) in enumerate(readings) if one != other)
        raise error(position, f"'{texts[position]}' could be day/month or month/day. {_REMEDY}")
    return np.array(month_first if None in day_first else day_first, dtype="datetime64[D]")


def is_date_or_time(text: str) -> bool:
    """Whether `text` is a calendar date or a time of day."""
    return any(_readings(text)) or _TIME.fullmatch(f" {text.lower()}") is not None


def _readings(text: str) -> tuple[datetime.date | None, datetime.date | None]:
    """The date if the column puts days first, and if it puts months first."""
    text = _TIME.sub("", unicodedata.normalize("NFKC", text).lower())
    date = None
    if match := _YEAR_LAST.fullmatch(text):
        first, second, year = match.groups()
        return _date(year, second, first), _date(year, first, second)
    if match := _YEAR_FIRST.fullmatch(text):
        date = _date(*filter(None, match.groups()))
    elif match := _DAY_NAME.fullmatch(text):
        date = _date(match[3], month_number(match[2]), match[1])
    elif match := _NAME_DAY.fullmatch(text):
        date = _date(match[3], month_number(match[1]), match[2])
    return date, date


def month_number(name: str) -> int:
    """1 to 12 for three or more letters of an English month in lower case, and otherwise 0."""
    found = (i for i, month in enumerate(_MONTHS, 1) if len(name) > 2 and month.startswith(name))
    return next(found, 0)


def _date(year: str, month: str | int, day: str) -> datetime.date | None:
    try:
        return datetime.date(int(year), int(month), int(day))
    except ValueError:
        return None
