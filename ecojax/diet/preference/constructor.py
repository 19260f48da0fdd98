"""`preference`: paired trials in, a Bradley-Terry model out."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from ecojax.core import EcojaxError, Info, listing, one_of
from ecojax.diet.preference.model import Details, Preference
from ecojax.diet.preference.trials import Trials, read_trials
from ecojax.diet.shared.names import DietNames, reachable
from ecojax.inference import constructor
from ecojax.tables import Table, TableSource, read_table


@constructor("diet.preference")
def preference(
    data: TableSource,
    *,
    family: Literal["normal", "binomial"] | None = None,
    foods: Sequence[str] = ("food1", "food2"),
    amounts: Sequence[str] = ("amount1", "amount2"),
    wins: Sequence[str] = ("wins1", "wins2"),
    trials: int | str | None = None,
    firth: bool | None = None,
) -> Preference:
    """Ratings of foods from trials that offer two at a time, by the Bradley-Terry model.

    Args:
        data: A row for each trial, with two foods and the amount eaten of each. Or the columns
            trial, food and amount; or winner and loser; or a square matrix of what the row's food
            got against the column's.
        family: "normal" for shares of the amount eaten, or "binomial" for which food won. The
            default follows the data.
        foods: The two columns that name the foods.
        amounts: The two columns of amounts eaten.
        wins: The two columns of counts of wins, in place of amounts.
        trials: Where amounts are totals, how many trials each sums: a number or a column. The
            default is the column `trials`, or one.
        firth: Whether to keep ratings finite by Firth's penalty. By default it is used only for
            wins in which some foods never lose to the rest.
    """
    table, names = read_table(data), DietNames()
    notes = list(table.notes)
    if family is not None:
        one_of(family, "family", ("normal", "binomial"))
    found = read_trials(
        table, names, notes, family=family, foods=foods, amounts=amounts, wins=wins, trials=trials
    )
    if found.are_wins and family == "normal":
        raise table.error(None, None, "these are wins, not amounts. Use family='binomial'.")
    binomial = found.are_wins or family == "binomial"
    if binomial:
        found = _wins_by_pair(found, notes)
    size, totals = len(names.spellings), found.outcomes.sum(0)
    counts = totals if binomial else np.ones(len(totals)) if found.counts is None else found.counts

    gained = np.zeros((size, size))
    np.add.at(gained, tuple(found.pairs), found.outcomes[0])
    np.add.at(gained.T, tuple(found.pairs), found.outcomes[1])
    _check_connected(table, names, gained + gained.T > 0)
    outranks = reachable(gained > 0)
    penalised = binomial and not outranks.all() if firth is None else bool(firth)
    if not outranks.all():
        notes.append(_separation(names, outranks, binomial, penalised))

    # Measured from a food of the largest group with finite ratios, most errors stay valid.
    reference = int((outranks & outranks.T).sum(1).argmax())
    notes.append(f"Log ratings are relative to {names.spellings[reference]}.")
    basis = np.delete(np.eye(size), reference, axis=1)
    arrays: dict[str, Any] = {
        "share": found.outcomes[0] / totals,
        "trials": counts.astype(float),
        "design": basis[found.pairs[0]] - basis[found.pairs[1]],
        "basis": basis,
    }
    title = (
        f"Preference by {'wins (binomial' if binomial else 'amounts (normal'} Bradley-Terry"
        f"{', Firth' * penalised}): {size} foods, {int(counts.sum()):,} trials"
    )
    details = Details(tuple(names.spellings), reference, found.pairs, totals)
    observations = int(counts.sum()) if binomial else len(counts)
    return Preference(
        **arrays,
        binomial=binomial,
        firth=penalised,
        info=Info(title, tuple(notes), observations, len(counts), details),
    )


def _wins_by_pair(found: Trials, notes: list[str]) -> Trials:
    outcomes = found.outcomes
    if not found.are_wins:
        if found.counts is not None and (found.counts > 1).any():
            raise EcojaxError(
                "Totals of several trials do not say which food won each. Use family='normal', "
                "or give the wins."
            )
        outcomes = (1 + np.sign(outcomes - outcomes[::-1])) / 2
        if (tied := outcomes[0] == 0.5).any():
            notes.append(f"Ties count as half a win each: {listing(found.take(tied).places)}.")
    outcomes = np.where(found.pairs[0] > found.pairs[1], outcomes[::-1], outcomes)
    pairs, rows = np.unique(np.sort(found.pairs, axis=0), axis=1, return_inverse=True)
    return Trials(pairs, np.array([np.bincount(rows.ravel(), side) for side in outcomes]), [], True)


def _check_connected(table: Table, names: DietNames, met: np.ndarray) -> None:
    if not met.any():
        raise table.error(None, None, "no trial has a result. Give some in which food was eaten.")
    groups = sorted(np.unique(reachable(met), axis=0), key=lambda group: group.argmax())
    if len(groups) > 1:
        described = "; ".join(listing(names.chosen(group)) for group in groups)
        raise table.error(
            None,
            None,
            f"these groups of foods were never compared, directly or through others: {described}. "
            "A trial with nothing eaten does not count. Check the spelling, add trials between "
            "the groups, or fit each group alone.",
        )


def _separation(names: DietNames, outranks: np.ndarray, binomial: bool, penalised: bool) -> str:
    """Names the foods that no other beats and those that beat no other, singly or as groups."""
    unbeaten = listing(names.chosen(~(outranks.T & ~outranks).any(1)))
    winless = listing(names.chosen(~(outranks & ~outranks.T).any(1)))
    fact = (
        f"No other food ever won against {unbeaten}, or lost to {winless}."
        if binomial
        else f"No other food was eaten beside {unbeaten}, and none of {winless} beside another."
    )
    if penalised:
        return f"{fact} Firth's penalty keeps the ratings finite."
    return f"{fact} Some ratings are therefore zero. firth=True keeps them above it."
