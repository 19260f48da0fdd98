"""Which random effects meet in a likelihood, from the design alone.

Probing the density would miss pairs that only other responses bring together, as in a hurdle.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, combinations

import numpy as np
from jaxtyping import Int

from ecojax.core import Parameter
from ecojax.predictors.linear import Predictor

Positions = Int[np.ndarray, " pairs"]


def effect_pairs(
    parameters: Mapping[str, Parameter], joined: Iterable[Sequence[Predictor]]
) -> tuple[Positions, Positions]:
    """`Model.sparsity`, where the predictors in each of `joined` meet only cell by cell."""
    sizes = {key: np.size(p.start) for key, p in parameters.items() if p.random}
    starts, total = (
        dict(zip(sizes, accumulate(sizes.values(), initial=0), strict=False)),
        sum(sizes.values()),
    )
    pairs, seen = [np.zeros((2, 0), dtype=np.int64)], set()
    for predictors in joined:
        marks = []
        for term in (term for predictor in predictors for term in predictor.terms):
            key, (reads, width) = term.keys("effect"), term.footprint()
            own = starts[key] + np.arange(0, sizes[key], width)
            if key not in seen:
                later, earlier = own[term.neighbours(len(own))]
                pairs.append(_blocks(later, earlier, width, width))
                seen.add(key)
            marks += [(own[np.asarray(codes)], width) for codes in reads]
        for (first, height), (second, width) in combinations(marks, 2):
            pairs.append(
                _blocks(*np.divmod(np.unique(first * total + second), total), height, width)
            )
    rows, columns = np.hstack(pairs)
    return rows, columns


def _blocks(
    rows: Positions, columns: Positions, height: int, width: int
) -> Int[np.ndarray, "2 pairs"]:
    """Every entry of the blocks that begin at these rows and columns."""
    down, across = np.indices((height, width)).reshape(2, -1, 1)
    return np.array([(rows + down).ravel(), (columns + across).ravel()])
