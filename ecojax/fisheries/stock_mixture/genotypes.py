"""Finds the loci among a table's columns, and reads their alleles."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from jaxtyping import Int

from ecojax.tables import Table

Layout: TypeAlias = Mapping[str, tuple[str, ...]]  # the columns of each locus

_JOINED = re.compile(r"([^/|]*)[/|]([^/|]*)|([ACGTN])([ACGTN])")
_ALLELE = re.compile(r"[\w.*+-]+")
_NO_CALL = ("", "NA", "N", ".", "-", "?")
_SECOND = re.compile(r"(.+?)([._ -]?)([12b])")
_FORMS = "Write a genotype as 120/124 or AG, or in two columns such as Ots1 and Ots1.1."


@dataclass(frozen=True, eq=False)
class Calls:
    """The two alleles of each row at one locus, as places in `alleles`, or -1."""

    alleles: tuple[str, ...]
    codes: Int[np.ndarray, "rows 2"]

    def among(self, known: Sequence[str], other: int = -1) -> Int[np.ndarray, "rows 2"]:
        """The codes in another list of alleles, with `other` for one that it lacks."""
        places = {allele: place for place, allele in enumerate(known)}
        return np.array([*(places.get(name, other) for name in self.alleles), -1])[self.codes]


def find_loci(table: Table, taken: Collection[str | None], haploid: Collection[str]) -> Layout:
    """Columns of whole genotypes, pairs of columns of alleles, and those named `haploid`."""
    free = [name for name in table.columns if name not in taken]
    single = {name for name in free if name in haploid or _holds_genotypes(table, name)}
    plain = set(free) - single
    found: dict[str, tuple[str, ...]] = {}
    for name in free:
        if name in single:
            found[name] = (name,)
        elif pair := _pair_ending_in(name, plain):
            found[pair[0]] = (pair[1], name)
    return found


def _holds_genotypes(table: Table, column: str) -> bool:
    if table.is_numeric(column):
        return False
    texts = {table.cell(row, column) for row in np.flatnonzero(~table.missing(column))[:30]}
    return 2 * sum(bool(_JOINED.fullmatch(text)) for text in texts) > len(texts)


def _pair_ending_in(second: str, columns: set[str]) -> tuple[str, str] | None:
    """The locus and its first column: X with X.1, X_1 with X_2, or Xa with Xb."""
    if not (match := _SECOND.fullmatch(second)):
        return None
    locus, mark, last = match.groups()
    if last == "1":
        return (locus, locus) if mark and locus in columns else None
    first, third = (locus + mark + end for end in ("13" if last == "2" else "ac"))
    # X_1 to X_3 are three loci, and so are X1 and X2 two.
    paired = first in columns and third not in columns and (mark or last == "b")
    return (locus, first) if paired else None


def read_calls(table: Table, columns: tuple[str, ...], haploid: bool, missing: str | None) -> Calls:
    """Of one locus. A haploid one has no second allele."""
    alleles: dict[str, int] = {}
    parts = []
    for column in columns:
        labels = table.labels(column, required=False)
        joined = len(columns) == 1 and not haploid
        codes = np.full((len(labels.levels) + 1, 1 + joined), -1)
        for level, text in enumerate(labels.levels):
            names = _alleles_in(text, joined, missing)
            if names is None:
                what = f"a genotype. {_FORMS}" if joined else "one allele. Correct it."
                table.refuse(labels.codes == level, column, f"'{{}}' is not {what}")
            for copy, name in enumerate(names or ()):
                codes[level, copy] = alleles.setdefault(name, len(alleles)) if name else -1
        parts.append(codes[labels.codes])
    return Calls(tuple(alleles), np.hstack([*parts, np.full((len(table), 1), -1)])[:, :2])


def _alleles_in(text: str, joined: bool, missing: str | None) -> list[str] | None:
    """Their names, which are empty for no call. None if the text is unreadable."""
    blank = (*_NO_CALL, *([] if missing is None else [_plain(missing)]))
    if _plain(text) in blank or text == "--":
        return []
    names = [text]
    if joined:
        if not (match := _JOINED.fullmatch(text)):
            return None
        names = [name for name in match.groups() if name is not None]
    names = ["" if name in blank else name for name in map(_plain, names)]
    return names if all(_ALLELE.fullmatch(name) for name in names if name) else None


def _plain(name: str) -> str:
    """096 and 96 are one allele."""
    name = name.strip()
    return name.lstrip("0") or "0" if name.isdigit() else name


def written(codes: Int[np.ndarray, "rows 2"], alleles: Sequence[str], haploid: bool) -> np.ndarray:
    """One locus as a column that `read_calls` reads."""
    first, second = np.array([*alleles, "."], dtype=object)[codes.T]
    texts = first if haploid else first + "/" + second
    texts[(codes < 0).all(1)] = None
    return texts
