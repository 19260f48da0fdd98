"""How a column is stored: numbers as they came, text as codes into its distinct values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, Shaped
from numpy.typing import ArrayLike

from ecojax.tables import cells
from ecojax.tables.decimals import AMBIGUOUS, mostly_numbers

_NOT_PLAIN = re.compile(r"[^0-9.eE+-]")
_ZERO_FRACTION = re.compile(r"(?<=\d)\.0*$")


@dataclass(frozen=True, eq=False)
class Labels:
    """A column read as categories."""

    codes: Int[np.ndarray, " rows"]  # positions in `levels`; -1 where missing
    levels: tuple[str, ...]
    ordered: bool  # the order comes from numbers or a categorical, not from the alphabet


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The distinct texts of a column. Work on text is done here, once, and never per row."""

    texts: tuple[str, ...]
    keeps_order: bool = False
    categorical: bool = False  # declared a factor, even if its texts are numbers
    ambiguous: bool = False  # "1.234" may be 1234

    @cached_property
    def numbers(self) -> Float[np.ndarray, " texts"]:
        """The value of each text; NaN where it is not a number."""
        values = None if self.ambiguous else plain_numbers(self.texts)
        return np.array([self._number(t) for t in self.texts]) if values is None else values

    def _number(self, text: str) -> float:
        if self.ambiguous and AMBIGUOUS.fullmatch(text):
            return np.nan
        if cells.NUMBER.fullmatch(text):
            return float(text)
        return cells.TRUTH.get(text.upper(), np.nan)


@dataclass(frozen=True, eq=False)
class Column:
    """One column. With a vocabulary, `values` are codes into it and -1 is missing."""

    values: Shaped[np.ndarray, " rows"]
    vocabulary: Vocabulary | None = None
    headers: "Column | None" = None  # after stacking, the wide column that each cell came from

    def take(self, rows: Int[np.ndarray, " taken"]) -> "Column":
        headers = self.headers.take(rows) if self.headers else None
        return Column(self.values[rows], self.vocabulary, headers)

    def text(self, row: int) -> str:
        value = self.values[row]
        if self.vocabulary is None:
            return "" if np.isnan(value) else cells.as_text(value)
        return "" if value < 0 else self.vocabulary.texts[value]

    def missing(self) -> Bool[np.ndarray, " rows"]:
        return np.isnan(self.values) if self.vocabulary is None else self.values < 0

    def numbers(self, *, copy: bool = True) -> Float[np.ndarray, " rows"]:
        """The values, NaN where missing or not a number. Read-only unless they are a `copy`."""
        if self.vocabulary is None:
            values = self.values.astype(np.float64, copy=copy).view()
            values.flags.writeable = copy
            return values
        return np.append(self.vocabulary.numbers, np.nan)[self.values]

    def used(self) -> Int[np.ndarray, " used"]:
        """The codes that occur, since taking rows leaves the vocabulary whole."""
        assert self.vocabulary is not None
        seen = np.zeros(len(self.vocabulary.texts) + 1, dtype=bool)
        seen[self.values] = True
        return np.flatnonzero(seen[:-1])

    def is_numeric(self) -> bool:
        if self.vocabulary is None:
            return True
        if self.vocabulary.categorical:
            return False
        return not np.isnan(self.vocabulary.numbers[self.used()]).any()

    def as_text(self) -> "Column":
        """The same cells with a vocabulary, in numerical order if they are numbers."""
        if self.vocabulary is not None:
            return self
        codes, distinct = pd.factorize(self.values)
        # Sorting here, into 32-bit codes, needs half the memory of factorize's own sort.
        order = np.argsort(distinct)
        ranks = np.full(len(order) + 1, -1, dtype=np.int32)
        ranks[order] = np.arange(len(order))
        whole = distinct.dtype.kind != "f"
        texts = map(str, distinct[order].tolist()) if whole else map(cells.as_text, distinct[order])
        return Column(ranks[codes], Vocabulary(tuple(texts), keeps_order=True))

    def labels(self) -> Labels:
        if self.vocabulary is None:
            coded = self.as_text()
            assert coded.vocabulary is not None
            return Labels(coded.values, coded.vocabulary.texts, ordered=True)
        used = self.used()
        texts = [self.vocabulary.texts[code] for code in used.tolist()]
        numeric = self.is_numeric()
        if numeric:
            texts = [_number_label(text) for text in texts]
        if self.vocabulary.keeps_order:
            in_order = texts
        elif numeric:
            pairs = zip(self.vocabulary.numbers[used].tolist(), texts, strict=True)
            in_order = [text for _, text in sorted(pairs)]
        else:
            in_order = sorted(texts, key=cells.natural_key)
        position = {text: code for code, text in enumerate(dict.fromkeys(in_order))}
        recode = np.full(len(self.vocabulary.texts) + 1, -1, dtype=np.int32)
        recode[used] = [position[text] for text in texts]
        return Labels(recode[self.values], tuple(position), numeric or self.vocabulary.keeps_order)


def _number_label(text: str) -> str:
    if text.isdigit():
        return text
    return text.upper() if text.isalpha() else _ZERO_FRACTION.sub("", text)


def plain_numbers(texts: Sequence[str]) -> Float[np.ndarray, " texts"] | None:
    """Convert in one step, or give None unless every text is a plain number."""
    if _NOT_PLAIN.search("".join(texts)):
        return None
    try:
        return np.array(texts, dtype=np.float64)
    except ValueError:
        return None


def narrowed(values: Int[np.ndarray, " rows"]) -> Int[np.ndarray, " rows"]:
    """A copy in the smallest integer type that holds `values`."""
    low, high = (int(values.min()), int(values.max())) if len(values) else (0, 0)
    for dtype in (np.int8, np.int16, np.int32):
        if np.iinfo(dtype).min <= low and high <= np.iinfo(dtype).max:
            return values.astype(dtype)
    return values.copy()


def text_column(codes: Int[np.ndarray, " rows"], texts: Sequence[str], **flags: bool) -> Column:
    """A column from tidy texts, which may repeat and may spell a missing value."""
    distinct = dict.fromkeys(texts)
    # Beside "+", a dash is a level.
    absent = cells.MISSING if "+" in distinct else cells.MISSING | cells.DASHES
    kept = [text for text in distinct if text not in absent]
    if not cells.MISSING_AMONG_NUMBERS.isdisjoint(kept) and not flags.get("categorical"):
        others = [text for text in kept if text not in cells.MISSING_AMONG_NUMBERS]
        kept = others if mostly_numbers(others) else kept
    position = {text: code for code, text in enumerate(kept)}
    recode = narrowed(np.array([position.get(text, -1) for text in texts] + [-1]))
    return Column(recode[codes], Vocabulary(tuple(kept), **flags))


def typed_column(values: pd.Series | pd.Index | ArrayLike) -> Column:
    """A private copy of a series, an index, an array or a list."""
    if not isinstance(values, pd.Series | pd.Index | np.ndarray):
        values = pd.Series(values)
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        categorical = pd.Categorical(values)
        texts = [cells.tidy(cells.as_text(level)) for level in categorical.categories]
        return text_column(categorical.codes, texts, keeps_order=True, categorical=True)
    if dtype.kind in "iuf" and not isinstance(dtype, np.dtype):
        return Column(pd.array(values).to_numpy(dtype=np.float64, na_value=np.nan, copy=True))
    if dtype.kind in "iu":
        return Column(narrowed(np.asarray(values)))
    if dtype.kind == "f":
        return Column(np.array(values))
    series = pd.Series(values)
    try:
        codes, distinct = pd.factorize(series)
    except TypeError:  # cells that hold lists
        codes, distinct = pd.factorize(series.map(str))
    return text_column(codes, [cells.tidy(cells.as_text(value)) for value in distinct])


def concatenate(parts: Sequence[Column]) -> Column:
    """Columns end to end."""
    if all(part.vocabulary is None for part in parts):
        return Column(np.concatenate([part.values for part in parts]))
    given = [part.vocabulary for part in parts if part.vocabulary is not None]
    texts: list[str] = []
    codes = []
    for part in (part.as_text() for part in parts):
        assert part.vocabulary is not None
        codes.append(np.where(part.values < 0, -1, part.values.astype(np.int32) + len(texts)))
        texts.extend(part.vocabulary.texts)
    categorical = all(vocabulary.categorical for vocabulary in given)
    return text_column(
        np.concatenate(codes),
        texts,
        keeps_order=categorical,
        categorical=categorical,
        ambiguous=any(vocabulary.ambiguous for vocabulary in given),
    )


def repeated(values: Sequence[object], times: int) -> Column:
    """Each value `times` times over, with levels in order of first appearance."""
    texts = [cells.as_text(value) for value in values]
    position = {text: code for code, text in enumerate(dict.fromkeys(texts))}
    codes = narrowed(np.array([position[text] for text in texts], dtype=np.int64))
    return Column(np.repeat(codes, times), Vocabulary(tuple(position), keeps_order=True))


def stacked_column(parts: Sequence[Column | None], headers: Sequence[str], rows: int) -> Column:
    """Wide columns end to end, remembering their headers. None stands for a missing block."""
    blank = Column(np.full(rows, np.nan, dtype=np.float32))
    joined = concatenate([part or blank for part in parts])
    return replace(joined, headers=repeated(headers, rows))
