"""Headers that were probably meant as a column which a reader can do without."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ecojax.core import listing
from ecojax.tables.table import Table

_BRACKETS = re.compile(r"[(\[].*")
_WORD = re.compile(r"[^\W\d_]+")
# Words that qualify a header without changing what it holds.
_FILLER = re.compile(r"id|no|nr|num|number|name|label|code|of|the|k?m|nmi?|ha|sq|k?g|mg")


@dataclass(frozen=True)
class Role:
    """An optional column: what follows if it is absent, and its other names in the field."""

    name: str
    without: str
    synonyms: Sequence[str] = ()
    remedy: str = "rename it"


def lookalike_notes(table: Table, *roles: Role, taken: Collection[str | None] = ()) -> list[str]:
    """A note for each absent column that a header resembles. `taken` have another use."""
    notes = []
    for role in roles:
        if not table.has(role.name) and (
            found := lookalikes(table, role.name, *role.synonyms, taken=taken)
        ):
            remedy = role.remedy.replace("{}", found[0])
            notes.append(
                f"{listing(map(repr, found))} is not read as '{role.name}', so {role.without}. "
                f"If it should be, {remedy}."
            )
    return notes


def lookalikes(
    table: Table, name: str, *synonyms: str, taken: Collection[str | None] = ()
) -> list[str]:
    """The headers that end in `name`, as "Cluster size" does, or are it or a synonym, or nearly."""
    used = {table.resolve(other) for other in taken if other and table.has(other)}
    own, forms = words(name), [words(text) for text in (name, *synonyms)]

    def resembles(found: list[str]) -> bool:
        return found[-len(own) :] == own or any(
            sorted(found) == sorted(form) or is_typo("".join(found), "".join(form))
            for form in forms
        )

    return [header for header in table.columns if header not in used and resembles(words(header))]


def words(header: str) -> list[str]:
    """What a header says, less its units and digits: ["study", "area"] of "StudyArea (km2)"."""
    text = _BRACKETS.sub("", unicodedata.normalize("NFKC", header))
    found = _WORD.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())
    return [word for word in found if not _FILLER.fullmatch(word)] or found or [header]


def is_typo(typed: str, meant: str) -> bool:
    """Whether the two differ by no more than a plural, or a letter added, lost or moved.

    One letter for another makes too many short words alike, such as "site" and "size".
    """
    if typed.removesuffix("s") == meant.removesuffix("s"):
        return True
    short, long = sorted((typed, meant), key=len)
    if len(long) == len(short) + 1:
        return len(long) > 3 and any(long[:i] + long[i + 1 :] == short for i in range(len(long)))
    if len(long) != len(short) or len(long) < 3:
        return False
    differing = sum(one != other for one, other in zip(long, short, strict=True))
    return (differing == 2 and sorted(long) == sorted(short)) or (differing == 1 and len(long) > 4)
