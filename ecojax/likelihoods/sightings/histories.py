"""The density of any sighting pattern, from one rule.

From far ahead to abeam, a stretch without a sighting contributes exp(-k integral of the chance that
someone still searching sees a surfacing). A sighted surfacing contributes k, times Q_j for those
who saw it and 1 - Q_j for the searchers who did not. Those who saw it then stop searching, and so
does the informed observer. Forward distances that were not recorded are integrated out. Each
density is still to be divided by the effective half-width.
"""

from math import prod
from typing import Any, Literal, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ecojax.likelihoods.sightings.hazard import Hazard, Line, log_distance, observer_sets
from ecojax.likelihoods.sightings.patterns import INFORMED, UNSEEN
from ecojax.numerics.logarithm import logarithm
from ecojax.numerics.quadrature import rule

Forward: TypeAlias = Literal["all", "first", "none"]

_NODES_AHEAD = 40
_NODES_AFTER = 24


class Events(NamedTuple):
    """Sighted surfacings, as indicators of 0 and 1."""

    happened: Float[Array, "events sightings"]
    saw: Float[Array, "observers events sightings"]
    missed: Float[Array, "observers events sightings"]  # while still searching
    searching: Float[Array, "sets events sightings"]  # all of the set, after the event
    followed: Float[Array, "events sightings"]  # by another event

    def only(self, event: int) -> "Events":
        return Events(*(values[..., event : event + 1, :] for values in self))


class Histories(NamedTuple):
    """All that the likelihood needs of the records, so that no fit works it out again."""

    log_x: Float[Array, "1 sightings"]
    y: Float[Array, "events sightings"]
    log_y: Float[Array, "events sightings"]
    stop: Float[Array, "sets 1 sightings"]  # where the first of each set stopped searching
    log_stop: Float[Array, "sets 1 sightings"]
    events: Events
    independent: Events  # the first in which an independent observer took part
    led: Array  # whether the informed observer saw the group before that

    @staticmethod
    def of(
        x: Any, y: Any, order: Int[Any, "observers sightings"], team: str, merged: bool
    ) -> "Histories":
        """From NumPy or JAX arrays. If ties are `merged`, C's part in them is summed over."""
        numpy, sets = order.__array_namespace__(), observer_sets(len(team))[:, :, None, None]
        informed = np.array([name == INFORMED for name in team])[:, None, None]
        order, steps = order[:, None], np.arange(len(team))[:, None]
        first, stops = numpy.where(informed, UNSEEN, order).min(0), numpy.where(informed, 0, order)
        ends = numpy.where(sets, stops, UNSEEN).min(1)

        def at(event: Any) -> Events:
            saw = (order == event) & (order != UNSEEN)
            known = ~informed | (event == 0) & ~(merged & (first == 0))
            later = ((order > event) & (order != UNSEEN)).any(0)
            flags = (
                saw.any(0),
                saw & known,
                saw.any(0) & (order > event) & known,
                ends > event,
                later,
            )
            return Events(*(1.0 * flag for flag in flags))

        stop = numpy.where(ends == steps, y, 0).sum(1, keepdims=True)
        logs = log_distance(x[None]), y, log_distance(y), stop, log_distance(stop)
        return Histories(*logs, at(steps), at(first), first > 0)


def log_density(
    hazard: Hazard, seen: Histories, team: str, forward: Forward
) -> Float[Array, " sightings"]:
    """`forward` says which forward distances are used."""
    if forward == "all":
        return log_with_every_forward(hazard, seen)
    if forward == "first":
        return log_with_first_forward(hazard, seen, team)
    return jnp.log(without_forward(hazard, seen, team))


def log_with_every_forward(hazard: Hazard, seen: Histories) -> Float[Array, " sightings"]:
    line = hazard.at(seen.log_x)
    log_events = _event(line, seen.events, seen.log_y)[0]
    # The last possible event leaves nobody to miss it.
    earlier = Events(*(flags[..., :-1, :] for flags in seen.events))
    missed = _event(line, earlier, seen.log_y[:-1])[1]
    # The term of a set of observers runs from far ahead until the first of them stops.
    exposure = line.ahead(seen.stop, seen.log_stop).sum((0, 1))
    return log_events.sum(0) + logarithm(missed).sum(0) - exposure


def log_with_first_forward(
    hazard: Hazard, seen: Histories, team: str
) -> Float[Array, " sightings"]:
    line, first, y, log_y = hazard.at(seen.log_x), seen.events.only(0), seen.y[:1], seen.log_y[:1]
    passed = line.passed(y, log_y)
    log_event, missed = _event(line, first, log_y)
    log_quiet, followed = _afterwards(first, passed)
    if len(team) == 3:
        # After the informed observer, two others may yet see the group together or in turn.
        later, weights = rule(
            0.0, jnp.minimum(y[0], hazard.reach(hazard.ahead)), _NODES_AFTER, power=2
        )
        then = line.passed(later, log_distance(later))
        quiet = (first.searching * (then - passed)).sum(0)
        second = (weights * _density(line, seen.independent, later, then, quiet)).sum(0)
        followed = jnp.where(seen.led & (first.followed > 0), second, followed)
    exposure = (line.whole() - passed).sum(0)
    return (log_event + log_quiet + jnp.log(missed * followed) - exposure)[0]


def without_forward(hazard: Hazard, seen: Histories, team: str) -> Float[Array, " sightings"]:
    """Integrates over where an independent observer first saw the group."""
    line, event = hazard.at(seen.log_x), seen.independent
    y, weights = rule(0.0, hazard.reach(hazard.ahead), _NODES_AHEAD, power=2)
    passed = line.passed(y, log_distance(y))
    ahead = line.whole() - passed
    if INFORMED not in team:
        return (weights * _density(line, event, y, passed, -ahead.sum(0))).sum(0)

    def before(terms: Array) -> tuple[Array, Array]:
        """The log chance that nobody has seen it who should not have; the chance that C has."""
        own = jnp.tensordot(1.0 * observer_sets(len(team))[:, -1], terms, 1)
        return seen.led * own - terms.sum(0), jnp.where(seen.led, -jnp.expm1(-own), 1)

    (log_unseen, led), (log_never, alone) = before(ahead), before(line.whole())
    density = (weights * led * _density(line, event, y, passed, log_unseen)).sum(0)
    return jnp.where(event.happened > 0, density, jnp.exp(log_never) * alone)[0]


def _event(line: Line, event: Events, log_y: Array) -> tuple[Array, Array]:
    """The log density of a surfacing that some observers see, and the chance the rest miss it."""
    log_q = line.log_chances(log_y)
    log_event = event.happened * line.log_k + (event.saw * log_q).sum(0)
    return log_event, prod(1 - event.missed * jnp.exp(log_q))  # type: ignore[return-value]


def _afterwards(event: Events, passed: Array) -> tuple[Array, Array]:
    """The log chance that those still searching see nothing, or the chance that they see it."""
    exposure = (event.searching * passed).sum(0)
    return (event.followed - 1) * exposure, jnp.where(event.followed > 0, -jnp.expm1(-exposure), 1)


def _density(line: Line, event: Events, y: Array, passed: Array, log_before: Array) -> Array:
    """Of an event at y and of all that follows it, if it leaves one searcher at most."""
    log_event, missed = _event(line, event, log_distance(y))
    log_quiet, followed = _afterwards(event, passed)
    return jnp.exp(log_before + log_event + log_quiet) * missed * followed
