"""The multistate and false-positive models on arrays."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Int

from ecojax.core import Params
from ecojax.likelihoods.sites.visits import Chances, Histories
from ecojax.numerics import hmm
from ecojax.occupancy.dynamic.likelihood import TwoStates
from ecojax.occupancy.multistate.structure import Row, Structure, predictors_of
from ecojax.occupancy.shared.states import HiddenStates
from ecojax.predictors import Predictor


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
        merged: dict[int, Any] = {}
        for method, row in enumerate(rows):
            for category, chance in chances[row].items():
                merged[category] = jnp.where(self.method == method, chance, merged.get(category, 0))
        return merged


class Fallible(Misclassified, TwoStates):
    """Occupied or empty sites, where a visit may also record a species that is absent."""


class ManyStates(Misclassified):
    """Any number of states, with a free initial distribution and transition matrix."""

    @property
    def is_dynamic(self) -> bool:
        return bool(self.structure.transition)

    def chain(self, params: Params) -> hmm.Chain:
        states = range(self.structure.states)

        def matrix(rows: Sequence[Row], axes: int) -> list[list[Array]]:
            chances, never = (
                row_chances(rows, self.predictors, params, axes),
                jnp.zeros((1,) * axes),
            )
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
