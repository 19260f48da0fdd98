"""The HTML report: one file with no scripts and no links to others. All text is escaped here."""

from base64 import b64encode
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from importlib.metadata import version
from itertools import count, groupby
from platform import python_version, system
from typing import NamedTuple

import pandas as pd

from ecojax.tables.markup import as_html, is_numbered

_MOST_ROWS, _MOST_COLUMNS, _OPEN_ROWS = 200, 40, 40
_LIBRARIES = ("ecojax", "jax", "numpy", "pandas", "scipy")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2126; background: #fff;
  max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h1, h2 { line-height: 1.2; overflow-wrap: anywhere }
h2 { margin-top: 2.5rem; padding-top: 1rem; border-top: 2px solid #0072b2 }
pre { background: #f3f6f8; padding: .8rem 1rem; overflow-x: auto; font-size: 13px }
figure { margin: 1.5rem 0; break-inside: avoid }
figcaption { font-size: 14px }
img { max-width: 100%; vertical-align: top }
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


class Picture(NamedTuple):
    png: bytes
    caption: str


class Section(NamedTuple):
    """One result. Its `lead` is a heading and then sentences."""

    step: str
    lead: Sequence[str]
    pictures: Mapping[str, Picture]
    tables: Mapping[str, pd.DataFrame]
    settings: Mapping[str, object]


def page(title: str, sections: Sequence[Section], sources: Mapping[str, str]) -> str:
    """Without a title, the first heading serves. `sources` are the command and any spec."""
    title, figures = escape(title or sections[0].lead[0]), count(1)
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
        *(line for section in sections for line in _section(section, title, figures)),
        "<h2>How this was made</h2>",
        *(f"<p>{escape(name)}</p><pre>{escape(text)}</pre>" for name, text in sources.items()),
        f"<footer>With {libraries} and Python {python_version()} on {escape(system())}. Numbers "
        "are rounded here, and given in full in the CSV files.</footer>\n</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _section(section: Section, title: str, figures: Iterator[int]) -> Iterator[str]:
    heading, *sentences = map(escape, section.lead)
    if section.step:
        yield f"<h2>{escape(section.step)}</h2>"
    if section.step or heading != title:
        yield f"<p><strong>{heading}</strong></p>"
    # The rows of a table, which hold runs of spaces, must not wrap.
    for is_table, lines in groupby(filter(None, sentences), lambda line: "  " in line):
        tag, between = ("pre", "\n") if is_table else ("p", "<br>")
        yield f"<{tag}>{between.join(lines)}</{tag}>"
    # Beside a main plot, the other figures are diagnostics, which would bury the estimates.
    first = ["plot"] if "plot" in section.pictures else list(section.pictures)
    yield from (_figure(section.pictures[name], next(figures)) for name in first)
    for name, table in section.tables.items():
        shown = table.iloc[:_MOST_ROWS, :_MOST_COLUMNS]
        extent = f"{len(table):,} row{'' if len(table) == 1 else 's'}"
        if shown.shape != table.shape:
            extent += f" and {table.shape[1]:,} columns; all are in {name}.csv"
        yield from _details(name, extent, shown, is_open=len(table) <= _OPEN_ROWS)
    later = (picture for name, picture in section.pictures.items() if name not in first)
    yield from (_figure(picture, next(figures)) for picture in later)
    if section.settings:
        values = pd.DataFrame(
            {"option": [*section.settings], "value": [*section.settings.values()]}
        )
        yield from _details("options", "as given", values.astype(str), is_open=True)


def _figure(picture: Picture, number: int) -> str:
    width = int.from_bytes(picture.png[16:20]) * 2 // 3  # from the PNG's header; sharp when zoomed
    source, caption = b64encode(picture.png).decode(), escape(picture.caption)
    return (
        f'<figure><img alt="{caption}" width="{width}" src="data:image/png;base64,{source}">\n'
        f"<figcaption><strong>Figure {number}.</strong> {caption}</figcaption></figure>"
    )


def _details(name: str, remark: str, table: pd.DataFrame, *, is_open: bool) -> Iterator[str]:
    heading = escape(name.replace("_", " ").capitalize())
    yield f"<details{' open' if is_open else ''}>"
    yield f"<summary>{heading} <small>({escape(remark)})</small></summary>"
    yield as_html(table, not is_numbered(table))
    yield "</details>"
