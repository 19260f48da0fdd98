"""Several outcomes in each trial: their terms in `random`, and their sampling covariances."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from numbers import Real

import numpy as np
from jaxtyping import Float

from ecojax.core import EcojaxError, listing, suggestion
from ecojax.meta.analysis.levels import Codes, Level, is_within, level_of
from ecojax.meta.shared.known_errors import Matrix, Positions, Sampling, grouped, members
from ecojax.tables import Table
from ecojax.tables.checks import row_name
from ecojax.tables.terms import RandomTerm

_ROUNDING = 1e-3  # between two copies of a covariance, as a correlation


@dataclass(frozen=True, eq=False)
class Term:
    """Each group of `level` has a true effect on every outcome."""

    level: Level
    correlated: bool


@dataclass(frozen=True, eq=False)
class Outcomes:
    """The outcome of each row, and the terms that vary by it."""

    column: str
    labels: tuple[str, ...]
    codes: Codes
    terms: tuple[Term, ...]

    @property
    def trials(self) -> Level:
        """The finest groups, within which sampling errors may be correlated."""
        return max((term.level for term in self.terms), key=lambda level: len(level.labels))

    def pair_labels(self, *, partial: bool = False) -> list[str]:
        """A `partial` correlation is given the outcomes that come before its pair."""
        names = self.labels
        return [
            f"{names[i]},{names[j]}" + (f"|{','.join(names[:i])}" if partial and i else "")
            for i, j in combinations(range(len(names)), 2)
        ]

    def codes_in(self, table: Table) -> Codes:
        """The outcomes of new rows."""
        labels = table.labels(self.column)
        known = [self.labels.index(name) if name in self.labels else -1 for name in labels.levels]
        codes = np.array(known, int)[labels.codes]
        remedy = f"Use one of {listing(self.labels)}."
        table.refuse(codes < 0, self.column, f"'{{}}' is not an outcome that was fitted. {remedy}")
        return codes

    def cells(self, level: Level) -> Codes:
        """A code for each group's outcome."""
        return np.unique(level.codes * len(self.labels) + self.codes, return_inverse=True)[1]

    def typical_variances(self, variances: Float[np.ndarray, " rows"]) -> np.ndarray:
        """Higgins and Thompson's (2002), from each outcome's own rows."""
        count, total, squares = (np.bincount(self.codes, variances**-power) for power in (0, 1, 2))
        return (count - 1) * total / (total**2 - squares)


def outcomes_of(table: Table, terms: Sequence[RandomTerm], levels: Sequence[Level]) -> Outcomes:
    """`levels` are the other terms. Variances that no data could estimate are refused."""
    columns = list(dict.fromkeys(table.resolve(term.effects.columns[0]) for term in terms))
    if len(columns) > 1:
        raise EcojaxError(f"random has outcomes in both of {listing(columns)}. Use one column.")
    labels = table.labels(columns[0])
    own = (Term(level_of(table, tuple(map(table.resolve, t.groups))), t.correlated) for t in terms)
    found = Outcomes(columns[0], labels.levels, labels.codes, tuple(own))
    if len(found.labels) == 1:
        message = f"every row has one outcome, '{found.labels[0]}'. Write (1 | group) in random."
        raise table.error(None, found.column, message)
    for term in found.terms:
        _check_term(table, found, term, levels)
    return found


def outcome_notes(outcomes: Outcomes) -> list[str]:
    notes = []
    for term in outcomes.terms:
        seen = _seen(outcomes, term.level)
        if lacking := int((~seen.all(1)).sum()):
            count = f"{lacking:,} of {len(seen):,} groups of {term.level.name}"
            notes.append(f"{count} lack an outcome, and inform those that they have.")
        apart = np.array(outcomes.pair_labels())[_shared(seen) == 0]
        if term.correlated and len(apart):
            notes.append(
                f"No {term.level.name} has both outcomes of {listing(map(repr, apart.tolist()))}, "
                "so the data do not tell their correlation."
            )
    return notes


def _seen(outcomes: Outcomes, level: Level) -> np.ndarray:
    seen = np.zeros((len(level.labels), len(outcomes.labels)), int)
    seen[level.codes, outcomes.codes] = 1
    return seen.astype(bool)


def _shared(seen: np.ndarray) -> np.ndarray:
    """How many groups have each pair of outcomes."""
    return (1 * seen.T @ seen)[np.triu_indices(seen.shape[1], 1)]


def _check_term(table: Table, outcomes: Outcomes, term: Term, levels: Sequence[Level]) -> None:
    name, seen = term.level.name, _seen(outcomes, term.level)
    table.refuse(
        (seen.sum(0) == 1)[outcomes.codes],
        outcomes.column,
        f"only one {name} has the outcome '{{}}', so its variance cannot be estimated. Correct "
        "the label, or remove the row.",
    )
    if term.correlated and not _shared(seen).any():
        message = (
            f"no {name} has two outcomes, so they have no correlation. Write || in place of |."
        )
        raise table.error(None, None, message)
    covered = [outcomes.cells(term.level), *[term.level.codes] * term.correlated]
    others = [other.level for other in outcomes.terms if other is not term]
    clashes = [level for level in levels for codes in covered if _alike(level.codes, codes)]
    for level in clashes + [level for level in others if _alike(level.codes, term.level.codes)]:
        raise table.error(
            None,
            None,
            f"the variance of '{level.name}' is already part of those of the outcomes by {name}. "
            "Remove it from random.",
        )


def _alike(first: Codes, second: Codes) -> bool:
    return is_within(first, second) and is_within(second, first)


def within_trials(
    table: Table,
    outcomes: Outcomes,
    variances: Float[np.ndarray, " rows"],
    covariance: str | Mapping[str, str] | None,
    correlation: float | str | None,
) -> Sampling:
    """The sampling covariance of the rows of each trial, from whichever option is given."""
    errors, trials = np.sqrt(variances), members(outcomes.trials.codes)
    if isinstance(covariance, Mapping):
        columns = _columns_by_outcome(table, outcomes, covariance)
        values = np.column_stack([table.numbers(column) for column in columns])
        return grouped(
            variances, trials, lambda rows: _stated(table, outcomes, columns, values, errors, rows)
        )
    if covariance is not None:
        if not isinstance(covariance, str):
            raise EcojaxError(
                "sampling_covariance must name a column, or one for each outcome as in "
                f"{{'{outcomes.labels[0]}': 'v1i', ...}}, not {covariance!r}."
            )
        given = _by_trial(table, covariance, trials)
        return grouped(variances, trials, lambda rows: given[rows, None])
    if isinstance(correlation, str):
        given = _by_trial(table, correlation, trials)
        message = "{} is no correlation. Give one between -1 and 1."
        table.refuse(np.abs(table.numbers(correlation)) >= 1, correlation, message)
    elif isinstance(correlation, Real) and -1 < correlation < 1:
        given = np.full(len(table), correlation)
    else:
        raise EcojaxError(f"correlation must be a column, or between -1 and 1, not {correlation}.")
    return grouped(variances, trials, lambda rows: (given * errors)[rows, None] * errors[rows])


def _by_trial(table: Table, column: str, trials: list[Positions]) -> Float[np.ndarray, " rows"]:
    """A value that each trial gives in any or all of its rows."""
    values = table.numbers(column)
    for rows in trials:
        known = rows[~np.isnan(values[rows])]
        if not len(known):
            message = "this trial has several rows, and no value. Fill it in, with 0 for none."
            raise table.error(int(rows[0]), column, message)
        if len(differing := known[values[known] != values[known[0]]]):
            raise table.error(
                int(differing[0]),
                column,
                f"the value differs from that in {row_name(table, int(known[0]))}, of the same "
                "trial. Make them alike, or give sampling_covariance a column for each outcome.",
            )
        values[rows] = values[known[0]]
    return values


def _columns_by_outcome(table: Table, outcomes: Outcomes, given: Mapping[str, str]) -> list[str]:
    named = {str(outcome): column for outcome, column in given.items()}
    for name in named.keys() - set(outcomes.labels):
        raise EcojaxError(
            f"sampling_covariance: no outcome is '{name}'. {suggestion(name, outcomes.labels)}"
        )
    if lacking := [name for name in outcomes.labels if name not in named]:
        raise EcojaxError(f"sampling_covariance has no column for {listing(lacking)}. Add one.")
    cells = outcomes.cells(outcomes.trials)
    repeated = np.ones(len(cells), bool)
    repeated[np.unique(cells, return_index=True)[1]] = False
    message = "the trial has '{}' twice. Give variance= the whole matrix, or use correlation=."
    table.refuse(repeated, outcomes.column, message)
    return [table.resolve(named[name]) for name in outcomes.labels]


def _stated(
    table: Table,
    outcomes: Outcomes,
    columns: list[str],
    values: Float[np.ndarray, "rows outcomes"],
    errors: Float[np.ndarray, " rows"],
    rows: Positions,
) -> Matrix:
    """One trial's matrix. Either row of a pair may hold their covariance."""
    codes, scale = outcomes.codes[rows], np.outer(errors[rows], errors[rows])
    stated = values[np.ix_(rows, codes)]
    mirrored = np.where(np.eye(len(rows)), scale, stated.T)
    for wrong, problem in (
        (np.isnan(stated) & np.isnan(mirrored), "is missing here and in {}. Fill in either"),
        (np.abs(stated - mirrored) > _ROUNDING * scale, "differs from that in {}. Make them alike"),
    ):
        for own, other in np.argwhere(wrong):
            place = "its column of variances" if own == other else row_name(table, rows[other])
            message = f"the covariance with '{outcomes.labels[codes[other]]}' {problem}."
            raise table.error(int(rows[own]), columns[codes[other]], message.replace("{}", place))
    return np.nanmean([stated, mirrored], axis=0)
