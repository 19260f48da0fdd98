"""A food web as compiled code sees it.

Groups are the living ones and then the detritus pools. Matrices of links have prey in rows and
predators in columns; where there is a further row, it is food from outside the web.
"""

from typing import Any, NamedTuple, TypeAlias

import equinox as eqx
from jaxtyping import Bool, Float, Int

# The balance runs on NumPy arrays too, so that reading a web compiles nothing. A union of the two
# kinds would not do: a web holds all of one kind, and its readers know which.
ByGroup: TypeAlias = Float[Any, " groups"]
ByCell: TypeAlias = Float[Any, "groups cells"]
BySpecies: TypeAlias = Float[Any, " species"]
ByAge: TypeAlias = Float[Any, " ages"]
Flags: TypeAlias = Bool[Any, " groups"]
Monthly: TypeAlias = Float[Any, "months groups"]


class Inputs(NamedTuple):
    """What the user gave. B, P/B, Q/B, EE and P/Q hold 1 where they were left empty."""

    biomass: ByGroup
    pb: ByGroup
    qb: ByGroup
    ee: ByGroup
    pq: ByGroup
    accumulation: ByGroup
    unassimilated: ByGroup
    detritus_input: ByGroup
    diet: Float[Any, "groups+1 groups"]
    landings: Float[Any, "groups fleets"]
    discards: Float[Any, "groups fleets"]
    fate: Float[Any, "groups pools"]
    discard_fate: Float[Any, "fleets pools"]
    growth_rate: BySpecies
    consumption_exponent: BySpecies
    maturity_weight: BySpecies
    relative_accumulation: BySpecies
    recruitment_power: BySpecies
    # None where no group has any, so that such a web computes nothing for them.
    immigration: ByGroup | None = None
    emigration: ByGroup | None = None  # given as a flow
    emigration_rate: ByGroup | None = None  # or for each unit of biomass
    autotrophy: ByGroup | None = None  # the share of a mixotroph's intake that it makes itself


class Ages(NamedTuple):
    """The monthly ages of all split species, laid end to end."""

    age: ByAge
    stanza: Int[Any, " ages"]
    member: Float[Any, "stanzas ages"]  # one where the stanza holds the age
    exposure: Float[Any, "ages stanzas"]  # years spent in each stanza before the age
    oldest: Bool[Any, " ages"]
    grows_like: Int[Any, " ages"]  # the age itself, except for the plus group
    group: Int[Any, " stanzas"]
    species: Int[Any, " stanzas"]
    leading: Int[Any, " stanzas"]  # the stanza whose B and Q/B set the scale
    placement: Float[Any, "groups stanzas"]  # one where the group is the stanza


class Plan(NamedTuple):
    """How the empty cells are filled. A slot matrix has a one where a value is that unknown."""

    consumer: Flags
    producer: Flags
    pb_from_pq: Flags
    qb_from_pq: Flags
    pool_biomass_given: Flags
    biomass_slots: Float[Any, "groups unknowns"]
    pb_slots: Float[Any, "groups unknowns"]
    consumption_slots: Float[Any, "groups unknowns"]
    equations: Float[Any, "unknowns groups"]  # picks the groups whose EE is used, not computed
    ages: Ages | None


class Balance(NamedTuple):
    """The solved web. Flows are per year."""

    biomass: ByGroup
    pb: ByGroup
    qb: ByGroup
    ee: ByGroup
    other_mortality: ByGroup
    flows: Float[Any, "groups+1 groups"]  # the last row is imports and primary production


class Settings(NamedTuple):
    """Ecosim's own parameters. An axis of length one is shared, which makes a run faster."""

    vulnerability: Float[Any, "#prey groups"]
    handling_time: Float[Any, "#prey #groups"]
    switching: Float[Any, "#prey #groups"] | None
    foraging_adjustment: ByGroup | None
    effort: Float[Any, " fleets"]  # multiplies the monthly efforts
    initial: ByGroup  # relative to the balance


class Drivers(NamedTuple):
    """What is imposed in each month. Fishing that is NaN is left to effort."""

    effort: Float[Any, "months fleets"]
    fleet_fishing: Float[Any, "months groups fleets"]
    fishing: Monthly
    catch: Monthly  # per year
    feeding: Monthly
    mortality: Monthly
    recruitment: Monthly
    present: Bool[Any, "months groups"]


class Setup(eqx.Module):
    """All that a run depends on."""

    inputs: Inputs
    plan: Plan
    settings: Settings
    drivers: Drivers
    steps_per_month: int = eqx.field(static=True)


class State(NamedTuple):
    """The web at the end of a month."""

    biomass: ByGroup  # relative to the balance
    foraging_time: ByGroup
    numbers: ByAge  # per recruit of the balance
    weights: ByAge


class Trajectory(NamedTuple):
    """A run, in the units of the web. The last fleet takes imposed catches of unfished groups."""

    initial: ByGroup
    biomass: Monthly  # at the end of each month
    mean_biomass: Monthly
    catch: Float[Any, "months groups fleets+1"]  # taken in the month, discards included
    step_error: ByGroup  # the largest, relative to biomass
    final: State
