"""Studies on real Dask worker processes, on loopback."""

import os
import signal
import sys

import pandas as pd
import pytest

import ecojax as ej
from ecojax.studies.replicates import Shelf
from ecojax.studies.replicates.cluster import local_cluster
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
    with (
        local_cluster(2) as cluster,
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


@pytest.mark.filterwarnings("error:Port")
def test_two_local_clusters_do_not_ask_for_one_port():
    pytest.importorskip("distributed")
    with local_cluster(0) as first, local_cluster(0) as second:
        servers = [cluster.scheduler.http_server for cluster in (first, second)]
        assert {server.address for server in servers} == {"127.0.0.1"}
        assert 8787 not in {server.port for server in servers}
