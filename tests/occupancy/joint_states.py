"""The model with neighbours, by summing over every joint state of a few sites."""

from itertools import product

import numpy as np
from scipy.special import expit


def enumerate_states(y, weights, first, gain, loss, detection):
    """The log-likelihood; and by season, each site's P(occupied) and the variance of their count.

    `y` is seasons by visits by sites, with NaN for no visit. A row of `weights` is a site's
    neighbours. `gain` and `loss` take the step and the shares, and give log odds.
    """
    states = np.array(list(product((0, 1), repeat=y.shape[-1])))
    totals = weights.sum(1)
    shares = states @ weights.T / np.where(totals > 0, totals, 1)

    def joint(chances):
        return np.where(states, chances[..., None, :], 1 - chances[..., None, :]).prod(-1)

    steps = [
        joint(np.where(states, expit(-loss(t, shares)), expit(gain(t, shares))))
        for t in range(len(y) - 1)
    ]
    chances = detection * states[:, None, None]
    seen = np.select([y == 1, y == 0], [chances, 1 - chances], 1).prod((2, 3)).T
    ahead, later = [joint(np.asarray(first)) * seen[0]], [np.ones(len(states))]
    for t, step in enumerate(steps):
        ahead.append(ahead[-1] @ step * seen[t + 1])
        later.insert(0, steps[-1 - t] @ (later[0] * seen[-1 - t]))
    total, counts = ahead[-1].sum(), states.sum(1)
    posterior = np.array(ahead) * later / total
    return np.log(total), posterior @ states, posterior @ counts**2 - (posterior @ counts) ** 2
