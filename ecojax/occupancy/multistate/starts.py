"""Starting values, from one round of assigning the sites to states and counting."""

from collections import defaultdict
from itertools import product

import numpy as np

from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.multistate.likelihood import Misclassified
from ecojax.occupancy.shared.model import PLANNED, SiteModel

_FARTHEST = 2.5  # on the logit scale
_NEVER = 1e-12


def starting_levels(model: SiteModel) -> dict[str, float]:
    """The first guess is that a visit mostly records the true state, or one next to it.

    That also gives the states their labels, where the likelihood would allow them to swap.
    """
    process = model.process
    assert isinstance(process, Misclassified)
    structure, y = process.structure, np.asarray(model.y)
    if PLANNED in model.info.notes:
        y = np.full_like(y[..., :1], MISSING)
    method = np.asarray(process.method)[..., : y.shape[-1]]
    distances = np.subtract.outer(np.arange(structure.states), structure.ranks)
    guess = structure.detectable() * np.maximum(np.exp(-(distances**2.0)), 0.01)
    guess /= guess.sum(-1, keepdims=True)

    kinds = list(product(range(len(guess)), range(len(structure.ranks))))
    counts = np.array([((method == m) & (y == c)).sum(1, dtype=np.int32) for m, c in kinds])
    logs = np.log(np.maximum(guess, _NEVER)).swapaxes(0, 1).reshape(structure.states, -1)
    logs = np.tensordot(logs, counts, 1)
    shares = np.exp(logs - logs.max(0))
    shares *= counts.any(0) / shares.sum(0)

    over_cells = (1, 2), (1, 2)
    moves = np.tensordot(shares[:, :-1], shares[:, 1:], over_cells) + 1 + np.eye(len(shares))
    seen = np.tensordot(shares, counts, over_cells).reshape(len(shares), len(guess), -1)
    rows = [(structure.initial, shares[:, 0].sum(1) + 1)]
    rows += zip(structure.transition, moves, strict=False)
    for matrix, weights in zip(structure.detection, seen.swapaxes(0, 1) + guess, strict=True):
        rows += zip(matrix, weights, strict=True)
    found = defaultdict(list)
    for row, weights in rows:
        for name, logit in zip(row.predictors, row.logits(weights), strict=True):
            found[name].append(np.clip(logit, -_FARTHEST, _FARTHEST))
    return {name: float(np.mean(logits)) for name, logits in found.items()}
