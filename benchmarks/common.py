"""What every benchmark shares: pinning to cores, timing, running R and reporting."""

import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

HERE = Path(__file__).parent
REFERENCE = HERE.parents[1] / "shared" / "reference"
BUILD = HERE.parent / "output" / "benchmarks"  # compiled templates and exchanged data
# unmarked may need a newer R than the other peers have.
UNMARKED_RSCRIPT = os.environ.get("UNMARKED_RSCRIPT", "Rscript")


def pin(cores):
    """Keep this process and its children to `cores` cores. Call it before importing JAX.

    Warm times are those of the tuned tier, which a run of many fits reaches by itself.
    """
    os.environ.setdefault("ECOJAX_TIER", "tuned")
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = str(cores)


def timed(function, repeats=1):
    """The least wall time of `repeats` calls, in seconds, and the last result."""
    best = float("inf")
    for _ in range(repeats):
        began = time.perf_counter()
        result = function()
        best = min(best, time.perf_counter() - began)
    return best, result


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def run_json(*command, **environment):
    """Run a command and read the last line of its output as JSON."""
    BUILD.mkdir(parents=True, exist_ok=True)
    done = subprocess.run(
        [str(part) for part in command],
        cwd=BUILD,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr[-3000:]}")
    return json.loads(done.stdout.strip().splitlines()[-1])


def run_r(script, *arguments, rscript="Rscript"):
    """Run a script of `peers/`. Its first argument is that folder."""
    return run_json(rscript, HERE / "peers" / script, HERE / "peers", *arguments)


def has_r_package(name, rscript="Rscript"):
    check = f"quit(status = !requireNamespace('{name}', quietly = TRUE))"
    try:
        return subprocess.run([rscript, "-e", check], capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


def report(claim, figure, met):
    """Print one target with its measured figure."""
    print(f"{'met   ' if met else 'MISSED'} {claim}: {figure}")
