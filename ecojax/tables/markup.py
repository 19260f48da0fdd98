"""Tables for people to read: Markdown, LaTeX and HTML. Users' text is escaped here."""

import re
from collections.abc import Callable
from html import escape
from numbers import Number
from typing import NamedTuple

import pandas as pd

_MARKDOWN = re.compile(r"[\\`*\[\]<>|&~$!#]|(?<!\w)_|_(?!\w)|__")
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\\": r"\textbackslash{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"[": "{[}", "*": "{*}"}  # which the end of the row before would take for its options
)


class _Column(NamedTuple):
    header: str
    cells: list[str]
    numeric: bool
    labels: bool


def as_markdown(frame: pd.DataFrame, index: bool = True, digits: int = 4) -> str:
    columns = _columns(frame, index, digits, _markdown_text)
    rule = ["---:" if column.numeric else ":---" for column in columns]
    rows = [[column.header for column in columns], rule, *_rows(columns)]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def as_latex(frame: pd.DataFrame, index: bool = True, digits: int = 4) -> str:
    """A `tabular` with the rules of booktabs."""
    columns = _columns(frame, index, digits, lambda text: text.translate(_LATEX))
    columns = [
        column._replace(cells=[*map(_latex_number, column.cells)]) if column.numeric else column
        for column in columns
    ]
    rows = [[column.header for column in columns], *_rows(columns)]
    header, *body = (" & ".join(row) + r" \\" for row in rows)
    sides = "".join("r" if column.numeric else "l" for column in columns)
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule", header, r"\midrule", *body]
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def as_html(frame: pd.DataFrame, index: bool = True, digits: int = 4) -> str:
    header, body = [], []
    for column in _columns(frame, index, digits, escape):
        side, tag = ' class="number"' * column.numeric, "th" if column.labels else "td"
        header.append(f"<th{side}>{column.header}</th>")
        body.append([f"<{tag}{side}>{cell}</{tag}>" for cell in column.cells])
    rows = "".join(f"<tr>{''.join(cells)}</tr>\n" for cells in zip(*body, strict=True))
    return f"<table>\n<thead><tr>{''.join(header)}</tr></thead>\n<tbody>\n{rows}</tbody>\n</table>"


def is_numbered(frame: pd.DataFrame) -> bool:
    """Whether the index only counts the rows."""
    return isinstance(frame.index, pd.RangeIndex) and frame.index.name is None


def cell_text(value: object, digits: int = 4) -> str:
    """Large numbers keep two decimals, which log-likelihoods and criteria need."""
    if isinstance(value, tuple):
        return ", ".join(filter(None, (cell_text(part, digits) for part in value)))
    if value is None or value is pd.NA or (isinstance(value, Number) and value != value):
        return ""
    if isinstance(value, float) and 10.0 ** (digits - 2) <= abs(value) < 1e9:
        return f"{value:.2f}".removesuffix(".00")
    return f"{value:.{digits}g}" if isinstance(value, float) else " ".join(str(value).split())


def _columns(
    frame: pd.DataFrame, index: bool, digits: int, escaped: Callable[[str], str]
) -> list[_Column]:
    names = frame.index.names if index else ()
    parts = [(name, frame.index.get_level_values(i), True) for i, name in enumerate(names)]
    parts += [(name, values, False) for name, values in frame.items()]
    return [
        _Column(
            escaped(cell_text(name, 15)),
            [escaped(cell_text(value, 15 if labels else digits)) for value in values],
            values.dtype.kind in "iuf",
            labels,
        )
        for name, values, labels in parts
    ]


def _rows(columns: list[_Column]) -> list[tuple[str, ...]]:
    return list(zip(*(column.cells for column in columns), strict=True))


def _markdown_text(text: str) -> str:
    return _MARKDOWN.sub(lambda found: "".join(f"\\{one}" for one in found[0]), text)


def _latex_number(text: str) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r" \\times 10^{\1\2}", text).replace("inf", r"\infty")
    return f"${text}$" if text else ""
