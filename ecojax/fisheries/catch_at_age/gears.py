"""The coefficients of selectivity. Each curve starts by rising to its commonest age."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from ecojax.core import Parameter
from ecojax.core.constraints import Constraint
from ecojax.fisheries.catch_at_age.observations import ObservedStock
from ecojax.likelihoods.stocks.selectivity import COEFFICIENTS, Gear, Lengths

_UNBOUNDED = ("age50", "peak")


class _User(NamedTuple):
    """The fleet or index that a curve is named after. It is `idle` if no data depend on that."""

    name: str
    peak: float
    lengths: Lengths | None
    idle: bool
    uncaught: Bool[np.ndarray, " ages"] | None = None


def gear_parameters(model: ObservedStock) -> dict[str, Parameter]:
    """Of the fleets and then of the indices, with an element for each that has the form."""
    by_form: dict[Gear, dict[int | None, _User]] = {}
    for gear, user in (_fleets(model) | _indices(model)).items():
        by_form.setdefault(gear._replace(place=None), {})[gear.place] = user
    parameters = {}
    for gear, placed in by_form.items():
        users = [placed[place] for place in sorted(placed, key=lambda place: place or 0)]
        if gear.form == "free":
            parameters["selectivity"] = _free(model, users)
            continue
        starts = np.transpose([_starts(gear.form, user, model.population.ages) for user in users])
        labels, idle = [user.name for user in users], [user.idle for user in users]
        for name, start in zip(COEFFICIENTS[gear.form], starts, strict=True):
            bounds: Constraint = "real" if name in _UNBOUNDED else "positive"
            parameters[gear.prefix + name] = (
                Parameter(start[0], bounds)
                if None in placed
                else Parameter(start, bounds, labels=labels, fixed=idle)
            )
    return parameters


def _fleets(model: ObservedStock) -> dict[Gear, _User]:
    names, found = model.info.details.fleets, {}
    fleets, weights = model.population.fleets, np.asarray(model.catches.weights)
    fished = {
        f.gear for f, own in zip(fleets, model.catches.rows, strict=True) if weights[own].any()
    }
    for place in map(names.index, model.info.details.gear_owners):
        fleet, peak = fleets[place], _commonest_age(model, None, place)
        uncaught = None if fleet.fished is None else np.asarray(fleet.fished).max(0) < 1
        user = _User(names[place], peak, fleet.lengths, fleet.gear not in fished, uncaught)
        found[fleet.gear] = user
    return found


def _indices(model: ObservedStock) -> dict[Gear, _User]:
    surveys, names = model.surveys, model.info.details.indices.names
    sampled = {one.series for one in model.compositions if one.weight * one.sizes.sum() > 0}
    return {
        gear: _User(
            names[series],
            _commonest_age(model, series),
            surveys.lengths.get(series),
            not (series in sampled or surveys.weights[series].any()),
        )
        for series, gear in enumerate(surveys.gears)
        if gear.prefix
    }


def _starts(form: str, user: _User, ages: np.ndarray) -> tuple[float, ...]:
    middle, width = user.peak + (0.5 if form.endswith("dome") else -0.5), _width(ages)
    if user.lengths is not None:
        means = np.exp(user.lengths.log_chances) @ np.asarray(user.lengths.nodes)
        middle = float(np.interp(middle, ages, means))
        width = middle / 4
    return (middle, width, 3 * width)[: len(COEFFICIENTS[form])]


def _free(model: ObservedStock, users: list[_User]) -> Parameter:
    ages, free = model.population.ages, model.population.free_ages
    start = np.exp([np.minimum(ages - user.peak, 0) / _width(ages) for user in users])
    if not model.population.several:
        return Parameter(start[0, :free], "positive", labels=[str(age) for age in ages[:free]])
    held = np.zeros(start.shape, bool)
    for row, user in enumerate(users):
        held[row] = user.idle if user.uncaught is None else user.idle | user.uncaught
        # A fleet that takes none of the ages that are 1 needs another to set the scale of its F.
        if held[row, free:].all() and not user.idle:
            held[row, np.flatnonzero(~held[row])[-1]] = True
    labels = [f"{user.name} age {age}" for user in users for age in ages[:free]]
    start = np.where(held, 1, start)
    return Parameter(start[:, :free], "positive", labels=labels, fixed=held[:, :free])


def _width(ages: np.ndarray) -> float:
    return 1 + len(ages) / 8


def _commonest_age(model: ObservedStock, series: int | None, fleet: int = 0) -> float:
    """Lengths are shared among the ages that could have them. The plus group does not count."""
    ages, catches = model.population.ages, model.catches
    found = np.asarray(model.population.biology.maturity).mean(0) >= 0.5
    for sample, shares in zip(model.compositions, model.shares, strict=True):
        if (sample.series, sample.fleet) == (series, fleet):
            found = np.asarray(sample.key) @ (np.asarray(sample.sizes) @ np.asarray(shares))
    if series is None and catches.by_age[fleet]:
        caught = np.exp(model.log_catch) * (np.asarray(catches.weights) > 0)
        found = caught[catches.rows[fleet]].sum(1)
    return float(ages[found[:-1].argmax()])
