"""What a multistate model predicts: its matrices, their rows and cells, and the states."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ecojax.core.verbs import PREDICT
from ecojax.inference import Fitted
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.multistate.likelihood import Cell, Row, predictors_of
from ecojax.occupancy.multistate.matrices import cell_key
from ecojax.occupancy.multistate.model import Multistate
from ecojax.occupancy.shared.grid import typed
from ecojax.occupancy.shared.reports import NewRows, Target, probabilities

Axes = Mapping[str, Sequence[str]]


@PREDICT.register(Multistate)
def predict(
    fit: Fitted[Multistate],
    what: str = "occupancy",
    data: NewRows | None = None,
    *,
    level: float = 0.95,
) -> pd.DataFrame:
    """Probabilities, with standard errors and intervals.

    Args:
        fit: A fit or a posterior.
        what: "occupancy" (in the first season), "transition" or "detection"; a row or a cell of
            one, such as "transition[0>*]" or "transition[0>1]"; or each site's state by season,
            "projected" from its covariates or "smoothed" by its data too.
        data: A row of covariates for each prediction. By default, the fitted sites and visits.
        level: The coverage of the intervals.
    """
    return probabilities(fit, targets(fit.model), what, data, level)


def targets(model: Multistate) -> dict[str, Target]:
    structure, (states, categories, methods) = model.process.structure, model.info.details.labels
    y, method, known = map(np.asarray, (model.y, model.process.method, model.known))
    found = _matrix("occupancy", [[structure.initial]], {"state": states}, [known[0]])
    if structure.transition:
        axes = {"from": states, "to": states}
        found |= _matrix("transition", [structure.transition], axes, [known[1:]])
    axes = ({"method": methods} if methods else {}) | {"state": states, "observed": categories}
    visits = [(y != MISSING) & (method == code) for code in range(len(structure.detection))]
    found |= _matrix("detection", structure.detection, axes, visits)
    predictors = predictors_of([structure.initial, *structure.transition])
    used = np.broadcast_to(known, (len(states), *known.shape))
    index = _index({"state": states}, [(state,) for state in range(len(states))])
    return found | {
        name: Target(name, predictors, used, index) for name in ("projected", "smoothed")
    }


def _matrix(
    name: str, matrices: Sequence[Sequence[Row]], axes: Axes, used: Sequence[np.ndarray]
) -> dict[str, Target]:
    """`axes` labels the last of method, row and column, and `used` is by method."""

    def group(rows: Mapping[tuple[int, int], Row]) -> Target:
        places = [(*at, outcome) for at, row in rows.items() for outcome in sorted(row.outcomes)]
        cells = tuple(Cell(rows[method, state], outcome) for method, state, outcome in places)
        masks = [used[method] for method, *_ in places]
        alike = len({method for method, _ in rows}) == 1
        stacked = np.broadcast_to(masks[0], (len(masks), *masks[0].shape)) if alike else masks
        return Target(
            cells, predictors_of(rows.values()), np.asarray(stacked), _index(axes, places)
        )

    def title(method: int, state: int, column: str) -> str:
        *outer, _ = axes.values()
        labels = [axis[code] for axis, code in zip(outer[::-1], (state, method), strict=False)]
        row, by = (*labels, None, None)[:2]
        return f"{name}[{cell_key(by, row, column)}]"

    rows = {
        (m, state): row for m, matrix in enumerate(matrices) for state, row in enumerate(matrix)
    }
    found, columns = {name: group(rows)}, list(axes.values())[-1]
    for at, row in rows.items():
        if row.predictors and len(axes) > 1:
            found[title(*at, "*")] = group({at: row})
        for outcome, predictor in zip(row.outcomes[1:], row.predictors, strict=True):
            cell = Cell(Row((0, 1), (predictor,)), 1) if row.conditional else Cell(row, outcome)
            found[title(*at, columns[outcome])] = Target(cell, cell.row.predictors, used[at[0]])
    return found


def _index(axes: Axes, places: Sequence[tuple[int, ...]]) -> pd.MultiIndex:
    """Its levels are categorical, so that states keep their order when a table is reshaped."""
    codes = np.array(places).T[-len(axes) :]
    levels = [
        pd.Categorical.from_codes(own, typed(tuple(labels)))
        for own, labels in zip(codes, axes.values(), strict=True)
    ]
    return pd.MultiIndex.from_arrays(levels, names=list(axes))
