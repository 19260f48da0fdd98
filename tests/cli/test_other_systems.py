"""What Windows and other set-ups do to a process, imitated."""

import os
import subprocess
import sys
import threading
import time

import pytest

from ecojax.core import runtime
from ecojax.core.interrupts import PolledLock, Threads, wait_for, wait_for_all
from tests.cli.support import ROOT

SIZES = "species,size\n杉,1\n檜,2\n"
SCRIPT = """
import sys
import ecojax as ej
from ecojax.cli import main

@ej.kit.constructor("trees.sizes")
def sizes(data: str) -> ej.kit.Result:
    "Names its species."
    return ej.kit.Result(title=" ".join(data.texts("species")))

sys.stdin.read()
main()
"""


@pytest.mark.parametrize(
    ("setting", "printed"),
    [
        ({"PYTHONIOENCODING": "cp1252"}, rb"\u6749 \u6a9c"),
        ({"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}, "杉 檜".encode()),
        ({}, None),
    ],
    ids=["code page", "locale", "closed pipe"],
)
def test_redirected_output_does_not_cost_the_files(tmp_path, setting, printed):
    (tmp_path / "a.csv").write_text(SIZES, encoding="utf-8")
    command = [
        sys.executable,
        "-c",
        SCRIPT,
        "fit",
        "trees.sizes",
        tmp_path / "a.csv",
        "--out",
        tmp_path,
    ]
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen(command, env=os.environ | setting, cwd=ROOT, **pipes) as process:
        if printed is None:
            process.stdout.close()
        process.stdin.close()
        assert printed is None or process.stdout.read().strip() == printed
    assert process.returncode == 0
    assert "杉 檜" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_file_of_xla_flags_keeps_its_flags(tmp_path, monkeypatch):
    (tmp_path / "flags").write_text("--xla_force_host_platform_device_count=3\n")
    code = "import ecojax, jax; print(jax.device_count('cpu'))"
    env = os.environ | {"XLA_FLAGS": str(tmp_path / "flags")}
    assert subprocess.check_output([sys.executable, "-c", code], env=env, cwd=ROOT) == b"3\n"
    monkeypatch.setenv("XLA_FLAGS", "no such file")
    runtime.configure()
    assert os.environ["XLA_FLAGS"] == "no such file"


def test_the_main_thread_never_waits_without_a_limit(monkeypatch):
    """Windows delivers no Ctrl-C to such a wait."""
    limits, usual, done, lock = [], threading.Condition.wait, threading.Event(), PolledLock()

    def watched(condition, timeout=None):
        if threading.current_thread() is threading.main_thread():
            limits.append(timeout)
        return usual(condition, timeout)

    def work(_):
        with lock:
            time.sleep(0.05)
        done.set()
        time.sleep(0.05)

    with Threads(1) as pool:
        first = pool.submit(work, 0)
        monkeypatch.setattr(threading.Condition, "wait", watched)
        wait_for(done)
        wait_for_all([first])
        assert list(pool.map(work, [1, 2])) == [None, None]
    assert limits
    assert None not in limits
