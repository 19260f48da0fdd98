"""A formula's predictor by occasion, outcome and animal, learnt from its distinct cases.

Cells with the same covariates are one case, so `~ time * sex` needs a few dozen rows of design
however many animals there are.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from ecojax.predictors import Predictor, PredictorSpec, learn_predictor
from ecojax.recapture.shared.variables import Variable
from ecojax.tables import Formula, Table

LARGE = 2**16  # cells, beyond which animals that are alike share their values
_MOST_PROFILES = 1024


@dataclass(frozen=True, eq=False)
class Learnt:
    """What only the host needs of a part.

    Attributes:
        cases: A row for each combination of covariates that is fitted.
        cells: The case of each cell, or -1.
        outcomes: The columns about states that the formula reads, by outcome.
        of_time: The variables that belong to the occasions.
        of_both: Those that differ between both occasions and animals, as age does.
    """

    spec: PredictorSpec
    cases: Table
    cells: Int[np.ndarray, "#occasions #animals"]
    outcomes: pd.DataFrame
    of_time: tuple[str, ...]
    of_both: tuple[str, ...]


def learn(
    formula: Formula,
    variables: Mapping[str, Variable],
    outcomes: pd.DataFrame,
    fitted: Bool[np.ndarray, "occasions animals"],
    places: Table,
) -> tuple[Predictor, Int[np.ndarray, " animals"] | None, Learnt]:
    """The predictor; each animal's place on its last axis, unless it has its own; and the rest.

    `places` has each animal's row, for messages.
    """
    count, large = len(fitted), fitted.size > LARGE
    own = [variables[name] for name in formula.required if name not in outcomes]
    own.sort(key=lambda variable: len(variable.rows) > 1)
    shape = np.broadcast_shapes((1, 1), *(variable.rows[:count].shape for variable in own))
    alike = tuple(axis for axis in (0, 1) if shape[axis] == 1)
    fitted = np.asarray(fitted.any(alike, keepdims=True))

    def at_cells(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values[:count], shape)[fitted]

    cells = np.full(shape, -1, np.int32)
    cells[fitted], firsts = distinct([at_cells(v.codes) for v in own] or [np.zeros(1, int)])
    cases = places.take(np.nonzero(fitted)[1][firsts])
    cases = cases.assign({v.name: v.table.take(at_cells(v.rows)[firsts]) for v in own})

    read = outcomes[[name for name in outcomes if name in formula.variables]]
    read = read if len(read.columns) else read.iloc[:1]
    profiles, laid_out = None, cells
    if large and min(shape) > 1:
        codes, examples = distinct(list(cells))
        if len(examples) <= _MOST_PROFILES:
            profiles, laid_out = codes.astype(np.int32), cells[:, examples]
    table, rows = crossed(cases, read, laid_out)
    predictor, spec = learn_predictor(formula, table, None, rows)
    varying = [variable for variable in own if len(variable.rows) > 1]
    of_time = tuple(v.name for v in varying if v.rows.shape[1] == 1)
    of_both = tuple(v.name for v in varying if v.name not in of_time)
    return predictor, profiles, Learnt(spec, cases, cells, read, of_time, of_both)


def crossed(
    cases: Table, outcomes: pd.DataFrame, cells: Int[np.ndarray, "occasions animals"]
) -> tuple[Table, Int[np.ndarray, "occasions outcomes animals"]]:
    """Each case with each outcome in turn, and the row behind every cell."""
    count, places = len(outcomes), np.arange(len(cases) * len(outcomes))
    table = cases if count == 1 else cases.take(places // count)
    table = table.assign({name: own.array.take(places % count) for name, own in outcomes.items()})
    rows = cells[:, None] * count + np.arange(count, dtype=cells.dtype)[:, None]
    return table, rows.clip(-1)


def distinct(codes: Sequence[Int[np.ndarray, " items"]]) -> tuple[np.ndarray, np.ndarray]:
    """Each item's place among the combinations of codes, in their order; and an item of each."""
    joined = np.zeros(len(codes[0]), np.int64)
    for own in codes:
        joined = pd.factorize(joined * (int(own.max()) + 2) + own + 1, sort=True)[0]
    examples = np.zeros(joined.max() + 1, int)
    examples[joined[::-1]] = np.arange(len(joined))[::-1]
    return joined, examples
