"""Ecosim on the eastern Bering Sea for 50 years: against Rpath, its gradient, and an ensemble.

python benchmarks/foodweb_speed.py [GROUPS.csv DIET.csv]

The web has 552 links, and its fleet is doubled. ecojax's time is the whole `ecosim` call, and
Rpath's is `rsim.run` alone. The RK4 runs are compared by their June biomasses.
"""

import os
import sys
from pathlib import Path

from common import REFERENCE, has_r_package, peak_megabytes, pin, report, run_r, timed

pin(1)
os.environ["ECOJAX_CACHE"] = "off"

import jax  # noqa: E402
import numpy as np  # noqa: E402

from ecojax import foodweb  # noqa: E402
from ecojax.core.runtime import compiled  # noqa: E402

files = [Path(name).resolve() for name in sys.argv[1:]]
files = files or [REFERENCE / "foodweb" / f"ebs_{part}.csv" for part in ("model", "diet")]
web = foodweb.ecopath(*files)
doubled = dict.fromkeys(web.names.fleets, 2)


def measured(label, function, repeats=10):
    first, _ = timed(function)
    seconds, result = timed(function, repeats)
    print(f"{label}: {1000 * seconds:.1f} ms, after {first - seconds:.1f} s of compilation")
    return seconds, result


def run_with(vulnerability):
    run = foodweb.ecosim(web, years=50, effort=doubled, vulnerability=vulnerability)
    assert run.steps_per_year == 48
    assert len(run.biomass) == 601  # the frame is part of what is timed
    return run


shared, run = measured("ecosim, one vulnerability", lambda: run_with(2))
function, values = run.as_function(["vulnerability"])
links = {name.partition(":")[2]: 2 + 1e-12 * i for i, name in enumerate(values.index)}
separate, linked = measured(f"ecosim, {len(links)} vulnerabilities", lambda: run_with(links))
fine = foodweb.ecosim(web, years=50, effort=doubled, vulnerability=links, steps_per_year=768)
error = np.abs(linked.biomass / fine.biomass - 1).to_numpy().max()
report("biomass within 1e-7 of a run with 16 times the steps", f"{error:.1e}", error < 1e-7)

if has_r_package("Rpath"):
    peer = run_r("foodweb.R", *files)
    june = run.biomass.to_numpy()[6::12]
    for name, target in (("rk4", 20), ("adams_bashforth", 5)):
        seconds, gap = peer[name]["seconds"], np.abs(peer[name]["june"] / june - 1).max()
        figure = (
            f"{seconds / shared:.1f}x, and {seconds / separate:.1f}x with a vulnerability for each "
            f"link ({1000 * seconds:.0f} ms; biomass differs by {gap:.1e})"
        )
        same = name != "rk4" or gap < 1e-4
        report(f"{target}x Rpath's {name}", figure, same and seconds / separate > target)
else:
    print("Rpath is not installed, so it is not timed.")


def objective(vulnerabilities):
    return jax.numpy.log(function(vulnerabilities).biomass).sum()


value, slope = compiled(objective), compiled(jax.grad(objective))
forward, _ = measured("objective", lambda: value(values.to_numpy()).block_until_ready())
backward, _ = measured("gradient", lambda: slope(values.to_numpy()).block_until_ready(), 5)
report(
    f"gradient in {len(values)} links within 15 runs",
    f"{backward / forward:.1f} runs, or {backward / shared:.1f} runs with one vulnerability",
    backward < 15 * min(forward, shared),
)

seconds, ensemble = timed(lambda: foodweb.monte_carlo(run, uncertainty=0.05, members=1000))
report(
    "1,000 members within 2 GB",
    f"{peak_megabytes():.0f} MB at the process's peak; {seconds:.1f} s with compilation, "
    f"{ensemble.drawn:,} webs drawn, {len(ensemble.inputs.columns)} inputs",
    peak_megabytes() < 2048,
)
