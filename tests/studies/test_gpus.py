"""Local workers on a machine with GPUs. The cards are mocks; the workers are real."""

import json
import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import jax
import psutil
import pytest

import ecojax as ej
from ecojax.studies.replicates import connected
from ecojax.studies.replicates.gpus import gpu_shares

GIB = 2**30
VISIBLE, PREALLOCATE = "CUDA_VISIBLE_DEVICES", "XLA_PYTHON_CLIENT_PREALLOCATE"
FRACTION, OLD_FRACTION = "XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION"


def card(number, limit=60, pool=0):
    stats = {"bytes_limit": limit * GIB, "pool_bytes": pool * GIB, "peak_bytes_in_use": pool}
    return Mock(platform="gpu", local_hardware_id=number, memory_stats=lambda: stats)


@pytest.fixture
def machine(monkeypatch):
    def having(*cards, **environment):
        monkeypatch.setattr(jax, "local_devices", lambda: list(cards))
        for name in (VISIBLE, PREALLOCATE, FRACTION, OLD_FRACTION):
            monkeypatch.delenv(name, raising=False)
        for name, value in environment.items():
            monkeypatch.setenv(name, value)

    return having


def claims(count=None):
    """The fractions that workers may take, by card."""
    found = {}
    for share in gpu_shares(count):
        found.setdefault(share[VISIBLE], []).append(float(share[FRACTION]))
    return found


def test_a_cpu_has_no_shares(machine):
    machine(*jax.devices("cpu"), **{VISIBLE: "0,1"})
    assert gpu_shares(None) == gpu_shares(3) == []


def test_each_gpu_gets_one_worker_and_ours_gets_what_we_leave(machine):
    machine(card(0), card(1), card(2))
    found = claims()
    assert found["1"] == found["2"] == [0.75]
    assert found["0"] == [pytest.approx((80 - 60 - 1.5) / 80)]


@pytest.mark.parametrize("names", [["5", "2"], ["GPU-8932f937", "MIG-c7384736"]])
def test_only_visible_gpus_are_used(machine, names):
    machine(card(0), card(1), **{VISIBLE: ", ".join(names)})
    assert sorted(claims()) == sorted(names)
    assert claims(1) == {names[1]: [0.75]}  # not the one that this process has filled


def test_cards_that_jax_was_told_to_skip_are_skipped(machine):
    machine(card(1), card(3), **{VISIBLE: "7,6,5,4"})
    assert sorted(claims()) == ["4", "6"]


@pytest.mark.parametrize("count", [1, 2, 3, 4, 7, 16])
def test_no_card_is_overdrawn(machine, count):
    machine(card(0), card(1, pool=60), card(2))
    found, ours = claims(count), {"0": 0.75, "1": 0.75, "2": 0}
    workers = [len(found.get(name, [])) for name in ours]
    assert sum(workers) == count
    assert max(workers) - min(workers) <= 1
    for name, fractions in found.items():
        assert sum(fractions) <= 0.75001
        assert 0.7 < ours[name] + sum(fractions) < 1 - 0.5 / 80 * (1 + len(fractions))


def test_without_preallocation_we_count_as_one_more_worker(machine):
    machine(card(0, pool=1), card(1, pool=50), **{PREALLOCATE: "false"})
    assert claims() == {"0": [pytest.approx(78.5 / 2 / 80)], "1": [pytest.approx(28.5 / 80)]}


@pytest.mark.parametrize("name", [FRACTION, OLD_FRACTION])
def test_a_users_fraction_is_split_and_jax_reads_the_result(machine, monkeypatch, name):
    from jaxlib.xla_client import generate_pjrt_gpu_plugin_options

    machine(card(0, limit=24), **{name: "0.3"})
    for key, value in gpu_shares(2)[0].items():
        monkeypatch.setenv(key, value)
    options = generate_pjrt_gpu_plugin_options()
    assert (options["memory_fraction"], options["preallocate"]) == (0.15, False)


def test_an_allocator_with_no_pool_gets_no_limit(machine):
    machine(Mock(platform="gpu", local_hardware_id=0, memory_stats=lambda: None))
    assert gpu_shares(None) == [{VISIBLE: "0", PREALLOCATE: "false"}]


def test_what_cannot_work_is_refused(machine):
    machine(card(0, limit=79.2), **{FRACTION: "0.99"})
    with pytest.raises(ej.EcojaxError, match=rf"GPU 0 .* 79.2 of its 80.0 GiB.*{PREALLOCATE}"):
        gpu_shares(None)
    machine(card(0))
    with pytest.raises(ej.EcojaxError, match="for 64 Dask workers"):
        gpu_shares(64)
    machine(card(0), card(1), **{VISIBLE: "1"})
    with pytest.raises(ej.EcojaxError, match="before Python starts"):
        gpu_shares(None)


def test_a_worker_that_cannot_start_is_reported_and_none_is_left(machine, monkeypatch):
    pytest.importorskip("distributed")
    machine(card(0), card(1))
    monkeypatch.setenv("PYTHONHASHSEED", "no number")  # Python stops at once
    before = set(psutil.Process().children())
    with pytest.raises(ej.EcojaxError, match="did not start"), connected("local"):
        pass
    assert set(psutil.Process().children()) <= before


# As many scripts do, it chooses its GPUs and starts JAX outside the guard.
_SCRIPT = """
import json, os, sys
from unittest.mock import Mock, patch
os.environ["CUDA_VISIBLE_DEVICES"] = "GPU-aa,GPU-bb"
import jax, pandas as pd, psutil
import ecojax as ej
from ecojax.studies.replicates import connected
sys.path.append(sys.argv[1])
from tests import models
jax.numpy.zeros(1)

def seen():
    names = "CUDA_VISIBLE_DEVICES", "XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_PREALLOCATE"
    return [*map(os.getenv, names), "jax" in sys.modules]

def run(**options):
    truth = {"mean": [1.0, 0.8, 0.1], "sd": 0.5}
    return ej.study(models.line(), truth, replicates=3000, seed=3, **options).table

if __name__ == "__main__":
    stats = lambda: {"bytes_limit": 60 * 2**30}
    cards = [Mock(platform="gpu", local_hardware_id=n, memory_stats=stats) for n in (0, 1)]
    before = dict(os.environ)
    with patch("ecojax.studies.replicates.gpus.jax", Mock(local_devices=lambda: cards)) as mock:
        mock.config = jax.config
        with connected("local") as client:
            print(json.dumps(sorted(client.run(seen).values())))
            pd.testing.assert_frame_equal(run(client=client), run())
            workers = client.run(os.getpid).values()
    assert not any(map(psutil.pid_exists, workers))
    assert dict(os.environ) == before
"""


def test_real_workers_have_their_own_gpu_before_jax_starts(tmp_path):
    pytest.importorskip("distributed")
    (script := tmp_path / "script.py").write_text(_SCRIPT)
    ours = {k: v for k, v in os.environ.items() if k not in (PREALLOCATE, FRACTION, OLD_FRACTION)}
    done = subprocess.run(
        [sys.executable, script, Path(__file__).parents[2]],
        env=ours | {"JAX_PLATFORMS": "cpu"},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads(done.stdout) == [
        ["GPU-aa", "0.231250", "false", False],
        ["GPU-bb", "0.750000", "false", False],
    ]
