"""Studies on real Dask worker processes, on loopback."""

import os
import signal
import sys

import pandas as pd
import pytest

import ecojax as ej
from ecojax.studies.replicates import Shelf
from tests import models

distributed = pytest.importorskip("distributed")

TRUTH = {"mean": [1.0, 0.8, 0.1], "sd": 0.5}


def run(**options):
    return ej.study(models.line(), TRUTH, replicates=3000, seed=3, **options)


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_workers_compile_once_and_one_may_die(tmp_path, monkeypatch):
    def compilations():
        from ecojax.studies.kernel import run_chunk

        return len(run_chunk.programs)

    expected = run().table
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, **settings) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        pd.testing.assert_frame_equal(run(client=cluster.scheduler_address).table, expected)
        assert list(client.run(compilations).values()) == [1, 1]

        victim, write, written = min(client.run(os.getpid).values()), Shelf.write, []

        def write_and_kill(shelf, rows, chunk):
            write(shelf, rows, chunk)
            written.append(rows)
            if len(written) == 3:
                os.kill(victim, signal.SIGKILL)

        monkeypatch.setattr(Shelf, "write", write_and_kill)
        pd.testing.assert_frame_equal(run(client=client, path=tmp_path).table, expected)
        assert len(written) > 6
        assert victim not in client.run(os.getpid, on_error="ignore").values()


def test_a_local_cluster_is_made_for_the_study():
    pd.testing.assert_frame_equal(run(client="local").table, run().table)


def test_without_dask_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ej.EcojaxError, match="pip install"):
        run(client="local")
