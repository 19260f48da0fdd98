"""Horvitz-Thompson estimates from sightings, and the variance that the delta method leaves out."""

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ecojax.core import Quantity, Scalar
from ecojax.core.changes import changes
from ecojax.distance.shared.multipliers import Multipliers
from ecojax.distance.shared.survey import ByStratum, ByTransect, Survey

BySighting: TypeAlias = Float[Array, " sightings"]
Variances: TypeAlias = dict[str, tuple[Array, Array]]

POOLED = {
    "sightings": Quantity("positive"),
    **dict.fromkeys(("g0", "detection_probability"), Quantity("unit")),
    **dict.fromkeys(
        ("effective_width", "effective_area", "effective_radius", "groups_covered"),
        Quantity("positive"),
    ),
}
BY_STRATUM = (
    *("encounter_rate", "group_size", "group_density", "group_abundance"),
    *("density", "abundance"),
)


class Tally(NamedTuple):
    """The sightings, with the integral of each one's detection function.

    A value that all of them share may have length one, and is then kept out of the sums.
    """

    weight: BySighting  # 0 for padding; above 1 in a bootstrap
    integral: BySighting
    size: BySighting | None
    transect: Int[Array, " sightings"]
    copies: ByTransect
    multipliers: Multipliers | None = None

    def total(self, values: BySighting) -> Scalar:
        return self.weight.sum() * values[0] if len(values) == 1 else (self.weight * values).sum()

    def average(self, values: BySighting) -> Scalar:
        """A mean over the population, in which the groups that are hard to see count for more."""
        return self.total(values / self.integral) / self.total(1 / self.integral)

    def average_variance(self, values: BySighting, chance: BySighting) -> Scalar:
        """What `average` owes to which groups happened to be seen, each with its `chance`."""
        terms = (1 - chance) * ((values - self.average(values)) / self.integral) ** 2
        return jnp.maximum(self.total(terms), 0) / self.total(1 / self.integral) ** 2

    def by_transect(self, values: BySighting) -> ByTransect:
        if len(values) == 1:
            return values * jax.ops.segment_sum(self.weight, self.transect, len(self.copies))
        return jax.ops.segment_sum(self.weight * values, self.transect, len(self.copies))


def estimates(survey: Survey, tally: Tally) -> dict[str, Array]:
    """Each is by stratum and then in total. A repeated survey has a total for each time."""
    shares, found = survey.shares(tally.copies), {}
    for name, values in _contributions(survey, tally).items():
        rate = survey.rate(tally.by_transect(values), tally.copies)
        found[name] = survey.with_totals(rate, shares * rate)
    if (periods := survey.periods) is not None:
        found |= changes(found["density"][-len(periods.times) :], periods.times)
    if tally.size is not None:
        found["group_size"] = found["density"] / found["group_density"]
    return found | {name: found[key] * area for name, key, area in _abundances(survey, found)}


def variances(
    survey: Survey, tally: Tally, detection: dict[str, Array], freedom: Scalar
) -> Variances:
    """Adds the variance between transects (Innes and others 2002) to that from `detection`.

    `freedom` is that of the detection function. These parts, and one for each multiplier, combine
    by Satterthwaite's rule.
    """
    shares, multiplied = survey.shares(tally.copies), multiplier_variances(survey, tally)

    def combined(name: str, between: Array, fourth: Array) -> tuple[Array, Array]:
        own = detection.get(name, 0.0)
        total = own + between
        if tally.multipliers is not None:
            total = total + multiplied[name].sum(-1)
            fourth = fourth + (multiplied[name] ** 2 / tally.multipliers.df).sum(-1)
        return total, jnp.where(total > 0, total**2 / (own**2 / freedom + fourth), freedom)

    def spread(values: BySighting) -> tuple[ByStratum, ByStratum]:
        totals, squares = tally.by_transect(values), tally.by_transect(values**2)
        return survey.rate_variance(totals, squares, tally.copies)

    contributions, found = _contributions(survey, tally), {}
    for name, values in contributions.items():
        strata, df = spread(values)
        parts = shares**2 * strata
        fourth = survey.with_totals(strata**2 / df, parts**2 / df)
        found[name] = combined(name, survey.with_totals(strata, parts), fourth)
    if (periods := survey.periods) is not None:
        values = contributions["density"]
        sums = tally.by_transect(values), tally.by_transect(values**2)
        slopes = jax.jacfwd(lambda rate: changes(survey.by_total(shares * rate), periods.times))(
            survey.rate(sums[0], tally.copies)
        )
        for name, own in slopes.items():
            found[name] = combined(name, *survey.contrast_variance(own, *sums, tally.copies))
    if tally.size is not None:
        # A ratio varies as its numerator does, less the ratio times its denominator.
        value = estimates(survey, tally)
        ratio, groups = value["group_size"], contributions["group_density"]
        stratum = survey.stratum[tally.transect]
        overall = ratio[-len(survey.by_total(shares)) :][survey.total_of]
        strata, df = spread((tally.size - ratio[stratum]) * groups)
        parts = shares**2 * spread((tally.size - overall[stratum]) * groups)[0]
        found["group_size"] = combined(
            "group_size",
            survey.with_totals(strata, parts) / value["group_density"] ** 2,
            survey.with_totals(strata**2 / df, parts**2 / df) / value["group_density"] ** 4,
        )
    return found | {
        name: (found[key][0] * area**2, found[key][1])
        for name, key, area in _abundances(survey, found)
    }


def multiplier_variances(survey: Survey, tally: Tally) -> dict[str, Array]:
    """What each estimate owes to each multiplier, on a last axis.

    One that strata or times share moves them together, and so cancels from a change.
    """
    if (multipliers := tally.multipliers) is None:
        return {}

    def moved(log_rate: Array) -> dict[str, Array]:
        others = replace(multipliers, log_rate=log_rate)
        return estimates(survey, tally._replace(multipliers=others))

    slopes = jax.jacfwd(moved)(jnp.asarray(multipliers.log_rate))
    return {name: (slope * multipliers.cv) ** 2 for name, slope in slopes.items()}


def _contributions(survey: Survey, tally: Tally) -> dict[str, BySighting]:
    """What each sighting adds to a total, before that is divided by effort."""
    groups = 1 / (survey.coverage * tally.integral)
    if tally.multipliers is not None:
        groups = groups * jnp.exp(tally.multipliers.log_factor())[survey.stratum][tally.transect]
    counted = {"encounter_rate": jnp.ones(1)}
    if tally.size is None:
        return counted | {"density": groups}
    return counted | {"density": tally.size * groups, "group_density": groups}


def _abundances(survey: Survey, found: dict) -> list[tuple[str, str, Array]]:
    """Each abundance, the density behind it, and the areas that join the two."""
    if survey.area is None:
        return []
    area = survey.with_totals(survey.area, survey.area)
    pairs = (("abundance", "density"), ("group_abundance", "group_density"))
    return [(name, key, area) for name, key in pairs if key in found]
