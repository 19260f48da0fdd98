"""`ecopath`: tables in, a checked mass balance out."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ecojax.core import EcojaxError, listing
from ecojax.foodweb.ecopath.diet_table import read_diet
from ecojax.foodweb.ecopath.eiixml import read_eiixml
from ecojax.foodweb.ecopath.ewe_grids import plain_diet, plain_groups
from ecojax.foodweb.ecopath.groups_table import Groups, read_groups
from ecojax.foodweb.ecopath.result import Ecopath
from ecojax.foodweb.ecopath.stanza_tables import NO_STANZAS, read_stanzas
from ecojax.foodweb.ecopath.unknowns import RATES, plan_balance
from ecojax.inference import constructor
from ecojax.likelihoods.webs.arrays import Balance, Inputs, Plan
from ecojax.likelihoods.webs.balance import balance, trophic_levels
from ecojax.likelihoods.webs.stanzas import stable_cohorts
from ecojax.tables import Table, TableSource, read_table

_GRIDS = ("landings", "discards", "detritus_fate", "discard_fate", "other_production")
_ROUNDED_EE = 0.01  # how far a redundant EE may be from the one that the other inputs imply
_ROUNDED_RATE = 0.01  # and a redundant emigration rate, relatively


def _is_unset(given: object, path: str | os.PathLike) -> bool:
    return given is None or (isinstance(given, str | os.PathLike) and Path(given) == Path(path))


def _of_model_file(arguments: Mapping[str, object]) -> dict[str, Table | None]:
    """The tables of an .eiixml file. Any that is given beside it takes the place of its own."""
    path = arguments["groups"]
    if not (isinstance(path, str | os.PathLike) and Path(path).suffix.lower() == ".eiixml"):
        return {}
    found = read_eiixml(Path(path).expanduser())
    return {k: v for k, v in found.items() if _is_unset(arguments[k], path)}


@constructor(
    "foodweb.ecopath",
    tables=("groups", "diet", "stanza_groups", "stanzas", *_GRIDS),
    unpack=_of_model_file,
    formerly={"migration": False},
)
def ecopath(
    groups: TableSource,
    diet: TableSource | None = None,
    *,
    stanza_groups: TableSource | None = None,
    stanzas: TableSource | None = None,
    rescale_diets: bool = False,
    migration: bool = True,
    landings: TableSource | None = None,
    discards: TableSource | None = None,
    detritus_fate: TableSource | None = None,
    discard_fate: TableSource | None = None,
    other_production: TableSource | None = None,
) -> Ecopath:
    """Balance a food web: find the B, P/B, Q/B or EE that each group lacks.

    A web with EE above 1 is still returned: see its `balanced` and `message`.

    Args:
        groups: One row for each group, in Rpath's layout or with the columns group, type, B, PB,
            QB and EE, and any of PQ, BA, unassimilated, "landings <fleet>", "discards <fleet>",
            "fate <pool>", "detritus input", immigration, emigration and "emigration rate". A type
            between 0 and 1 is a mixotroph that makes that share of its intake itself.
            Or EwE's Basic input or Basic estimates, or a whole model as an .eiixml file.
        diet: Prey in rows and predators in columns, or the columns predator, prey and share.
            The prey "Import" is food from outside.
        stanza_groups: One row for each species that is split by age: species, K and Wmat.
        stanzas: One row for each stanza: species, group, first and last month, Z and leading.
        rescale_diets: Divide each diet by its sum, where otherwise a sum far from 1 is an error.
        migration: False leaves out the columns of immigration and emigration.
        landings: EwE's grid of that name, to go with its Basic input.
        discards: Likewise.
        detritus_fate: Likewise.
        discard_fate: Likewise.
        other_production: Likewise, for migration and biomass accumulation.
    """
    if (stanza_groups is None) != (stanzas is None):
        raise EcojaxError("Give both stanza_groups and stanzas, or neither.")
    if diet is None:
        raise EcojaxError("Give the diet table too. Only an .eiixml file holds both.")
    others = landings, discards, detritus_fate, discard_fate, other_production
    grids = {k: v if v is None else read_table(v) for k, v in zip(_GRIDS, others, strict=True)}
    diet = plain_diet(read_table(diet))
    given = read_groups(plain_groups(read_table(groups), diet, grids), migration)
    shares = read_diet(diet, given, rescale=rescale_diets)
    split = NO_STANZAS
    if stanza_groups is not None and stanzas is not None:
        split = read_stanzas(read_table(stanza_groups), read_table(stanzas), given)
    inputs, plan = plan_balance(given, {"diet": shares, **split.growth}, split.ages)
    _check_structure(given, inputs, plan, split.species)
    with np.errstate(divide="ignore", invalid="ignore"):
        state = balance(inputs, plan)
    _check_solution(given, state)
    _compare_with_given(given, state)
    names = dataclasses.replace(given.names, species=split.species)
    return Ecopath(names, inputs, plan, state, notes=tuple(given.notes))


def _check_structure(given: Groups, inputs: Inputs, plan: Plan, species: tuple[str, ...]) -> None:
    names = np.array(given.names.groups)
    fed = ~plan.consumer | (inputs.diet[-1] > 0)
    if inputs.autotrophy is not None:
        fed |= inputs.autotrophy > 0
    while (reached := fed | (inputs.diet[:-1][fed] > 0).any(0)).sum() > fed.sum():
        fed = reached
    try:
        looped = not fed.all() or (trophic_levels(inputs) < 1 - 1e-9).any()
    except np.linalg.LinAlgError:
        looped = True
    if looped:
        raise EcojaxError(
            f"{listing(names[~fed]) or 'Some groups'} eat only one another, so they have no "
            "trophic level. Add a producer or detritus to their diets."
        )
    pools = len(given.names.pools)
    if pools and np.abs(np.linalg.eigvals(inputs.fate[-pools:])).max() > 1 - 1e-9:
        raise EcojaxError(
            f"{given.place(len(names) - 1)}: the detritus pools pass all their surplus to one "
            "another. Let the fates of one of them sum to less than 1."
        )
    if plan.ages is not None:
        barren = ~(stable_cohorts(inputs, plan.ages).spawners > 0)
        for index in plan.ages.species[barren]:
            raise EcojaxError(
                f"{species[index]} never reaches Wmat, which is a share of the asymptotic weight. "
                "Lower Wmat, or raise K or the last age."
            )


def _check_solution(given: Groups, state: Balance) -> None:
    living = np.array(given.types) != "detritus"
    needed = {"biomass": living, "pb": living, "qb": np.array(given.types) == "consumer"}
    migrates = bool(given.values.keys() & {"immigration", "emigration_rate"})
    for field, applies in needed.items():
        values = getattr(state, field)
        wrong = np.flatnonzero(applies & ~(np.isfinite(values) & (values > 0)))
        if len(wrong):
            found = listing(f"{given.names.groups[group]} ({values[group]:.4g})" for group in wrong)
            raise EcojaxError(
                f"{given.place(wrong[0])}: the balance gives no positive {RATES[field]} for "
                f"{found}. That happens when nothing eats or catches a group, or when cannibalism "
                f"or other predators take more than EE allows. Give {RATES[field]} and leave EE "
                f"empty, or correct the diets{' or the migration' * migrates}."
            )
    if (state.ee[living] <= 1).all():  # otherwise an empty pool is only a symptom
        for group in np.flatnonzero(~(state.biomass > 0)).tolist():
            raise EcojaxError(
                f"{given.place(group)}: nothing flows into {given.names.groups[group]}, so it has "
                "no biomass. Give it one, send it remains or discards, or remove it."
            )


def _compare_with_given(given: Groups, state: Balance) -> None:
    """Values that were given but follow from the others: refuse a conflict, note a change."""
    names, stated = given.names.groups, given.values["ee"]
    for group in np.flatnonzero(np.abs(state.ee - stated) > _ROUNDED_EE).tolist():
        raise EcojaxError(
            f"{given.place(group)}: {names[group]} has EE = {stated[group]:g}, but its other "
            f"inputs imply {state.ee[group]:.4g}. Leave one of its B, PB and EE empty."
        )
    for group in np.flatnonzero(given.spare_rates).tolist():
        rate = given.values["emigration"][group] / state.biomass[group]
        if abs(given.spare_rates[group] / rate - 1) > _ROUNDED_RATE:
            raise EcojaxError(
                f"{given.place(group)}: the emigration of {names[group]} is {rate:.4g} times its "
                f"biomass, but its emigration rate is {given.spare_rates[group]:g}. Keep one."
            )
    solved = state._asdict() | {"pq": state.pb / np.where(state.qb > 0, state.qb, np.nan)}
    for field, label in RATES.items():
        old, new = given.values[field], solved[field]
        changed = np.flatnonzero(np.abs(new - old) > 1e-6 * np.abs(old))
        if len(changed):
            found = listing(f"{names[i]} ({new[i]:.6g}, not {old[i]:.6g})" for i in changed)
            given.notes.append(f"{label} follows from the other inputs for {found}.")
