"""The matrices of a model: which cells are possible, and which predictor drives each."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ecojax.likelihoods.sites.visits import Chances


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
