"""Time and peak memory of the models of several species, at a usual size and at ten times that.

python benchmarks/species_scaling.py [CASE ...]

Each size has its own process on one core. It builds from a data frame with three visits, fits with
default settings, and estimates richness by site. Times are CPU seconds, less compilation.
"""

import json
import sys
import time

from common import peak_megabytes, pin, report, run_json

CASES = {  # the constructor, and the species and sites of each size
    "community": ("community", (20, 250), (100, 500)),
    "co_occurrence": ("co_occurrence", (3, 1500), (3, 15_000)),
    "most_species": ("co_occurrence", (8, 500)),
}


def measure(name, species, sites):
    pin(1)
    import numpy as np
    from community_recovery import FORMULAS, SCENARIOS, simulated

    import ecojax as ej
    from ecojax.core.runtime import compiling_seconds

    shape = int(species), int(sites), 3
    table = simulated(np.random.default_rng(0), shape, *SCENARIOS["common"][1:])[0]

    began = time.process_time()
    fit = ej.fit(getattr(ej.occupancy, name)(table, **FORMULAS))
    fit.predict("richness")
    seconds, status = time.process_time() - began, str(fit.status)
    compiling = compiling_seconds()
    return {
        "seconds": seconds - compiling,
        "compiling": compiling,
        "status": status,
        "megabytes": peak_megabytes(),
    }


def main(*cases):
    for case in cases or CASES:
        (name, *sizes), runs = CASES[case], []
        for size in sizes:
            runs.append(run := run_json(sys.executable, __file__, "--measure", name, *size))
            print(
                f"{name}, {size[0]} species at {size[1]:,} sites: {run['status']} in "
                f"{run['seconds']:.2f} s, compiling {run['compiling']:.1f} s, "
                f"peak {run['megabytes']:,.0f} MB"
            )
        report("within 2 GB", f"{run['megabytes']:,.0f} MB", run["megabytes"] < 2048)
        if len(runs) > 1:
            growth = runs[1]["seconds"] / runs[0]["seconds"]
            report(
                "time is linear", f"{growth:.1f} times as long for 10 times the data", growth < 15
            )


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[2:]))) if sys.argv[1:2] == ["--measure"] else main(
        *sys.argv[1:]
    )
