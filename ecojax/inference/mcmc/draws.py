"""Functions of the draws, and their tables."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, PyTree

from ecojax.core import Model, Params
from ecojax.core.constraints import Bounds
from ecojax.core.intervals import COLUMNS, quantile
from ecojax.core.runtime import compiled
from ecojax.inference import convergence

_BATCH = 100

Samples = dict[str, Float[np.ndarray, "chains draws ..."]]


def at_draws(
    function: Callable[..., PyTree], model: Model, samples: Samples, *arguments: PyTree
) -> PyTree:
    """`function(model, params, *arguments)` of each draw, as arrays of chains by draws."""
    chains, draws = next(iter(samples.values())).shape[:2]
    rows = {key: value.reshape(chains * draws, *value.shape[2:]) for key, value in samples.items()}
    model, arguments = jax.device_put((model.bare(), arguments))
    parts = []
    for first in range(0, chains * draws, _BATCH):
        chosen = np.minimum(first + np.arange(_BATCH), chains * draws - 1)
        batch = {key: value[chosen] for key, value in rows.items()}
        parts.append(jax.device_get(_batch(function, model, batch, arguments)))

    def joined(*leaves: np.ndarray) -> np.ndarray:
        return np.concatenate(leaves)[: chains * draws].reshape(chains, draws, *leaves[0].shape[1:])

    return jax.tree.map(joined, *parts)


@partial(compiled, static_argnums=0)
def _batch(
    function: Callable[..., PyTree], model: Model, rows: Params, arguments: PyTree
) -> PyTree:
    return jax.lax.map(lambda params: function(model, params, *arguments), rows)


def side_by_side(
    arrays: Sequence[np.ndarray], like: Samples
) -> Float[np.ndarray, "chains draws n"]:
    shape = next(iter(like.values())).shape[:2]
    flat = (array.reshape(*shape, array.size // (shape[0] * shape[1])) for array in arrays)
    return np.concatenate([np.zeros((*shape, 0)), *flat], axis=-1)


def draw_table(
    names: Sequence[Hashable] | pd.Index,
    draws: Float[np.ndarray, "chains draws names"],
    level: float,
    *,
    diagnosed: bool = True,
) -> pd.DataFrame:
    """Means, standard deviations and equal-tailed intervals."""
    quantile(level)
    pooled = draws.reshape(draws.shape[0] * draws.shape[1], -1)
    with np.errstate(invalid="ignore", over="ignore"):
        ends = np.quantile(pooled, [(1 - level) / 2, (1 + level) / 2], axis=0)
        offsets = pooled - pooled[0]  # so that a constant has no spread at all
        figures = [pooled[0] + offsets.mean(0), offsets.std(0, ddof=1), *ends.reshape(2, -1)]
    index = names if isinstance(names, pd.Index) else pd.Index(names, name="name")
    table = pd.DataFrame(dict(zip(COLUMNS, figures, strict=True)), index=index)
    if not diagnosed:
        return table
    return table.assign(
        r_hat=convergence.r_hat(draws),
        ess_bulk=convergence.effective_size(draws),
        ess_tail=convergence.tail_size(draws),
    )


def widened(
    draws: Float[np.ndarray, "chains draws ..."],
    total: np.ndarray,
    bounds: Bounds,
    generator: np.random.Generator,
) -> Float[np.ndarray, "chains draws ..."]:
    """The draws with independent noise that brings their variance up to about `total`."""
    mean, extra = draws.mean((0, 1)), np.maximum(total - draws.var((0, 1)), 0)
    noise = generator.normal(size=draws.shape)
    with np.errstate(divide="ignore", invalid="ignore"):
        if bounds.low == 0 and bounds.high == np.inf:
            spread = np.log1p(extra / (draws**2).mean((0, 1)))
            moved = draws * np.exp(np.sqrt(spread) * noise - spread / 2)
        else:
            moved = bounds.value(bounds.free(draws) + np.sqrt(extra) / bounds.slope(mean) * noise)
    return np.where(extra == 0, draws, moved)
