"""Survival, capture and movement as probabilities, and the fate of each animal."""

from collections.abc import Mapping
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike

from ecojax.core import EcojaxError, Params, one_of
from ecojax.core.intervals import COLUMNS
from ecojax.core.verbs import PREDICT
from ecojax.inference import Fit, Fitted
from ecojax.likelihoods.animals import histories
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.predictors import Predictor
from ecojax.recapture.shared.chances import by_outcome
from ecojax.recapture.shared.model import Recapture
from ecojax.recapture.shared.parts import crossed
from ecojax.recapture.shared.states import OUTCOMES
from ecojax.tables import Table, TableSource, read_table
from ecojax.tables.variables import find_levels

_UNSEEN = "Correct it, or pass new_groups=True to give it an effect of zero."
_EDGE = 1e-3  # nearer than this to 0 or 1, an estimate with no error is on a boundary


@PREDICT.register(Recapture)
def predict(
    fit: Fitted[Recapture],
    what: str = "survival",
    data: TableSource | Mapping[str, ArrayLike] | None = None,
    *,
    effects: bool = True,
    new_groups: bool = False,
    level: float = 0.95,
) -> pd.DataFrame:
    """Probabilities with errors and intervals. One that the data cannot determine is NaN.

    Args:
        fit: A fit or a posterior.
        what: "survival" for one unit of time, "capture", "transition", "assignment" or "initial".
            Or, for each animal and occasion given its history, "alive" or "state".
        data: A row of covariates for each prediction, which is made for every state that the row
            does not name. By default, each combination of covariates that was fitted.
        effects: Use each group's own effects. Otherwise, or if `data` lacks the column of
            groups, predict for a typical group.
        new_groups: Treat groups that were not fitted as typical, instead of refusing them.
        level: The coverage of the intervals.
    """
    details = fit.model.info.details
    if not isinstance(what, str):
        raise EcojaxError("Say what to predict first, as in fit.predict('survival', data).")
    if one_of(what, "what", [*details.parts, "alive", "state"]) not in details.parts:
        if data is not None:
            raise EcojaxError(f"'{what}' is of the fitted animals. Leave data out.")
        return _fates(fit, what, level)
    part = details.parts[what]
    if data is None:
        cases, keys = part.cases, part.cases.to_frame()
    else:
        frame = _frame(data) if isinstance(data, Mapping) else data
        cases = read_table(frame, name="new data")
        index = frame.index if isinstance(frame, pd.DataFrame) else pd.RangeIndex(len(cases))
        keys = index.set_names([name or "row" for name in index.names]).to_frame(index=False)
    outcomes = details.states.table(what, own=True)
    if what in ("survival", "capture") and len(part.outcomes) == 1:
        outcomes = part.outcomes
    wanted = _wanted(cases, outcomes)

    table, rows = crossed(cases, part.outcomes, np.arange(len(cases))[None])
    spec = part.spec if effects else part.spec.without_fields()
    predictor, complete = spec.predictor(
        table, rows, None if new_groups or not effects else _UNSEEN
    )
    at, outcome = np.nonzero(wanted)
    found = fit.delta(
        _Chances(what),
        predictor if effects else predictor.without_effects(),
        np.array([outcome, at]),
        constraint="unit",
        level=level,
    )[COLUMNS]
    found[~complete[rows[0, 0]][at]] = np.nan
    shown = outcomes.drop(columns=[both for _, both in OUTCOMES.values()], errors="ignore")
    labels = pd.concat(
        [keys.iloc[at].reset_index(drop=True), shown.iloc[outcome].reset_index(drop=True)], axis=1
    )
    if data is not None and len(at) == len(cases):
        return _determined(fit, found).set_axis(index)
    return _determined(fit, found).set_axis(_index(labels))


@dataclass(frozen=True)
class _Chances:
    """Equal parts share their compiled code."""

    part: str

    def __call__(
        self, model: Recapture, params: Params, predictor: Predictor, places: Int[Array, "2 rows"]
    ) -> Float[Array, " rows"]:
        chances = jnp.broadcast_arrays(*by_outcome(model.scheme, self.part, predictor(params)))
        return jnp.concatenate(chances).at[places[0], places[1]].get(mode="clip")


def _frame(columns: Mapping[str, ArrayLike]) -> pd.DataFrame:
    try:
        return pd.DataFrame(
            dict(
                zip(
                    columns, np.broadcast_arrays(*map(np.atleast_1d, columns.values())), strict=True
                )
            )
        )
    except ValueError:
        raise EcojaxError("Give each column of data one value, or equally many.") from None


def _wanted(cases: Table, outcomes: pd.DataFrame) -> np.ndarray:
    """For each row, the outcomes that agree with the states that it names."""
    wanted = np.ones((len(cases), len(outcomes)), bool)
    for name in filter(cases.has, outcomes):
        labels, own = cases.labels(name), outcomes[name].cat
        codes = find_levels(labels.levels, list(own.categories))[labels.codes]
        wanted &= codes[:, None] == own.codes.to_numpy()
        cases.refuse(wanted.sum(1) == 0, name, "the model has no such outcome as '{}'. Correct it.")
    return wanted


def _index(labels: pd.DataFrame) -> pd.Index:
    if labels.shape[1] > 1:
        return pd.MultiIndex.from_frame(labels)
    return pd.Index(labels.iloc[:, 0]) if labels.shape[1] else labels.index


def _determined(fit: Fitted[Recapture], found: pd.DataFrame) -> pd.DataFrame:
    """A place on a ridge is only where the search stopped."""
    if isinstance(fit, Fit) and fit.unidentified:
        inside = found["estimate"].between(_EDGE, 1 - _EDGE)
        found.loc[found["se"].isna() & inside, "estimate"] = np.nan
    return found


def _fates(fit: Fitted[Recapture], what: str, level: float) -> pd.DataFrame:
    """From each animal's first capture to its last survey. A history is known by its position."""
    model, details = fit.model, fit.model.info.details
    y, captures = np.asarray(model.y), details.captures
    marked, watched = (y > 0).cumsum(0) > 0, (y != MISSING)[::-1].cumsum(0)[::-1] > 0
    cells = (marked & watched & np.asarray(model.used)).T
    names = [*(details.states.names if details.states.several else ["alive"]), "dead"]
    wanted = np.broadcast_to(cells[..., None], (*cells.shape, len(names) if what == "state" else 1))
    animal, occasion, state = np.nonzero(wanted)
    found = fit.delta(
        _Fates(what), np.array([state, occasion, animal]), constraint="unit", level=level
    )
    own = captures.names
    own = own if len(own) == y.shape[1] else pd.RangeIndex(y.shape[1], name="history")
    labels = {own.name: own[animal], "time": np.array(captures.occasions.labels)[occasion]}
    labels |= {"state": np.array(names)[state]} if what == "state" else {}
    return _determined(fit, found[COLUMNS]).set_axis(_index(pd.DataFrame(labels)))


@dataclass(frozen=True)
class _Fates:
    what: str

    def __call__(self, model: Recapture, params: Params, places: Int[Array, "3 rows"]) -> Array:
        shares = jnp.stack(histories.smooth(model.rates(params), model.y))
        if self.what == "alive":
            shares = jnp.stack([shares[:-1].sum(0), shares[-1]])
        # What is certain must be exactly 1, with no error.
        certain = (shares > 0).sum(0) == 1
        return jnp.where(certain, 1.0 * (shares > 0), shares / shares.sum(0))[tuple(places)]
