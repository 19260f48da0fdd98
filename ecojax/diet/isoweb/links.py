"""Reads who eats whom, as a list of links or a matrix, and checks that it is a food web."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from ecojax.core import listing
from ecojax.diet.shared.names import DietNames, companion, reachable
from ecojax.tables import Table
from ecojax.tables.checks import first_column
from ecojax.tables.lookalikes import Role, lookalike_notes
from ecojax.tables.named_matrix import repeats

_LAYOUTS = (
    "Give a list with the columns 'consumer' and 'prey', or a matrix of 0 and 1 with prey in rows "
    "and consumers in columns."
)
_BINARY = "write 1 for a link, and 0 or nothing for none."
_OPTIONAL = (
    Role("link", "every row is a link", ["linked", "eats"]),
    Role("prior", "every link has a weight of 1", ["prior weight", "weight", "alpha"]),
)


@dataclass(frozen=True, eq=False)
class Links:
    """Square arrays with consumers in rows."""

    eats: Bool[np.ndarray, "consumer prey"]
    prior: Float[np.ndarray, "consumer prey"]  # Dirichlet weights
    enrichment: Float[np.ndarray, "isotopes consumer prey"]  # NaN unless the table gives it
    declared: Bool[np.ndarray, " species"]  # those that the table lists as consumers


def read_links(
    table: Table, names: DietNames, isotopes: Mapping[str, str], notes: list[str]
) -> Links:
    """Species that have no samples are added to `names`."""
    consumer = first_column(table, ("consumer", "predator"))
    prey = first_column(table, ("prey", "resource", "food"))
    if consumer and prey and not _is_binary(table, consumer):
        unread = lookalike_notes(table, *_OPTIONAL, taken=[consumer, prey])
        for isotope, header in isotopes.items():
            if not companion(table, (isotope, header), "enrichment"):
                others = [f"{isotope} {word}" for word in ("TEF", "TDF", "fractionation")]
                role = Role(f"{isotope} enrichment", "links have none of their own", others)
                read = [companion(table, stems, "enrichment") for stems in isotopes.items()]
                unread += lookalike_notes(table, role, taken=read)
        notes += unread
        return _from_list(table, consumer, prey, names, isotopes)
    matrix, rows, columns = names.add_matrix(table, notes, _LAYOUTS)
    cells, size = np.nan_to_num(matrix.cells), len(names.spellings)
    matrix.refuse((cells != 0) & (cells != 1), _BINARY)
    eats, declared = np.zeros((size, size), dtype=bool), np.zeros(size, dtype=bool)
    eats[np.ix_(columns, rows)] = cells.T == 1
    # A matrix with a column for every species has empty ones for its sources.
    declared[columns] = not set(rows) <= set(columns)
    return Links(eats, eats.astype(float), np.full((len(isotopes), size, size), np.nan), declared)


def check_web(table: Table, links: Links, names: DietNames, sources: Sequence[str] | None) -> None:
    fed, eaten = links.eats.sum(1) > 0, links.eats.sum(0) > 0
    consumer = links.declared | ~eaten
    if sources is not None:
        given = [sources] if isinstance(sources, str) else sources
        named = [names.locate(str(name), "species", "sources") for name in given]
        consumer = ~np.isin(np.arange(len(fed)), named) | ~eaten
        if wrong := names.chosen(fed & np.isin(np.arange(len(fed)), named)):
            raise table.error(
                None,
                None,
                f"these sources have prey: {listing(wrong)}. Remove the links, or take them out "
                "of `sources`. A matrix has prey in rows and consumers in columns.",
            )
    if hungry := names.chosen(consumer & ~fed):
        raise table.error(
            None,
            None,
            f"there is no prey for {listing(hungry)}. Give every consumer something to eat and "
            "every source something that eats it, spell each name as in the samples, or remove "
            "the species from both tables.",
        )
    if stranded := names.chosen(~(reachable(links.eats) & ~fed).any(1)):
        raise table.error(
            None,
            None,
            f"no food chain leads from {listing(stranded)} down to a source, which is a species "
            "without prey. Add the missing links.",
        )


def _is_binary(table: Table, column: str) -> bool:
    """Tells a matrix with a species called "consumer" from a list of numbered species."""
    if len(table.columns) == 2 or not table.is_numeric(column):
        return False
    return bool(np.isin(np.nan_to_num(table.numbers(column)), (0, 1)).all())


def _from_list(
    table: Table, consumer: str, prey: str, names: DietNames, isotopes: Mapping[str, str]
) -> Links:
    (listed,) = names.add_columns(table, consumer)
    kept = ~table.missing(prey)
    if table.has("link"):
        flags = np.nan_to_num(table.numbers("link"))
        table.refuse((flags != 0) & (flags != 1), "link", _BINARY)
        kept &= flags == 1
    table = table.take(kept)
    pairs = names.add_columns(table, consumer, prey)
    for row in repeats(pairs.T):
        raise table.error(row, None, "this link is given twice. Keep one row.")
    size, place = len(names.spellings), tuple(pairs)
    prior, enrichment = np.zeros((size, size)), np.full((len(isotopes), size, size), np.nan)
    weights = table.numbers("prior") if table.has("prior") else np.ones(len(table))
    table.refuse(weights <= 0, "prior", "a Dirichlet weight must be above zero.")
    prior[place] = np.nan_to_num(weights, nan=1)
    for values, stems in zip(enrichment, isotopes.items(), strict=True):
        if column := companion(table, stems, "enrichment"):
            values[place] = table.numbers(column)
    return Links(prior > 0, prior, enrichment, np.isin(np.arange(size), listed))
