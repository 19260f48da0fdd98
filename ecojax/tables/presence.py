"""PRESENCE's .pao files, as a row for each visit."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from jaxtyping import Int, Shaped

from ecojax.core import EcojaxError
from ecojax.tables import cells, limits
from ecojax.tables.columns import Column, text_column
from ecojax.tables.decimals import NumberStyle, standardise_numbers
from ecojax.tables.encodings import read_text
from ecojax.tables.table import Table

_OWN = ("site", "season", "visit", "y")
_COUNT = re.compile(r"\d{1,9}")
_SEASONS = re.compile(r"(\d{1,9}(?: ?, ?\d{1,9})*)(?: ?; ?(\d{1,9}))?")


class _Lines:
    """The lines that hold anything, taken in order."""

    def __init__(self, source: str, text: str) -> None:
        self.source, self.number = source, 0
        numbered = enumerate(text.split("\n"), 1)
        self._rest: Iterator[tuple[int, str]] = (n for n in numbered if cells.tidy(n[1]))

    def error(self, message: str) -> EcojaxError:
        return EcojaxError(f"{self.source}, row {self.number}: {message}")

    def raw(self, what: str) -> str:
        self.number, text = next(self._rest, (self.number, ""))
        if not text:
            raise self.error(f"the file ends before {what}. Save it again from PRESENCE.")
        return text

    def counts(self, what: str, many: int = 1) -> list[int]:
        found = self.raw(what).split()
        if len(found) != many or not all(map(_COUNT.fullmatch, found)):
            raise self.error(
                f"expected {what}, not '{' '.join(found)[:40]}'. Check the numbers of sites, "
                "surveys and covariates that are stated above it."
            )
        return [*map(int, found)]

    def matrix(self, what: str, rows: int, widths: tuple[int, ...]) -> tuple[np.ndarray, list[int]]:
        """Cells, and the line of each row. The first row chooses among `widths`."""
        found, numbers = [], []
        for _ in range(rows):
            text = self.raw(f"the last row of {what}")
            tabbed = "\t" in text.strip() or widths == (1,)
            row = [*map(cells.tidy, text.strip().split("\t" if tabbed else None))]
            if len(row) not in widths:
                raise self.error(
                    f"a row of {what} has {widths[0]} values, but this has {len(row)}. Write - for "
                    "a missing one, and check the numbers of sites and surveys in the first row."
                )
            widths = (len(row),)
            found.append(row)
            numbers.append(self.number)
        return np.array(found, dtype=object), numbers

    def rest(self) -> list[str]:
        return [cells.tidy(text) for _, text in self._rest]


def read_presence(path: Path, encoding: str | None, decimal: str | None) -> Table:
    """Columns site, season, visit and y, and the covariates. A frequency repeats its site."""
    notes: list[str] = []
    lines = _Lines(path.name, read_text(path, encoding, notes, limits.PRESENCE_BYTES))
    sites, surveys = lines.counts("the numbers of sites and of surveys", 2)
    if not (sites and surveys):
        raise lines.error("there are no sites or no surveys. Add some.")
    detections, rows = lines.matrix("detections", sites, (surveys, surveys + 1))
    repeats = _frequencies(path.name, detections[:, surveys:], rows, notes)
    named = [("y", detections[:, :surveys])]
    for kind, width in (("site", 1), ("survey", surveys)):
        for _ in range(*lines.counts(f"the number of {kind} covariates")):
            name = cells.tidy(lines.raw(f"the name of a {kind} covariate"))
            if cells.is_number_like(name.split()[0]) and cells.is_number_like(name.split()[-1]):
                raise lines.error(
                    f"expected the name of a {kind} covariate, not '{name[:40]}'. Check the "
                    "numbers of sites and covariates that are stated above it."
                )
            if cells.fold(name) in _OWN:
                notes.append(f"The covariate '{name}' was named '{name}_covariate'.")
                name += "_covariate"
            named.append((name, lines.matrix(f"'{name}'", sites, (width,))[0]))
    lengths = _season_lengths(lines, surveys, notes)
    limits.check_table_size(path.name, int(repeats.sum()) * surveys, len(named) + 3)

    site = np.repeat(np.arange(sites), repeats)
    place = site.repeat(surveys), np.tile(np.arange(surveys), len(site))
    labels = _site_labels(lines.rest()[1:], repeats, surveys, notes)
    columns = {"site": text_column(np.arange(len(site)).repeat(surveys), labels, keeps_order=True)}
    if len(lengths) > 1:
        columns["season"] = Column(np.repeat(np.arange(len(lengths)) + 1, lengths)[place[1]])
    columns["visit"] = Column(np.concatenate([np.arange(n) + 1 for n in lengths])[place[1]])
    texts = [(name, values.ravel().tolist()) for name, values in named]
    plain = standardise_numbers(texts, NumberStyle(decimal, "\t"), notes)
    data = [
        text_column(_cells_at(values, place), own, ambiguous=ambiguous)
        for (_, values), (own, ambiguous) in zip(named, plain, strict=True)
    ]
    names = (*columns, *(name for name, _ in named))
    numbers = Column(np.array(rows)[place[0]])
    return Table(path.name, names, tuple(notes), (*columns.values(), *data), numbers)


def _cells_at(values: np.ndarray, place: tuple[np.ndarray, np.ndarray]) -> Int[np.ndarray, " rows"]:
    return place[0] * values.shape[1] + place[1] % values.shape[1]


def _frequencies(
    source: str, given: Shaped[np.ndarray, "sites columns"], rows: list[int], notes: list[str]
) -> Int[np.ndarray, " sites"]:
    if not given.size:
        return np.ones(len(given), dtype=int)
    for row, text in zip(rows, given[:, 0], strict=True):
        if not re.fullmatch(r"\d{1,9}(\.0*)?", text):
            raise EcojaxError(
                f"{source}, row {row}: the frequency '{text[:20]}' is not a whole number of sites. "
                "Correct it, or the number of surveys in the first row."
            )
    repeats = given[:, 0].astype(float).astype(int)
    if not 0 < repeats.sum() <= limits.REPEATED_ROWS:
        raise EcojaxError(
            f"{source}: the frequencies sum to {repeats.sum():,}. They must be the numbers of "
            f"sites, {limits.REPEATED_ROWS:,} at most."
        )
    notes.append(f"The last column is a frequency, so there are {repeats.sum():,} sites.")
    return repeats


def _season_lengths(lines: _Lines, surveys: int, notes: list[str]) -> list[int]:
    text = cells.tidy(lines.raw("the surveys in each season"))
    found = _SEASONS.fullmatch(text)
    lengths = [*map(int, found[1].split(","))] if found else []
    if len(lengths) == 1 and lengths[0]:
        lengths *= surveys // lengths[0]
    if not found or sum(lengths) != surveys or 0 in lengths:
        raise lines.error(
            f"expected the surveys in each season, as in 3,3,3, which sum to {surveys}, not "
            f"'{text[:40]}'. Correct them, or the numbers of covariates above."
        )
    if int(found[2] or 1) > 1:
        notes.append(f"The file has {found[2]} methods, and each is read as a visit of its own.")
    return lengths


def _site_labels(
    rest: list[str], repeats: Int[np.ndarray, " sites"], surveys: int, notes: list[str]
) -> list[str]:
    """`rest` follows the title. Its names are used only where their count leaves no doubt."""
    names = rest[: len(repeats)]
    whole = len(rest) - len(repeats) in (0, 1, surveys, surveys + 1)
    if not (whole and len({*map(cells.spelling, names)} - cells.ANY_MISSING) == len(repeats)):
        if len(rest) > 1:
            notes.append("The names below the title do not tell the sites apart, and are not used.")
        names = [str(number + 1) for number in range(len(repeats))]
    return repeated_names(names, repeats)


def repeated_names(names: list[str], repeats: Int[np.ndarray, " names"]) -> list[str]:
    """Each name so many times, numbered where that is more than once."""
    return [
        f"{name} #{copy + 1}" if count > 1 else name
        for name, count in zip(names, repeats.tolist(), strict=True)
        for copy in range(count)
    ]
