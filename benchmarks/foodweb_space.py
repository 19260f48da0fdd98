"""Ecospace with 50 groups for 20 years: the time and memory of a run and a gradient, by cells.

python benchmarks/foodweb_space.py [--links] [SIDE ...]

Each grid has a process of its own. `--links` gives every link its own vulnerability.
"""

import json
import os
import sys
import time

from common import peak_megabytes, pin, report, run_json

pin(1)
os.environ["ECOJAX_CACHE"] = "off"

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402

from ecojax import foodweb  # noqa: E402
from ecojax.core.runtime import compiling_seconds  # noqa: E402

GROUPS, YEARS = 50, 20


def invented_run(years, by_link):
    """Each of 47 consumers eats up to ten of the groups below it, and three fleets catch 15."""
    generator = np.random.default_rng(0)
    names, eaters = [f"group {i}" for i in range(GROUPS)], GROUPS - 3
    diet = np.zeros((GROUPS, eaters))
    for predator in range(eaters):
        prey = generator.permutation(np.arange(predator + 1, GROUPS))[:10]
        diet[prey, predator] = generator.dirichlet(np.ones(len(prey)))
    given = np.arange(GROUPS) < 15
    groups = pd.DataFrame(
        {
            "group": names,
            "type": ["consumer"] * eaters + ["producer"] * 2 + ["detritus"],
            "PB": [*np.geomspace(0.2, 12, eaters), 40, 30, None],
            "PQ": [0.25] * eaters + [None] * 3,
            "EE": [0.7] * (GROUPS - 1) + [None],
        }
    )
    for fleet in range(3):
        groups[f"landings fleet {fleet}"] = 0.1 * given * (np.arange(GROUPS) % 3 == fleet)
    web = foodweb.ecopath(groups, pd.DataFrame(diet, pd.Index(names, name="prey"), names[:eaters]))
    links = {link: generator.uniform(1.5, 3) for link in web.link_places} if by_link else 2
    return foodweb.ecosim(web, years=years, effort={"fleet 0": 1.5}, vulnerability=links)


def invented_cells(run, side):
    """Cells of 10 km, with a smooth habitat for every group and a closed corner."""
    generator = np.random.default_rng(1)
    x, y = np.indices((side, side)).reshape(2, -1)
    cells = {"x": 10 * x, "y": 10 * y, "closed": (x < side / 3) & (y < side / 3)}
    for name in run.web.names.living:
        a, b = generator.uniform(0, 2 * np.pi, 2)
        cells[f"habitat {name}"] = 1 + 0.5 * np.sin(4 * x / side + a) * np.sin(4 * y / side + b)
    return pd.DataFrame(cells)


def without_compiling(function):
    began, compiling = time.process_time(), compiling_seconds()
    result = function()
    compiling = compiling_seconds() - compiling
    return time.process_time() - began - compiling, compiling, result


def measure(side, by_link):
    run = invented_run(YEARS, by_link)
    cells, before = invented_cells(run, side), peak_megabytes()
    forward, first, space = without_compiling(lambda: foodweb.ecospace(run, cells, dispersal=100))
    backward, second, slopes = without_compiling(lambda: space.closure_gradient("catch"))
    assert space.steps_per_year == 48
    assert slopes.derivative["all fleets"].all()
    return {
        "cells": side**2,
        "run (s)": forward,
        "gradient (s)": backward,
        "compiling (s)": first + second,
        "peak (MB)": peak_megabytes(),
        "added (MB)": peak_megabytes() - before,
    }


def main(words):
    flags, sides = [w for w in words if w.startswith("--")], [w for w in words if w.isdigit()]
    if "--one" in flags:
        print(json.dumps(measure(int(sides[0]), "--links" in flags)))
        return
    script = os.path.abspath(__file__)  # noqa: PTH100
    rows = [run_json(sys.executable, script, "--one", *flags, s) for s in sides or (12, 25, 50)]
    table = pd.DataFrame(rows).set_index("cells")
    print(table.round(2).to_string())
    for name in ("run (s)", "gradient (s)", "added (MB)") if len(table) > 1 else ():
        power = np.polyfit(np.log(table.index), np.log(table[name]), 1)[0]
        report(f"{name} is at most linear in cells", f"it grows as cells^{power:.2f}", power < 1.15)
    peak = table["peak (MB)"].max()
    report(f"{table.index.max():,} cells within 4 GB", f"{peak:.0f} MB", peak < 4096)


if __name__ == "__main__":
    main(sys.argv[1:])
