"""Reads diets, as a matrix of prey by predators or as a list of links."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from ecojax.core import listing
from ecojax.foodweb.ecopath.groups_table import Groups
from ecojax.foodweb.shared.names import locate, locate_rows, match
from ecojax.tables import Table
from ecojax.tables.checks import find_column, need_column
from ecojax.tables.named_matrix import read_matrix

_ROUNDING = 1e-3  # sums this close to one are used as they are
_UNREMARKABLE = 1e-6


def read_diet(
    table: Table, groups: Groups, *, rescale: bool
) -> Float[np.ndarray, "groups+1 groups"]:
    """The diets, checked. Remarks are added to the groups' notes."""
    groups.notes.extend(table.notes)
    listed = find_column(table, "predator", "consumer") and find_column(table, "prey", "food")
    diet = _from_links(table, groups) if listed else _from_matrix(table, groups)
    names, sums = groups.names.groups, diet.sum(0)
    consumer = np.array(groups.types) == "consumer"

    def described(chosen: np.ndarray) -> str:
        return listing((f"{names[j]} ({sums[j]:.6g})" for j in np.flatnonzero(chosen)), 60)

    if (eating := ~consumer & (sums > 0)).any():
        raise table.error(
            None,
            None,
            f"only consumers have a diet, but so do {described(eating)}. Change their type or "
            "empty their diet. A matrix has prey in rows and predators in columns.",
        )
    eaten = 1 - groups.values.get("autotrophy", np.zeros(len(sums)))
    if (partial := (np.abs(sums - eaten) <= _ROUNDING * eaten) & (eaten < 1 - 2 * _ROUNDING)).any():
        groups.notes.append(f"Diets read as shares of the whole intake: {described(partial)}.")
        diet = diet / np.where(partial, eaten, 1)
        sums = diet.sum(0)
    gap = np.abs(sums - 1) * consumer
    if (wrong := consumer & (sums == 0) if rescale else gap > _ROUNDING * (1 + 1e-9)).any():
        remedy = "Give them a diet." if rescale else "Correct them, or pass rescale_diets=True."
        raise table.error(None, None, f"these diets do not sum to 1: {described(wrong)}. {remedy}")
    if (rounded := gap > _UNREMARKABLE).any():
        outcome = "were rescaled to sum to 1" if rescale else "are used as they are"
        groups.notes.append(f"Diets with these sums {outcome}: {described(rounded)}.")
    return diet / np.where(consumer, sums, 1) if rescale else diet


def _from_links(table: Table, groups: Groups) -> np.ndarray:
    names = groups.names
    column = need_column(table, "share", "proportion", "fraction", "diet", "DC", "value", "percent")
    predators = locate_rows(
        table, need_column(table, "predator", "consumer"), names.groups, "group"
    )
    prey = locate_rows(table, need_column(table, "prey", "food"), names.prey, "group")
    diet = np.full((len(names.prey), len(names.groups)), np.nan)
    shares = table.numbers(column, required=True)
    for row, (i, j, share) in enumerate(zip(prey, predators, shares, strict=True)):
        link = f"{names.prey[i]} in the diet of {names.groups[j]}"
        if not np.isnan(diet[i, j]):
            raise table.error(row, None, f"{link} is given twice. Keep one row.")
        if share < 0:
            raise table.error(row, column, f"the share of {link} is negative. Correct it.")
        diet[i, j] = share
    return np.nan_to_num(diet)


def _from_matrix(table: Table, groups: Groups) -> np.ndarray:
    names = groups.names
    worded = (header for header in table.columns if not table.is_mostly_numeric(header))
    label = find_column(table, "prey", "group") or next(worded, table.columns[0])
    matrix = read_matrix(table, label)
    matrix = replace(matrix, headers=[header for header in matrix.headers if header != "row"])
    prey = locate_rows(table, label, names.prey, "group")
    predators = _predators(table, matrix.headers, groups)
    matrix.refuse_repeats(prey, predators)
    matrix.refuse(
        matrix.cells < 0, "the share of {row} in the diet of {column} is negative. Correct it."
    )
    diet = np.zeros((len(names.prey), len(names.groups)))
    diet[np.ix_(prey, predators)] = np.nan_to_num(matrix.cells)
    return diet


def _predators(table: Table, headers: Sequence[str], groups: Groups) -> list[int]:
    """By name. Rpath's layout goes by position, if no header contradicts that."""
    names = groups.names
    found = [match(header, names.groups) for header in headers]
    in_place = all(j in (None, position) for position, j in enumerate(found))
    if groups.rpath and None in found and in_place and len(headers) == len(names.living):
        guesses = (f"'{headers[j]}' as {names.living[j]}" for j, i in enumerate(found) if i is None)
        groups.notes.append(
            f"{table.source}: some headers name no group, and were read by position: "
            f"{listing(guesses)}."
        )
        return list(range(len(headers)))
    return [locate(h, names.groups, "group", table.place(None, h)) for h in headers]
