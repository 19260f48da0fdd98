"""The gradient and Hessian of a model with fixed effects only, each in one pass.

The gradient is the expected score if the states were known. The Hessian is that case's expected
Hessian plus the variance of its score (Louis 1982). Autodiff needs a pass for each coefficient.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Bool, Float

from ecojax.core import Params, Scalar
from ecojax.likelihoods.sites import two_states
from ecojax.likelihoods.sites.visits import MISSING, Histories
from ecojax.numerics import hmm
from ecojax.occupancy.dynamic.likelihood import Process
from ecojax.predictors import Link

Matrix = Float[Array, "coefficients coefficients"]
Both = tuple[Scalar, Array]  # a value and its gradient
Data = TypeVar("Data")
Out = TypeVar("Out")

_FEW_COLUMNS = 6  # up to which a loop over seasons beats a product of the flat arrays
_CACHED = 2**15  # values that stay in the processor's cache


class _Slopes(NamedTuple):
    """The first and second derivatives of a chance's log in its linear predictor."""

    score: Array
    bend: Array


class _Sums(NamedTuple):
    """What the Hessian needs of the seasons from one on. Only `variance + variance.T` counts."""

    contrast: list[Float[Array, "columns sites"]]  # for each predictor but occupancy
    variance: Matrix
    bends: list[Float[Array, "#steps sites"]]  # of colonization and extinction


class _Outcome(NamedTuple):
    """Whether an event happened, with its linear predictor and the chance of that outcome."""

    link: Link
    linear: Array
    happened: Array | bool
    chance: Array

    @classmethod
    def of(cls, process: Process, params: Params, name: str, happened: Array | bool) -> Self:
        # With one axis a predictor is a plain sum. Its loop over rows serves only autodiff.
        linear, link = replace(process.predictors[name], axes=1)(params), process.link(name)
        return cls(link, linear, happened, link.chance(linear, happened))

    def slopes(self) -> _Slopes:
        def score(linear: Array, chance: Array) -> Array:
            return self.link.score(linear, self.happened, chance)

        point = self.linear, self.chance
        change = jnp.ones_like(self.linear), self.chance * score(*point)
        return _Slopes(*jax.jvp(score, point, change))


class _Survey:
    """The chances of all that may have happened at some sites."""

    def __init__(self, process: Process, params: Params, y: Histories) -> None:
        self.y, self.chain = y, process.chain(params)
        self.visits = _Outcome.of(process, params, "detection", y == 1)
        self.absent, self.present = (
            _Outcome.of(process, params, "occupancy", z).slopes() for z in (False, True)
        )
        runs = hmm.runs(y, MISSING)
        occupied = two_states.if_occupied(hmm.runs(self.visits.chance, 1), runs)
        self.emission, self.logs = two_states.emission(occupied, runs)

    def detection(self, season: Array) -> _Slopes:
        """Those of a season's visits, if the site is occupied."""
        link, linear, _, chance = self.visits
        y, linear, chance = (hmm.row_at(part, season) for part in (self.y, linear, chance))
        slopes = _Outcome(link, linear, y == 1, chance).slopes()
        return _Slopes(*(jnp.where(y == MISSING, 0, slope) for slope in slopes))

    def blank_steps(self) -> list[Float[Array, "#steps sites"]]:
        """For sums over the steps from each state. Steps with the same chances share a row."""
        return [jnp.zeros((len(row[0]), self.y.shape[-1])) for row in self.chain.transition]


def value_and_gradient(
    process: Process, params: Params, y: Histories, used: Bool[Array, " sites"]
) -> Both:
    """Of the log-likelihood of the `used` sites, with coefficients in the order of `names`."""
    survey, predictors = _Survey(process, params, y), process.predictors
    blocks = predictors["detection"].blocks

    def add(sums: tuple[list[Array], list[Array]], season: hmm.Season) -> tuple[tuple, None]:
        (seen, pulls), now = sums, season.number
        score, pull = survey.detection(now).score, season.later[1] - season.later[0]
        seen = [
            total + season.states[1] * _over_visits(hmm.row_at(block.columns, now, 1), score)
            for total, block in zip(seen, blocks, strict=True)
        ]
        pulls = [hmm.add_at(pulls[i], now, season.before[i] * pull) for i in (0, 1)]
        return (seen, pulls), None

    blank = [jnp.zeros((len(block.places), len(used))) for block in blocks], survey.blank_steps()
    loglik, (empty, occupied), (seen, pulls), _ = hmm.scan_seasons(
        survey.chain, survey.emission, used, add, blank
    )
    score = empty * survey.absent.score + occupied * survey.present.score
    rows = [block.columns * score for block in predictors["occupancy"].blocks]
    # A pull is the slope in P(occupied next), and transitions have the logit link.
    (no_gain, gain), (loss, no_loss) = survey.chain.transition
    scores = {"colonization": pulls[0] * gain * no_gain, "extinction": -pulls[1] * loss * no_loss}
    for name in process.changes:
        rows += [(block.columns * scores[name]).sum(1) for block in predictors[name].blocks]
    places: list[int] = []
    for name in names(process):
        places += [len(places) + at for block in predictors[name].blocks for at in block.places]
    gradient = jnp.concatenate([*rows, *seen]) @ jnp.ones(len(used))
    return jnp.where(used, loglik + survey.logs, 0).sum(), gradient[np.argsort(places)]


def hessian(process: Process, params: Params, y: Histories, used: Bool[Array, " sites"]) -> Matrix:
    """Of the log-likelihood of the `used` sites, with coefficients in the order of `names`.

    A season's contrast is the score expected from then on if the site is occupied, less that if it
    is empty. Given the data the states are still a Markov chain, so each step's surprise is
    uncorrelated with the others, and adds its variance times the square of what hangs on it.
    """
    survey, order = _Survey(process, params, y), names(process)
    columns = {name: process.predictors[name].columns() for name in order}

    def retreat(sums: _Sums, season: hmm.Season) -> tuple[_Sums, Array]:
        *changes, detection = (hmm.row_at(columns[name], season.number, 1) for name in order[1:])
        score, bend = survey.detection(season.number)
        seen, by_visit = _over_visits(detection, score), season.states[1] * bend
        if not changes:
            return sums._replace(contrast=[seen]), by_visit
        return _step_back(sums, season, seen, *changes), by_visit

    contrast = [jnp.zeros((len(columns[name]), len(used))) for name in order[1:]]
    last = _Sums(contrast, jnp.zeros((sum(map(len, contrast)),) * 2), survey.blank_steps())
    _, (empty, occupied), sums, by_visit = hmm.scan_seasons(
        survey.chain, survey.emission, used, retreat, last
    )
    at_first = empty * survey.absent.bend + occupied * survey.present.bend
    bends = at_first, *sums.bends[: len(process.changes)], by_visit
    expected = block_diag(*map(_gram, columns.values(), bends))
    first = columns["occupancy"] * (survey.present.score - survey.absent.score)
    contrast = [jnp.broadcast_to(first, (len(first), len(used))), *sums.contrast]
    total = expected + _gram(jnp.concatenate(contrast), occupied * empty)
    return total.at[len(first) :, len(first) :].add((sums.variance + sums.variance.T) / 2)


def names(process: Process) -> list[str]:
    order = "occupancy", "colonization", "extinction", "detection"
    return [name for name in order if name in process.predictors]


def _step_back(sums: _Sums, season: hmm.Season, seen: Array, up: Array, down: Array) -> _Sums:
    """Take in a season's step. `up` and `down` are its columns of colonization and extinction.

    They have the logit link, whose score is the outcome less its chance.
    """
    (no_gain, gain), (loss, no_loss) = season.step
    (empty, occupied), (to_empty, to_occupied) = season.states, season.later
    stays = no_gain * to_empty, no_loss * to_occupied
    gained, lost = _share(gain * to_occupied, stays[0]), _share(loss * to_empty, stays[1])
    # The variance of the next state, in the cases that the site is empty and occupied.
    if_empty, if_occupied = season.before[0] * stays[0] * gained, season.before[1] * stays[1] * lost
    # The square of the step's own score has the form of a bend, so it joins that.
    bends = if_empty - empty * gain * no_gain, if_occupied - occupied * loss * no_loss
    later, crossed = sums.contrast, [2 * if_empty * up, -2 * if_occupied * down, jnp.zeros(())]
    weighted = [(if_empty + if_occupied) * a + b for a, b in zip(later, crossed, strict=True)]
    own = up * (gain - gained), down * (lost - loss), seen
    return _Sums(
        [a + (1 - gained - lost) * b for a, b in zip(own, later, strict=True)],
        sums.variance + _products(jnp.concatenate(weighted), jnp.concatenate(later)),
        [hmm.add_at(sums.bends[i], season.number, bends[i]) for i in (0, 1)],
    )


def _share(part: Array, rest: Array) -> Array:
    return part / jnp.where(part + rest > 0, part + rest, 1)


def _over_visits(
    columns: Float[Array, "... #visits #sites"], weights: Float[Array, "... #visits #sites"]
) -> Float[Array, "... sites"]:
    """The sum of their product, written out where it is short, as XLA's own is slow."""
    if columns.shape[-2] == 1 < weights.shape[-2]:
        return columns[..., 0, :] * _over_visits(jnp.ones((weights.shape[-2], 1)), weights)
    values = columns * weights
    if values.shape[-2] > hmm.RUN:
        return values.sum(-2)
    first, *rest = jnp.unstack(values, axis=-2)
    return sum(rest, first)


def _gram(columns: Float[Array, "columns *cells"], weights: Float[Array, "*cells"]) -> Matrix:
    """X'WX."""
    alike = tuple(axis for axis, length in enumerate(columns.shape[1:]) if length == 1)
    count, weights = len(columns), weights.sum(alike, keepdims=True)
    if count > _FEW_COLUMNS or weights.ndim == 1 or len(weights) == 1:
        return _products((columns * weights).reshape(count, -1), columns.reshape(count, -1))

    def add(season: Array, sums: Array) -> Array:
        row = hmm.row_at(columns, season, 1)
        weighted = (row * hmm.row_at(weights, season))[:, None]
        return sums + (_over_visits(row, weighted) if weights.ndim == 3 else row * weighted)

    sites = weights.shape[-1]
    sums = jax.lax.fori_loop(0, len(weights), add, jnp.zeros((count, count, sites)))
    return sums.sum(2)


def _products(left: Float[Array, "rows cells"], right: Float[Array, "rows cells"]) -> Matrix:
    """`left @ right.T`. On a CPU, a thin matrix product takes ten times as long as its rows do."""
    if right.size > _CACHED:
        return left @ right.T
    return jax.lax.platform_dependent(
        cpu=lambda: jax.lax.map(lambda row: right @ row, left), default=lambda: left @ right.T
    )


def with_hessian(
    function: Callable[[Data, Array], Scalar],
    curvature: Callable[[Data, Array], Matrix],
    both: Callable[[Data, Array], Both],
) -> Callable[[Data, Array], Scalar]:
    """`function(data, x)`, whose derivatives in x autodiff then takes from the other two."""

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
