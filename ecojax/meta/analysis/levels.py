"""The levels of a multilevel model, from what the user wrote in `random`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from jaxtyping import Float, Int

from ecojax.core import EcojaxError
from ecojax.meta.shared.known_errors import Positions, members
from ecojax.tables import Formula, Table
from ecojax.tables.terms import RandomTerm

ROW, PHYLOGENY = "row", "phylogeny"

Codes = Int[np.ndarray, " rows"]


@dataclass(frozen=True, eq=False)
class Level:
    """One variance component. Its groups are independent, unless they are the tips of a tree."""

    name: str
    codes: Codes
    labels: tuple[str, ...]
    relatedness: Float[np.ndarray, "groups groups"] | None = None


def groupings(text: str | Sequence[str], table: Table, argument: str) -> list[tuple[str, ...]]:
    """The columns that define each grouping in "a", "a:b", "a/b", a formula, or a list of them."""
    parts = [text] if isinstance(text, str) else text
    if not isinstance(parts, Sequence) or not all(isinstance(part, str) for part in parts):
        raise EcojaxError(
            f"{argument} must name columns, as ['study', 'species'] does, not {text!r}."
        )
    found = [columns for part in parts for columns in _parsed(part.strip(), table, argument)]
    keywords = [
        (word,) for word in (ROW, PHYLOGENY) if argument == "random" and not table.has(word)
    ]
    # Rows nest in anything, so "study/row" is the study and the row.
    found = [(ROW,) if (ROW,) in keywords and ROW in names else names for names in found]
    return [names if names in keywords else tuple(map(table.resolve, names)) for names in found]


def _parsed(text: str, table: Table, argument: str) -> list[tuple[str, ...]]:
    if table.has(text):
        return [(text,)]
    text = text.removeprefix("~")
    if "|" not in text:
        chains = [part.split("/") for part in text.replace(",", "+").split("+")]
        return [
            tuple(name.strip() for link in chain[: depth + 1] for name in link.split(":"))
            for chain in chains
            for depth in range(len(chain))
        ]
    return [term.groups for term in _terms(text, table, argument) if not term.effects.terms]


def outcome_terms(random: str | Sequence[str], table: Table) -> list[RandomTerm]:
    """The terms such as (0 + outcome | trial), which `groupings` leaves out."""
    parts = [part.strip() for part in ([random] if isinstance(random, str) else random)]
    texts = [part.removeprefix("~") for part in parts if "|" in part and not table.has(part)]
    return [term for text in texts for term in _terms(text, table, "random") if term.effects.terms]


def _terms(text: str, table: Table, argument: str) -> tuple[RandomTerm, ...]:
    bare = text.partition("|")[0].count("(") == text.partition("|")[0].count(")")
    formula = Formula.parse(f"~ ({text})" if bare else f"~ {text}", name=argument)
    terms, varied = formula.terms, [term for term in formula.random if term.effects.terms]
    others = terms.fixed.terms or terms.offsets or terms.smooths or terms.series or terms.fields
    allowed = all(argument == "random" and _is_by_outcome(term, table) for term in varied)
    if others or not (formula.random and allowed):
        outcomes = (
            " For several outcomes write (0 + outcome | trial), with factor(outcome) if they are "
            "numbered."
        )
        raise EcojaxError(
            f"{argument} takes only random intercepts, as in '~ (1 | study) + (1 | species)', "
            f"not '{text.strip()}'. Put other terms in moderators."
            + outcomes
            * (argument == "random")
        )
    return formula.random


def _is_by_outcome(term: RandomTerm, table: Table) -> bool:
    """With an intercept, correlated effects of a factor are the same model."""
    first, *others = term.effects.variables
    if others or len(term.effects.columns) != 1 or (term.effects.intercept and not term.correlated):
        return False
    if first.kind == "name":
        return not table.is_numeric(first.value)
    return first.is_call("factor", "as.factor") and [n.kind for n in first.arguments] == ["name"]


def level_of(table: Table, columns: tuple[str, ...]) -> Level:
    """A group for each combination of labels that occurs."""
    if columns == (ROW,) and not table.has(ROW):
        return row_level(table)
    labels = [table.labels(name) for name in columns]
    distinct, codes = np.unique([part.codes for part in labels], axis=1, return_inverse=True)
    names = (
        ":".join(part.levels[code] for part, code in zip(labels, combination, strict=True))
        for combination in distinct.T.tolist()
    )
    return Level(":".join(columns), codes.ravel(), tuple(names))


def row_level(table: Table) -> Level:
    names = table.row_labels()
    return Level(ROW, np.arange(len(table)), tuple(names.levels[c] for c in names.codes.tolist()))


def control_groups(table: Table, shared_control: str | None) -> list[Positions]:
    """The sets of two or more rows with the same control. A row with no label has its own."""
    if shared_control is None:
        return []
    named = groupings(shared_control, table, "shared_control")
    columns = tuple(dict.fromkeys(name for names in named for name in names))
    labelled = np.flatnonzero(~np.any([table.missing(name) for name in columns], axis=0))
    if not len(labelled):
        return []
    return [labelled[rows] for rows in members(level_of(table.take(labelled), columns).codes)]


def is_within(fine: Codes, coarse: Codes) -> bool:
    """Whether each group of `fine` lies in one group of `coarse`."""
    parent = np.zeros(fine.max() + 1, dtype=coarse.dtype)
    parent[fine] = coarse
    return bool((parent[fine] == coarse).all())


def check_levels(levels: Sequence[Level], table: Table) -> None:
    """Refuse independent levels whose variances no data could estimate."""
    for level in levels:
        if len(level.labels) == 1:
            message = (
                f"{level.name} has only one group, '{level.labels[0]}'. Remove it from random."
            )
            raise table.error(None, None, message)
    for first, second in combinations(levels, 2):
        if len(first.labels) == len(second.labels) and is_within(first.codes, second.codes):
            raise table.error(
                None,
                None,
                f"'{first.name}' and '{second.name}' group the rows in the same way, so their "
                "variances cannot be told apart. Remove one from random. A tree adds its own "
                "level, and needs no second column of species.",
            )
