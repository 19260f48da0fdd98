"""What a person sees during a long wait, and what Ctrl-C does, in real processes on a terminal."""

import os
import re
import select
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from ecojax.core import waits
from ecojax.core.interrupts import Threads
from ecojax.core.jax_cache import _Guarded
from ecojax.core.progress import progress_bar
from ecojax.core.runtime import compiled

pty = pytest.importorskip("pty")
SCENES = Path(__file__).with_name("waiting_scenes.py")
LINE = re.compile(r"\x1b7\x1b\[\?7l(.*?)\x1b\[\?7h\x1b8")
LIMIT = 120  # seconds; the work that is interrupted would never end


class Terminal:
    def __init__(self, folder, *arguments):
        self.master, slave = pty.openpty()
        settings = {"TERM": "xterm", "COLUMNS": "120", "ECOJAX_CACHE": str(folder / "cache")}
        self.process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            stdin=subprocess.DEVNULL,
            stdout=slave,
            stderr=slave,
            env=os.environ | settings,
            # A background job inherits an ignored SIGINT.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        os.close(slave)
        self.text, self._seen = "", 0

    def _read(self, end):
        assert select.select([self.master], [], [], max(0, end - time.monotonic()))[0], self.text
        assert time.monotonic() < end, self.text
        try:
            read = os.read(self.master, 65536)
        except OSError:
            return False
        self.text += read.decode(errors="replace")
        return bool(read)

    def expect(self, pattern):
        end = time.monotonic() + LIMIT
        while not (found := re.compile(pattern).search(self.text, self._seen)):
            assert self._read(end), self.text
        self._seen = found.end()

    def interrupt_at(self, pattern):
        self.expect(pattern)
        self.process.send_signal(signal.SIGINT)

    def status(self):
        end = time.monotonic() + LIMIT
        while self._read(end):
            pass
        return self.process.wait(LIMIT)


def left_behind(text):
    """A status line stays on the screen unless the very next thing written erases it."""
    return LINE.sub(r"\1", re.sub(LINE.pattern + r"(?=\x1b\[K)", "", text)).replace("\x1b[K", "")


@pytest.fixture
def terminal(tmp_path):
    started = []
    yield lambda *arguments: started.append(Terminal(tmp_path, *arguments)) or started[-1]
    for one in started:
        one.process.kill()
        one.process.wait()
        os.close(one.master)


def test_a_session_goes_on_after_each_kind_of_wait_is_interrupted(terminal):
    session = terminal(SCENES, "session")
    for name, line in (
        ("tracing", r"Compiling, \d+ s"),
        ("callback", "called back"),
        ("cheap", r"Working, \d+ s"),
        ("costly", r"Working, \d+ s"),
        ("finaliser", "Tidying"),
        ("pool", r"0/2\S* working, \d+ s"),
    ):
        session.expect(f"{name} begins")
        session.interrupt_at(line)
        session.expect(f"{name} interrupted, then 3")
    assert session.status() == 7
    assert "exit handler ran" in session.text
    assert not re.search(r"(Compiling|Working), \d", left_behind(session.text))


def test_a_script_ends_as_interrupted_in_the_middle_of_a_compilation(terminal, tmp_path):
    script = terminal(SCENES, "compilation")
    script.expect("handed to XLA")
    script.interrupt_at(r"Compiling, \d+ s")
    assert script.status() == -signal.SIGINT
    assert "backend_compile" in script.text
    assert left_behind(script.text).rstrip().endswith("KeyboardInterrupt")
    assert not [p for p in (tmp_path / "cache").iterdir() if re.search("partial|vast", p.name)]


def test_the_command_says_that_it_was_interrupted(terminal, tmp_path):
    rows = (f"s{site},{visit},{site % (2 + visit) % 2}" for site in range(30) for visit in (1, 2))
    (survey := tmp_path / "survey.csv").write_text("\n".join(["site,visit,y", *rows]))
    endless = "--seed", 0, "--replicates", 10**6
    command = terminal("-m", "ecojax", "study", "occupancy.single_season", survey, *endless)
    command.interrupt_at(r"[1-9]\d*/1000000")
    assert command.status() == 130
    assert command.text.rstrip().endswith("Interrupted.")
    assert "Traceback" not in command.text


class Stream:
    def __init__(self, terminal):
        self.text, self.isatty, self.flush = "", lambda: terminal, lambda: None

    def write(self, text):
        self.text += text


def until(condition):
    end = time.monotonic() + LIMIT
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.01)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(waits, "PATIENCE_SECONDS", 0)
    monkeypatch.setattr(waits, "_TICK_SECONDS", 0.01)
    monkeypatch.setattr(waits, "_DISPLAY", waits._Display())
    yield
    waits._DISPLAY._idle = waits._IDLE_TICKS
    until(lambda: waits._DISPLAY._thread is None)


def test_the_line_makes_way_for_prints_and_leaves_nothing(impatient, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Stream(terminal=True))
    monkeypatch.setattr(sys, "stdout", stream)
    with waits.waiting(), waits.waiting("Profiling"), waits.waiting("Fitting"):
        with waits.waiting(waits.COMPILING):
            until(lambda: "Profiling: compiling, " in stream.text)
        print("a note")
        until(lambda: "Profiling, " in stream.text.partition("a note")[2])
    assert left_behind(stream.text) == "a note\n"
    assert sys.stdout is sys.stderr is stream


def test_a_short_wait_shows_nothing(impatient, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Stream(terminal=True))
    monkeypatch.setattr(waits, "PATIENCE_SECONDS", LIMIT)
    with waits.waiting("Fitting"):
        time.sleep(0.1)
    assert stream.text == ""


@pytest.mark.parametrize("setting", ["pipe", "TERM=dumb", "ECOJAX_STATUS=off"])
def test_nothing_is_shown_where_nobody_wants_it(impatient, monkeypatch, setting):
    monkeypatch.setattr(sys, "stderr", stream := Stream(terminal=setting != "pipe"))
    monkeypatch.setenv("FORCE_COLOR", "1")  # as in many logs
    if "=" in setting:
        monkeypatch.setenv(*setting.split("="))
    with progress_bar(1, None if setting == "pipe" else False):
        time.sleep(0.1)
    assert stream.text == ""


def test_a_notebook_gets_one_output_that_ends_empty(impatient, monkeypatch):
    outputs = []

    def display(data, *, raw, display_id):
        outputs.append(output := dict(data))
        return SimpleNamespace(update=lambda data, raw: output.update(data))

    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    with waits.waiting("Fitting"):
        until(lambda: outputs and outputs[0]["text/plain"].startswith("Fitting, "))
    assert outputs == [{"text/plain": ""}]


def test_an_interrupted_write_leaves_no_cache_entry(tmp_path):
    def put(name, content):
        (tmp_path / f"{name}-cache").write_bytes(content[:3])
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        _Guarded(SimpleNamespace(put=put), tmp_path, True, None).put("key", b"program")
    assert not list(tmp_path.iterdir())


def test_an_edit_made_while_an_abandoned_thread_traces_is_seen():
    began, edited, scale = threading.Event(), threading.Event(), [2.0]

    def user(x):
        result = scale[0] * x
        if threading.current_thread() is not threading.main_thread():
            began.set()
            edited.wait(LIMIT)
        return result

    call = compiled(lambda function, x: function(x), static_argnums=0)
    with pytest.raises(KeyboardInterrupt), Threads(1, grace=0) as pool:  # noqa: PT012
        abandoned = pool.submit(call, user, 1.0)
        began.wait(LIMIT)
        raise KeyboardInterrupt
    scale[0] = 3.0
    edited.set()
    assert isinstance(abandoned.exception(LIMIT), KeyboardInterrupt)
    assert call(user, 1.0) == 3
