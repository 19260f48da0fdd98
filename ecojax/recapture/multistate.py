"""Survival and movement between states, which may be unobservable or uncertain."""

from collections.abc import Mapping, Sequence

from ecojax.core import EcojaxError
from ecojax.inference import constructor
from ecojax.recapture.shared.assembly import assemble, needs_animals, parse_formulas
from ecojax.recapture.shared.captures import Columns, read_captures
from ecojax.recapture.shared.model import Recapture
from ecojax.recapture.shared.states import read_states
from ecojax.recapture.shared.variables import Variables
from ecojax.tables import TableSource, read_table

_DEFAULTS = Columns(record="state")
# For each multinomial part, the factor of its outcomes, and what it cannot be without.
_CHOICES = {
    "transition": ("move", "moves"),
    "assignment": ("error", "uncertain records"),
    "initial": ("state", "uncertain records and two observable states"),
}


@constructor("recapture.multistate", tables=("data", "occasions"))
def multistate(
    data: TableSource,
    *,
    survival: str = "~ 1",
    capture: str = "~ 1",
    transition: str | None = None,
    states: Sequence[str] | None = None,
    unobservable: Sequence[str] | None = None,
    moves: Sequence[str] | None = None,
    uncertain: Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    assignment: str | None = None,
    initial: str | None = None,
    history: str = "ch",
    frequency: str = "freq",
    removed: str = "removed",
    animal: str = "animal",
    time: str = "time",
    record: str = "state",
    occasions: TableSource | None = None,
    intervals: Sequence[float] | None = None,
    initial_age: str | None = None,
    age_classes: Sequence[float] | None = None,
) -> Recapture:
    """Survival and movement of marked animals between states, such as sites or stages.

    An animal survives by the state that it leaves, then moves, and is caught by the state that it
    reaches. Formulas know `state`, and all that those of `recapture.survival` do.

    Args:
        data: As in `recapture.survival`, with the state in place of 1.
        survival: Formula for the log odds of surviving one unit of time.
        capture: Formula for the log odds of catching an animal in an observable state.
        transition: Formula for the log odds of each move against staying. It also knows `to`, and
            `move`, such as A>B. By default each move has its own.
        states: The observable states. By default, those that are recorded.
        unobservable: Further states in which no animal is caught, as of temporary emigrants.
        moves: The only moves that are possible, such as A>B. By default, all.
        uncertain: Records that may mean any observable state, such as U; or a mapping from
            records to the states that they may mean, such as {"B": ["A", "B"]}.
        assignment: Formula for the log odds of each such record against the true state. It also
            knows `record`, and `error`, such as A>U. By default each error has its own.
        initial: With uncertain records, formula for the log odds of each state at first capture
            against the first. By default each state has its own.
        history: The column of histories, such as 0AB.0B.
        frequency: As in `recapture.survival`.
        removed: As in `recapture.survival`.
        animal: In a long table, the column that names the animal.
        time: In a long table and in `occasions`, the column of times.
        record: In a long table, the column with the state, or 0 if the animal was not caught.
        occasions: A row for each occasion, with its covariates and perhaps its time.
        intervals: The time from each occasion to the next. It scales survival and not movement,
            but nothing dies or moves in an interval of 0, as in the robust design.
        initial_age: The column of ages at first capture. By default `age` starts at 0.
        age_classes: The lowest age of each class, such as 0 and 1. They make `age` a factor.
    """
    table, listed = read_table(data), None if occasions is None else read_table(occasions)
    choices = {"transition": transition, "assignment": assignment, "initial": initial}
    given = {name: text for name, text in choices.items() if text is not None}
    formulas = parse_formulas(survival=survival, capture=capture, **given)
    columns = Columns(history, frequency, removed, animal, time, record)
    captures = read_captures(table, columns, _DEFAULTS, listed, needs_animals(formulas, table))
    named = read_states(captures, states, unobservable, moves, uncertain)
    for name, (factor, needed) in _CHOICES.items():
        if count := len(named.scheme.pairs(name)):
            usual = parse_formulas(**{name: f"~ 0 + {factor}" if count > 1 else "~ 1"})
            formulas[name] = formulas.pop(name, usual[name])
        elif name in given:
            raise EcojaxError(f"{name} means nothing without {needed}. Leave it out.")
    lengths = captures.occasions.intervals(intervals)
    return assemble(Variables(captures, lengths, initial_age, age_classes), named, formulas)
