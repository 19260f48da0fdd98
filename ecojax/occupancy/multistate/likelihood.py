"""The multistate model on arrays: which cells are possible, and which predictor drives each."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ecojax.core import Params
from ecojax.likelihoods.sites.visits import Chances, Histories
from ecojax.numerics import hmm
from ecojax.occupancy.shared.model import HiddenStates
from ecojax.predictors import Predictor


@dataclass(frozen=True)
class Row:
    """A distribution over `outcomes`. All but the first have one of the `predictors`.

    A predictor is the log odds of its outcome against the first. If the row is `conditional`, it is
    instead the log odds of its outcome or a later one, against the outcome before it.
    """

    outcomes: tuple[int, ...]
    predictors: tuple[str, ...] = ()
    conditional: bool = False

    def chances(self, linear: Mapping[str, Array], axes: int) -> Chances:
        """Each outcome's probability, as an array with so many `axes`."""
        logits = [linear[name] for name in self.predictors]
        if self.conditional or len(logits) < 2:
            chances, reached = [], jnp.ones((1,) * axes)
            for logit in logits:
                chances.append(reached * jax.lax.logistic(-logit))
                reached = reached * jax.lax.logistic(logit)
            return dict(zip(self.outcomes, [*chances, reached], strict=True))
        top = jax.lax.stop_gradient(reduce(jnp.maximum, logits, jnp.zeros(())))
        odds = [jnp.exp(-top), *(jnp.exp(logit - top) for logit in logits)]
        share = 1 / sum(odds[1:], odds[0])
        return {outcome: own * share for outcome, own in zip(self.outcomes, odds, strict=True)}

    def logits(self, weights: Float[np.ndarray, " columns"]) -> Float[np.ndarray, " predictors"]:
        """The inverse of `chances`, on the host, for weights that need not add up to one."""
        weights = weights[list(self.outcomes)]
        if self.conditional:
            return np.log(weights[::-1].cumsum()[::-1][1:] / weights[:-1])
        return np.log(weights[1:] / weights[0])


@dataclass(frozen=True)
class Structure:
    """A row of `transition` and of each method's `detection` belongs to a true state.

    Attributes:
        transition: Empty for a single season.
        ranks: The state that each category of observation stands for.
    """

    initial: Row
    transition: tuple[Row, ...]
    detection: tuple[tuple[Row, ...], ...]
    ranks: tuple[int, ...]

    @property
    def states(self) -> int:
        return len(self.detection[0])

    def detectable(self) -> Bool[np.ndarray, "methods states categories"]:
        return np.stack([support(rows, len(self.ranks)) for rows in self.detection])

    def methods_with(self, predictor: str) -> Bool[np.ndarray, " methods"]:
        return np.array([predictor in predictors_of(rows) for rows in self.detection])

    def lasting_state(self) -> int | None:
        """A state that every state can reach. Without one there is no single equilibrium."""
        reach = support(self.transition, self.states) | np.eye(self.states, dtype=bool)
        common = np.linalg.matrix_power(reach, self.states).all(0)
        return int(common.argmax()) if common.any() else None


def support(rows: Sequence[Row], columns: int) -> Bool[np.ndarray, "rows columns"]:
    """The cells that are not structural zeros."""
    return np.array([[column in row.outcomes for column in range(columns)] for row in rows])


def predictors_of(rows: Iterable[Row]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for row in rows for name in row.predictors))


class Cell(NamedTuple):
    row: Row
    outcome: int


class Misclassified(HiddenStates):
    """Each visit draws a category from its method's row for the site's true state."""

    structure: Structure = eqx.field(static=True)
    method: Int[Array, "#seasons #visits #sites"]

    def visit_chances(self, params: Params) -> list[Chances]:
        matrices = self.structure.detection
        chances = row_chances(list(chain(*matrices)), self.predictors, params, 3)
        return [self._by_method(rows, chances) for rows in zip(*matrices, strict=True)]

    def select(self, function: Callable[[Array], Array]) -> Self:
        return replace(super().select(function), method=function(self.method))

    def _by_method(self, rows: Sequence[Row], chances: Mapping[Row, Chances]) -> Chances:
        if len(set(rows)) == 1:
            return chances[rows[0]]
        merged: Chances = {}
        for method, row in enumerate(rows):
            for category, chance in chances[row].items():
                merged[category] = jnp.where(self.method == method, chance, merged.get(category, 0))
        return merged


class ManyStates(Misclassified):
    """Any number of states, with a free initial distribution and transition matrix."""

    @property
    def is_dynamic(self) -> bool:
        return bool(self.structure.transition)

    def chain(self, params: Params) -> hmm.Chain:
        states = range(self.structure.states)

        def matrix(rows: Sequence[Row], axes: int) -> list[list[Array]]:
            chances = row_chances(rows, self.predictors, params, axes)
            never = jnp.zeros((1,) * axes)
            return [[chances[row].get(state, never) for state in states] for row in rows]

        transition = self.structure.transition or [Row((state,)) for state in states]
        return hmm.Chain(matrix([self.structure.initial], 1)[0], matrix(transition, 2))

    def predict(self, request: Hashable, params: Params, y: Histories) -> Array:
        """By state, season and site, or else for a cell or each of a tuple of cells."""
        if request == "smoothed":
            return jnp.stack(self.smoothed_states(params, y))
        if request == "projected":
            return jnp.stack(hmm.project(self.chain(params), len(y)))
        if isinstance(request, Cell):
            return self.predict((request,), params, y)[0]
        assert isinstance(request, tuple)
        chances = row_chances([cell.row for cell in request], self.predictors, params, 1)
        return jnp.stack(jnp.broadcast_arrays(*(chances[row][outcome] for row, outcome in request)))


def row_chances(
    rows: Sequence[Row], predictors: Mapping[str, Predictor], params: Params, axes: int
) -> dict[Row, Chances]:
    """A predictor or a row that several share is computed once."""
    linear = {name: predictors[name](params) for name in predictors_of(rows)}
    return {row: row.chances(linear, axes) for row in dict.fromkeys(rows)}
