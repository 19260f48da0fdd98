"""Statistics that show where capture histories depart from a model."""

from itertools import product

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ecojax.core import Scalar
from ecojax.likelihoods.animals import histories
from ecojax.likelihoods.animals.histories import Histories, Rates
from ecojax.likelihoods.sites.visits import MISSING

Weights = Float[Array, " animals"]
Marks = Bool[Array, "strata animals"]


def discrepancies(rates: Rates, y: Histories, weights: Weights) -> dict[str, Scalar]:
    caught = y > 0
    earlier = caught.cumsum(0) - caught  # how many captures
    later = caught.sum(0) - earlier - caught
    surveyed = y != MISSING
    released = caught & (surveyed.cumsum(0) < surveyed.sum(0))
    between = (earlier > 0) & (later > 0) & surveyed
    found = {
        "overall": _freeman_tukey(rates, y, weights, earlier),
        "transience": _association([(released, earlier > 0, later > 0)], weights),
        "trap response": _association(
            [(between[1:] & surveyed[:-1], caught[:-1], caught[1:])], weights
        ),
    }
    states = [state + 1 for state, records in enumerate(rates.assignment) if records]
    if len(states) > 1:
        thrice = caught[:-2] & caught[2:]
        tables = [
            (thrice & (y[1:-1] == now), y[:-2] == other, y[2:] == other)
            for now, other in product(states, states)
            if now != other
        ]
        found["memory"] = _association(tables, weights)
    return found


def _freeman_tukey(rates: Rates, y: Histories, weights: Weights, earlier: Array) -> Scalar:
    """Of each occasion's records, by the time and record of the last capture, new or not."""
    expected = histories.forecast(rates, y)
    expected[0] = 1 - sum(expected.values(), jnp.zeros(()))
    count, kinds = len(y), len(expected)
    occasions = jnp.arange(count)[:, None]
    release = jax.lax.cummax(jnp.where(y > 0, occasions * kinds + y, 0))[:-1]
    cells = ((2 * release + (earlier[1:] > 1)) * count + occasions[1:]).ravel()
    at_risk = (earlier[1:] > 0) & (y[1:] != MISSING)

    def root(values: Array) -> Array:
        counted = jnp.where(at_risk, weights * values, 0).ravel()
        return jnp.sqrt(jax.ops.segment_sum(counted, cells, 2 * kinds * count**2).clip(0))

    gaps = [root(y[1:] == record) - root(chance) for record, chance in expected.items()]
    return 4 * (jnp.stack(gaps) ** 2).sum()


def _association(tables: list[tuple[Marks, Marks, Marks]], weights: Weights) -> Scalar:
    """Mantel and Haenszel's z, from which animals count, which are exposed, and the outcome."""
    excess = variance = jnp.zeros(())
    for among, exposed, outcome in tables:
        marks = among, among & exposed, among & outcome, among & exposed & outcome
        total, rows, columns, both = ((mark * weights).sum(1) for mark in marks)
        size = jnp.maximum(total, 2)  # a smaller table has no variance
        excess += jnp.where(total > 1, both - rows * columns / size, 0).sum()
        spread = rows * columns * (total - rows) * (total - columns)
        variance += (spread / (size**2 * (size - 1))).sum()
    return jnp.where(variance > 0, excess / jnp.sqrt(variance), 0)
