"""Studies at scale: memory over a million replicates, and two Dask workers against one.

python benchmarks/study_scale.py
"""

import json
import os
import sys
import tempfile
from pathlib import Path

from common import HERE, peak_megabytes, report, run_json, timed

SIZES = 10_000, 100_000, 1_000_000
ON_WORKERS = 8000


def memory(replicates):
    import ecojax as ej

    plan = ej.occupancy.survey(sites=50, visits=3)
    with tempfile.TemporaryDirectory() as folder:
        truth = {"occupancy": 0.2, "detection": 0.0}
        study = ej.study(plan, truth, replicates=replicates, seed=0, path=folder)
        peak = peak_megabytes()
    table = study.table.memory_usage().sum() / 2**20
    return {"seconds": study.seconds, "peak": peak, "table": table}


def keep_to(core):
    for thread in Path("/proc/self/task").iterdir():
        os.sched_setaffinity(int(thread.name), {core})


def on_workers(counts, rounds=3):
    """The best time for each count of workers, taking turns. Each worker has one core."""
    from distributed import Client
    from occupancy_design import TRUTH, survey

    import ecojax as ej
    from ecojax.studies.replicates.cluster import local_cluster

    plan, clients = survey(), {}
    for count in counts:
        clients[count] = client = Client(local_cluster(count))
        for core, worker in zip(sorted(os.sched_getaffinity(0)), client.nthreads(), strict=False):
            client.run(keep_to, core, workers=[worker])

    def run(count, replicates=ON_WORKERS):
        return ej.study(plan, TRUTH, replicates=replicates, seed=0, client=clients[count]).table

    first = {count: timed(lambda count=count: run(count, 100))[0] for count in counts}
    times = [
        {count: timed(lambda count=count: run(count)) for count in counts} for _ in range(rounds)
    ]
    assert times[0][counts[0]][1].equals(times[0][counts[1]][1])
    for client in clients.values():
        client.shutdown()
    return first, {count: min(turn[count][0] for turn in times) for count in counts}


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(memory(int(sys.argv[1]))))
        sys.exit()
    run_json(sys.executable, HERE / "study_scale.py", 10)
    found = [run_json(sys.executable, HERE / "study_scale.py", size) for size in SIZES]
    for size, row in zip(SIZES, found, strict=True):
        print(
            "{:>9,} replicates: {seconds:.1f} s, peak {peak:.0f} MB, table {table:.0f} MB".format(
                size, **row
            )
        )
    growth = [row["peak"] - row["table"] for row in found]
    figure = f"{growth[0]:.0f} to {growth[-1]:.0f} MB"
    report("flat memory beside the table", figure, growth[-1] < 1.1 * growth[0])
    first, best = on_workers((1, 2))
    print(f"{ON_WORKERS:,} replicates: {best[1]:.2f} s on one worker, {best[2]:.2f} s on two")
    print(f"First calls, with each worker's compilation: {first[1]:.0f} s and {first[2]:.0f} s")
    report("two workers 1.7 times one", f"{best[1] / best[2]:.2f}", best[1] >= 1.7 * best[2])
