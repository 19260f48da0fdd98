"""The phylogenetic level: species matched to a tree's tips, and the history that they share."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches

import numpy as np
from jaxtyping import Float, Int

from ecojax.core import EcojaxError, listing
from ecojax.meta.analysis.levels import PHYLOGENY, Level
from ecojax.meta.analysis.newick import Tree
from ecojax.tables import Table

_UNEVEN = 1e-3  # relative spread in the tips' depths that is more than rounding


def species_column(table: Table, tree: Tree, preferred: Sequence[str]) -> str:
    """The column with the most labels among the tips. Ties go to "species", then `preferred`."""
    tips = {_folded(tree.names[tip]) for tip in tree.tips} - {""}
    frame = table.unchecked_frame()
    matches = {
        name: len(tips & {_folded(str(label)) for label in frame.iloc[:, place].dropna().unique()})
        for place, name in enumerate(table.columns)
    }
    best = max(
        matches, key=lambda name: (matches[name], _folded(name) == "species", name in preferred)
    )
    if not matches[best]:
        examples = listing([f"'{tree.names[tip]}'" for tip in tree.tips], 3)
        raise table.error(
            None,
            None,
            f"no column holds the species of {tree.source}, which are {examples}. Spell them as "
            "the tree does, and name their column with species=.",
        )
    return best


def phylogenetic_level(table: Table, column: str, tree: Tree) -> tuple[Level, list[str]]:
    """The level, and notes on what was done with the tree."""
    labels = table.labels(column)
    nodes = _matched(table, column, tree)
    if len(nodes) < 2:
        raise table.error(None, column, "there is only one species. Leave out the tree.")
    notes = [f"The tips of {tree.source} are matched to column '{table.resolve(column)}'."]
    if unused := len(tree.tips) - len(nodes):
        notes.append(f"{unused:,} of its {len(tree.tips):,} tips have no data. The root is kept.")
    lengths = tree.lengths
    if np.isnan(lengths[1:]).all():
        lengths = _grafen_lengths(tree)
        notes.append("The tree has no branch lengths, so Grafen's (1989) are used.")
    elif (absent := np.flatnonzero(np.isnan(lengths[1:])) + 1).size:
        below = tree.tips[np.searchsorted(tree.tips, absent[0])]
        raise EcojaxError(
            f"{tree.source}: a branch that leads to '{tree.names[below]}' has no length "
            f"({len(absent)} in all). Give every branch a length, or none."
        )
    shared = _shared_history(tree, lengths, nodes)
    depths = np.diag(shared)
    if not depths.all():
        name = labels.levels[depths.argmin()]
        raise EcojaxError(f"{tree.source}: '{name}' is at the root. Give its branch a length.")
    if depths.min() < (1 - _UNEVEN) * depths.max():
        notes.append(
            f"The tree is not ultrametric: its tips lie {depths.min():.4g} to {depths.max():.4g} "
            "from the root. Covariances were scaled to correlations."
        )
    relatedness = shared / np.sqrt(np.outer(depths, depths))
    return Level(PHYLOGENY, labels.codes, labels.levels, relatedness), notes


def _folded(name: str) -> str:
    """Newick writes spaces as underscores. `fold` would match 'Poa sp.' to a tip 'Poa_sp' too."""
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name)).strip().casefold()


def _matched(table: Table, column: str, tree: Tree) -> Int[np.ndarray, " species"]:
    labels = table.labels(column)
    wanted = [_folded(label) for label in labels.levels]
    tips = [_folded(tree.names[tip]) for tip in tree.tips]
    nodes, in_tree, in_table = (
        dict(zip(tips, tree.tips, strict=True)),
        Counter(tips),
        Counter(wanted),
    )
    if absent := [code for code, name in enumerate(wanted) if name not in nodes]:
        row = int(np.isin(labels.codes, absent).argmax())
        close = get_close_matches(wanted[labels.codes[row]], nodes.keys() - set(wanted), n=1)
        guess = (
            f"Is '{table.cell(row, column)}' its '{tree.names[nodes[close[0]]]}'? " if close else ""
        )
        names = listing((f"'{labels.levels[code]}'" for code in absent), 30)
        raise table.error(
            row,
            column,
            f"{len(absent)} species missing from the tree ({tree.source}): {names}. {guess}"
            "Correct the spelling, add them to the tree, or remove their rows.",
        )
    for code, name in enumerate(wanted):
        if in_tree[name] > 1:
            raise EcojaxError(
                f"{tree.source}: {in_tree[name]} tips are called '{labels.levels[code]}'. Keep one."
            )
        if in_table[name] > 1:
            spellings = [f"'{label}'" for label in labels.levels if _folded(label) == name]
            message = f"{listing(spellings)} are the same tip of the tree. Spell them alike."
            raise table.error(int((labels.codes == code).argmax()), column, message)
    return np.array([nodes[name] for name in wanted])


def _grafen_lengths(tree: Tree) -> Float[np.ndarray, " nodes"]:
    """A node's height is one less than the number of tips below it."""
    below = np.bincount(tree.tips, minlength=len(tree.parents)).astype(float)
    for node in range(len(below) - 1, 0, -1):
        below[tree.parents[node]] += below[node]
    return below[tree.parents] - below


def _shared_history(
    tree: Tree, lengths: Float[np.ndarray, " nodes"], tips: Int[np.ndarray, " species"]
) -> Float[np.ndarray, "species species"]:
    """The distance from the root to the last common ancestor of each pair of tips."""
    depths = np.zeros(len(lengths))
    for node in range(1, len(depths)):
        depths[node] = depths[tree.parents[node]] + lengths[node]
    # In preorder, that ancestor is the shallowest parent of the nodes from one tip to the next.
    forks, order = depths[tree.parents], np.argsort(tips)
    ordered = tips[order]
    between = np.minimum.reduceat(forks[: ordered[-1] + 1], ordered[:-1] + 1)
    shared = np.diag(depths[tips])
    for place, species in enumerate(order[:-1]):
        later = order[place + 1 :]
        shared[species, later] = shared[later, species] = np.minimum.accumulate(between[place:])
    return shared
