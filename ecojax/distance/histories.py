"""The density of any sighting pattern, from one rule.

From far ahead to abeam, a stretch without a sighting contributes exp(-k integral of the chance that
someone still searching sees a surfacing). A sighted surfacing contributes k, times Q_j for those
who saw it and 1 - Q_j for the searchers who did not. Those who saw it then stop searching, and so
does the informed observer. Forward distances that were not recorded are integrated out. Each
density is still to be divided by the effective half-width.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ecojax.distance.hazard import Line
from ecojax.distance.patterns import UNSEEN
from ecojax.numerics.quadrature import rule

_NODES_AHEAD = 40
_NODES_AFTER = 24


class Histories(NamedTuple):
    """Who saw each group when. Events are its sighted surfacings, counted from 0.

    Attributes:
        informed: Whether the last observer is the informed one.
        merged: Whether records omit that the informed observer saw the same surfacing as another.
    """

    order: Int[Array, "observers sightings"]
    informed: bool
    merged: bool

    @property
    def independent(self) -> range:
        return range(len(self.order) - self.informed)

    def first_independent(self) -> Int[Array, " sightings"]:
        return self.order[: len(self.independent)].min(0)

    def roles(self, event: Any) -> list[tuple[Array, Array]]:
        """For each observer, whether it saw this event, and whether it searched and missed it."""
        happened = (self.order == event).any(0)
        roles = [(own == event, happened & (own > event)) for own in self.order]
        if self.informed:
            known = (event == 0) & ~(self.merged & (self.first_independent() == 0))
            roles[-1] = roles[-1][0] & known, roles[-1][1] & known
        return roles


def log_with_every_forward(
    line: Line, seen: Histories, y: Float[Array, "events sightings"], log_y: Array
) -> Array:
    powers = jnp.exp(line.shape * log_y)
    log_events, misses = zip(*(_event(line, seen, *pair) for pair in enumerate(powers)), strict=True)
    missed = reduce(jnp.multiply, misses[:-1])  # the last possible event leaves nobody to miss it

    # The term of a set of observers runs from far ahead until the first of them stops.
    stops = [*seen.order[: len(seen.independent)], *[0 * seen.order[-1]] * seen.informed]
    ends = [reduce(jnp.minimum, [stops[j] for j in np.flatnonzero(s)]) for s in line.sets]
    passed = line.passed([_at(end, y) for end in ends], [_at(end, powers) for end in ends])
    return sum(log_events) + jnp.log(missed) - sum(line.whole()) + sum(passed)


def log_with_first_forward(line: Line, seen: Histories, y: Array, reach: Array) -> Array:
    passed = _passed(line, y)
    log_event, missed = _event(line, seen, 0, line.power(y))
    log_quiet, followed = _afterwards(line, seen, 0, passed)
    if seen.informed and len(seen.independent) == 2:
        # After the informed observer, two others may yet see the group together or in turn.
        later, weights = rule(0.0, jnp.minimum(y, reach), _NODES_AFTER, power=2)
        then = _passed(line, later)
        quiet = _independent(line, seen, then) - _independent(line, seen, passed)
        second = (weights * _density(line, seen, 1, later, then, quiet)).sum(0)
        followed = jnp.where(seen.first_independent() == 1, second, followed)
    return sum(passed) - sum(line.whole()) + log_event + log_quiet + jnp.log(missed * followed)


def without_forward(line: Line, seen: Histories, reach: Array) -> Array:
    """Integrates over where an independent observer first saw the group."""
    y, weights = rule(0.0, reach, _NODES_AHEAD, power=2)
    event, passed, whole = seen.first_independent(), _passed(line, y), line.whole()
    ahead = [total - part for total, part in zip(whole, passed, strict=True)]
    if not seen.informed:
        return (weights * _density(line, seen, event, y, passed, -sum(ahead))).sum(0)

    def before(terms: list[Array]) -> tuple[Array, Array]:
        """The log chance that no independent observer has seen it, and then the informed one's."""
        own = sum(term for term, members in zip(terms, line.sets, strict=True) if members[-1])
        first = event > 0
        return (
            -_independent(line, seen, terms) - jnp.where(first, 0, own),
            jnp.where(first, -jnp.expm1(-own), 1),
        )

    (log_unseen, led), (log_never, alone) = before(ahead), before(whole)
    density = (weights * led * _density(line, seen, event, y, passed, log_unseen)).sum(0)
    return jnp.where(event == UNSEEN, jnp.exp(log_never) * alone, density)


def _event(line: Line, seen: Histories, event: Any, power: Array) -> tuple[Array, Array]:
    """The log density of a surfacing that these observers see, and the chance the rest miss it."""
    log_event, missed = jnp.where((seen.order == event).any(0), line.log_k, 0), jnp.ones(())
    for (saw, failed), log_q in zip(seen.roles(event), line.log_chances(power), strict=True):
        log_event += jnp.where(saw, log_q, 0)
        missed *= jnp.where(failed, 1 - jnp.exp(log_q), 1)
    return log_event, missed


def _afterwards(line: Line, seen: Histories, event: Any, passed: list[Array]) -> tuple[Array, Array]:
    """The log chance that the remaining searchers see nothing, or the chance that they see it."""
    exposure = jnp.zeros(())
    for members, term in zip(line.sets, passed, strict=True):
        if not (seen.informed and members[-1]):
            exposure += jnp.where((seen.order[np.flatnonzero(members)] > event).all(0), term, 0)
    later = ((seen.order > event) & (seen.order != UNSEEN)).any(0)
    return jnp.where(later, 0, -exposure), jnp.where(later, -jnp.expm1(-exposure), 1)


def _density(
    line: Line, seen: Histories, event: Any, y: Array, passed: list[Array], log_before: Array
) -> Array:
    """Of an event at y and of all that follows it, if one searcher at most is left."""
    log_event, missed = _event(line, seen, event, line.power(y))
    log_quiet, followed = _afterwards(line, seen, event, passed)
    return jnp.exp(log_before + log_event + log_quiet) * missed * followed


def _passed(line: Line, y: Array) -> list[Array]:
    return line.passed([y] * len(line.sets), [line.power(y)] * len(line.sets))


def _independent(line: Line, seen: Histories, terms: list[Array]) -> Any:
    pairs = zip(terms, line.sets, strict=True)
    return sum(term for term, members in pairs if not (seen.informed and members[-1]))


def _at(event: Array, values: Float[Array, "events sightings"]) -> Array:
    """The value at each sighting's event; zero, as abeam, where there was none."""
    return reduce(jnp.add, [jnp.where(event == e, value, 0) for e, value in enumerate(values)])
