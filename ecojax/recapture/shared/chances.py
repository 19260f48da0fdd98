"""From a part's linear predictor to its probabilities."""

from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ecojax.likelihoods.sites.visits import Chances
from ecojax.numerics.logistic import logistic
from ecojax.recapture.shared.states import Scheme

Linear = Float[Array, "#occasions #outcomes #animals"]


def by_row(scheme: Scheme, part: str, linear: Linear | None) -> list[Chances]:
    """For each state, the chance of each of its outcomes. A part with no choice has no `linear`."""
    pairs = scheme.outcomes(part)
    logits = [] if linear is None else list(jnp.unstack(linear, axis=1))
    if part in ("survival", "capture"):
        chances = list(map(logistic, logits))
        return [{state: chances[state % len(chances)]} for state, _ in pairs]
    rows = []
    for row in range(scheme.rows(part)):
        own = {to: logits[k % len(logits)] for k, (state, to) in enumerate(pairs) if state == row}
        own[row] = jnp.zeros((1, 1))
        top = jax.lax.stop_gradient(reduce(jnp.maximum, own.values()))
        odds = {to: jnp.exp(own[to] - top) for to in sorted(own)}
        total = reduce(jnp.add, odds.values())
        rows.append({to: value / total for to, value in odds.items()})
    return rows


def by_outcome(scheme: Scheme, part: str, linear: Linear) -> list[Array]:
    """The same in the order of `Scheme.outcomes`, with each row's own."""
    return [chance for row in by_row(scheme, part, linear) for chance in row.values()]
