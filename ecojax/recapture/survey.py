"""A study of marked animals that is only planned, for power analysis."""

from collections.abc import Mapping, Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, number, one_of, whole_number
from ecojax.core.arguments import as_mapping
from ecojax.inference import constructor
from ecojax.recapture.multistate import multistate
from ecojax.recapture.shared.model import Recapture
from ecojax.recapture.survival import survival as one_state
from ecojax.tables import read_table

_MOST_CELLS = 10**8
_TAKEN = "ch", "freq", "removed", "time", "animal"


@constructor("recapture.survey", tables=())
def survey(
    *,
    occasions: int,
    marked: int | Sequence[int],
    covariates: Mapping[str, str] | None = None,
    groups: Mapping[str, int] | None = None,
    losses: float = 0.0,
    survival: str = "~ 1",
    capture: str = "~ 1",
    transition: str | None = None,
    states: Sequence[str] | None = None,
    unobservable: Sequence[str] | None = None,
    moves: Sequence[str] | None = None,
    uncertain: Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    intervals: Sequence[float] | None = None,
    age_classes: Sequence[float] | None = None,
    design_seed: int = 0,
) -> Recapture:
    """A planned study with no recaptures yet, to simulate from and to study.

    With `states` or `unobservable` it is a multistate model.

    Args:
        occasions: How many occasions.
        marked: How many animals are newly marked on each occasion but the last; or a list.
        covariates: For each covariate, what it belongs to: "animal" or "time". Values are drawn
            once, from a standard normal.
        groups: For each way of grouping the animals, such as sex, the number of groups. They are
            of equal size, and named a, b, c and so on.
        losses: The share of recaptured animals that are not released.
        survival: Formula for the log odds of surviving one unit of time.
        capture: Formula for the log odds of catching an animal that is alive.
        transition: Formula for the log odds of each move against staying.
        states: The observable states, each one character. Equally many are marked in each.
        unobservable: Further states in which no animal is caught.
        moves: The only moves that are possible, such as A>B.
        uncertain: As in `recapture.multistate`.
        intervals: The time from each occasion to the next.
        age_classes: The lowest age of each class, such as 0 and 1.
        design_seed: Seeds the covariates and the groups.
    """
    count = whole_number(occasions, "occasions", 2)
    listed = (
        list(marked) if isinstance(marked, Sequence) else [marked] * min(count - 1, _MOST_CELLS)
    )
    cohorts = [whole_number(size, "marked", 0) for size in listed]
    if len(cohorts) != count - 1 or not 0 < sum(cohorts) * count <= _MOST_CELLS:
        raise EcojaxError(
            f"marked needs a number for each of the first {count - 1} occasions, and the animals "
            f"times the occasions may be from 1 to {_MOST_CELLS:,}."
        )
    share = number(losses, "losses", 0, 1)
    marks = [str(state) for state in ("1" if states is None else states)]
    if not marks or any(len(code) != 1 for code in (*marks, *map(str, uncertain or ()))):
        raise EcojaxError("Name each state and record by one character, as in states=['A', 'B'].")
    first = np.repeat(np.arange(count - 1), cohorts)
    texts = [f"{'0' * t}{mark}".ljust(count, "0") for t in range(count - 1) for mark in marks]
    animals = {"ch": np.array(texts)[first * len(marks) + np.arange(len(first)) % len(marks)]}
    times: dict[str, np.ndarray] = {"time": np.arange(1, count + 1)}

    # NumPy keeps this generator's stream fixed, so a saved plan is rebuilt exactly.
    generator = np.random.RandomState(whole_number(design_seed, "design_seed", 0))
    levels = as_mapping(covariates, "covariates", "names to levels, as in {'mass': 'animal'}")
    sizes = as_mapping(groups, "groups", "names to numbers of groups, as in {'sex': 2}")
    for name in {*levels, *sizes}.intersection(_TAKEN) | (levels.keys() & sizes.keys()):
        raise EcojaxError(f"The survey already has a column '{name}'. Choose another name.")
    for name, level in levels.items():
        of_animal = one_of(level, f"The level of '{name}'", ("animal", "time")) == "animal"
        values = generator.standard_normal(len(first) if of_animal else count)
        (animals if of_animal else times)[name] = values
    for name, given in sizes.items():
        size = whole_number(given, f"The number of groups in '{name}'", 2, len(first))
        labels = [*ascii_lowercase, *(f"z{code + 1}" for code in range(26, size))]
        # In turn within each cohort, so that every group is marked on every occasion.
        order = np.lexsort([generator.random_sample(len(first)), first])
        animals[name] = np.array(labels)[np.argsort(order) % size]

    table = read_table(pd.DataFrame(animals), name="the planned survey")
    design = {"occasions": pd.DataFrame(times), "intervals": intervals, "age_classes": age_classes}
    options: dict[str, Any] = {"survival": survival, "capture": capture, **design}
    several: dict[str, Any] = {"transition": transition, "unobservable": unobservable}
    several |= {"moves": moves, "uncertain": uncertain}
    if states is None and all(value is None for value in several.values()):
        model = one_state(table, **options)
    else:
        model = multistate(table, states=marks, **options | several)
    return model.replace(losses=np.full(count, share))
