"""What was recorded of each animal on each occasion, from history strings or from a long table."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ecojax.core import listing
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.predictors.grid import Grid
from ecojax.recapture.shared.occasions import Occasions, read_times
from ecojax.tables import Table
from ecojax.tables.checks import check_names, named_column, row_list
from ecojax.tables.limits import check_table_size
from ecojax.tables.lookalikes import Role, lookalike_notes

UNSURVEYED, UNCAUGHT = ".", "0"
_TRUTHS = {"TRUE": "1", "FALSE": UNCAUGHT}
_COUNTS = "frequency", "count", "n", "animals"
_LOSSES = "lost", "loss", "dead", "died", "censored"


class Columns(NamedTuple):
    """The user's names for the columns, by the argument that gives them."""

    history: str = "ch"
    frequency: str = "freq"
    removed: str = "removed"
    animal: str = "animal"
    time: str = "time"
    record: str = "caught"


@dataclass(frozen=True, eq=False)
class Captures:
    """An "animal" here may stand for several with one history.

    Attributes:
        y: 0 if not caught, MISSING, or else the place of its record in `records`, from 1.
        rows: The row of the table behind each cell, or -1. A history has one for all its cells.
        column: Where the records are.
    """

    table: Table
    columns: Columns
    occasions: Occasions
    records: tuple[str, ...]
    y: Int[np.ndarray, "occasions animals"]
    rows: Int[np.ndarray, "#occasions animals"]
    column: str | None
    names: pd.Index
    count: Float[np.ndarray, " animals"]
    removed: Bool[np.ndarray, " animals"]

    @property
    def is_long(self) -> bool:
        return len(self.rows) > 1

    @property
    def first(self) -> Int[np.ndarray, " animals"]:
        return np.asarray((self.y > 0).argmax(0))

    @property
    def latest(self) -> Int[np.ndarray, " animals"]:
        return np.asarray(len(self.y) - 1 - (self.y[::-1] > 0).argmax(0))

    @property
    def own_rows(self) -> Int[np.ndarray, " animals"]:
        """The row of each animal's first capture."""
        return np.broadcast_to(self.rows, self.y.shape)[self.first, np.arange(len(self.count))]

    def refuse(self, wrong: Bool[np.ndarray, "#occasions animals"], message: str) -> None:
        """Raise at the first row with a wrong cell. `{}` stands for its record."""
        wrong = np.broadcast_to(wrong, self.y.shape)
        if wrong.any():
            rows = np.where(self.rows < 0, self.rows.max(0), self.rows)
            rows = np.broadcast_to(rows, wrong.shape)[wrong]
            record = (UNCAUGHT, *self.records, UNSURVEYED)[self.y[wrong][rows.argmin()]]
            raise self.table.error(int(rows.min()), self.column, message.replace("{}", record))


def read_captures(
    table: Table, columns: Columns, defaults: Columns, occasions: Table | None, singly: bool
) -> Captures:
    """With `singly`, a history with a count becomes that many animals."""
    check_names(columns._asdict())
    for argument, name, default in zip(Columns._fields, columns, defaults, strict=True):
        if name != default and not (argument == "time" and occasions and occasions.has(name)):
            named_column(table, name, argument)
    is_long = columns.animal != defaults.animal and columns.history == defaults.history
    is_long |= not table.has(columns.history)
    if is_long and not (table.has(columns.animal) and table.has(columns.time)):
        raise table.error(
            None,
            None,
            f"there is no column '{columns.history}' of histories, nor a row for each capture with "
            f"'{columns.animal}' and '{columns.time}'. The columns are {listing(table.columns)}. "
            "Name them with history=, or with animal= and time=.",
        )
    table = _with_animals(table, columns, singly and not is_long)
    listed = None if occasions is None else Occasions.read(occasions, columns.time)
    captures = (_of_rows if is_long else _of_strings)(table, columns, listed)
    if len(captures.y) < 2:
        raise table.error(None, captures.column, "there is only one occasion. Give two or more.")
    captures.refuse(
        captures.y.max(0, keepdims=True) <= 0, "this animal was never caught. Remove it."
    )
    return _with_counts(captures)


def _with_animals(table: Table, columns: Columns, singly: bool) -> Table:
    """The rows that stand for any animal."""
    roles = (
        Role(columns.frequency, "each history is one animal", _COUNTS, "give frequency='{}'"),
        Role(columns.removed, "it marks no loss on capture", _LOSSES, "give removed='{}'"),
    )
    table = table.noting(lookalike_notes(table, *roles, taken=columns))
    if not table.has(name := columns.frequency):
        return table
    counts = table.numbers(name, required=True)
    table.refuse(counts % 1 != 0, name, "{} is not a whole number of animals. Correct it.")
    if not counts.any():
        raise table.error(None, name, "every count is zero. Fill them in.")
    if not counts.all():
        table = table.noting([f"There are no animals in {row_list(table, counts == 0, 5)}."])
    if not singly:
        return table.take(counts != 0)
    check_table_size(table.source, int(np.abs(counts).sum()), 10 * len(table.columns))
    rows = np.repeat(np.arange(len(table)), np.abs(counts).astype(int))
    return table.take(rows).assign({table.resolve(name): np.sign(counts[rows])})


def _of_strings(table: Table, columns: Columns, listed: Occasions | None) -> Captures:
    name = table.resolve(columns.history)
    table.refuse(table.missing(name), name, "the history is missing. Fill it in.")
    for note in table.notes:
        rewritten = note.removesuffix(".").partition(": ")[2].split(", ")
        as_numbers = note.startswith("Numbers were") and name in rewritten
        if as_numbers or note.startswith(f"In column '{name}', letter case"):
            remedy = "Call the column ch, or give them in an .inp file."
            raise table.error(None, name, f"reading has changed the histories. {note} {remedy}")
    texts = table.texts(name)
    lengths = np.array(list(map(len, texts)))
    if lengths.min() < lengths.max():
        stripped = all(text.isdigit() and text[0] != "0" for text in texts)
        usual = lengths.max() if stripped else np.bincount(lengths).argmax()
        remedy = "Give each a character for every occasion."
        if stripped:
            remedy = (
                "If their leading zeros were lost, keep the column as text: format it so in a "
                "spreadsheet, or give pandas dtype=str."
            )
        message = f"the history {{}} does not have the {usual} characters of others. {remedy}"
        table.refuse(lengths != usual, name, message)
    characters = np.array(texts).view(np.uint32).reshape(len(texts), -1).T
    codes, distinct = pd.factorize(characters.ravel(), sort=True)
    count = len(characters)
    if listed and listed.table and len(listed.labels) != count:
        message = f"there are {len(listed.labels)} rows, but the histories have {count} occasions."
        raise listed.table.error(None, None, f"{message} Give a row for each.")
    records, y = _coded(list(map(chr, distinct)), codes.reshape(characters.shape))
    rows, names = np.arange(len(table))[None], pd.RangeIndex(len(table), name="history")
    occasions, ones = listed or Occasions.counted(count), np.ones(len(table))
    return Captures(table, columns, occasions, records, y, rows, name, names, ones, ones < 0)


def _of_rows(table: Table, columns: Columns, listed: Occasions | None) -> Captures:
    times = read_times(table, columns.time)
    grid = Grid.of(table, columns.animal, columns.time)
    occasions = listed or Occasions.at(np.unique(times))
    if occasions.times is None:
        assert occasions.table is not None
        message = f"with a row for each capture, occasions needs numbers in '{columns.time}'."
        raise occasions.table.error(None, None, f"{message} Add that column.")
    unlisted = ~np.isin(times, occasions.times)
    table.refuse(unlisted, columns.time, "{} is not among the occasions. Add it to their table.")
    rows = np.full((len(occasions.labels), len(grid.rows)), -1)
    rows[np.searchsorted(occasions.times, np.unique(times))] = grid.rows.T

    name = table.resolve(columns.record) if table.has(columns.record) else None
    if name is None:
        symbols, codes = ["1"], np.zeros(len(table), int)
        notes = [f"There is no column '{columns.record}', so each row is a capture."]
    else:
        labels = table.labels(name, required=False)
        symbols, codes = [_TRUTHS.get(text, text) for text in labels.levels], labels.codes
        notes = [f"Empty cells of '{name}' are occasions with no survey."] * bool(codes.min() < 0)
        if UNCAUGHT not in symbols:
            table.refuse(codes < 0, name, "the capture has no record. Fill it in, or remove it.")
    if name is None and _is_never_missed(rows >= 0):
        raise table.error(
            None,
            None,
            "no animal is ever missed, so the rows may not all be captures. Name the column that "
            f"says which are with record=, or add a column '{columns.record}' of ones.",
        )
    # Codes of -1 and -2 count from the end.
    cells = np.where(rows < 0, -2, codes[rows])
    records, y = _coded([*symbols, UNCAUGHT, UNSURVEYED], cells)
    notes.append("An animal with no row on an occasion was not caught then.")
    names, ones = grid.labels[0], np.ones(rows.shape[1])
    found = table.noting(notes), columns, occasions, records, y, rows
    return Captures(*found, name, names, ones, ones < 0)


def _is_never_missed(present: Bool[np.ndarray, "occasions animals"]) -> bool:
    """Whether every animal's rows are unbroken, where a gap could have shown."""
    starts = present[0] + (present[1:] & ~present[:-1]).sum(0)
    could_show = present.sum(0).max() > 2 or (len(present) > 1 and present[-1].all())
    return bool(could_show and starts.max() == 1)


def _coded(symbols: list[str], cells: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
    records = tuple(dict.fromkeys(s for s in symbols if s not in (UNCAUGHT, UNSURVEYED)))
    codes = {UNCAUGHT: 0, UNSURVEYED: MISSING} | {s: code for code, s in enumerate(records, 1)}
    return records, np.array([codes[symbol] for symbol in symbols], np.int32)[cells]


def _with_counts(captures: Captures) -> Captures:
    """As in MARK, a negative count is of animals not released after their last capture."""
    table, columns, rows = captures.table, captures.columns, captures.rows
    count, removed = captures.count, captures.removed
    if table.has(columns.frequency):
        counts = table.numbers(columns.frequency)
        count = counts[captures.own_rows]
        differs = (rows >= 0) & (counts[rows] != count)
        captures.refuse(differs, f"an animal's rows differ in '{columns.frequency}'. Give it one.")
        removed = count < 0
    if table.has(name := columns.removed):
        flags = table.numbers(name)
        table.refuse(~np.isin(np.nan_to_num(flags), (0, 1)), name, "{} is not 0 or 1. Correct it.")
        flagged = (rows >= 0) & (flags[rows] == 1)
        if captures.is_long:
            early = flagged & (np.arange(len(rows))[:, None] != captures.latest)
            # One flag on every row of an animal says the same as one on its last.
            early &= ~(flagged == (rows >= 0)).all(0)
            captures.refuse(early, f"'{name}' is 1, but this is not the animal's last capture.")
        removed = removed | flagged.any(0)
    if lost := int(np.abs(count)[removed].sum()):
        why = " (a negative count marks them)" * bool((count < 0).any())
        table = table.noting([f"Animals not released after their last capture{why}: {lost:,}."])
    return replace(captures, table=table, count=np.abs(count), removed=removed)
