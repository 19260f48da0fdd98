"""Reads seasons and visits from the headers of a wide table."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from ecojax.core import listing, suggestion
from ecojax.tables import Table
from ecojax.tables.lookalikes import is_typo, words

_SEPARATOR = r"[\W_]*"
_NUMBERED = re.compile(r"(?P<stem>\D*)(?P<first>\d+)(?:(?P<between>\D+)(?P<second>\d+))?")
_DETECTIONS = re.compile(r"y|det|dets|detect\w*|pres|presen\w+|seen|occ|occupied|states?|counts?")
_CONDITIONS = re.compile(r"rain\w*|wind\w*|cloud\w*|temp|snow|sun|moon|noise|effort|bait|lure")
_TYPOS = 0.1  # the share of cells that may be wrong in what was meant as detections


class Occasion(NamedTuple):
    """A column of detections. `tag` is the part of its header that holds the season and visit."""

    header: str
    season: str | None
    visit: str
    tag: str


def plain(text: str) -> str:
    """Lower case, with any run of separators as one `_`. `fold` would lose where words end."""
    return re.sub(r"[\W_]+", "_", text.casefold()).strip("_")


def by_pattern(table: Table, pattern: str) -> list[Occasion]:
    """The columns that match a pattern such as "det{season}{visit}"."""
    pieces = re.split(r"\{(season|visit)\}", pattern)
    literals, keys = pieces[::2], pieces[1::2]
    if "visit" not in keys or len(set(keys)) < len(keys) or re.search("[{}]", "".join(literals)):
        raise table.error(
            None,
            None,
            f"the pattern '{pattern}' must hold {{visit}} once, and may hold {{season}} once, as "
            "in 'det{season}_{visit}'.",
        )
    before, *between, after = (
        _SEPARATOR.join(map(re.escape, re.split(r"[\W_]+", text))) for text in literals
    )
    joined = between == [""]
    forms = {"visit": r"(?P<visit>\d+|[^\W\d_])", "season": r"(?P<season>.+?)"}
    if not joined:
        between = [part if plain(literals[1]) else r"[\W_]+" for part in between]
    tag = r"\d{2,}" if joined else "".join(between).join(forms[key] for key in keys)
    regex = re.compile(f"{before}(?P<tag>{tag}){after}", re.IGNORECASE)
    matches = [match for header in table.columns if (match := regex.fullmatch(header))]
    if not matches:
        message = (
            f"no column matches the pattern '{pattern}'. They are {listing(table.columns, 30)}."
        )
        raise table.error(None, None, message)
    if joined:
        parts = _split([match["tag"] for match in matches], visit_last=keys[1] == "visit")
    else:
        parts = [(match.groupdict().get("season"), match["visit"]) for match in matches]
    return [Occasion(m[0], *part, m["tag"]) for m, part in zip(matches, parts, strict=True)]


def detect(table: Table, name: str, seasons_wanted: bool, highest: int = 1) -> list[Occasion]:
    """The numbered columns called `name`, or by default the only such set of 0 to `highest`."""
    sets = numbered_sets(table)
    if plain(name) in sets:
        matches = sets[plain(name)]
    else:
        named = [[match[0] for match in found] for found in sets.values()]
        coded = [s for s in sets.values() if all(_is_coded(table, m[0], highest) for m in s)]
        if name == "y" and not coded:
            _refuse_typo(table, named, highest)
        if name != "y" or len(coded) != 1 or _CONDITIONS.fullmatch(words(coded[0][0][0])[0]):
            raise table.error(
                None,
                None,
                f"there is no column '{name}'. {suggestion(name, table.columns)} Name the "
                "detections with y=, or for a column for each visit give a pattern, as in "
                f"y='det{{season}}_{{visit}}'. {' '.join(table.notes)}".strip(),
            )
        (matches,) = coded
        _refuse_ambiguity(table, [m[0] for m in matches], named, highest)
    tags = [match[0][match.start("first") :] for match in matches]
    parts: Sequence[tuple[str | None, str]]
    if all(match["second"] for match in matches):
        parts = [(match["first"], match["second"]) for match in matches]
    elif all(tag.isdigit() for tag in tags) and _counts_up(tags):
        parts = [(None, tag) for tag in tags]
    elif all(tag.isdigit() and len(tag) > 1 for tag in tags):
        parts = _split(tags, visit_last=True)
    else:
        parts = []
    visits = defaultdict(list)
    for season, visit in parts:
        visits[season].append(visit)
    if not parts or not all(map(_counts_up, visits.values())):
        stem, season = matches[0]["stem"], "{season}" * seasons_wanted
        message = (
            f"the seasons and visits of {listing((m[0] for m in matches), 6)} cannot be told from "
            f"their names. Give a pattern, as in y='{stem}{season}{{visit}}'."
        )
        raise table.error(None, None, message)
    return [Occasion(m[0], *part, tag) for m, part, tag in zip(matches, parts, tags, strict=True)]


def has_visits(table: Table, name: str) -> bool:
    """Whether a planned survey has a column for each visit. No values can show that yet."""
    return "{" in name or any(
        stem == plain(name)
        or _DETECTIONS.fullmatch(stem)
        or all(table.missing(m[0]).all() for m in s)
        for stem, s in numbered_sets(table).items()
    )


def stem_of(header: str, tag: str) -> str | None:
    """What is left of a header that begins or ends with `tag`: 'date' of 'date_991'."""
    core = _SEPARATOR.join(map(re.escape, plain(tag).split("_")))
    ending = rf"(.*?[^\W\d_]){_SEPARATOR}{core}|(.*?\d)[\W_]+{core}|{core}{_SEPARATOR}([^\W\d_].*)"
    match = re.fullmatch(ending, header, re.IGNORECASE)
    return match and match[match.lastindex or 0]


def numbered_sets(table: Table) -> dict[str, list[re.Match[str]]]:
    families = defaultdict(list)
    for match in filter(None, map(_NUMBERED.fullmatch, table.columns)):
        families[plain(match["stem"])].append(match)
    return {stem: found for stem, found in families.items() if len(found) > 1}


def _counts_up(numbers: Sequence[str]) -> bool:
    return sorted(map(int, numbers)) == list(range(1, len(numbers) + 1))


def _miscoded(table: Table, name: str, highest: int) -> Bool[np.ndarray, " rows"]:
    """The cells that hold anything but a number from 0 to `highest`."""
    values = table.readable_numbers(name)
    coded = (values >= 0) & (values <= highest) & (values == values.round())
    return ~(coded | table.missing(name))


def _is_coded(table: Table, name: str, highest: int) -> bool:
    return table.is_numeric(name) and not _miscoded(table, name, highest).any()


def _is_nearly_coded(table: Table, names: Sequence[str], highest: int) -> bool:
    wrong = sum(int(_miscoded(table, name, highest).sum()) for name in names)
    filled = sum(int((~table.missing(name)).sum()) for name in names)
    return wrong <= max(1, _TYPOS * filled) and 2 * wrong < filled


def names_detections(header: str) -> bool:
    return any(map(_DETECTIONS.fullmatch, words(header)))


def _refuse_ambiguity(table: Table, chosen: list[str], sets: list[list[str]], highest: int) -> None:
    """The only clean set may be a covariate, if a typing error has spoilt the detections."""
    named = names_detections(chosen[0])
    numbered = {header for names in sets for header in names}
    for names in sets + [[header] for header in table.columns if header not in numbered]:
        if names == chosen or _CONDITIONS.fullmatch(words(names[0])[0]):
            continue
        nearly = _is_nearly_coded(table, names, highest)
        if len(names) == 1:
            likely = nearly and not named and names_detections(names[0])
        elif names_detections(names[0]):
            likely = nearly or not named
        else:
            likely = nearly and not named
        if likely:
            row, column = _first_typo(table, names, highest)
            typo = "" if row is None else f" Correct '{table.cell(row, column)}' if it is mistyped."
            raise table.error(
                row,
                column,
                f"the detections may be {listing(names, 4)} or {listing(chosen, 4)}.{typo} Name "
                f"the detections with y=, as in y='{names[0].rstrip('0123456789_. ')}'.",
            )


def _refuse_typo(table: Table, sets: list[list[str]], highest: int) -> None:
    """Name the cell that keeps the only likely set from being the detections."""
    likely = [names for names in sets if _is_nearly_coded(table, names, highest)]
    row, column = _first_typo(table, likely[0], highest) if len(likely) == 1 else (None, "")
    if row is not None:
        raise table.error(
            row,
            column,
            f"'{table.cell(row, column)}' is not a whole number from 0 to {highest}. Correct it, "
            f"or name the detections with y= if they are not {listing(likely[0], 4)}.",
        )


def _first_typo(table: Table, names: list[str], highest: int) -> tuple[int | None, str]:
    for name in names:
        if (wrong := _miscoded(table, name, highest)).any():
            return int(wrong.argmax()), name
    return None, names[0]


def unread(table: Table, occasions: Sequence[Occasion], highest: int) -> list[str]:
    """A note on columns that look like further visits, as dte3 does beside det1 and det2."""
    read = [occasion.header for occasion in occasions]
    stem, tags = words(read[0]), {occasion.tag for occasion in occasions}
    alike = [
        header
        for header in table.columns
        if header not in read
        and re.search(r"\d", header)
        and not any(stem_of(header, tag) for tag in tags)
        and (words(header)[0] == stem[0] or is_typo("".join(words(header)), "".join(stem)))
        and _is_nearly_coded(table, [header], highest)
    ]
    note = (
        f"{listing(map(repr, alike))} is not read as a visit. If it is one, name it like {read[0]}."
    )
    return [note] if alike else []


def _split(tags: Sequence[str], *, visit_last: bool) -> list[tuple[str | None, str]]:
    """Seasons and visits written together. The visit has one digit, unless some reach 10."""
    if not visit_last:
        return [(tag[1:], tag[0]) for tag in tags]
    if not any(tag.endswith("0") for tag in tags):
        shortest = min(map(len, tags))
        padded = shortest > 2 and all(tag[-2] == "0" for tag in tags)
        return [(tag[: -1 - padded], tag[-1 - padded :]) for tag in tags]
    lengths = {len(tag) for tag in tags}
    width = min(lengths) - (1 if len(lengths) > 1 else 2)
    return [(tag[:width], tag[width:]) for tag in tags]
