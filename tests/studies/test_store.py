"""Studies that are stopped, resumed, extended and refused."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax.inference import Result
from ecojax.studies.results import LOGLIK, STATUS
from ecojax.studies.store import _alike
from tests import models

TRUTH = {"mean": [1.0, 0.8, 0.1], "sd": 0.5}
FIXTURE = Path(__file__).parents[1] / "fixtures" / "study-format-1"

_KILLED_WHILE_WRITING = """
import itertools, os, signal, sys
import ecojax as ej
from tests import models
calls, fsync = itertools.count(), os.fsync
os.fsync = lambda f: os.kill(os.getpid(), signal.SIGKILL) if next(calls) == 7 else fsync(f)
ej.study(models.line(), {truth}, replicates=600, seed=3, path=sys.argv[1], cores=2)
"""


def run(path=None, replicates=600, model=None, truth=TRUTH, seed=3, **options):
    model = models.line() if model is None else model
    return ej.study(model, truth, replicates=replicates, seed=seed, path=path, **options)


def chunks(path):
    return sorted(path.glob("*/0*.ecojax"))


def assert_same(study, other):
    pd.testing.assert_frame_equal(study.table, other.table, check_exact=True)


@pytest.fixture(scope="module")
def unbroken():
    return run()


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_killed_study_resumes_to_the_same_table(tmp_path, unbroken):
    command = [sys.executable, "-c", _KILLED_WHILE_WRITING.format(truth=TRUTH), tmp_path]
    assert subprocess.run(command, cwd=Path(__file__).parents[2]).returncode == -signal.SIGKILL
    assert 0 < len(ej.Study.load(tmp_path).table) < 600
    kept = {path: path.stat().st_ino for path in chunks(tmp_path)}
    assert_same(run(tmp_path), unbroken)
    assert all(path.stat().st_ino == inode for path, inode in kept.items())


def test_a_study_grows_and_computes_nothing_twice(tmp_path, unbroken):
    run(tmp_path, 250)
    assert_same(run(tmp_path), unbroken)
    spans = [path.stem.split("-") for path in chunks(tmp_path)]
    assert sum(int(last) - int(first) + 1 for first, last in spans) == 600
    assert_same(run(tmp_path, 100), run(None, 100))
    assert_same(ej.Study.load(tmp_path), unbroken)
    pd.testing.assert_frame_equal(ej.Study.load(tmp_path).summary(), unbroken.summary())


def test_an_estimator_can_be_added(tmp_path):
    model = models.line()
    others = {"../straight": (model, {"fixed": {"mean:square": 0}})}
    run(tmp_path, 50)
    assert_same(*(run(path, 50, model, estimators=others) for path in (tmp_path, None)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 4}, "seed 3, not 4"),
        ({"truth": TRUTH | {"sd": 0.6}}, "another truth: sd = 0.5"),
        ({"model": models.line(scale=1.1)}, "another model"),
        ({"fixed": {"sd": 0.5}}, "another model"),
        (
            {"model": models.trials([1, 1, 1], [5, 5, 5]), "truth": dict.fromkeys("abc", 0.5)},
            "A line",
        ),
    ],
)
def test_the_store_of_another_study_is_refused(tmp_path, change, message):
    run(tmp_path, 20)
    before = chunks(tmp_path)
    with pytest.raises(ej.EcojaxError, match=message):
        run(tmp_path, 40, **change)
    assert chunks(tmp_path) == before


def test_a_full_disk_loses_no_finished_chunk(tmp_path, monkeypatch, unbroken):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    first = run(tmp_path, 200)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(ej.EcojaxError, match=r"No space left.*are kept"):
            run(tmp_path)
    assert_same(ej.Study.load(tmp_path), first)
    assert_same(run(tmp_path), unbroken)


def test_a_damaged_chunk_and_a_foreign_folder_are_named(tmp_path):
    run(tmp_path / "study", 20)
    chunk = chunks(tmp_path / "study")[0]
    chunk.write_bytes(chunk.read_bytes()[:100])
    with pytest.raises(ej.EcojaxError, match=f"{chunk.name}.*Delete it"):
        run(tmp_path / "study", 20)
    with pytest.raises(ej.EcojaxError, match="holds other files"):
        run(tmp_path, 20)


def test_format_1_opens_and_resumes(tmp_path):
    shutil.copytree(FIXTURE, tmp_path, dirs_exist_ok=True)
    pd.testing.assert_frame_equal(ej.Study.load(tmp_path).table, run(None, 6).table, rtol=1e-5)
    pd.testing.assert_frame_equal(run(tmp_path, 9).table, run(None, 9).table, rtol=1e-5)


@pytest.mark.parametrize("status", [ej.Status.CONVERGED, ej.Status.NOT_CONVERGED])
def test_pilots_that_are_judged_otherwise_are_the_same_pilots(status):
    def pilots(status, *logliks):
        return {STATUS: np.full(4, status.code), LOGLIK: np.array(logliks, float)}

    stored = pilots(ej.Status.CONVERGED, 1, 2, 3, 4)
    assert _alike(stored, pilots(status, 1, 2, 3, 4), lenient=False)
    assert not _alike(stored, pilots(status, 5, 6, 7, 8), lenient=True)
    other_peak = pilots(ej.Status.CONVERGED, 1, 2, 3, 0)
    assert _alike(stored, other_peak, lenient=True)
    assert not _alike(stored, other_peak, lenient=False)


def test_a_study_has_the_tables_of_any_result(unbroken):
    assert isinstance(unbroken, Result)
    assert unbroken.tables()["table"] is unbroken.table
    pd.testing.assert_frame_equal(unbroken.tables()["summary"], unbroken.summary())


@pytest.mark.slow
def test_a_store_extends_though_its_model_has_gained_quantities(tmp_path):
    path = shutil.copytree(FIXTURE.with_name("study-format-1-occupancy"), tmp_path / "old")
    old = ej.Study.load(path)
    assert old.truth.at["detection:Intercept", "coefficient"] == 0.3
    plan = ej.occupancy.survey(sites=60, seasons=3, visits=3)
    truth = {"occupancy": 0.4, "colonization": -1.0, "extinction": -1.0, "detection": 0.3}
    longer, fresh = (run(folder, 20, plan, truth, 2).table for folder in (path, None))
    assert "change" in set(fresh) - set(longer)
    pd.testing.assert_frame_equal(longer[:8], old.table, check_exact=True)
    pd.testing.assert_frame_equal(longer, fresh[longer.columns], rtol=1e-3, atol=1e-4)
    with pytest.raises(ej.EcojaxError, match="was run without change"):
        run(path, 20, plan, truth, 2, null={"change": 1})
