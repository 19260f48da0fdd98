"""Size limits. Each is far above real use, so that a wrong input is refused before it is slow."""

from ecojax.core import EcojaxError

FILE_BYTES = 4 * 10**9
WORKBOOK_BYTES = 10**9  # unzipped
R_BYTES = 10**9  # unzipped
PRESENCE_BYTES = 10**8
REPEATED_ROWS = 10**7  # that frequencies stand for
LINE_CHARACTERS = 10**6
TABLE_COLUMNS = 20_000
TABLE_CELLS = 10**9

FORMULA_CHARACTERS = 5_000
FORMULA_NESTING = 30
FORMULA_CHAIN = 200
FORMULA_TERMS = 1_000
POLYNOMIAL_DEGREE = 20
SMOOTH_SIZE = 500
SMOOTH_LEVELS = 50
CORRELATED_EFFECTS = 50  # in one random term
GROUP_EFFECTS = 200
SERIES_STEPS = 5 * 10**6
FIELD_EFFECTS = 500_000  # nodes by times
DESIGN_COLUMNS = 2_000
DESIGN_CELLS = 500 * 10**6


def long_line_error(source: str) -> EcojaxError:
    return EcojaxError(
        f"{source}: a line is over the limit of {LINE_CHARACTERS:,} characters. "
        "Save the table as CSV, with one row on each line."
    )


def check_table_size(source: str, rows: int, columns: int) -> None:
    """Refuse a table with too many columns or cells."""
    if columns > TABLE_COLUMNS:
        raise EcojaxError(
            f"{source}: {columns:,} columns is over the limit of {TABLE_COLUMNS:,}. "
            "Keep only the columns that the model uses, or use the long layout."
        )
    if rows * columns > TABLE_CELLS:
        raise EcojaxError(
            f"{source}: the table is over the limit of {TABLE_CELLS:,} cells. "
            "Keep only the rows and columns that the model uses."
        )
