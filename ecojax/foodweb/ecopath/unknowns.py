"""Decides which equation gives which unknown, or says which input is missing."""

import numpy as np

from ecojax.core import EcojaxError, listing
from ecojax.foodweb.ecopath.groups_table import Groups
from ecojax.likelihoods.webs.arrays import Ages, Inputs, Plan
from ecojax.likelihoods.webs.balance import linear_system

RATES = {"biomass": "B", "pb": "PB", "qb": "QB", "ee": "EE", "pq": "PQ"}
_POOL_TURNOVER = 0.5  # per year, for a pool with neither B nor P/B
_INDEPENDENT = 1e-10


def plan_balance(
    groups: Groups, rest: dict[str, np.ndarray], ages: Ages | None
) -> tuple[Inputs, Plan]:
    """The inputs, made of the groups' values and the `rest`, and the way to solve them."""
    types = np.array(groups.types)
    consumer, pool = types == "consumer", types == "detritus"
    empty = {field: np.isnan(groups.values[field]) for field in RATES}
    values = groups.values | {f: np.where(empty[f], 1.0, groups.values[f]) for f in RATES}
    values["pb"][pool & empty["pb"]] = _POOL_TURNOVER
    inputs = Inputs(**values, **rest)

    everyone = np.arange(len(types))
    leader = everyone.copy()
    if ages is not None:
        leader[ages.group] = ages.group[ages.leading]
    leads = leader == everyone
    pb_from_pq = empty["pb"] & ~empty["qb"] & ~empty["pq"]
    qb_from_pq = empty["qb"] & ~empty["pq"] & leads
    unknown = {
        "biomass": empty["biomass"] & ~pool & leads,
        "pb": empty["pb"] & ~pool & ~pb_from_pq,
        "qb": empty["qb"] & consumer & ~qb_from_pq & leads,
    }
    for group in np.flatnonzero(unknown["biomass"] & unknown["pb"]).tolist():
        raise _missing(groups, group, "both B and PB", "Give one of them.")
    for group in np.flatnonzero(unknown["qb"] & np.isin(everyone, leader[~leads])).tolist():
        raise _missing(groups, group, "QB", "A leading stanza needs it, or PQ.")

    slots = [
        (field, group) for field, mask in unknown.items() for group in np.flatnonzero(mask).tolist()
    ]

    def slots_of(wanted: str) -> np.ndarray:
        columns = [(leader == group) & (field == wanted) for field, group in slots]
        return np.array(columns, dtype=float).reshape(len(slots), len(types)).T

    biomass_slots, pb_slots = slots_of("biomass"), slots_of("pb")
    follows = biomass_slots * ~unknown["qb"][:, None] + pb_slots * qb_from_pq[:, None]
    plan = Plan(
        consumer=consumer,
        producer=types == "producer",
        pb_from_pq=pb_from_pq,
        qb_from_pq=qb_from_pq,
        pool_biomass_given=pool & ~empty["biomass"],
        biomass_slots=biomass_slots,
        pb_slots=pb_slots,
        consumption_slots=follows + slots_of("qb"),
        equations=np.zeros((0, len(types))),
        ages=ages,
    )
    if not slots:
        return inputs, plan
    # A group's equation is used for its own unknown first, and for a predator's only if needed.
    own = (biomass_slots + pb_slots).any(1)
    candidates = sorted(
        np.flatnonzero(~empty["ee"]).tolist(), key=lambda row: (not own[row], not leads[row])
    )
    chosen, loose = _independent_rows(linear_system(inputs, plan)[0], candidates)
    if len(chosen) < len(slots):
        raise _underdetermined(groups, [slots[slot] for slot in np.flatnonzero(loose)])
    return inputs, plan._replace(equations=np.eye(len(types))[chosen])


def _independent_rows(matrix: np.ndarray, candidates: list[int]) -> tuple[list[int], np.ndarray]:
    """Rows that each add something, and which unknowns they leave undetermined."""
    sizes = np.abs(matrix[candidates]).max(0, initial=0)
    matrix = matrix / np.where(sizes > 0, sizes, 1)
    free, chosen = np.eye(matrix.shape[1]), []  # projects on what is still undetermined
    for row in candidates:
        new = free @ (free @ matrix[row])
        if np.linalg.norm(new) > _INDEPENDENT * np.linalg.norm(matrix[row]):
            free -= np.outer(new, new) / (new @ new)
            chosen.append(row)
    return chosen, np.diag(free) > _INDEPENDENT


def _underdetermined(groups: Groups, loose: list[tuple[str, int]]) -> EcojaxError:
    """Blames the groups that lack most, since the other unknowns only depend on theirs."""
    no_ee = np.isnan(groups.values["ee"])
    lacking = [(field, group) for field, group in loose if field == "qb" or no_ee[group]]
    parts = []
    for field, group in lacking or loose:
        name = groups.names.groups[group]
        if field == "qb":
            parts.append(f"{name} lacks QB: give it or PQ, or B, PB and EE for one of its prey")
        elif no_ee[group]:
            parts.append(f"{name} lacks both {RATES[field]} and EE: give one of them")
        else:
            parts.append(f"{RATES[field]} of {name} does not follow from its EE: give it instead")
    place = groups.place((lacking or loose)[0][1])
    return EcojaxError(f"{place}: the web is underdetermined. {listing(parts, 30)}.")


def _missing(groups: Groups, group: int, what: str, remedy: str) -> EcojaxError:
    name = groups.names.groups[group]
    return EcojaxError(
        f"{groups.place(group)}: the web is underdetermined. {name} lacks {what}. {remedy}"
    )
