"""Reads isotope values: a row for each sample, or means with their spread and size."""

import re
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
from jaxtyping import Float, Int

from ecojax.core import EcojaxError, listing
from ecojax.diet.isoweb.likelihood import Samples
from ecojax.diet.shared.names import DietNames, companion
from ecojax.tables import Table
from ecojax.tables.cells import fold
from ecojax.tables.checks import first_column
from ecojax.tables.named_matrix import repeats

Value = TypeVar("Value")

USUAL_ENRICHMENT = {"d13C": 0.8, "d15N": 3.4}

_DELTA = r"(?:d|\N{GREEK SMALL LETTER DELTA}|delta)"
_UNIT = r"(?:[(\[].*|\N{PER MILLE SIGN}|permil|permille)?"
_ISOTOPE = re.compile(rf"(?:mean)?{_DELTA}?(13c|15n|34s|18o|2h)(?:mean)?{_UNIT}")
_ELEMENT = re.compile(rf"{_DELTA}?(c|n)(?:13|15)?{_UNIT}")
_MENTION = re.compile(rf"(13c|15n|34s|18o|2h)|^({_DELTA}?(?:c13|n15))")


def standard_name(header: str) -> str:
    """The name "d13C" for any usual spelling of it, and so for other isotopes."""
    if found := _ISOTOPE.fullmatch(fold(header)):
        return f"d{found[1].upper()}"
    if found := _ELEMENT.fullmatch(fold(header)):
        return {"c": "d13C", "n": "d15N"}[found[1]]
    return header


def isotope_columns(table: Table, given: Sequence[str] | str | None) -> dict[str, str]:
    """The header of each isotope, by the name under which it is reported."""
    if given is None:
        headers = [header for header in table.columns if _ISOTOPE.fullmatch(fold(header))]
    else:
        headers = [table.resolve(name) for name in ([given] if isinstance(given, str) else given)]
    if not headers:
        raise table.error(
            None,
            None,
            f"no column is named like d13C or d15N among {listing(table.columns)}. "
            "Say which hold the isotope values, as in isotopes=['carbon', 'nitrogen'].",
        )
    names = [standard_name(header) for header in headers]
    for position in repeats(np.array(names)):
        message = f"two columns hold {names[position]}. Choose one with isotopes=[...]."
        raise table.error(None, headers[position], message)
    return dict(zip(names, headers, strict=True))


def unread_isotopes(table: Table, columns: Mapping[str, str]) -> list[str]:
    """A note on headers that name another isotope, in a way that `isotope_columns` passes over."""
    unread = [
        header
        for header in table.columns
        if (found := _MENTION.search(fold(header)))
        and standard_name(found[1] or found[2]) not in columns
    ]
    note = f"{listing(map(repr, unread))} is not fitted. List every isotope with isotopes=[...]."
    return [note] if unread else []


def by_isotope(
    given: Mapping[str, Value] | None, isotopes: Sequence[str], argument: str
) -> dict[str, Value]:
    """The user's mapping, with the isotopes spelt as they are reported."""
    if given is not None and not isinstance(given, Mapping):
        raise EcojaxError(f"{argument} must name each isotope, as in {{'{isotopes[0]}': ...}}.")
    known = DietNames(isotopes)
    return {
        isotopes[known.locate(standard_name(str(name)), "isotope", argument)]: value
        for name, value in (given or {}).items()
    }


def read_samples(
    table: Table,
    species: Int[np.ndarray, " rows"],
    size: int,
    columns: Mapping[str, str],
    notes: list[str],
) -> Samples:
    parts = []
    for isotope, header in columns.items():
        values = table.numbers(header)
        counts, sds = _sizes(table, isotope, columns, values, species, notes)
        if (empty := np.isnan(values)).any():
            notes.append(f"{isotope} is missing in {empty.sum()} of {len(table)} rows.")
        values = np.nan_to_num(values)
        count = np.bincount(species, counts, size)
        mean = np.bincount(species, counts * values, size) / np.maximum(count, 1)
        squares = counts * (values - mean[species]) ** 2 + np.maximum(counts - 1, 0) * sds**2
        parts.append((count, mean, np.bincount(species, squares, size)))
    return Samples(*(np.array(part, dtype=float) for part in zip(*parts, strict=True)))  # type: ignore[arg-type]


def read_concentration(
    table: Table,
    column: str,
    species: Int[np.ndarray, " rows"],
    names: DietNames,
    eaten: np.ndarray,
) -> Float[np.ndarray, " species"]:
    """The mean of each species. Those that nothing eats need none."""
    values, size = table.numbers(column), len(eaten)
    table.refuse(values <= 0, column, "a concentration must be above zero. Correct it.")
    count = np.bincount(species, np.isfinite(values), size)
    if lacking := names.chosen(eaten & (count == 0)):
        message = f"there is no concentration for {listing(lacking)}. Give one for every prey."
        raise table.error(None, column, message)
    return np.bincount(species, np.nan_to_num(values), size) / np.maximum(count, 1)


def _sizes(
    table: Table,
    isotope: str,
    columns: Mapping[str, str],
    values: np.ndarray,
    species: np.ndarray,
    notes: list[str],
) -> tuple[np.ndarray, np.ndarray]:
    """How many samples each row stands for, and their standard deviation."""
    present, stems = np.isfinite(values), (columns[isotope], isotope)
    deviation, error, size = (companion(table, stems, word) for word in ("sd", "se", "n"))
    spread, size = deviation or error, size or first_column(table, ["n"])
    if size is not None and table.resolve(size) in columns.values():
        size = None  # it is nitrogen
    if spread is None or size is None:
        if spread is not None and not repeats(species):
            message = "means need their sample sizes. Add a column 'n'."
            raise table.error(None, spread, message)
        if size is not None and not repeats(species):
            notes.append(
                f"Each {isotope} counts as one sample. If they are means of "
                f"'{table.resolve(size)}' samples, add a column '{isotope}_sd'."
            )
        if spread is not None:
            notes.append(f"Column '{table.resolve(spread)}' was not used, for lack of an 'n'.")
        return present.astype(float), np.zeros(len(table))
    counts, sds = np.where(present, table.numbers(size), 0), table.numbers(spread)
    wrong = present & ~((counts >= 1) & (counts % 1 == 0))
    table.refuse(wrong, size, "give the number of samples behind the mean, 1 or more.")
    table.refuse((counts > 1) & ~(sds >= 0), spread, "give the samples' standard deviation.")
    return counts, np.nan_to_num(sds if deviation else sds * np.sqrt(counts))
