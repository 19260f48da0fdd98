"""The same studies and one large fit, on JAX's default device and on the CPU.

python benchmarks/gpu.py [replicates]

Without a GPU it compares the CPU with itself, which checks only that this script runs.
"""

import json
import sys

import numpy as np
from common import HERE, report, run_json, timed

CHECKED = 50


def measure(replicates, lanes):
    import jax
    from occupancy_design import TRUTH, survey

    import ecojax as ej

    devices = jax.local_device_count()
    found = {"device": f"{devices} x {jax.devices()[0].device_kind}", "studies": {}}
    for width in lanes:
        options = {"replicates": replicates, "seed": 0, "lanes": width or None, "devices": devices}
        first, study = timed(lambda options=options: ej.study(survey(), TRUTH, **options))
        found["studies"][width] = study.seconds / replicates, first - study.seconds
        found["logliks"] = study.table["loglik"][:CHECKED].tolist()
    large = ej.simulate(survey(sites=10 * replicates), TRUTH, seed=0)
    found["fit"], fit = timed(lambda: ej.fit(large, devices=devices), 2)
    found["logliks"].append(fit.loglik)
    return found


if __name__ == "__main__":
    if sys.argv[1:2] == ["measure"]:
        print(json.dumps(measure(int(sys.argv[2]), map(int, sys.argv[3:]))))
        sys.exit()
    count = int(sys.argv[1]) if sys.argv[1:] else 10_000
    command = sys.executable, HERE / "gpu.py", "measure", count
    cpu, default = run_json(*command, 1, JAX_PLATFORMS="cpu"), run_json(*command, 0, 64, 1024)
    base = cpu["studies"]["1"][0]
    for side in (cpu, default):
        print(f"\n{side['device']}")
        for lanes, (seconds, compiling) in side["studies"].items():
            speed = f"{1e3 * seconds:.3f} ms a replicate, {base / seconds:.1f} times the CPU"
            print(f"  {int(lanes) or 'chosen':>6} lanes: {speed} (compiles in {compiling:.0f} s)")
        print(f"  {10 * count:,} sites: {side['fit']:.2f} s, {cpu['fit'] / side['fit']:.1f} times")
    gap = np.abs(np.divide(default["logliks"], cpu["logliks"]) - 1).max()
    report("log-likelihoods agree within 1e-8", f"{gap:.0e}", gap < 1e-8)
