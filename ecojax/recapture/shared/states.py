"""The living states, the moves between them, and how a capture may record them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from ecojax.core import EcojaxError, listing, suggestion
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.recapture.shared.captures import UNCAUGHT, UNSURVEYED, Captures
from ecojax.tables.cells import as_text

Pairs: TypeAlias = tuple[tuple[int, int], ...]
Uncertain: TypeAlias = Sequence[str] | Mapping[str, Sequence[str]]

MOST_STATES = 20  # the program grows with their square
# What the formula of each multinomial part calls an outcome, and a state with its outcome.
OUTCOMES = {"transition": ("to", "move"), "assignment": ("record", "error")}


class Scheme(NamedTuple):
    """The model's structure. The observable states come first, and are the first records too.

    Attributes:
        moves: Each state and another that it may move to.
        errors: Each state and a record, other than its own, that it may get.
    """

    states: int = 1
    observable: int = 1
    moves: Pairs = ()
    errors: Pairs = ()

    def pairs(self, part: str) -> Pairs:
        """For a multinomial logit, the outcomes that are taken against each row's own."""
        firsts = tuple((0, state) for state in range(1, self.observable) if self.errors)
        return {"transition": self.moves, "assignment": self.errors, "initial": firsts}[part]

    def rows(self, part: str) -> int:
        by_part = {"survival": self.states, "transition": self.states, "initial": 1}
        return by_part.get(part, self.observable)

    def outcomes(self, part: str, own: bool = False) -> Pairs:
        """What has a linear predictor; with `own`, all that has a probability."""
        diagonal = tuple((row, row) for row in range(self.rows(part)))
        if part in ("survival", "capture"):
            return diagonal
        return tuple(sorted((*self.pairs(part), *diagonal * own)))


@dataclass(frozen=True, eq=False)
class States:
    """The user's names for a `Scheme`. Formulas know none of them unless there are `several`."""

    scheme: Scheme = field(default_factory=Scheme)
    names: tuple[str, ...] = ("1",)
    records: tuple[str, ...] = ("1",)
    several: bool = False

    def table(self, part: str, own: bool = False) -> pd.DataFrame:
        """What formulas know of each of `Scheme.outcomes`."""
        pairs = self.scheme.outcomes(part, own)
        targets = self.records if part == "assignment" else self.names
        rows, columns = [self.names[i] for i, _ in pairs], [targets[j] for _, j in pairs]
        found = {"state": pd.Categorical(columns, targets)} if self.several else {}
        if part in OUTCOMES:
            both = list(map(">".join, zip(rows, columns, strict=True)))
            values = pd.Categorical(rows, self.names), found["state"], pd.Categorical(both, both)
            found = dict(zip(("state", *OUTCOMES[part]), values, strict=True))
        return pd.DataFrame(found, index=range(len(pairs)))

    def coded(self, captures: Captures) -> Int[np.ndarray, "occasions animals"]:
        """The histories, with each record as its place in `records`."""
        codes = [self.records.index(r) + 1 if r in self.records else -2 for r in captures.records]
        y = np.array([0, *codes, MISSING], np.int8)[captures.y]
        remedy = (
            "For states, use ej.recapture.multistate. A negative count marks a loss on capture."
        )
        if self.several:
            remedy = "Correct it, or list it in states or in uncertain."
        known = listing([UNCAUGHT, *self.records, f"or '{UNSURVEYED}' for no survey"], 30)
        captures.refuse(y == -2, f"'{{}}' is an unknown state. A record is {known}. {remedy}")
        return y

    def refuse_impossible(
        self, captures: Captures, y: np.ndarray, moving: Bool[np.ndarray, " steps"]
    ) -> None:
        """A history that no permitted moves can give would have no likelihood."""
        count, first = self.scheme.states, captures.first
        reach, fits = np.eye(count, dtype=bool), np.zeros((len(self.records) + 2, count), bool)
        fits[[0, MISSING]] = True
        for state, to in self.scheme.moves:
            reach[state, to] = True
        for state, record in self.scheme.outcomes("assignment", own=True):
            fits[1 + record, state] = True
        possible, wrong = fits[y[0]], np.zeros(y.shape, bool)
        for occasion in range(1, len(y)):
            ahead = possible @ reach if moving[occasion - 1] else possible
            possible = (ahead | (occasion <= first)[:, None]) & fits[y[occasion]]
            wrong[occasion] = ~possible.any(1)
        captures.refuse(
            wrong & (wrong.cumsum(0) == 1),
            "the animal cannot have reached '{}' from where it was. Correct it, or add the move to "
            "moves. Nothing moves in an interval of length 0.",
        )


def read_states(
    captures: Captures,
    states: Sequence[str] | None,
    unobservable: Sequence[str] | None,
    moves: Sequence[str] | None,
    uncertain: Uncertain | None,
) -> States:
    hidden = _names(unobservable, "unobservable")
    vague = _names(list(uncertain) if isinstance(uncertain, Mapping) else uncertain, "uncertain")
    for code, record in enumerate(captures.records, 1):
        if record in hidden:
            message = "'{}' is unobservable, so it cannot be recorded. Correct it."
            captures.refuse(captures.y == code, message)
    if states is None:
        # A state that others are mistaken for is among its own meanings.
        meant = _meanings(uncertain, vague, []).values()
        seen = _seen(captures, set(vague).difference(*meant))
    else:
        seen = [name for name in _names(states, "states") if name not in hidden]
    names, records = (*seen, *hidden), tuple(dict.fromkeys([*seen, *vague]))
    if not seen or not 2 <= len(names) <= MOST_STATES or len(records) > 2 * MOST_STATES:
        raise EcojaxError(
            f"There must be 2 to {MOST_STATES} states, and some observable, but they are: "
            f"{listing(names)}. For one, use ej.recapture.survival or add an unobservable state."
        )
    errors = {
        (_place(state, seen, f"uncertain, for '{record}'"), records.index(record))
        for record, own in _meanings(uncertain, vague, seen).items()
        for state in own
        if state != record
    }
    pairs = list(permutations(range(len(names)), 2))
    if moves is not None:
        spelt = [f"{names[state]}>{names[to]}" for state, to in pairs]
        wanted = [">".join(map(str.strip, move.split(">"))) for move in _names(moves, "moves")]
        pairs = sorted({pairs[_place(move, spelt, "moves")] for move in wanted})
    scheme = Scheme(len(names), len(seen), tuple(pairs), tuple(sorted(errors)))
    return States(scheme, names, records, several=True)


def _names(given: object, argument: str) -> list[str]:
    listed = [] if given is None else [given] if isinstance(given, str) else given
    names = [as_text(one).strip() for one in listed] if isinstance(listed, Sequence) else [""]
    if len(set(names)) < len(names) or {"", UNCAUGHT, UNSURVEYED}.intersection(names):
        raise EcojaxError(
            f"{argument} must be a list of different names, none of them '{UNCAUGHT}' or "
            f"'{UNSURVEYED}', not {given!r}."
        )
    return names


def _meanings(uncertain: Uncertain | None, vague: list[str], seen: list[str]) -> dict[str, list]:
    if not isinstance(uncertain, Mapping):
        return dict.fromkeys(vague, seen)
    meant = [_names(own, "uncertain") for own in uncertain.values()]
    if not all(meant):
        raise EcojaxError("uncertain must give each record's states, as in {'U': ['A', 'B']}.")
    return dict(zip(vague, meant, strict=True))


def _seen(captures: Captures, vague: set[str]) -> list[str]:
    """The records that are states. One that looks like a slip must be listed to count."""
    seen = {record: code for code, record in enumerate(captures.records, 1) if record not in vague}
    counts = {record: ((captures.y == seen[record]) @ captures.count).sum() for record in seen}
    for record, code in seen.items():
        alike = [counts[other] for other in seen if other.casefold() == record.casefold()]
        is_mark = len(record) == 1 and not record.isalnum()
        if is_mark or counts[record] == 1 or (len(alike) > 1 and counts[record] == min(alike)):
            captures.refuse(
                captures.y == code,
                "'{}' is an unknown state: it is a sign, occurs only once, or differs from another "
                "only in case. Correct it, or list it in states or in uncertain.",
            )
    return list(seen)


def _place(name: str, known: list[str], where: str) -> int:
    if name not in known:
        raise EcojaxError(f"{where}: there is no '{name}'. {suggestion(name, known)}")
    return known.index(name)
