"""Rows of text from an Excel workbook."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ecojax.core import EcojaxError, listing
from ecojax.tables import limits
from ecojax.tables.cells import UNCALCULATED, as_text
from ecojax.tables.columns import Column
from ecojax.tables.decimals import AMBIGUOUS, NumberStyle
from ecojax.tables.grid import BLOCK_ROWS, Block, table_from_blocks
from ecojax.tables.names import Names
from ecojax.tables.table import Table

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell as Cell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet as Sheet

_SAMPLE_ROWS = 200
_STALE = re.compile(rb'fullCalcOnLoad="(1|true)"')
_FORMULA = re.compile(rb"[<:]f[ >/]")
# What the zip and XML layers raise for a file that is damaged or is no workbook.
_DAMAGE = (zipfile.BadZipFile, zlib.error, OSError, LookupError, SyntaxError, TypeError, ValueError)


def read_workbook(
    path: Path, sheet: str | int | None, decimal: str | None, header: bool | None
) -> Table:
    """Read one sheet. Formulas give the values that the spreadsheet last saved."""
    import openpyxl  # slow to import, and most files are text

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            calculated = _inspect(path)
            notes: list[str] = []
            book = openpyxl.load_workbook(file, read_only=True, data_only=calculated)
            chosen = _choose(book.worksheets, sheet, path.name, notes)
            reader = _CellReader(decimal, _without_values(chosen) if calculated else {})
            table = table_from_blocks(
                path.name, reader.blocks(chosen), NumberStyle(decimal), notes, header
            )
            return replace(table, _data=tuple(map(reader.with_doubts, table._data)))
    except EcojaxError:
        raise
    except _DAMAGE as error:
        raise EcojaxError(
            f"{path.name}: this is not a readable .xlsx workbook. Save the table as .xlsx or CSV."
        ) from error


def _inspect(path: Path) -> bool:
    """Check the size, and tell whether a spreadsheet has calculated the formulas.

    Scripts save a formula with no value, or with 0, and ask for it to be calculated on opening.
    """
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise EcojaxError(
                f"{path.name}: unzipped, the workbook is over the limit of "
                f"{limits.WORKBOOK_BYTES:,} bytes. Save the sheet as CSV."
            )
        main = "xl/workbook.xml"
        return main not in archive.namelist() or not _STALE.search(archive.read(main))


def _without_values(sheet: "Sheet") -> dict[int, set[int]]:
    """The columns, by row, of formulas that were saved with no result.

    openpyxl reads these as empty, just as it does a formula whose result is the empty text.
    """
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries
    from openpyxl.xml.functions import iterparse

    found: dict[int, set[int]] = {}
    with sheet._get_source() as source:
        if not _FORMULA.search(source.read()):
            return found
    with sheet._get_source() as source:
        line = 0
        for _, row in iterparse(source):
            if not row.tag.endswith("}row"):
                continue
            line, column = int(float(row.get("r", line + 1))), 0
            for cell in row:
                column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
                formula, value = cell.find("{*}f"), cell.find("{*}v")
                saved = value is not None and (value.text or cell.get("t") == "str")
                if formula is None or saved or cell.find("{*}is") is not None:
                    continue
                found.setdefault(line, set()).add(column)
                if formula.get("t") == "array":  # only its first cell holds the formula
                    left, top, right, bottom = range_boundaries(formula.get("ref"))
                    limits.check_table_size(sheet.title, bottom - top + 1, right - left + 1)
                    for filled in range(top, bottom + 1):
                        found.setdefault(filled, set()).update(range(left, right + 1))
            row.clear()
    return found


def _choose(
    sheets: list["Sheet"], wanted: str | int | None, source: str, notes: list[str]
) -> "Sheet":
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs record them wrongly
    if wanted is not None:
        if isinstance(wanted, int) and 0 <= wanted < len(sheets):
            return sheets[wanted]
        return sheets[Names(sheet.title for sheet in sheets).locate(wanted, "sheet", source)]
    if len(sheets) == 1:
        return sheets[0]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    tables = [sheet for sheet in visible if _rows_with(sheet, cells=2) > 1]
    tables = tables or [sheet for sheet in visible if _rows_with(sheet, cells=1)] or sheets[:1]
    if len(tables) > 1:
        raise EcojaxError(
            f"{source}: several sheets hold a table: {listing(sheet.title for sheet in tables)}. "
            f"Choose one with read_table(..., sheet='{tables[0].title}'), or save it as CSV."
        )
    notes.append(f"Sheet '{tables[0].title}' was read, since no other holds a table.")
    return tables[0]


def _rows_with(sheet: "Sheet", *, cells: int) -> int:
    rows = islice(sheet.iter_rows(values_only=True), _SAMPLE_ROWS)
    return sum(sum(value is not None for value in row) >= cells for row in rows)


class _CellReader:
    """Cells as text. A number stored as the text "1.234" may be 1234, unlike a typed one."""

    def __init__(self, decimal: str | None, uncalculated: dict[int, set[int]]) -> None:
        self.decimal = decimal
        self.uncalculated = uncalculated
        self.doubtful: set[str] = set()

    def blocks(self, sheet: "Sheet") -> Iterator[Block]:
        rows, first = enumerate(sheet.iter_rows(), 1), 1
        while block := [self._texts(*row) for row in islice(rows, BLOCK_ROWS)]:
            yield Block(np.arange(first, first + len(block)), block)
            first += len(block)

    def with_doubts(self, column: Column) -> Column:
        """Any other number with a point in the column shows that the points are decimal."""
        if column.vocabulary is None or self.decimal or not self.doubtful:
            return column
        pointed = {text for text in column.vocabulary.texts if "." in text}
        if not pointed or pointed - self.doubtful:
            return column
        return replace(column, vocabulary=replace(column.vocabulary, ambiguous=True))

    def _texts(self, line: int, row: tuple["Cell", ...]) -> list[str]:
        texts = [self._text(cell) for cell in row]
        for column in self.uncalculated.get(line, ()):
            texts += [""] * (column - len(texts))
            texts[column - 1] = UNCALCULATED
        while texts and not texts[-1]:  # formatting can reach far beyond the data
            texts.pop()
        return texts

    def _text(self, cell: "Cell") -> str:
        text = UNCALCULATED if cell.data_type == "f" else as_text(cell.value)
        if isinstance(cell.value, str) and AMBIGUOUS.fullmatch(text.strip()):
            self.doubtful.add(text.strip())
            return text.replace(".", "") if self.decimal == "," else text
        # Site 007 is often the number 7 with the format "000".
        if text.isdigit() and set(cell.number_format or "") == {"0"}:
            return text.zfill(len(cell.number_format))
        return text
