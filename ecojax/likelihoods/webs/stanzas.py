"""Species split by age: their stable structure, and one month of growth, death and birth."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from ecojax.likelihoods.domains import Values
from ecojax.likelihoods.webs.arrays import Ages, ByAge, ByGroup, Inputs

ByStanza = Float[Values, " stanzas"]

_EGG_LIMIT = 10_000.0  # the most eggs there can be, relative to the balance
_SCARCE = 1e-30  # keeps the mean weights of a vanished species defined


class Cohorts(NamedTuple):
    """The stable age structure of one recruit a month, and the constants of its dynamics."""

    ages: Ages
    numbers: ByAge
    weights: ByAge
    exponent: ByAge
    retained: ByAge  # the share of weight that a month's metabolism leaves
    gain: ByAge  # the weight that a month's food adds, at the balanced ration
    maturity_weight: ByAge
    recruitment_power: ByStanza
    biomass: ByStanza
    appetite: ByStanza  # the sum of numbers times weight^exponent
    spawners: ByStanza  # of the stanza's whole species


def stable_cohorts(inputs: Inputs, ages: Ages) -> Cohorts:
    xp = inputs.pb.__array_namespace__()
    species = ages.species[ages.stanza]
    metabolism = 3 * inputs.growth_rate[species] / 12
    exponent, maturity = inputs.consumption_exponent[species], inputs.maturity_weight[species]

    def weight_at(age: ByAge) -> ByAge:
        return _power(1 - xp.exp(-metabolism * (1 - exponent) * age), 1 / (1 - exponent))

    decline = inputs.pb[ages.group] + inputs.relative_accumulation[ages.species]
    numbers, weights = xp.exp(-ages.exposure @ decline), weight_at(ages.age)
    gain = weight_at(ages.age + 1) - (1 - metabolism) * weights
    return Cohorts(
        ages=ages,
        numbers=numbers,
        weights=weights,
        exponent=exponent,
        retained=1 - metabolism,
        gain=gain[ages.grows_like],
        maturity_weight=maturity,
        recruitment_power=inputs.recruitment_power[ages.species],
        biomass=ages.member @ (numbers * weights),
        appetite=ages.member @ (numbers * _power(weights, exponent)),
        spawners=_spawners(ages, numbers, weights, maturity),
    )


def stable_stanzas(inputs: Inputs, ages: Ages) -> tuple[ByGroup, ByGroup]:
    """B and Q/B, with those of each stanza scaled to its species' leading stanza."""
    cohorts, leader = stable_cohorts(inputs, ages), ages.group[ages.leading]
    ration = cohorts.appetite / cohorts.biomass
    biomass = inputs.biomass[leader] * (cohorts.biomass / cohorts.biomass[ages.leading])
    qb = inputs.qb[leader] * (ration / ration[ages.leading])
    return placed(ages, biomass, inputs.biomass), placed(ages, qb, inputs.qb)


def placed(ages: Ages, values: ByStanza, others: ByGroup) -> ByGroup:
    """`values` for the groups that are stanzas, and `others` for the rest."""
    split = ages.placement.sum(1) > 0
    return values.__array_namespace__().where(split, ages.placement @ values, others)


def relative_biomass(cohorts: Cohorts, numbers: ByAge, weights: ByAge) -> ByStanza:
    return cohorts.ages.member @ (numbers * weights) / cohorts.biomass


def relative_appetite(cohorts: Cohorts, numbers: ByAge, weights: ByAge) -> ByStanza:
    return cohorts.ages.member @ (numbers * _power(weights, cohorts.exponent)) / cohorts.appetite


def next_month(
    cohorts: Cohorts,
    numbers: ByAge,
    weights: ByAge,
    mortality: ByStanza,
    ration: ByStanza,
    recruitment: ByStanza,
) -> tuple[ByAge, ByAge]:
    """Survive, grow, spawn and age. `ration` and `recruitment` are relative to the balance."""
    ages = cohorts.ages
    numbers = numbers * jnp.exp(-mortality / 12)[ages.stanza]
    numbers = jnp.maximum(numbers, _SCARCE * cohorts.numbers)
    weights = cohorts.retained * weights + cohorts.gain * ration[ages.stanza]

    spawners = _spawners(ages, numbers, weights, cohorts.maturity_weight) / cohorts.spawners
    eggs = spawners * _EGG_LIMIT / (_EGG_LIMIT - 1 + spawners)
    recruits = recruitment * _power(eggs, cohorts.recruitment_power)

    arriving, arriving_weights = jnp.roll(numbers, 1), jnp.roll(weights, 1)
    staying = ages.oldest * numbers
    weights = (arriving * arriving_weights + staying * weights) / (arriving + staying)
    newborn = ages.age == 0
    numbers = jnp.where(newborn, recruits[ages.stanza], arriving + staying)
    return numbers, jnp.where(newborn, 0, weights)


def _spawners(ages: Ages, numbers: ByAge, weights: ByAge, maturity: ByAge) -> ByStanza:
    xp = weights.__array_namespace__()
    same_species = ages.species[:, None] == ages.species
    return same_species @ (ages.member @ (numbers * xp.maximum(weights - maturity, 0)))


def _power(base: Values, exponent: Values) -> Values:
    """A power whose derivatives are zero, not NaN, at a base of zero."""
    xp = base.__array_namespace__()
    return xp.where(base > 0, xp.exp(exponent * xp.log(xp.where(base > 0, base, 1))), 0)
