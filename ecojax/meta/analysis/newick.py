"""Trees in Newick format.

The `newick` package recurses, so it fails on a tree some 500 nodes deep. It also rejects names
with spaces, and its errors give no place.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, nan
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from ecojax.core import EcojaxError
from ecojax.tables.encodings import detect_encoding

_TOKEN = re.compile(
    r"""\s+|\[[^\]]*\]
    |(?P<token>[(),:;] | '(?:[^']|'')*' | "[^"]*" | [^(),:;\[\]'"\s][^(),:;\[\]\r\n]*)
    |(?P<stray>.)""",
    re.VERBOSE,
)
_MOST_BYTES = 2**28


@dataclass(frozen=True, eq=False)
class Tree:
    """Nodes in preorder, from the root. Each clade is thus a run of consecutive nodes."""

    source: str
    parents: Int[np.ndarray, " nodes"]
    lengths: Float[np.ndarray, " nodes"]  # of the branch above; NaN if it is not given
    names: tuple[str, ...]

    @property
    def tips(self) -> Int[np.ndarray, " tips"]:
        return np.setdiff1d(np.arange(len(self.parents)), self.parents)


def tree_text(tree: object) -> dict[str, str]:
    """The `source` and `text` of a tree, which is the form in which a saved fit holds it."""
    if isinstance(tree, Mapping) and tree.keys() == {"source", "text"}:
        return dict(tree)
    if not isinstance(tree, str | os.PathLike):
        raise EcojaxError(
            f"tree must be a Newick file or Newick text, not a {type(tree).__name__}."
        )
    path = Path(os.path.expanduser(os.fsdecode(tree)))  # noqa: PTH111 (never raises)
    is_file = os.path.isfile(path)  # noqa: PTH113 (long text is no error)
    if not is_file and isinstance(tree, str) and tree.lstrip().startswith(("(", "[")):
        return {"source": "tree", "text": tree}
    if not is_file:
        raise EcojaxError(f"{str(path)[:200]}: there is no such file. Check the path of the tree.")
    if path.stat().st_size > _MOST_BYTES:
        raise EcojaxError(f"{path.name}: the file is too large. Keep only one tree in it.")
    try:
        return {"source": path.name, "text": path.read_text(detect_encoding(path, None, []))}
    except (OSError, UnicodeError, EcojaxError) as error:
        raise EcojaxError(
            f"{path.name}: the tree cannot be read. Check its permissions, and save it as UTF-8 "
            "text in Newick format."
        ) from error


def parse(source: str, text: str) -> Tree:
    def error(offset: int, problem: str) -> EcojaxError:
        line, column = text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset)
        return EcojaxError(f"{source}, line {line}, character {column}: {problem}")

    if text.lstrip().upper().startswith("#NEXUS"):
        raise EcojaxError(f"{source}: this is a NEXUS file. Save the tree in Newick format.")
    parents, lengths, names = [-1], [nan], [""]
    node, last = 0, "start"  # the kind of the token before
    for match in _TOKEN.finditer(text):
        token, offset = (match["token"] or match["stray"] or "").strip(), match.start()
        if not token:
            continue
        if match["stray"]:
            raise error(offset, f"{token} has no partner. Close the quotation or comment.")
        if last == ";":
            raise error(offset, "there is more after the final ';'. Keep one tree in the file.")
        if last == ":":
            lengths[node], last = _length(token), "length"
            if not 0 <= lengths[node] < inf:
                raise error(offset, f"'{token[:40]}' is not a branch length. Give a number >= 0.")
            continue
        if token in ",)" and node == 0:
            raise error(offset, f"'{token}' is outside all brackets. Check that they balance.")
        if (token == "(" and last in ("start", "(", ",")) or token == ",":
            parents.append(node if token == "(" else parents[node])
            lengths.append(nan)
            names.append("")
            node = len(parents) - 1
        elif token == ")":
            node = parents[node]
        elif token[0] not in "(:;" and last in ("(", ",", ")"):
            names[node], token = _unquoted(token), "name"
        elif token != ";" and (token != ":" or last == "length"):
            raise error(offset, f"'{token[:40]}' is out of place. A tree reads ((a:1,b:1):1,c:2);")
        last = token
    if node != 0 or last == ":" or len(parents) == 1:
        raise error(len(text), "the tree is incomplete. Check that its brackets balance.")
    return Tree(source, np.array(parents), np.array(lengths), tuple(names))


def _length(token: str) -> float:
    try:
        return float(token)
    except ValueError:
        return nan


def _unquoted(token: str) -> str:
    return token[1:-1].replace("''", "'") if token[0] in "'\"" else token
