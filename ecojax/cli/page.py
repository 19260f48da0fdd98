"""The HTML report: one file with no scripts and no links to others. All text is escaped here."""

from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from importlib.metadata import version
from textwrap import fill
from typing import NamedTuple

import pandas as pd

from ecojax.tables.markup import as_html, is_numbered

_MOST_ROWS, _MOST_COLUMNS, _OPEN_ROWS = 200, 40, 40
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2126; background: #fff;
  max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h1, h2 { line-height: 1.2; overflow-wrap: anywhere }
h2 { margin-top: 2.5rem; padding-top: 1rem; border-top: 2px solid #0072b2 }
pre { background: #f3f6f8; padding: .8rem 1rem; overflow-x: auto; font-size: 13px }
img { max-width: 100%; margin: .5rem 0; vertical-align: top }
details { margin: 1rem 0; overflow-x: auto }
summary { font-weight: 600; cursor: pointer }
small, footer { color: #59636e; font-weight: 400 }
table { border-collapse: collapse; margin: .5rem 0; font-size: 14px }
th, td { padding: .15rem .7rem; text-align: left; white-space: nowrap }
thead th { border-bottom: 1px solid #1c2126 }
tbody th { font-weight: 400 }
tbody tr:nth-child(even) { background: #f3f6f8 }
.number { text-align: right; font-variant-numeric: tabular-nums }
footer { margin-top: 2.5rem; font-size: 13px }
"""


class Section(NamedTuple):
    """One result. `images` are PNG files."""

    title: str
    lead: str
    images: Mapping[str, bytes]
    tables: Mapping[str, pd.DataFrame]
    settings: Mapping[str, object]


def page(title: str, sections: Sequence[Section]) -> str:
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{escape(title)}</h1>",
        *(line for section in sections for line in _section(section)),
        f"<footer>Made by ecojax {version('ecojax')}. Numbers are rounded here, and given in full "
        "in the CSV files.</footer>\n</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _section(section: Section) -> Iterator[str]:
    if section.title:
        yield f"<h2>{escape(section.title)}</h2>"
    # Sentences wrap. The rows of a table, which hold runs of spaces, must not.
    lines = (line if "  " in line else fill(line, 120) for line in section.lead.splitlines())
    yield "<pre>" + escape("\n".join(lines)) + "</pre>"
    # Beside a main plot, the other figures are diagnostics, which would bury the estimates.
    first = ["plot"] if "plot" in section.images else list(section.images)
    yield from (_image(name, section.images[name]) for name in first)
    for name, table in section.tables.items():
        shown = table.iloc[:_MOST_ROWS, :_MOST_COLUMNS]
        extent = f"{len(table):,} row{'' if len(table) == 1 else 's'}"
        if shown.shape != table.shape:
            extent += f" and {table.shape[1]:,} columns; all are in {name}.csv"
        yield from _details(name, extent, shown, is_open=len(table) <= _OPEN_ROWS)
    yield from (_image(name, png) for name, png in section.images.items() if name not in first)
    if section.settings:
        values = pd.DataFrame(
            {"option": [*section.settings], "value": [*section.settings.values()]}
        )
        yield from _details("options", "as given", values.astype(str), is_open=True)


def _image(name: str, png: bytes) -> str:
    width = int.from_bytes(png[16:20]) * 2 // 3  # from the PNG's header; sharp when zoomed
    source = f"data:image/png;base64,{b64encode(png).decode()}"
    return f'<img alt="{escape(name)}" width="{width}" src="{source}">'


def _details(name: str, remark: str, table: pd.DataFrame, *, is_open: bool) -> Iterator[str]:
    heading = escape(name.replace("_", " ").capitalize())
    yield f"<details{' open' if is_open else ''}>"
    yield f"<summary>{heading} <small>({escape(remark)})</small></summary>"
    yield as_html(table, not is_numbered(table))
    yield "</details>"
