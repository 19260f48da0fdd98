"""Which random effects meet in the likelihood, from the design alone.

A state that the data make certain cuts a site's history in two, so probing the density would miss
pairs that other data bring together.
"""

from collections.abc import Mapping
from itertools import accumulate

import numpy as np
from jaxtyping import Bool

from ecojax.core import Parameter
from ecojax.predictors import Predictor, effect_pairs


def pairs_within_sites(
    parameters: Mapping[str, Parameter],
    predictors: Mapping[str, Predictor],
    used: Mapping[str, Bool[np.ndarray, "*cells"]],
) -> tuple[np.ndarray, np.ndarray]:
    """`Model.sparsity`: the effects that touch one site, and those that a term itself joins."""
    sizes = {key: np.size(each.start) for key, each in parameters.items() if each.random}
    if not sizes:
        return np.zeros(0, int), np.zeros(0, int)
    from scipy.sparse import csr_array

    starts = dict(zip(sizes, accumulate(sizes.values(), initial=0), strict=False))
    touches, alone = [], []
    for name, predictor in predictors.items():
        for term in predictor.terms:
            key, (reads, width) = term.keys("effect"), term.footprint()
            for codes in reads:
                runs = np.broadcast_to(np.asarray(codes), used[name].shape)[used[name]]
                visited = np.unique(np.nonzero(used[name])[-1] * sizes[key] + runs)
                sites, runs = np.divmod(visited, sizes[key])
                first = starts[key] + width * runs
                touches += [np.array([sites, first + offset]) for offset in range(width)]
            alone.append([Predictor(name, (), None, (term,), predictor.axes)])
    sites, effects = np.hstack(touches)
    incidence = csr_array((np.ones(len(sites)), (sites, effects)))
    rows, columns = np.hstack(
        [(incidence.T @ incidence).nonzero(), effect_pairs(parameters, alone)]
    )
    return rows, columns
