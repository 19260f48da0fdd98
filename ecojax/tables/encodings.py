"""Finding the character encoding of a text file."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path

from ecojax.core import EcojaxError
from ecojax.tables import limits

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BLOCK = 2**20
_KANA = re.compile(r"[\u3041-\u30ff]")
_KANJI_WORD = re.compile(r"[\u4e00-\u9fff]{2}|(?<![A-Za-z])[\u4e00-\u9fff](?![A-Za-z])")
_HALF_WIDTH_OR_PRIVATE = re.compile(r"[\uff61-\uff9f\ue000-\uf8ff]")
# Western text has accented letters here and there; other scripts come in long runs.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}")
REMEDY = "Save it as 'CSV UTF-8', or name its encoding with read_table(..., encoding='cp1251')."


def detect_encoding(path: Path, stated: str | None, notes: list[str]) -> str:
    """The encoding to read `path` with. A guess is added to `notes`."""
    with path.open("rb") as file:
        head = file.read(4096)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if stated is not None:
        try:
            "a".encode(stated)
        except LookupError:
            raise EcojaxError(
                f"{path.name}: '{stated}' is not an encoding. Use a name such as 'utf-8', "
                "'cp1252' or 'cp932'."
            ) from None
        return stated
    if b"\0" in head:
        return _unmarked_utf16(path, head)
    sample = _first_block_not_utf8(path)
    if sample is None:
        return "utf-8"
    if _is_japanese(sample):
        notes.append("The file is not UTF-8 and was read as Shift-JIS.")
        return "cp932"
    if _is_western(sample):
        notes.append("The file is not UTF-8 and was read as Windows-1252.")
        return "cp1252"
    row = _first_row(path, lambda line: _decoded(line, "utf-8") is None)
    raise EcojaxError(
        f"{path.name}, row {row}: the text encoding is mixed, or is not UTF-8, UTF-16, "
        f"Windows-1252 or Shift-JIS. {REMEDY}"
    )


def read_text(path: Path, stated: str | None, notes: list[str], most_bytes: int) -> str:
    """A whole file, with every line ending as a newline."""
    if path.stat().st_size > most_bytes:
        raise EcojaxError(
            f"{path.name}: such a file has at most {most_bytes:,} bytes. Save the data as CSV."
        )
    encoding = detect_encoding(path, stated, notes)
    try:
        return path.read_text(encoding).rstrip().removesuffix("\x1a")  # the end of a DOS file
    except UnicodeError as error:
        message = f"{path.name}: the text is not all in the encoding {encoding}. {REMEDY}"
        raise EcojaxError(message) from error


def _first_row(path: Path, is_faulty: Callable[[bytes], bool]) -> int:
    with path.open(encoding="latin-1") as file:  # keeps every byte, and knows every line end
        return next(row for row, line in enumerate(file, 1) if is_faulty(line.encode("latin-1")))


def _zero_byte_error(path: Path) -> EcojaxError:
    row = _first_row(path, lambda line: b"\0" in line)
    return EcojaxError(
        f"{path.name}, row {row}: there is a zero byte (NUL), so the file is damaged or is not "
        "text. Save the table again as CSV or .xlsx."
    )


def _unmarked_utf16(path: Path, head: bytes) -> str:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    raise _zero_byte_error(path)


def _first_block_not_utf8(path: Path) -> bytes | None:
    most = 4 * limits.LINE_CHARACTERS  # bytes
    with path.open(encoding="latin-1", newline="") as file:
        # Ending each block at a line end keeps characters whole.
        while block := (file.read(_BLOCK) + file.readline(most)).encode("latin-1"):
            if len(block) == _BLOCK + most:
                raise limits.long_line_error(path.name)
            if b"\0" in block:
                raise _zero_byte_error(path)
            if _decoded(block, "utf-8") is None:
                return block
    return None


def _decoded(sample: bytes, encoding: str) -> str | None:
    try:
        return sample.decode(encoding)
    except UnicodeDecodeError:
        return None


def _is_japanese(sample: bytes) -> bool:
    """Accented Western letters often decode as Shift-JIS too, but as rare kanji inside words."""
    text = _decoded(sample, "cp932")
    if text is None:
        return False
    if _KANA.search(text):
        return True
    words = "".join(_KANJI_WORD.findall(text))
    common = sum(kanji.encode("cp932") < b"\x98\x73" for kanji in words)  # JIS level 1
    return 2 * common > len(words) + len(_HALF_WIDTH_OR_PRIVATE.findall(text))


def _is_western(sample: bytes) -> bool:
    text = _decoded(sample, "cp1252")
    if text is None or _NOT_WESTERN.search(text):
        return False
    # A file that is partly UTF-8 would turn one label into two.
    high_bytes = len(sample) - len(sample.decode("ascii", "ignore"))
    valid = sample.decode("utf-8", "ignore").encode()
    return 4 * (len(valid) - len(valid.decode("ascii", "ignore"))) < high_bytes
