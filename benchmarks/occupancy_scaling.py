"""Time and peak memory of a dynamic occupancy fit, up to 1,000,000 sites x 5 seasons x 3 visits.

python benchmarks/occupancy_scaling.py

Each size runs in its own process, from a data frame with a row for each visit.

It runs on one core. The fit's time includes tracing but not compilation, and the peak includes the
frame.
"""

import json
import sys

from common import peak_megabytes, pin, report, run_json, timed

SIZES = 10_000, 100_000, 1_000_000
SEASONS, VISITS = 5, 3
TRUTH = [0.0, 0.8, -1.2, 0.5, -1.0, -0.5, 0.0, 0.6]


def simulated(sites):
    """Drawn with NumPy, so that recovering the truth checks the fit independently."""
    import numpy as np
    import pandas as pd

    generator, shape = np.random.default_rng(0), (sites, SEASONS, VISITS)
    habitat, effort = generator.normal(size=sites), generator.normal(size=shape)

    def happens(first, covariate):
        linear = TRUTH[first] + TRUTH[first + 1] * covariate
        return generator.logistic(size=covariate.shape) < linear

    y, occupied = np.zeros(shape, dtype=np.int8), happens(0, habitat)
    for season in range(SEASONS):
        y[:, season] = occupied[:, None] & happens(6, effort[:, season])
        occupied = np.where(occupied, ~happens(4, habitat), happens(2, habitat))
    keys = np.indices(shape, dtype=np.int32).reshape(3, -1)
    columns = dict(zip(("site", "season", "visit"), keys, strict=True))
    columns |= {"y": y.ravel(), "habitat": habitat.repeat(SEASONS * VISITS)}
    return pd.DataFrame(columns | {"effort": effort.ravel()}, copy=False)


def measure(sites):
    pin(1)
    import jax

    import ecojax as ej

    compiling = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(seconds * ("backend_compile" in event))
    )
    frame = simulated(sites)
    formulas = dict.fromkeys(("occupancy", "colonization", "extinction"), "~ habitat")
    build, model = timed(lambda: ej.occupancy.dynamic(frame, **formulas, detection="~ effort"))
    seconds, fit = timed(lambda: ej.fit(model))
    seconds -= sum(compiling)
    return {
        "build": build,
        "fit": seconds,
        "compile": sum(compiling),
        "status": str(fit.status),
        "worst": float(((fit.coef - TRUTH) / fit.se).abs().max()),
        "derived": timed(lambda: fit.derived)[0],
        "megabytes": peak_megabytes(),
    }


def main():
    runs = []
    for sites in SIZES:
        runs.append(run := run_json(sys.executable, __file__, sites))
        print(
            f"{sites:>9,} sites: build {run['build']:.2f} s, fit {run['fit']:.2f} s, "
            f"compile {run['compile']:.1f} s, derived {run['derived']:.1f} s, "
            f"peak {run['megabytes']:,.0f} MB"
        )
    worst = max(run["worst"] for run in runs)
    recovered = worst < 4 and all(run["status"] == "converged" for run in runs)
    report("each fit recovers the truth", f"within {worst:.1f} standard errors", recovered)
    growth = (runs[2]["build"] + runs[2]["fit"]) / (runs[1]["build"] + runs[1]["fit"])
    report("time is linear", f"{growth:.1f} times as long for 10 times the sites", growth < 15)
    peak = runs[2]["megabytes"]
    report("1,000,000 sites within 4 GB", f"{peak:,.0f} MB", peak < 4096)


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1])))) if sys.argv[1:] else main()
