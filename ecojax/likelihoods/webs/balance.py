"""Ecopath's mass balance, as a pure function of NumPy or JAX arrays.

Each living group has B (P/B) EE = predation + catch + accumulation + emigration - immigration,
which is linear in the unknowns.
"""

from typing import Any

from jaxtyping import Float

from ecojax.likelihoods.domains import Values
from ecojax.likelihoods.webs.arrays import Balance, ByGroup, Flags, Inputs, Plan
from ecojax.likelihoods.webs.stanzas import stable_stanzas


def balance(inputs: Inputs, plan: Plan) -> Balance:
    xp = inputs.biomass.__array_namespace__()
    biomass, pb, qb = _known_parts(inputs, plan)
    if len(plan.equations):
        matrix, demand = linear_system(inputs, plan)
        unknowns = xp.linalg.solve(plan.equations @ matrix, plan.equations @ demand)

        def solved(slots: Float[Values, "groups unknowns"]) -> ByGroup:
            return slots @ unknowns + (1 - slots.sum(1))

        biomass, pb = biomass * solved(plan.biomass_slots), pb * solved(plan.pb_slots)
        qb = qb * (solved(plan.consumption_slots) / solved(plan.biomass_slots))

    living = plan.consumer | plan.producer
    consumption = biomass * qb
    flows = food_shares(inputs) * consumption
    used = flows[:-1].sum(1) + _exports(inputs)
    if inputs.emigration_rate is not None:
        used = used + inputs.emigration_rate * biomass
    production = xp.where(living, biomass * pb, 0)
    production = production + _detritus_inflow(inputs, living, production - used, consumption, used)
    biomass = xp.where(living | plan.pool_biomass_given, biomass, production / pb)
    ee = xp.where(used == 0, 0, used / xp.where(used == 0, 1, production))
    ee = xp.where(plan.equations.sum(0) > 0, inputs.ee, ee)
    outside = flows[-1] + xp.where(plan.producer, production, 0)
    if inputs.autotrophy is not None:
        outside = outside + inputs.autotrophy * consumption
    return Balance(
        biomass=biomass,
        pb=xp.where(living, pb, production / biomass),
        qb=qb,
        ee=ee,
        other_mortality=(production - used) / biomass,
        flows=xp.concatenate([flows[:-1], outside[None]]),
    )


def linear_system(inputs: Inputs, plan: Plan) -> tuple[Float[Any, "groups unknowns"], ByGroup]:
    """The equation of every group, as matrix @ unknowns = demand."""
    biomass, pb, qb = _known_parts(inputs, plan)
    supply, supply_slots = biomass * pb * inputs.ee, plan.biomass_slots + plan.pb_slots
    eaten = food_shares(inputs)[:-1] * (biomass * qb)
    matrix = supply[:, None] * supply_slots - eaten @ plan.consumption_slots
    known_eaten = eaten @ (1 - plan.consumption_slots.sum(1))
    demand = _exports(inputs) + known_eaten - supply * (1 - supply_slots.sum(1))
    if inputs.emigration_rate is None:
        return matrix, demand
    leaving, slots = inputs.emigration_rate * biomass, plan.biomass_slots
    return matrix - leaving[:, None] * slots, demand + leaving * (1 - slots.sum(1))


def food_shares(inputs: Inputs) -> Float[Any, "groups+1 groups"]:
    """Each food's share of Q/B. A mixotroph's sum to less than one, since it makes the rest."""
    return inputs.diet if inputs.autotrophy is None else inputs.diet * (1 - inputs.autotrophy)


def emigrating(inputs: Inputs, biomass: ByGroup) -> ByGroup:
    """The share of the balanced biomass that leaves in a year, however it was given."""
    rate = 0 * biomass if inputs.emigration_rate is None else inputs.emigration_rate
    return rate if inputs.emigration is None else rate + inputs.emigration / biomass


def trophic_levels(inputs: Inputs) -> Float[Values, " groups+fleets"]:
    """One more than the mean level of the prey or the catch. Imported food is left out."""
    xp = inputs.diet.__array_namespace__()
    inside = 1 - inputs.diet[-1]
    shares = food_shares(inputs)[:-1] / xp.where(inside > 0, inside, 1)
    levels = xp.linalg.solve(xp.eye(len(shares)) - shares.T, xp.ones(len(shares)))
    return xp.concatenate([levels, 1 + levels @ shares_of(inputs.landings + inputs.discards, 0)])


def mixed_trophic_impacts(inputs: Inputs, state: Balance) -> Float[Values, "impacting impacted"]:
    """Direct and indirect effects among groups and fleets (Ulanowicz and Puccia 1990)."""
    xp = inputs.diet.__array_namespace__()
    catch = inputs.landings + inputs.discards
    size = sum(catch.shape)
    fleets = xp.zeros((catch.shape[1], size))
    diet = xp.concatenate([food_shares(inputs)[:-1], shares_of(catch, 0)], axis=1)
    taken = shares_of(xp.concatenate([state.flows[:-1], catch], axis=1), 1)
    net = xp.concatenate([diet, fleets]) - xp.concatenate([taken, fleets]).T
    return xp.linalg.inv(xp.eye(size) - net) - xp.eye(size)


def respiration(inputs: Inputs, plan: Plan, state: Balance) -> ByGroup:
    return plan.consumer * state.biomass * (state.qb * (1 - inputs.unassimilated) - state.pb)


def shares_of(amounts: Float[Values, "rows columns"], axis: int) -> Float[Values, "rows columns"]:
    """Proportions along an axis; zeros where there is nothing to share."""
    total = amounts.sum(axis, keepdims=True)
    return amounts / amounts.__array_namespace__().where(total > 0, total, 1)


def _known_parts(inputs: Inputs, plan: Plan) -> tuple[ByGroup, ByGroup, ByGroup]:
    """B, P/B and Q/B with every unknown at one."""
    xp = inputs.biomass.__array_namespace__()
    pb = xp.where(plan.pb_from_pq, inputs.qb * inputs.pq, inputs.pb)
    qb = xp.where(plan.qb_from_pq, pb / inputs.pq, inputs.qb) * plan.consumer
    if plan.ages is None:
        return inputs.biomass, pb, qb
    biomass, qb = stable_stanzas(inputs._replace(qb=qb), plan.ages)
    return biomass, pb, qb


def _exports(inputs: Inputs) -> ByGroup:
    """Those that do not depend on biomass."""
    exports = (inputs.landings + inputs.discards).sum(1) + inputs.accumulation
    exports = exports if inputs.emigration is None else exports + inputs.emigration
    return exports if inputs.immigration is None else exports - inputs.immigration


def _detritus_inflow(
    inputs: Inputs, living: Flags, unused: ByGroup, consumption: ByGroup, used: ByGroup
) -> ByGroup:
    """Deaths, faeces, discards, inputs and the surplus of other pools. Zero for the living."""
    xp = unused.__array_namespace__()
    groups, pools = inputs.fate.shape
    if not pools:
        return xp.zeros(groups)
    shed = xp.where(living, unused + inputs.unassimilated * consumption, -used)
    direct = shed @ inputs.fate + inputs.discards.sum(0) @ inputs.discard_fate
    passed_on = inputs.fate[-pools:].T
    inflow = xp.linalg.solve(xp.eye(pools) - passed_on, direct + inputs.detritus_input[-pools:])
    return xp.concatenate([xp.zeros(groups - pools), inflow])
