"""Decimal commas and thousands separators, rewritten once so that later code sees plain numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ecojax.core import listing
from ecojax.tables.cells import ANY_MISSING, HISTORIES, NUMBER, fold, is_number_like

AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_UNUSUAL = re.compile(r"[,'\u2019\u2212]|\d \d|\.\d{3}\.")
_SIGNS = str.maketrans({"\u2212": "-", "\u2019": "'"})
_SAMPLE = 2_000


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}


def plain(text: str, mark: str) -> str | None:
    """`text` as a plain number when `mark` is its decimal mark; None if it is then no number."""
    text = text.translate(_SIGNS)
    return text.translate(_TO_PLAIN[mark]) if _PATTERNS[mark].fullmatch(text) else None


def proven_marks(texts: Sequence[str]) -> set[str]:
    """The decimal marks that some text needs in order to be a number at all."""
    marks = set()
    for text in [text for text in texts if "." in text or "," in text][:_SAMPLE]:
        readable = [mark for mark in ".," if plain(text, mark) is not None]
        if len(readable) == 1:
            marks.add(readable[0])
    return marks


def mostly_numbers(texts: Sequence[str]) -> bool:
    """Whether at least half of a column's distinct texts are quantities."""
    sample = texts[:_SAMPLE]
    return bool(sample) and 2 * sum(map(is_number_like, sample)) >= len(sample)


@dataclass(frozen=True)
class NumberStyle:
    """What is known about how one source writes its numbers."""

    stated: str | None = None
    delimiter: str | None = None  # None where cells may be typed numbers, whose points are decimal
    proven: frozenset[str] = frozenset()  # over all the columns

    def may_matter(self, texts: Sequence[str]) -> bool:
        """Whether any of `texts` could be other than the plain number it seems."""
        joined = "\n".join(texts)
        points_in_doubt = self.delimiter == ";" or "," in self.proven or self.stated == ","
        return (points_in_doubt and "." in joined) or _UNUSUAL.search(joined) is not None

    def mark(self, texts: Sequence[str]) -> str | None:
        """The decimal mark of one column, or None when nothing settles it."""
        if self.stated:
            return self.stated
        own = proven_marks(texts)
        if own == {","}:
            # Beside decimal points, a lone "1,2" is more likely a list or a typing error.
            return "," if self.delimiter == ";" or "." not in self.proven else "."
        if own or self.proven == {"."}:
            return "."
        if self.proven == {","} and self.delimiter == ";":
            return ","
        if self.proven == {","} and not any("." in text for text in texts):
            return ","
        return None

    def rewrite(self, texts: Sequence[str], mark: str | None) -> list[str]:
        """`texts` with each number that `mark` can read made plain."""
        return [self._rewritten(text, mark) for text in texts]

    def _rewritten(self, text: str, mark: str | None) -> str:
        if self.delimiter is None and NUMBER.fullmatch(text):
            return text
        if mark is None and AMBIGUOUS.fullmatch(text.translate(_SIGNS)):
            return text.translate(_SIGNS)
        return plain(text, mark or ".") or text


def standardise_numbers(
    columns: Sequence[tuple[str, list[str]]], style: NumberStyle, notes: list[str]
) -> list[tuple[list[str], bool]]:
    """Each column's texts with its numbers made plain, and whether "1.234" is in doubt there."""
    if not any(style.may_matter(texts) for _, texts in columns):
        return [(texts, False) for _, texts in columns]
    numeric = [
        fold(name) not in HISTORIES and mostly_numbers([t for t in texts if t not in ANY_MISSING])
        for name, texts in columns
    ]
    proven = [proven_marks(texts) for (_, texts), use in zip(columns, numeric, strict=True) if use]
    style = replace(style, proven=frozenset().union(*proven))
    results = []
    changed: dict[str, list[str]] = {"decimal commas": [], "thousands separators": []}
    for (name, texts), use in zip(columns, numeric, strict=True):
        if not (use and style.may_matter(texts)):
            results.append((texts, False))
            continue
        mark = style.mark(texts)
        rewritten = style.rewrite(texts, mark)
        pairs = zip(texts, rewritten, strict=True)
        if any(old.translate(_SIGNS) != new for old, new in pairs if old != new):
            changed["decimal commas" if mark == "," else "thousands separators"].append(name)
        in_doubt = mark is None and style.delimiter is not None
        results.append((rewritten, in_doubt and any(map(AMBIGUOUS.fullmatch, rewritten))))
    notes += [
        f"Numbers were read with {how} in: {listing(names)}."
        for how, names in changed.items()
        if names
    ]
    return results
