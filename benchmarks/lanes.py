"""How many of a wide batch's passes go to lanes that have nothing to do. These are counts.

python benchmarks/lanes.py [--lanes N] [occupancy] [hazard] [production]

The CPU stands in for an accelerator with the memory for about that many lanes, and the rule chooses
the lanes and the chunks. An H100's chunks have the same proportions, but would take a CPU hours.

The figures for `vmap` follow from the same fits' passes: a batch lasts as long as its slowest fit.
That flatters it, since it would also wait at the end of every round.
"""

import argparse
import sys
from contextlib import suppress
from unittest.mock import patch

import numpy as np
import occupancy_design
import pandas as pd
import production_study
from common import HERE, report

import ecojax as ej
from ecojax.core.memory import _SHARE, lanes_for
from ecojax.studies import chunks, kernel

sys.path.insert(0, str(HERE.parent / "examples"))
import distance_study

H100 = 60 * 2**30
CASES = {
    "occupancy": lambda: (occupancy_design.survey(), occupancy_design.TRUTH),
    "hazard": lambda: (distance_study.planned("AB"), distance_study.TRUTH),
    "production": lambda: (production_study.design(), production_study.TRUTH),
}


def counted(model, truth, replicates, memory):
    """The study, a row for each fit that it made, and the kernel's first arguments."""
    calls, first = [], []

    def watched(task, starts, orders, count):
        outcome = kernel.run_chunk(task, starts, orders, count)
        trial = np.c_[orders.attempt, orders.check, orders.x]
        fits = {"replicate": orders.replicate, "trial": list(map(bytes, trial))}
        calls.append(pd.DataFrame(fits | outcome.passes._asdict())[:count])
        first[:] = task, starts, orders, count
        return outcome

    watched.bound = kernel.run_chunk.bound
    with patch.multiple(
        chunks,
        run_chunk=watched,
        run_short_chunk=watched,
        is_accelerated=lambda: True,
        device_bytes=lambda: memory,
    ):
        study = ej.study(model, truth, replicates=replicates, seed=0, cores=1, progress=False)
    return study, pd.concat(calls[1:], ignore_index=True), first  # without the pilots


def wasted(fits, lanes):
    """By plain vmap, by vmap with each kind of retry gathered, and with refills."""
    fits = fits.sort_values("replicate")
    batches = fits["replicate"] // lanes, fits.groupby("trial").cumcount() // lanes
    totals = [lanes * fits.groupby(["trial", batch])["useful"].max().sum() for batch in batches]
    useful = fits["useful"].sum()
    return [1 - useful / total for total in (*totals, useful + fits["idle"].sum())]


def measure(name, wanted):
    model, truth = CASES[name]()
    stopped = patch.object(chunks, "run_chunk", side_effect=InterruptedError)
    with stopped as run, suppress(InterruptedError):
        ej.study(model, truth, replicates=1, seed=0, lanes=1, progress=False)
    needed = kernel.lane_bytes(*run.call_args.args[:2])
    memory = _SHARE * needed * wanted
    lanes = lanes_for(needed, memory)
    print(f"\n{name}: {needed / 2**10:,.0f} KiB a lane; {lanes_for(needed, H100):,} on an H100")
    print(f"  {'lanes':>6} {'replicates':>10} {'fits':>7}   vmap  gathered  refilled")
    for each in (4, chunks._REFILLS):
        wide, fits, (task, *_) = counted(model, truth, each * lanes, memory)
        plain, gathered, refilled = wasted(fits, task.lanes)
        sizes = f"{task.lanes:6,} {each * lanes:10,} {len(fits):7,}"
        print(f"  {sizes} {plain:6.0%} {gathered:9.0%} {refilled:9.1%}")
    report("a whole chunk wastes under 20% of its passes", f"{refilled:.1%}", refilled < 0.2)

    alone = ej.study(model, truth, replicates=wide.replicates, seed=0, progress=False).table
    same = (wide.table["status"] == alone["status"]).to_numpy()
    gap = (wide.table["loglik"] - alone["loglik"])[alone["status"] == "converged"].abs().max()
    figure = f"{same.sum():,} of {len(same):,} statuses; converged log-likelihoods within {gap:.0e}"
    report("the table is that of one lane", figure, same.all() and gap < 1e-6)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--lanes", type=int, default=64)
    options = parser.parse_args()
    for case in options.cases:
        measure(case, options.lanes)
