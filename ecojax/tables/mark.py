"""Program MARK's .inp files: a history, a count for each group, any covariates, and a semicolon."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from ecojax.core import EcojaxError, listing
from ecojax.tables import cells
from ecojax.tables.columns import Column, Vocabulary, narrowed, typed_column
from ecojax.tables.encodings import read_text
from ecojax.tables.limits import check_table_size
from ecojax.tables.table import Table

Groups: TypeAlias = Sequence[str] | Mapping[str, Sequence[str]]

MOST_BYTES = 10**8

_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)|//[^\n]*", re.DOTALL)
_HISTORY = re.compile(r"[0-9A-Za-z.]+")
_COUNT = re.compile(r"[+-]?[0-9]{1,15}(?:\.0{0,2}|\.0{4,})?")  # 1.000 may be a thousand
_SUMMARY = re.compile(r"(?i)group ?= ?\d")
_MISSING = (".", "NA")


class _Record(NamedTuple):
    line: int
    words: list[str]


def read_mark(
    path: Path,
    groups: Groups | None = None,
    covariates: Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Table:
    """A row for each record and group with a count: `ch`, `freq`, the group and the covariates.

    A negative count, which marks animals that were not released, stays negative.

    Args:
        path: The file.
        groups: The name of each column of counts, which makes the column `group`. Or a mapping of
            new columns to their value for each group.
        covariates: The name of each column after the counts.
        encoding: As in `read_table`.
        decimal: "," if the covariates have decimal commas.
    """
    source, notes = path.name, list[str]()
    factors, names = _factors(groups), _texts(covariates, "covariates")
    columns = ("ch", "freq", *factors, *names)
    if len(set(map(cells.fold, columns))) < len(columns):
        raise EcojaxError(f"{source}: two of the columns {listing(columns)} are alike. Rename one.")
    text = read_text(path, encoding, notes, MOST_BYTES)
    records = _records(_without_comments(text, source), source)
    count = max(map(len, factors.values()), default=1)
    _check_widths(records, count, len(names), source)
    histories = _histories(records, source)
    counts = np.column_stack([_counts(records, 1 + i, source) for i in range(count)])
    rows, group = np.nonzero(counts)
    if not len(rows):
        raise EcojaxError(f"{source}: every count is zero. Fill them in.")
    check_table_size(source, len(rows), len(columns))
    lines = np.array([record.line for record in records])
    if len(empty := lines[~counts.any(1)]):
        notes.append(f"Records whose counts are all zero were skipped: rows {listing(empty, 5)}.")
    data = [histories.take(rows), Column(narrowed(counts[rows, group]))]
    for levels in factors.values():
        data.append(typed_column(pd.Series(pd.Categorical(levels, pd.unique(np.array(levels))))))
        data[-1] = data[-1].take(group)
    for place, name in enumerate(names, 1 + count):
        data.append(Column(_covariate(records, place, name, decimal, source)[rows]))
    return Table(source, columns, tuple(notes), tuple(data), Column(narrowed(lines[rows])))


def _texts(given: object, argument: str) -> list[str]:
    listed = [] if given is None else [given] if isinstance(given, str) else given
    if isinstance(listed, Sequence):
        texts = [cells.tidy(cells.as_text(one)) for one in listed]
        if cells.ANY_MISSING.isdisjoint(texts):
            return texts
    raise EcojaxError(f"{argument} must be a list of names, as in ['a', 'b'], not {given!r}.")


def _factors(groups: Groups | None) -> dict[str, list[str]]:
    if groups is None:
        return {}
    named = groups if isinstance(groups, Mapping) else {"group": groups}
    factors = {str(name): _texts(levels, "groups") for name, levels in named.items()}
    if len(lengths := set(map(len, factors.values()))) > 1 or 0 in lengths:
        raise EcojaxError("groups needs a name for each column of counts, in each of its lists.")
    return factors


def _without_comments(text: str, source: str) -> str:
    """Their line ends stay, so that rows keep their numbers."""

    def blank(comment: re.Match[str]) -> str:
        body = comment[0]
        # A comment that is left open would swallow the records up to the end of the next.
        if body[1] == "*" and (not body[2:].endswith("*/") or re.search(r"/\*", body[2:-2])):
            line = 1 + text.count("\n", 0, comment.start())
            raise _error(source, line, "this comment is not closed. End it with */.")
        return " " + "\n" * body.count("\n")

    return _COMMENT.sub(blank, text)


def _records(text: str, source: str) -> list[_Record]:
    records, line = [], 1
    pieces = text.split(";")
    for number, piece in enumerate(pieces, 1):
        if words := piece.split():
            start = line + piece.count("\n", 0, piece.index(words[0]))
            if "=" in piece and _SUMMARY.search(" ".join(words)):
                message = "this is a summary of nests, fates or recoveries. Give capture histories."
                raise _error(source, start, message)
            if number == len(pieces):
                raise _error(source, start, "the record has no semicolon. End it with one.")
            records.append(_Record(start, words))
        line += piece.count("\n")
    if not records:
        raise EcojaxError(f"{source}: the file has no records. Write each as in '0110 3;'.")
    return records


def _check_widths(records: list[_Record], groups: int, covariates: int, source: str) -> None:
    """The file does not say which of its numbers are counts, so the user must."""
    widths = Counter(len(record.words) for record in records)
    usual = max(sorted(widths), key=widths.__getitem__)
    for line, words in records:
        if len(words) != usual:
            raise _error(
                source,
                line,
                f"the record has {len(words)} fields, but others have {usual}. Look for a missing "
                "number or semicolon, or for text outside /* and */.",
            )
    if usual == 1:
        raise _error(source, records[0].line, "the history has no count. Write it as in '0110 1;'.")
    if usual != 1 + groups + covariates:
        raise _error(
            source,
            records[0].line,
            f"the history has {usual - 1} number{'s' * (usual > 2)} after it, where "
            f"{groups + covariates} would be {groups} for counts and {covariates} for covariates. "
            "Name them all, as in read_table(path, groups=['male', 'female'], "
            "covariates=['mass']), or with --inp-groups and --inp-covariates.",
        )


def _histories(records: list[_Record], source: str) -> Column:
    codes, distinct = pd.factorize(np.array([words[0] for _, words in records], dtype=object))
    usual = Counter(len(words[0]) for _, words in records).most_common(1)[0][0]
    for code, text in enumerate(distinct):
        if not _HISTORY.fullmatch(text):
            fault = "is not a history. Use digits, letters and full stops, one for each occasion."
        elif len(text) != usual:
            fault = f"has {len(text)} characters, but other histories have {usual}. Correct it."
        else:
            continue
        raise _error(source, records[(codes == code).argmax()].line, f"'{text[:80]}' {fault}")
    return Column(narrowed(codes), Vocabulary(tuple(distinct), categorical=True))


def _counts(records: list[_Record], place: int, source: str) -> np.ndarray:
    for line, words in records:
        if not _COUNT.fullmatch(words[place]):
            message = "is not a count. Write a whole number in digits, or name it as a covariate."
            raise _error(source, line, f"'{words[place][:80]}' {message}")
    return np.array([int(words[place].partition(".")[0]) for _, words in records])


def _covariate(
    records: list[_Record], place: int, name: str, decimal: str | None, source: str
) -> Float[np.ndarray, " records"]:
    values = np.full(len(records), np.nan)
    marks = str.maketrans(",.", ".,") if decimal == "," else {}
    for position, (line, words) in enumerate(records):
        if words[place] in _MISSING:
            continue
        if cells.NUMBER.fullmatch(text := words[place].translate(marks)):
            values[position] = float(text)
        if not np.isfinite(values[position]):
            raise EcojaxError(
                f"{source}, row {line}, column '{name}': '{words[place][:80]}' is not a number. "
                "Correct it, write a full stop if it is missing, or name the decimal mark with "
                "read_table(..., decimal=',')."
            )
    return values


def _error(source: str, line: int, message: str) -> EcojaxError:
    return EcojaxError(f"{source}, row {line}: {message}")
