"""What is tried after a replicate's first fit: other starts, and the far side of each variance.

Each replicate goes through the same list of trials, and skips those that it does not need. A wave
holds every replicate's next trial, so the few that go on long share a batch with all the others.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Float, Int

from ecojax.inference.starts import AGREEMENT, is_vague
from ecojax.studies.kernel import TOLERANCE, Orders, Outcome
from ecojax.studies.results import AT_OPTIMUM

_ROUGH = 1e-3
_ATTEMPTS = 4

Numbers = Int[np.ndarray, " count"]  # of replicates
Vector = Float[np.ndarray, " outer"]
Part = TypeVar("Part")


class _Kind(Enum):
    AFRESH = auto()  # after a failure, from the default start or near it
    RAISED = auto()  # a rough descent from well above a variance that has vanished
    LOWERED = auto()  # the same, from below one that is poorly known
    WHOLE = auto()  # the whole fit from there, made only where the rough descent got higher


class _Trial(NamedTuple):
    kind: _Kind
    x: Vector
    attempt: int = 1
    place: int = 0  # of the variance
    floor: float = 0.0  # below which it has vanished

    def orders(self, replicates: Numbers) -> Orders:
        rough, afresh = self.kind in (_Kind.RAISED, _Kind.LOWERED), self.kind is _Kind.AFRESH
        tolerance = _ROUGH if rough else TOLERANCE
        return Orders.of(replicates, self.x, self.attempt, afresh, tolerance, not rough)


class Retries:
    """As `fit` does, it looks for a higher peak across the valley from a poorly known variance."""

    def __init__(
        self, near: Vector, default: Vector, variances: np.ndarray, drops: tuple[float, ...]
    ) -> None:
        self._trials = [_Trial(_Kind.AFRESH, default, n) for n in range(1, _ATTEMPTS)]
        for place in variances:
            level = max(near[place], default[place])
            for kind, move in [(_Kind.RAISED, 1), *((_Kind.LOWERED, -drop) for drop in drops)]:
                x = np.where(np.arange(len(near)) == place, level + move, near)
                self._trials += [
                    _Trial(kind, x, 1, place, level - drops[0]),
                    _Trial(_Kind.WHOLE, x),
                ]

    def improve(
        self, replicates: Numbers, outcomes: Outcome, run: Callable[[Orders], Outcome]
    ) -> None:
        """Put any better fit in `outcomes`."""
        due = np.zeros(len(replicates), int)  # each replicate's place in the list
        lowering, higher = np.zeros((2, len(replicates)), bool)
        while wave := self._wave(outcomes, due, lowering, higher):
            parts = [trial.orders(replicates[rows]) for trial, rows in wave]
            again, end = run(joined(parts)), 0
            for trial, rows in wave:
                own = np.arange(end, end := end + len(rows))
                higher[rows] = again.objective[own] < outcomes.objective[rows] - AGREEMENT
                better = higher[rows] if trial.kind is _Kind.WHOLE else trial.kind is _Kind.AFRESH
                kept = better & AT_OPTIMUM[again.status[own]]
                if kept.any():
                    for into, new in zip(*map(jax.tree.leaves, (outcomes, again)), strict=True):
                        into[rows[kept]] = new[own[kept]]
                due[rows] += 1

    def _wave(
        self, outcomes: Outcome, due: np.ndarray, lowering: np.ndarray, higher: np.ndarray
    ) -> list[tuple[_Trial, np.ndarray]]:
        """Moves each replicate on to the next trial that it needs, and gives those trials."""
        sound, vague, wave = AT_OPTIMUM[outcomes.status], is_vague(outcomes.inverse), []
        for number, trial in enumerate(self._trials):
            here = due == number
            if trial.kind is _Kind.AFRESH:
                wanted = ~sound
            elif trial.kind is _Kind.RAISED:
                doubtful = sound & vague[:, trial.place]
                wanted = doubtful & (outcomes.x[:, trial.place] < trial.floor)
                lowering[here] = (doubtful & ~wanted)[here]
            else:
                wanted = lowering if trial.kind is _Kind.LOWERED else higher
            skipping, rows = here & ~wanted, np.flatnonzero(here & wanted)
            due[skipping], higher[skipping] = number + 1, False
            if len(rows):
                wave.append((trial, rows))
        return wave


def joined(parts: list[Part]) -> Part:
    """Pytrees of rows, one after another."""
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *own: np.concatenate(own), *parts)
