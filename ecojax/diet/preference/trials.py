"""Reads paired trials, in any of their layouts, as two foods and two outcomes to a row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float, Int

from ecojax.core import EcojaxError, listing, whole_number
from ecojax.diet.shared.names import DietNames
from ecojax.tables import Table
from ecojax.tables.checks import row_name
from ecojax.tables.lookalikes import Role, lookalike_notes

_LAYOUTS = (
    "Give the columns food1, food2, amount1 and amount2 (or wins1 and wins2); or trial, food and "
    "amount; or winner and loser; or a square matrix of foods. The options foods, amounts and wins "
    "take other names."
)
_NEGATIVE = "this cannot be negative. Correct it."
_NOT_WINS = (
    "this is not a count of wins, in which a tie is a half. Correct it, or use family='normal' "
    "for amounts."
)
_ONE_SIDED = "the other food of this pair has a value. Give this one too, or 0 if it got nothing."


@dataclass(frozen=True, eq=False)
class Trials:
    pairs: Int[np.ndarray, "2 rows"]
    outcomes: Float[np.ndarray, "2 rows"]
    places: list[str]  # what notes call each row
    are_wins: bool
    counts: Float[np.ndarray, " rows"] | None = None  # of trials behind amounts, if stated

    def take(self, kept: np.ndarray) -> "Trials":
        return replace(
            self,
            pairs=self.pairs[:, kept],
            outcomes=self.outcomes[:, kept],
            places=np.array(self.places)[kept].tolist(),
            counts=None if self.counts is None else self.counts[kept],
        )


def read_trials(
    table: Table,
    names: DietNames,
    notes: list[str],
    *,
    family: str | None,
    foods: Sequence[str],
    amounts: Sequence[str],
    wins: Sequence[str],
    trials: int | str | None,
) -> Trials:
    """The rows that say something of preference. The rest are noted."""
    for argument, columns in (("foods", foods), ("amounts", amounts), ("wins", wins)):
        if isinstance(columns, str) or len(columns) != 2:
            raise EcojaxError(f"{argument} must name two columns, not {columns!r}.")
    by_row = any(map(table.has, foods))
    if by_row:
        has_amounts, has_wins = (any(map(table.has, columns)) for columns in (amounts, wins))
        are_wins = has_wins and (family == "binomial" or not has_amounts)
        found = _from_rows(table, names, foods, wins if are_wins else amounts, are_wins)
    elif table.has("winner") and table.has("loser"):
        found = _from_rows(table, names, ("winner", "loser"), None, True)
    elif table.has("trial") and table.has("food"):
        found = _from_long(table, names)
    else:
        found = _from_matrix(table, names, notes, family)

    if by_row and found.are_wins and family is None:
        roles = [Role(name, "wins are fitted, not amounts") for name in amounts]
        notes += lookalike_notes(table, *roles, taken=[*foods, *wins])[:1]
    if by_row and not found.are_wins and trials is None:
        role = Role("trials", "each row is one trial", ["n", "replicates"], "give trials='{}'")
        notes += lookalike_notes(table, role, taken=[*foods, *amounts, "trial", "replicate"])
    if found.are_wins and trials is not None:
        raise EcojaxError("Wins already count their trials. Leave out `trials`.")
    if isinstance(trials, str) or (trials is None and not found.are_wins and table.has("trials")):
        column = table.resolve(trials or "trials")
        if not by_row:
            raise table.error(
                None, column, "a column of trials needs a row for each pair of foods."
            )
        counts = table.numbers(column)
        wrong = (found.outcomes.sum(0) > 0) & ~((counts >= 1) & (counts % 1 == 0))
        table.refuse(wrong, column, "give the number of trials behind these amounts.")
        found = replace(found, counts=counts)
    elif trials is not None:
        found = replace(found, counts=np.full(len(found.places), whole_number(trials, "trials")))

    totals = found.outcomes.sum(0)
    empty = "neither food won" if found.are_wins else "nothing was eaten"
    for unused, reason in ((np.isnan(totals), "a value is missing"), (totals == 0, empty)):
        if unused.any():
            notes.append(f"Not used, since {reason}: {listing(found.take(unused).places)}.")
    return found.take(totals > 0)


def _from_rows(
    table: Table,
    names: DietNames,
    foods: Sequence[str],
    columns: Sequence[str] | None,
    are_wins: bool,
) -> Trials:
    pairs = names.add_columns(table, *foods)
    table.refuse(pairs[0] == pairs[1], foods[1], "both foods are the same. Correct one.")
    places = [row_name(table, row) for row in range(len(table))]
    if columns is None:
        return Trials(pairs, np.outer([1.0, 0.0], np.ones(len(table))), places, are_wins)
    outcomes = np.array([table.numbers(column) for column in columns])
    for column, values in zip(columns, outcomes, strict=True):
        table.refuse(values < 0, column, _NEGATIVE)
        table.refuse(are_wins & (_not_wins(values, outcomes.sum(0))), column, _NOT_WINS)
    return Trials(pairs, outcomes, places, are_wins)


def _from_long(table: Table, names: DietNames) -> Trials:
    (foods,), amounts = names.add_columns(table, "food"), table.numbers("amount")
    table.refuse(amounts < 0, "amount", _NEGATIVE)
    trials = table.labels("trial")
    table.refuse(
        np.bincount(trials.codes)[trials.codes] != 2,
        "trial",
        "this trial does not have two rows. Give it one for each food, with 0 if none was eaten.",
    )
    rows = np.argsort(trials.codes, kind="stable").reshape(-1, 2).T
    twice = np.isin(np.arange(len(table)), rows[1, foods[rows[0]] == foods[rows[1]]])
    table.refuse(twice, "food", "both foods of this trial are the same. Correct one.")
    return Trials(foods[rows], amounts[rows], [f"trial {name}" for name in trials.levels], False)


def _from_matrix(table: Table, names: DietNames, notes: list[str], family: str | None) -> Trials:
    matrix, rows, columns = names.add_matrix(table, notes, _LAYOUTS)
    if unmatched := sorted(set(rows.tolist()) ^ set(columns.tolist())):
        raise table.error(
            None,
            None,
            "as a matrix, this needs both a row and a column for "
            f"{listing(names.spellings[food] for food in unmatched)}. {_LAYOUTS}",
        )
    square = np.full((len(rows),) * 2, np.nan)
    square[np.ix_(rows, columns)] = cells = matrix.cells
    opposite = square.T[np.ix_(rows, columns)]
    matrix.refuse(cells < 0, _NEGATIVE)
    matrix.refuse((rows[:, None] == columns) & (cells > 0), "a food cannot meet itself.")
    matrix.refuse(np.isnan(cells) & (opposite > 0), _ONE_SIDED)
    if family == "binomial":
        matrix.refuse(_not_wins(cells, cells + opposite), _NOT_WINS)
    elif family is None and not (cells % 1 > 0).any():
        raise table.error(
            None,
            None,
            "whole numbers could be wins or amounts. Give family='binomial' for wins, or "
            "family='normal' for amounts.",
        )
    pairs = np.argwhere(np.triu(np.isfinite(square) | np.isfinite(square.T), 1)).T
    places = [f"{names.spellings[i]} against {names.spellings[j]}" for i, j in pairs.T]
    outcomes = np.array([square[*pairs], square.T[*pairs]])
    return Trials(pairs, outcomes, places, family == "binomial")


def _not_wins(values: np.ndarray, totals: np.ndarray) -> np.ndarray:
    return (values % 0.5 > 0) | ((values % 1 > 0) & (totals % 1 > 0))
