"""The Hessian of a model with fixed effects only, in one pass, by Louis's (1982) identity.

It is the expected Hessian if the states were known, plus the variance of that case's score.
Autodiff needs a pass for each coefficient, which was more than half the time of a study.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float

from ecojax.core import Params, Scalar
from ecojax.likelihoods.sites.visits import MISSING, Histories
from ecojax.numerics import hmm
from ecojax.occupancy.dynamic.likelihood import Process

Matrix = Float[Array, "coefficients coefficients"]
Both = tuple[Scalar, Array]  # a value and its gradient
Data = TypeVar("Data")
Out = TypeVar("Out")

_FEW_COLUMNS = 6  # up to which a loop over seasons beats a matrix product


def hessian(process: Process, params: Params, y: Histories, used: Bool[Array, " sites"]) -> Matrix:
    """Of the log-likelihood of the `used` sites, with coefficients in the order of `names`."""

    def expansion(name: str, happened: Array | bool) -> tuple[Array, Array, Array]:
        """A chance, and the first and second derivatives of its log in the linear predictor."""
        linear = process.predictors[name](params)
        both = partial(process.link(name).with_score, happened=happened)
        (chance, score), (_, bend) = jax.jvp(both, [linear], [jnp.ones_like(linear)])
        return chance, score, bend

    chance, score, bend = expansion("detection", y == 1)
    score, bend = jnp.where(y == MISSING, 0, score), jnp.where(y == MISSING, 0, bend)
    chances = (y != 1).astype(float), jnp.where(y == MISSING, 1, chance)
    emission = hmm.pool([hmm.run_product(hmm.runs(part, 1)) for part in chances])[0]
    chain = process.chain(params)
    pairs = [[used * pair for pair in row] for row in hmm.smooth_pairs(chain, emission)]
    empty, occupied = (to_empty + to_occupied for to_empty, to_occupied in pairs)
    columns = {name: predictor.columns() for name, predictor in process.predictors.items()}
    _, score_in, bend_in = expansion("occupancy", True)
    _, score_out, bend_out = expansion("occupancy", False)
    bends = {
        "occupancy": occupied[0] * bend_in + empty[0] * bend_out,
        "detection": occupied[:, None] * bend,
    }
    # The contrast is the score expected from a season on if the site is occupied, less if empty.
    contrast = _over_visits(columns["detection"] * score)
    variance: Array | float = 0.0
    if process.is_dynamic:
        (_, gain), (loss, _) = chain.transition
        bends["colonization"] = -empty[:-1] * gain * chain.transition[0][0]
        bends["extinction"] = -occupied[:-1] * loss * chain.transition[1][1]
        contrast, variance = _through_seasons(contrast, columns, gain, loss, pairs)
    first = jnp.broadcast_to(
        columns["occupancy"] * (score_in - score_out), (len(columns["occupancy"]), len(used))
    )
    expected = block_diag(*(_gram(columns[name], bends[name]) for name in names(process)))
    total = expected + _gram(jnp.concatenate([first, contrast[:, 0]]), occupied[0] * empty[0])
    return total.at[len(first) :, len(first) :].add(variance)


def names(process: Process) -> list[str]:
    order = "occupancy", "colonization", "extinction", "detection"
    return [name for name in order if name in process.predictors]


def _through_seasons(
    seen: Float[Array, "columns seasons sites"],
    columns: dict[str, Array],
    gain: Array,
    loss: Array,
    pairs: list[list[Array]],
) -> tuple[Float[Array, "coefficients seasons sites"], Matrix]:
    """The contrasts, and the variance that the steps add to the score.

    Given the data the states are still a Markov chain, so each step's surprise is uncorrelated
    with the others. Transitions have the logit link, whose score is the outcome less its chance.
    """
    (stayed_empty, gains), (losses, stayed) = ([pair[:-1] for pair in row] for row in pairs)
    gained, lost = _share(gains, stayed_empty), _share(losses, stayed)

    def stack(colonization: Array | int, extinction: Array | int, detection: Array) -> Array:
        parts = columns["colonization"] * colonization, columns["extinction"] * extinction
        return jnp.concatenate(
            [jnp.broadcast_to(p, (len(p), *gains.shape)) for p in (*parts, detection)]
        )

    def retreat(later: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        own, persistence = step
        return own + persistence * later, later

    own = stack(gain - gained, lost - loss, seen[:, :-1])
    last = jnp.pad(seen[:, -1], [(len(own) - len(seen), 0), (0, 0)])
    first, later = jax.lax.scan(
        retreat, last, (own.swapaxes(0, 1), 1 - gained - lost), reverse=True
    )
    later, nothing = later.swapaxes(0, 1), jnp.zeros((len(seen), 1, 1))
    from_empty = _gram(later + stack(1, 0, nothing), stayed_empty * gained)
    return first[:, None], from_empty + _gram(later - stack(0, 1, nothing), stayed * lost)


def _share(part: Array, rest: Array) -> Array:
    return part / jnp.where(part + rest > 0, part + rest, 1)


def _over_visits(values: Float[Array, "columns seasons visits sites"]) -> Array:
    """Written out where it is short, as XLA's own sum over a leading axis is slow."""
    if values.shape[2] > hmm.RUN:
        return values.sum(2)
    first, *rest = jnp.unstack(values, axis=2)
    return sum(rest, first)


def _gram(columns: Float[Array, "columns *cells"], weights: Float[Array, "*cells"]) -> Matrix:
    """X'WX."""
    alike = tuple(axis for axis, length in enumerate(columns.shape[1:]) if length == 1)
    cells, weights = tuple(range(1, columns.ndim)), weights.sum(alike, keepdims=True)
    if len(columns) > _FEW_COLUMNS or weights.ndim == 1 or len(weights) == 1:
        return jnp.tensordot(columns * weights, columns, (cells, cells))

    def add(index: Array, sums: Array) -> Array:
        row = jax.lax.dynamic_index_in_dim(columns, index, 1, keepdims=False)
        return sums + (row * weights[index])[:, None] * row

    zeros = jnp.zeros((len(columns), len(columns), *weights.shape[1:]))
    sums = jax.lax.fori_loop(0, len(weights), add, zeros)
    return sums.reshape(len(columns), len(columns), -1).sum(2)


def with_hessian(
    function: Callable[[Data, Array], Scalar], curvature: Callable[[Data, Array], Matrix]
) -> Callable[[Data, Array], Scalar]:
    """`function(data, x)`, whose Hessian in x autodiff then takes from `curvature(data, x)`."""

    def both(data: Data, x: Array) -> Both:
        return jax.value_and_grad(function, 1)(data, x)

    def first(data: Data, x: Array, step: Array) -> tuple[Scalar, Scalar]:
        value, slope = with_slope(data, x)
        return value, slope @ step

    def second(data: Data, x: Array, step: Array) -> tuple[Both, Both]:
        value, slope = both(data, x)
        return (value, slope), (slope @ step, curvature(data, x) @ step)

    with_slope = _with_rule(both, second)
    return _with_rule(function, first)


def _with_rule(
    function: Callable[..., Out], rule: Callable[..., tuple[Out, Out]]
) -> Callable[..., Out]:
    """`rule` differentiates in x. Derivatives in the data are left to autodiff."""

    def derivative(inputs: tuple, changes: tuple) -> tuple[Out, Out]:
        if all(isinstance(change, SymbolicZero) for change in jax.tree.leaves(changes[0])):
            return rule(*inputs, changes[1])
        return jax.jvp(function, inputs, jax.tree.map(_instantiated, changes))

    custom = jax.custom_jvp(function)
    custom.defjvp(derivative, symbolic_zeros=True)
    return custom


def _instantiated(change: object) -> object:
    return np.zeros(change.shape, change.dtype) if isinstance(change, SymbolicZero) else change
