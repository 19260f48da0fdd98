"""Whole-process time of the crossbill fit from the command line, cold and with a warm cache.

python benchmarks/occupancy_command.py
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import REFERENCE, report, timed

FOLDER = REFERENCE / "occupancy"


def run(formulas, cache):
    command = [Path(sys.executable).with_name("ecojax"), "fit", "occupancy.dynamic"]
    command += [FOLDER / "crossbill.csv", "--json"]
    options = ("--occupancy", "--colonization", "--extinction", "--detection")
    command += [part for pair in zip(options, formulas.values(), strict=True) for part in pair]
    environment = os.environ | {"ECOJAX_CACHE": cache}
    done = subprocess.run(command, env=environment, capture_output=True, check=True)
    return json.loads(done.stdout)


def programs(cache):
    return {*Path(cache).glob("*-cache"), *Path(cache).glob("*.program")}


def main():
    if not FOLDER.is_dir():
        return print(f"The crossbill data are not in {FOLDER}, so this benchmark is skipped.")
    case = json.loads((FOLDER / "crossbill_colext_covariates.json").read_text())
    with tempfile.TemporaryDirectory() as cache:
        cold, _ = timed(lambda: run(case["model"]["formulas"], cache))
        report("6 s cold", f"{cold:.1f} s", cold <= 6)
        stored = programs(cache)
        warm, result = timed(lambda: run(case["model"]["formulas"], cache), repeats=3)
        added = programs(cache) - stored
    error = abs(result["loglik"] - case["expected"]["loglik"])
    report("the reference log-likelihood, within 1e-5", f"{error:.0e}", error < 1e-5)
    report("3 s warm", f"{warm:.1f} s", warm <= 3)
    figure = f"{len(stored)} programs stored, then {len(added)} more"
    report("a second fit does not compile", figure, bool(stored) and not added)


if __name__ == "__main__":
    main()
