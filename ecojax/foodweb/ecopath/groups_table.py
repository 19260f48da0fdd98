"""Reads the table of groups, in Rpath's layout or the plain one."""

import re
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from ecojax.core import listing
from ecojax.foodweb.shared.names import IMPORT, WebNames, locate, match
from ecojax.tables import Table
from ecojax.tables.checks import find_column, need_column, optional_numbers
from ecojax.tables.names import letters

_TYPES = {
    **dict.fromkeys(("0", "consumer"), "consumer"),
    **dict.fromkeys(("mixotroph", "mixedproducer"), "mixotroph"),
    **dict.fromkeys(("1", "producer", "primaryproducer"), "producer"),
    **dict.fromkeys(("2", "detritus"), "detritus"),
    **dict.fromkeys(("3", "fleet", "fishery", "gear"), "fleet"),
}
_COLUMNS = {
    "biomass": ("B", "Biomass"),
    "pb": ("PB", "production/biomass"),
    "qb": ("QB", "consumption/biomass"),
    "ee": ("EE", "ecotrophic efficiency"),
    "pq": ("PQ", "ProdCons", "GE", "production/consumption"),
    "accumulation": ("BA", "BioAcc", "biomass accumulation", "accumulation"),
    "unassimilated": ("unassimilated", "Unassim", "GS", "unassimilated consumption"),
    "detritus_input": ("detritus input", "DetInput", "detritus import"),
}
# A web in which no group has one of these holds None for it.
_OPTIONAL = {
    "immigration": ("immigration", "Immig"),
    "emigration": ("emigration", "Emig"),
    "emigration_rate": ("emigration rate", "Emig rate"),
    "autotrophy": ("autotrophy",),
}
_UNKNOWABLE = ("biomass", "pb", "qb", "ee", "pq")
_MIGRATION = ("immigration", "emigration", "emigration_rate")
_UNITS = re.compile(r"\(.*\)")
_FLOW = re.compile(r"(landings?|catch|discards?|fate)(?:[\W_]+(.*))?", re.IGNORECASE)
_UNASSIMILATED = 0.2  # Ecopath's default
_ONLY_FLEET = "fishery"


@dataclass(frozen=True, eq=False)
class Groups:
    """The table's values in the order of `names.groups`. Unknown rates are NaN."""

    table: Table
    names: WebNames
    rows: list[int]
    types: list[str]  # a mixotroph is a consumer
    values: dict[str, np.ndarray]  # by field of `Inputs`
    notes: list[str]
    rpath: bool  # whether the layout is Rpath's, in which columns count by position
    spare_rates: Float[np.ndarray, " groups"]  # of emigration, where its flow was given too

    def place(self, group: int) -> str:
        return self.table.place(self.rows[group])


def read_groups(table: Table, migration: bool = True) -> Groups:
    name_column = need_column(table, "group", "group name", "name", "species", "taxon", "row")
    type_column = need_column(table, "type")
    labels = _labels(table, name_column)
    types = [_type(table, row, type_column, label) for row, label in enumerate(labels)]
    optional = {field: _with_units(table, *spellings) for field, spellings in _OPTIONAL.items()}
    optional |= {} if migration else dict.fromkeys(_MIGRATION)
    autotrophy = _autotrophy(table, type_column, optional["autotrophy"], labels, types)
    types = ["consumer" if kind == "mixotroph" else kind for kind in types]
    living = [row for row, kind in enumerate(types) if kind in ("consumer", "producer")]
    pools = [row for row, kind in enumerate(types) if kind == "detritus"]
    fleets = [row for row, kind in enumerate(types) if kind == "fleet"]
    if not living:
        raise table.error(None, type_column, "no group is a consumer or a producer. Add some.")
    names = WebNames(*(tuple(labels[row] for row in part) for part in (living, pools, fleets)))

    notes, rows = list(table.notes), living + pools
    headers = {field: find_column(table, *spellings) for field, spellings in _COLUMNS.items()}
    taken = {name_column, type_column, "row", *headers.values(), *optional.values()}
    rest = [header for header in table.columns if header not in taken]
    if rpath := _is_rpath(headers, rest, names):
        flows = _rpath_flows(table, rest, names)
    else:
        flows, names = _plain_flows(table, rest, names, notes)

    table = _without_fillers(table, headers, types, rpath, notes)

    def numbers(field: str, header: str | None) -> Float[np.ndarray, " rows"]:
        return _checked(table, field, header, labels, types)

    values = {field: numbers(field, header)[rows] for field, header in headers.items()}
    if headers["unassimilated"] is None:
        values["unassimilated"][:] = _UNASSIMILATED
        notes.append(f"{_UNASSIMILATED:.0%} of food is taken as unassimilated.")
    for field in ("accumulation", "unassimilated", "detritus_input"):
        values[field] = np.nan_to_num(values[field])
    values["unassimilated"] *= [types[row] == "consumer" for row in rows]
    matrices = {
        field: np.array([numbers(field, h) for h in columns]).reshape(-1, len(table)).T
        for field, columns in flows.items()
    }
    values |= {field: np.nan_to_num(matrices[field][rows]) for field in ("landings", "discards")}
    fate = _fates(table, matrices["fate"], labels, pools, notes, default=not any(flows["fate"]))
    values["fate"] = fate[rows]
    values["discard_fate"] = np.eye(1, len(pools)).repeat(len(names.fleets), 0)
    values["discard_fate"][: len(fleets)] = fate[fleets]
    found = {field: np.nan_to_num(numbers(field, optional[field])[rows]) for field in _MIGRATION}
    spare = found["emigration_rate"] * (found["emigration"] > 0)
    found |= {"emigration_rate": found["emigration_rate"] - spare, "autotrophy": autotrophy[rows]}
    values |= {field: given for field, given in found.items() if given.any()}
    return Groups(table, names, rows, [types[row] for row in rows], values, notes, rpath, spare)


def _without_fillers(
    table: Table, headers: dict[str, str | None], types: list[str], rpath: bool, notes: list[str]
) -> Table:
    """Zeros that stand for unknowns: in Rpath's layout, and for the B and PB of any pool."""
    given = {field: optional_numbers(table, headers[field]) for field in _UNKNOWABLE}
    kinds, filled = np.array(types), {}
    for field, values in given.items():
        zeros = (values == 0) & (rpath | (kinds == "detritus"))
        if field == "ee":  # which can truly be 0, and is needed only if B or PB is unknown
            zeros &= (given["biomass"] > 0) & (given["pb"] > 0)
        if (zeros & (kinds != "fleet")).any():
            filled[str(headers[field])] = np.where(zeros, np.nan, values)
    if filled:
        notes.append(f"{table.source}: Zeros were read as unknown in {listing(filled)}.")
    return table.assign(filled)


def _with_units(table: Table, *spellings: str) -> str | None:
    """The header that is one of these, perhaps with units after it as EwE writes them."""
    keys = [letters(spelling) for spelling in spellings]
    found = [header for header in table.columns if letters(_UNITS.sub("", header)) in keys]
    if len(found) > 1:
        raise table.error(None, found[1], f"it repeats '{found[0]}'. Keep one.")
    return found[0] if found else None


def _autotrophy(
    table: Table, type_column: str, column: str | None, labels: list[str], types: list[str]
) -> Float[np.ndarray, " rows"]:
    """From a fractional type, or from the column."""
    given, typed = optional_numbers(table, column), np.zeros(len(table))
    for row, (label, kind) in enumerate(zip(labels, types, strict=True)):
        if kind != "mixotroph":
            if given[row] not in (0, kind == "producer") and not np.isnan(given[row]):
                message = f"{label} is a {kind}. Make its type 'mixotroph', or empty the cell."
                raise table.error(row, column, message)
            continue
        fraction = _fraction(table.cell(row, type_column))
        typed[row] = given[row] if fraction is None else fraction
        if not 0 < typed[row] < 1 or abs(given[row] - typed[row]) > 1e-9:
            raise table.error(
                row,
                column or type_column,
                f"the mixotroph {label} needs one share between 0 and 1 for its own primary "
                "production. Give it as the type, or in a column 'autotrophy'.",
            )
    return typed


def _fraction(cell: str) -> float | None:
    try:
        return float(cell) if 0 < float(cell) < 1 else None
    except ValueError:
        return None


def _labels(table: Table, column: str) -> list[str]:
    labels = table.texts(column)
    seen = {IMPORT.casefold()}
    for row, label in enumerate(labels):
        if label.casefold() in seen:
            raise table.error(row, column, f"the name '{label}' is already taken. Rename it.")
        seen.add(label.casefold())
    return labels


def _type(table: Table, row: int, column: str, label: str) -> str:
    cell = table.cell(row, column)
    if _fraction(cell) is not None:
        return "mixotroph"
    try:
        key = f"{float(cell):g}"
    except ValueError:
        key = letters(cell)
    if key not in _TYPES:
        raise table.error(
            row,
            column,
            f"the type of {label} cannot be '{cell}'. Write consumer, producer, detritus or "
            "fleet, or 0 to 3 for these. A mixotroph's is a fraction between 0 and 1.",
        )
    return _TYPES[key]


def _is_rpath(headers: dict[str, str | None], rest: list[str], names: WebNames) -> bool:
    """Rpath's own headers, unless the further columns say what they hold."""
    spelt = (
        letters(headers["pq"]) == "prodcons" and letters(headers["detritus_input"]) == "detinput"
    )
    others = [h for h in rest if match(h, names.pools + names.fleets) is None]
    return spelt and not (others and len(others) == len(rest) and all(map(_FLOW.fullmatch, rest)))


def _rpath_flows(table: Table, rest: list[str], names: WebNames) -> dict[str, list[str | None]]:
    """Columns count by position, unless their headers are the names in another order."""
    pools, fleets = len(names.pools), len(names.fleets)
    if len(rest) != pools + 2 * fleets:
        raise table.error(
            None,
            None,
            f"after DetInput, Rpath's layout has a column for each of the {pools} detritus pools, "
            f"then landings and then discards for each of the {fleets} fleets, but there are "
            f"{len(rest)} columns: {listing(rest)}. Add or remove columns, or correct the types.",
        )
    discards = tuple(f"{fleet}.disc" for fleet in names.fleets)
    named = [match(name, rest) for name in names.pools + names.fleets + discards]
    order = range(len(rest)) if None in named else named
    columns: list[str | None] = [rest[position] for position in order if position is not None]
    return {
        "fate": columns[:pools],
        "landings": columns[pools : pools + fleets],
        "discards": columns[pools + fleets :],
    }


def _plain_flows(
    table: Table, rest: list[str], names: WebNames, notes: list[str]
) -> tuple[dict[str, list[str | None]], WebNames]:
    """Columns such as "landings trawlers". Without rows for fleets, they name the fleets."""
    found, unused = [], []
    for header in rest:
        if parts := _FLOW.fullmatch(header):
            field = {"d": "discards", "f": "fate"}.get(parts[1][0].lower(), "landings")
            found.append((header, field, (parts[2] or "").strip("() ")))
        else:
            unused.append(header)
    if unused:
        notes.append(f"{table.source}: these columns are not used: {listing(unused)}.")
    fleets = list(names.fleets)
    for header, field, owner in found if not fleets else ():
        if field != "fate" and match(owner or _ONLY_FLEET, fleets) is None:
            if match(owner or _ONLY_FLEET, names.groups) is not None:
                raise table.error(None, header, f"'{owner}' is a group. Name the fleet instead.")
            fleets.append(owner or _ONLY_FLEET)
    owners = {"fate": list(names.pools), "landings": fleets, "discards": fleets}
    flows: dict[str, list[str | None]] = {f: [None] * len(known) for f, known in owners.items()}
    for header, field, owner in found:
        known, what = owners[field], "detritus pool" if field == "fate" else "fleet"
        if not owner and len(known) > 1:
            raise table.error(None, header, f"name the {what}, as in '{header} {known[0]}'.")
        position = locate(owner or "".join(known), known, what, table.place(None, header))
        if flows[field][position] is not None:
            raise table.error(None, header, f"it repeats '{flows[field][position]}'. Keep one.")
        flows[field][position] = header
    return flows, WebNames(names.living, names.pools, tuple(fleets))


def _checked(
    table: Table, field: str, header: str | None, labels: list[str], types: list[str]
) -> Float[np.ndarray, " rows"]:
    values, kinds = optional_numbers(table, header), np.array(types)
    consumer, pool, fleet = kinds == "consumer", kinds == "detritus", kinds == "fleet"
    applies = {"qb": consumer, "pq": consumer, "ee": ~(pool | fleet)}.get(field, ~fleet)
    signed = field in ("accumulation", "emigration_rate")
    rules = [((values < 0) & (not signed), "it cannot be negative")]
    if field in _MIGRATION:
        rules.append(((pool | fleet) & (np.abs(values) > 0), "only living groups migrate"))
    if field in ("biomass", "pb", "qb", "pq"):
        rules.append((applies & (values == 0), "it must be above zero, or empty if unknown"))
    if field in ("ee", "pq", "unassimilated", "fate"):
        rules.append((applies & (values > 1), "it is a share, so it cannot exceed 1"))
    if field == "qb":
        rules.append(((kinds == "producer") & (values > 0), "only consumers eat"))
    if field == "detritus_input":
        rules.append((~pool & (values > 0), "only detritus pools take it"))
    if field in ("landings", "discards"):
        rules.append((fleet & (values > 0), "it belongs in the row of the group that is caught"))
    for wrong, rule in rules:
        if wrong.any():
            found = listing(f"{labels[row]} has {values[row]:g}" for row in np.flatnonzero(wrong))
            raise table.error(int(wrong.argmax()), header, f"{found}, but {rule}. Correct it.")
    return values if field == "fate" else np.where(applies, values, np.nan)


def _fates(
    table: Table,
    fate: np.ndarray,
    labels: list[str],
    pools: list[int],
    notes: list[str],
    *,
    default: bool,
) -> Float[np.ndarray, "rows pools"]:
    fate = np.nan_to_num(fate)
    if default and pools:
        fate[:, 0] = 1
        fate[pools] = 0
        if len(pools) > 1:
            notes.append(f"There are no 'fate' columns, so all remains go to {labels[pools[0]]}.")
    for row in np.flatnonzero(fate.sum(1) > 1.001).tolist():
        total = f"the detritus fates of {labels[row]} sum to {fate[row].sum():g}"
        raise table.error(row, None, f"{total}. Make them sum to 1 at most.")
    for pool, row in enumerate(pools):
        if fate[row, pool]:
            fate[row, pool] = 0
            notes.append(f"The surplus that {labels[row]} sends to itself leaves the system.")
    return fate
