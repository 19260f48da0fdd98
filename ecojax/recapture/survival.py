"""The Cormack-Jolly-Seber model."""

from collections.abc import Sequence

from ecojax.inference import constructor
from ecojax.recapture.shared.assembly import assemble, needs_animals, parse_formulas
from ecojax.recapture.shared.captures import Columns, read_captures
from ecojax.recapture.shared.model import Recapture
from ecojax.recapture.shared.states import States
from ecojax.recapture.shared.variables import Variables
from ecojax.tables import TableSource, read_table


@constructor("recapture.survival", tables=("data", "occasions"))
def survival(
    data: TableSource,
    *,
    survival: str = "~ 1",
    capture: str = "~ 1",
    history: str = "ch",
    frequency: str = "freq",
    removed: str = "removed",
    animal: str = "animal",
    time: str = "time",
    record: str = "caught",
    occasions: TableSource | None = None,
    intervals: Sequence[float] | None = None,
    initial_age: str | None = None,
    age_classes: Sequence[float] | None = None,
) -> Recapture:
    """Apparent survival from the recaptures of marked animals (Cormack-Jolly-Seber).

    Formulas know the columns of both tables, the factors `time`, `cohort`, `age_time` and
    `animal`, and the numbers `elapsed` and `age`. Survival takes them at its interval's start.

    Args:
        data: A row for each history, MARK's .inp file, or a row for each capture.
        survival: Formula for the log odds of surviving one unit of time.
        capture: Formula for the log odds of catching an animal that is alive.
        history: The column of histories, such as 01.10: 1 if caught, 0 if not, and a full stop if
            there was no survey.
        frequency: The column, if there is one, of how many animals have each history. A negative
            count is of animals that were not released after their last capture.
        removed: The column, if there is one, with 1 for such a loss on capture.
        animal: In a long table, the column that names the animal.
        time: In a long table and in `occasions`, the column of times.
        record: In a long table, the column, if there is one, with 1 if caught and 0 if not.
        occasions: A row for each occasion, with its covariates and perhaps its time.
        intervals: The time from each occasion to the next. By default it follows from their times,
            or is 1. Nothing dies in an interval of 0.
        initial_age: The column of ages at first capture. By default `age` starts at 0.
        age_classes: The lowest age of each class, such as 0 and 1. They make `age` a factor.
    """
    table, listed = read_table(data), None if occasions is None else read_table(occasions)
    formulas = parse_formulas(survival=survival, capture=capture)
    columns = Columns(history, frequency, removed, animal, time, record)
    captures = read_captures(table, columns, Columns(), listed, needs_animals(formulas, table))
    lengths = captures.occasions.intervals(intervals)
    return assemble(Variables(captures, lengths, initial_age, age_classes), States(), formulas)
