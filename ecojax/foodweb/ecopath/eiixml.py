"""An EwE model in one .eiixml file, as the tables that `ecopath` takes."""

import csv
from pathlib import Path
from xml.parsers import expat

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ecojax.core import EcojaxError, listing
from ecojax.foodweb.ecopath.ewe_grids import amounts, known_ee
from ecojax.foodweb.shared.names import IMPORT
from ecojax.tables import Table, limits, read_table

MOST_BYTES = 5 * 10**8  # with the maps and time series that such a file may also hold
_UNKNOWN = -9999
_WANTED = (
    *("EcopathGroup", "EcopathDietComp", "EcopathFleet", "EcopathCatch", "EcopathDiscardFate"),
    *("Stanza", "StanzaLifeStage"),
)
_COLUMNS = {
    **{"type": "Type", "B": "Biomass", "PB": "ProdBiom", "QB": "ConsBiom", "PQ": "ProdCons"},
    **{"unassimilated": "Unassim", "detritus input": "DtImports", "immigration": "Immigration"},
    "emigration": "Emigration",
}
_REMEDY = "Export the model from EwE again."


def read_eiixml(path: Path) -> dict[str, Table | None]:
    """By the names of `ecopath`'s arguments. Scenarios, maps and time series are not read."""
    found = _tables(path)
    for name in {"EcopathGroup", "EcopathDietComp"} - found.keys():
        raise EcojaxError(f"{path.name}: the table {name} is absent or empty. {_REMEDY}")
    groups = _in_order(found["EcopathGroup"])
    made = {"groups": _groups(found, groups), "diet": _diet(found["EcopathDietComp"], groups)}
    if "Stanza" in found and "StanzaLifeStage" in found:
        made |= _stanzas(found["Stanza"], found["StanzaLifeStage"], groups)
    return dict.fromkeys(("stanza_groups", "stanzas")) | {
        key: read_table(frame, name=f"{path.name} ({key})") for key, frame in made.items()
    }


def _tables(path: Path) -> dict[str, Table]:
    """The tables that Ecopath needs. Their rows are known by their lines in the file."""
    parser = expat.ParserCreate()
    headers: dict[str, list[str]] = {}
    rows: dict[str, list[tuple[int, list[str]]]] = {}
    inside: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        inside.append(attributes.get("Name", "") if tag == "Table" else tag)
        if tag == "Table" and inside[-1] in _WANTED:
            names = attributes.get("Columns", "").split(",")
            headers[inside[-1]] = [name.partition(":")[0] for name in names]
        elif tag == "Row" and inside[-2:-1] and inside[-2] in headers:
            rows.setdefault(inside[-2], []).append((parser.CurrentLineNumber, []))

    def text(piece: str) -> None:
        if inside[-1] == "Row" and inside[-2:-1] and inside[-2] in headers:
            rows[inside[-2]][-1][1].append(piece)

    def refuse(*_: object) -> None:  # whose entities could swell a small file without limit
        raise EcojaxError(f"{path.name}: EwE writes no DOCTYPE, but this file has one. {_REMEDY}")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: inside.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text, refuse
    try:
        if path.stat().st_size > MOST_BYTES:
            raise EcojaxError(
                f"{path.name}: the file is over the limit of {MOST_BYTES:,} bytes. Export the "
                "model without its Ecospace scenarios."
            )
        with path.open("rb") as file:
            parser.ParseFile(file)
    except OSError as error:
        raise EcojaxError(f"{path}: the file cannot be read ({error.strerror}).") from error
    except EcojaxError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise EcojaxError(f"{path.name}: this is not whole XML ({error}). {_REMEDY}") from error
    return {name: _table(path.name, headers[name], own) for name, own in rows.items()}


def _table(source: str, header: list[str], rows: list[tuple[int, list[str]]]) -> Table:
    limits.check_table_size(source, len(rows), len(header))
    cells = []
    for line, pieces in rows:
        try:
            cells.append(next(csv.reader([" ".join("".join(pieces).split())]), []))
        except csv.Error:
            cells.append([])
        if len(cells[-1]) != len(header):
            raise EcojaxError(
                f"{source}, row {line}: there are {len(cells[-1])} cells but {len(header)} "
                f"columns. {_REMEDY}"
            )
    frame = pd.DataFrame(cells, [line for line, _ in rows], header, dtype=object)
    return read_table(frame, name=source, decimal=".")


def _in_order(table: Table) -> Table:
    return table.take(np.argsort(table.numbers("Sequence", required=True), kind="stable"))


def _numbers(table: Table, column: str) -> Float[np.ndarray, " rows"]:
    """Older versions of EwE lack some columns."""
    values = table.numbers(column) if table.has(column) else np.full(len(table), np.nan)
    return np.where(values == _UNKNOWN, np.nan, values)


def _places(table: Table, column: str, owners: Table, key: str) -> Int[np.ndarray, " rows"]:
    """The row of `owners` that each ID stands for."""
    known = pd.Index(owners.numbers(key, required=True))
    owners.refuse(known.duplicated(), key, f"the ID {{}} is used twice. {_REMEDY}")
    places = known.get_indexer(table.numbers(column, required=True))
    table.refuse(places < 0, column, f"nothing has the ID {{}}. {_REMEDY}")
    return places


def _matrix(table: Table, values: np.ndarray, *axes: tuple[str, Table, str]) -> np.ndarray:
    places = [_places(table, *axis) for axis in axes]
    twice = pd.MultiIndex.from_arrays(places).duplicated()
    table.refuse(twice, None, f"an earlier row has the same pair of IDs. {_REMEDY}")
    matrix = np.zeros([len(owners) for _, owners, _ in axes])
    matrix[tuple(places)] = np.nan_to_num(values)
    return matrix


def _groups(found: dict[str, Table], groups: Table) -> pd.DataFrame:
    """In the plain layout, with a row for each fleet. `Biomass` is over the whole area."""
    names, links = groups.texts("GroupName"), found["EcopathDietComp"]
    own = {key: _numbers(groups, column) for key, column in _COLUMNS.items()}
    own["EE"] = known_ee(_numbers(groups, "EcoEfficiency"), _numbers(groups, "OtherMort"))
    given, rates = (_numbers(groups, column) for column in ("BiomAcc", "BiomAccRate"))
    own["BA"] = amounts(groups, "BiomAccRate", given, rates, own["B"])
    own["emigration rate"] = np.where(own["emigration"] > 0, 0, _numbers(groups, "EmigRate"))
    pools = np.flatnonzero(own["type"] == 2)
    group = ("GroupID", groups, "GroupID")
    pairs = ("PredID", *group[1:]), ("PreyID", *group[1:])
    fates = _matrix(links, _numbers(links, "DetritusFate"), *pairs)
    parts = [pd.DataFrame({"group": names, **own}, groups.row_numbers())]
    if "EcopathFleet" in found:
        fleets = _in_order(found["EcopathFleet"])
        fleet, labels = ("FleetID", fleets, "FleetID"), fleets.texts("FleetName")
        if (catches := found.get("EcopathCatch")) is not None:
            dying = np.nan_to_num(_numbers(catches, "DiscardMortality"), nan=1)
            landed, discarded = _numbers(catches, "Landing"), _numbers(catches, "Discards") * dying
            for kind, values in (("landings", landed), ("discards", discarded)):
                headers = [f"{kind} {label}" for label in labels]
                parts[0][headers] = _matrix(catches, values, group, fleet)
        thrown = np.zeros((len(fleets), len(groups)))
        if (sent := found.get("EcopathDiscardFate")) is not None:
            thrown = _matrix(sent, _numbers(sent, "DiscardFate"), fleet, group)
        fates = np.vstack([fates, thrown])
        parts.append(pd.DataFrame({"group": labels, "type": 3.0}, fleets.row_numbers()))
    shares = {f"fate {names[pool]}": fates[:, pool] for pool in pools}
    return pd.concat(parts).assign(**shares)


def _diet(links: Table, groups: Table) -> pd.DataFrame:
    names = groups.texts("GroupName")
    pairs = ((column, groups, "GroupID") for column in ("PreyID", "PredID"))
    shares = np.vstack(
        [_matrix(links, _numbers(links, "Diet"), *pairs), _numbers(groups, "ImpVar")]
    )
    shares[:, _numbers(groups, "Type") >= 1] = 0  # EwE keeps fillers for those that do not eat
    return pd.DataFrame(shares, pd.Index([*names, IMPORT], name="prey"), names)


def _stanzas(species: Table, stages: Table, groups: Table) -> dict[str, pd.DataFrame]:
    owner = _places(stages, "StanzaID", species, "StanzaID")
    group = _places(stages, "GroupID", groups, "GroupID")
    names, order = np.array(species.texts("StanzaName")), stages.numbers("Sequence", required=True)
    leads = order == _numbers(species, "LeadingLifeStage")[owner]
    if len(unled := np.setdiff1d(owner, owner[leads])):
        message = f"no stanza of {listing(names[unled])} leads. Choose one in EwE."
        raise species.error(int(unled[0]), "LeadingLifeStage", message)
    growth = np.full(len(species), np.nan)
    growth[owner[leads]] = _numbers(groups, "vbK")[group[leads]]
    shared = {"Wmat": "WmatWinf", "BAB": "BABsplit", "RecPower": "RecPower"}
    by_species = {"species": names, "K": growth} | {
        k: _numbers(species, c) for k, c in shared.items()
    }
    by_stage = {
        "species": names[owner],
        "group": np.array(groups.texts("GroupName"))[group],
        "first": _numbers(stages, "AgeStart"),
        "Z": _numbers(stages, "Mortality"),
        "leading": leads,
    }
    return {
        "stanza_groups": pd.DataFrame(by_species, species.row_numbers()),
        "stanzas": pd.DataFrame(by_stage, stages.row_numbers()),
    }
