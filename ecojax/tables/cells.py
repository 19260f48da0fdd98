"""What the text of one cell or header means."""

import datetime
import re
import unicodedata

import numpy as np

MISSING = frozenset(
    {"", "NA", "na", "N/A", "n/a", "N/a", "#N/A", "N.A.", "n.a.", "<NA>", "NaN", "nan", "NAN"}
    | {"NaT", "NULL", "null", "Null", "\\N", ".", "?"}
)
DASHES = frozenset({"-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "\N{MINUS SIGN}"})
# These can name a level (treatment "None"), so they are missing only among numbers.
MISSING_AMONG_NUMBERS = frozenset(
    case(word)
    for word in ("none", "missing", "no data", "unknown", "na")
    for case in (str.lower, str.upper, str.capitalize)
)
ANY_MISSING = MISSING | DASHES | MISSING_AMONG_NUMBERS
UNCALCULATED = "#UNCALCULATED"  # stands for a workbook's formula whose value was never saved
ERRORS = frozenset({"#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!"})
HISTORIES = ("ch", "history", "detectionhistory")  # headers under which 1.000.101 is no number
TRUTH = {"TRUE": 1.0, "FALSE": 0.0}

# Each of these patterns has one way to match, or a long cell would take minutes to reject.
NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
_NUMBER_LIKE = re.compile(
    r"(?i)[(<>$€£¥ ]*[+\-\N{MINUS SIGN}]?[$€£¥]?(?:[.,]?\d[\d.,' ]*(?:e[+-]?\d+)?|inf|infinity)"
    r"[%$€£¥) ]*"
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\xad"))
# A separator between digits is kept, since "y1.11" and "y11.1" are different columns.
_SPACING = re.compile(r"(?<![\d _.])[ _.]+|(?<=\d)[ _.]+(?![\d _.])")
_FULL_WIDTH_NUMBER = re.compile(r"[\s0-9.,+\-\u2212\uff0b-\uff0e\uff10-\uff19]+")
# What starts a formula. East Asian spreadsheets take the full-width forms too.
FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")
_GUARDED = tuple(f"'{start}" for start in FORMULA_STARTS)


def tidy(text: str) -> str:
    """Remove what a person cannot see: stray spaces, Unicode variants, a spreadsheet's guard."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_INVISIBLE)
        if _FULL_WIDTH_NUMBER.fullmatch(text):
            text = unicodedata.normalize("NFKC", text)
    text = " ".join(text.split())
    if text.startswith('="') and text.endswith('"') and text[2:-1].isdigit():
        return text[2:-1]  # how exports keep a spreadsheet from dropping the zeros of 007
    return text[1:] if text.startswith(_GUARDED) else text


def fold(name: str) -> str:
    """The form in which names are compared: no case, and no spaces, dots or underscores."""
    folded = _SPACING.sub("", unicodedata.normalize("NFKC", tidy(name)).casefold())
    return folded.replace(" ", ".").replace("_", ".") or name


def spelling(label: str) -> str:
    """The form that labels share when they probably differ by a typing error."""
    return unicodedata.normalize("NFKC", label).casefold().removesuffix(".")


def is_number_like(text: str) -> bool:
    """Whether a person meant `text` as a quantity, even one that cannot be read, like "<5"."""
    return bool(_NUMBER_LIKE.fullmatch(text)) or text.upper() in TRUTH or text == UNCALCULATED


def natural_key(text: str) -> tuple[list[str | tuple[int, str]], str]:
    """Sort "plot2" before "plot10", whatever the case."""
    parts = re.split(r"([0-9]+)", text.casefold())
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if position % 2 else part
        for position, part in enumerate(parts)
    ], text


def as_text(value: object) -> str:
    """A typed value as a person would write it in a cell."""
    if isinstance(value, str):
        return value
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        return str(value + 0).removesuffix(".0")  # adding zero turns -0.0 into 0.0
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None).isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(value)
