"""Results as text, as JSON, and as a folder of files."""

import errno
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from ecojax.cli.page import Picture, Section, page
from ecojax.cli.signatures import summary_line
from ecojax.core import EcojaxError
from ecojax.core.figures import Figure
from ecojax.core.files import replacing
from ecojax.inference.selection import Ranking
from ecojax.tables import write_table
from ecojax.tables.markup import is_numbered

PAGE = "report.html"
TYPED = "ecojax.typed"  # the key under which click keeps the command line


@dataclass(frozen=True)
class Report:
    """One result in each of its forms. Only those that are asked for are computed.

    Attributes:
        lead: What the HTML page says before its figures and tables. The first line is a heading.
        figures: What draws each figure, by the name of its file.
        captions: Likewise. By default, the first paragraph of that function's docstring.
        files: What writes each other file, by its name.
        settings: The options that the user gave.
        leading: The columns that the page shows first, in a table too wide to see whole.
    """

    name: str
    result: object
    text: Callable[[], str]
    lead: Callable[[], Sequence[str]]
    record: Callable[[], dict[str, object]]
    tables: Callable[[], Mapping[str, pd.DataFrame]]
    figures: Mapping[str, Callable[[], Figure]]
    files: Mapping[str, Callable[[Path], None]] = field(default_factory=dict)
    captions: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, object] = field(default_factory=dict)
    leading: Sequence[str] = ()
    exit_code: int = 0

    def show(self, as_json: bool, folder: Path | None) -> None:
        say(to_json(self.record()) if as_json else self.text())
        if folder is not None:
            write_page(folder, "", [self.write(folder)])

    def write(self, folder: Path, step: str = "") -> Section:
        """Write the files, and give the result's part of the HTML page."""
        given = self.tables()
        tables = {file_name(name): pd.DataFrame(table) for name, table in given.items()}
        for name, table in tables.items():
            write_table(table, folder / f"{name}.csv", index=not is_numbered(table))
        for name, write in self.files.items():
            write(folder / name)
        _write_bytes(folder / "result.json", f"{to_json(self.record())}\n".encode())
        pictures, lead = {}, self.lead()
        remarks: list[str] = []
        for name, draw in self.figures.items():
            try:
                png = _png(draw, remarks)
            except EcojaxError as error:
                remarks.append(f"There is no {name}.png. {error}")
                continue
            _write_bytes(folder / f"{file_name(name)}.png", png)
            pictures[name] = Picture(png, self.captions.get(name) or summary_line(draw) or lead[0])
        for remark in dict.fromkeys(remarks):
            click.echo(remark, err=True)
        brief = {file_name(k): v.shown() for k, v in given.items() if isinstance(v, Ranking)}
        shown = {name: _with_first(table, self.leading) for name, table in tables.items()} | brief
        return Section(step, [*lead, *dict.fromkeys(remarks)], pictures, shown, self.settings)


def say(text: str) -> None:
    """Print it. If the reader has gone, as `head` does, the files are still to be written."""
    try:
        click.echo(text)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows gives the second
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def write_page(folder: Path, title: str, sections: list[Section], spec: str = "") -> None:
    context = click.get_current_context(silent=True)
    sources = {"The command:": context and context.meta.get(TYPED), "The spec:": spec}
    text = page(title, sections, {name: given for name, given in sources.items() if given})
    _write_bytes(folder / PAGE, text.encode(errors="replace"))
    click.echo(f"Wrote the tables, plots and {PAGE} to {folder}", err=True)


def make_folder(folder: Path | None) -> None:
    """Done before the work, so that a bad path wastes none of it."""
    try:
        if folder is not None:
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise EcojaxError(
            f"{folder}: the folder cannot be made ({error.strerror}). Choose another for --out."
        ) from error


def file_name(name: str) -> str:
    """A name that stays in its folder on every system, whatever label it holds."""
    return re.sub(r"[^\w-]+", "_", name)


def to_json(record: object) -> str:
    return json.dumps(_plain(record), indent=2, allow_nan=False)


def _with_first(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    if not columns or not set(columns) <= set(table.columns):
        return table
    return table[list(dict.fromkeys([*columns, *table.columns]))]


def _png(draw: Callable[[], Figure], remarks: list[str]) -> bytes:
    image = BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        draw().savefig(image, format="png", dpi=150)
    # Matplotlib warns once for every letter that its fonts lack.
    lacking = "No font of Matplotlib's has some letters of your labels, so a plot shows boxes."
    texts = (str(warning.message) for warning in caught)
    remarks += [lacking if text.startswith("Glyph") else text for text in texts]
    return image.getvalue()


def _write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)


def _plain(value: Any) -> object:
    """JSON has no NaN or infinity, so those become null."""
    if isinstance(value, pd.DataFrame):
        if value.columns.nlevels > 1:
            value = value.set_axis([":".join(map(str, parts)) for parts in value.columns], axis=1)
        named = value.index.is_unique and value.index.nlevels == 1
        value = value.to_dict("index") if named else value.reset_index().to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA:
        return None
    return value if isinstance(value, int | str) else str(value)
