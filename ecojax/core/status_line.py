"""One line that is rewritten in place and then removed, in a terminal or a notebook."""

import os
import sys
import threading
from contextlib import suppress
from typing import Any, Protocol, TextIO

DRAWING = threading.RLock()
# Kept for good, since `print` may be using one on another thread, and holds no reference to it.
_STAND_INS: dict[int, "_Erasing"] = {}


class Line(Protocol):
    def show(self, text: str) -> None: ...

    def clear(self) -> None: ...


def watched_line() -> Line | None:
    """A line that is not yet shown, if a person is watching."""
    ipython = getattr(sys.modules.get("IPython"), "get_ipython", None)
    if ipython and hasattr(ipython(), "kernel"):
        return _NotebookLine()
    if _is_terminal(sys.stderr) and os.environ.get("TERM") != "dumb":
        return _TerminalLine(sys.stderr)
    return None


def _is_terminal(stream: Any) -> bool:
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):
        return False


class _NotebookLine:
    _handle: Any = None

    def show(self, text: str) -> None:
        if self._handle is None:
            display = sys.modules["IPython.display"].display
            self._handle = display({"text/plain": text}, raw=True, display_id=True)
        else:
            self._handle.update({"text/plain": text}, raw=True)

    def clear(self) -> None:
        if self._handle is not None:
            self.show("")


class _TerminalLine:
    """Drawn to the right of the cursor, which stays put, so a half-printed line survives."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream.stream if isinstance(stream, _Erasing) else stream
        self._width = 0

    def show(self, text: str) -> None:
        if self._in_background():
            return
        for name in ("stdout", "stderr"):
            stream = getattr(sys, name)
            if not isinstance(stream, _Erasing) and _is_terminal(stream):
                stream = _STAND_INS.setdefault(id(stream), _Erasing(stream))
                setattr(sys, name, stream)
            if isinstance(stream, _Erasing):
                stream.line = self
        self._draw(text)

    def erase(self) -> None:
        if self._width:
            self._draw("")

    def clear(self) -> None:
        self.erase()
        for name in ("stdout", "stderr"):
            if isinstance(stream := getattr(sys, name), _Erasing):
                setattr(sys, name, stream.stream)

    def _draw(self, text: str) -> None:
        if sys.platform == "win32":  # whose older consoles print escape codes as they are
            codes = f"\r{text:{self._width}}\r"
        else:  # erase, save the cursor, write without wrapping, and go back
            codes = "\x1b[K" + (text and f"\x1b7\x1b[?7l{text}\x1b[?7h\x1b8")
        self._width = len(text)
        with suppress(OSError, ValueError):  # the terminal has gone
            self._stream.write(codes)
            self._stream.flush()

    def _in_background(self) -> bool:
        try:
            return os.tcgetpgrp(self._stream.fileno()) != os.getpgrp()
        except (AttributeError, OSError, ValueError):
            return False


class _Erasing:
    """Stands in for a stream while the line is up, so that prints and warnings come out clean."""

    line: _TerminalLine | None = None

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        with DRAWING:
            if self.line:
                self.line.erase()
            return self.stream.write(text)
