"""Time and peak memory of capture-recapture fits, up to 100,000 histories of 20 occasions.

python benchmarks/recapture_scaling.py [CASE ...]

Each size runs in its own process on one core, from a data frame with a string for each animal.
Compilation is left out of the times. Run it twice to leave out tracing too.
"""

import json
import sys

from common import peak_megabytes, pin, report, run_json, timed

SIZES, OCCASIONS = (10_000, 100_000), 20
# The formulas, and the coefficients that are not zero.
CASES = {
    "sex": (
        {"survival": "~ time + sex", "capture": "~ sex"},
        {"survival:Intercept": 1.2, "survival:sex[m]": -0.4, "capture:sex[m]": 0.3},
    ),
    "mass": (
        {"survival": "~ time + mass", "capture": "~ mass"},
        {"survival:Intercept": 1.2, "survival:mass": 0.4, "capture:mass": -0.3},
    ),
    "states": (
        {"survival": "~ state + mass", "capture": "~ 1", "transition": "~ 1"},
        {"survival:Intercept": 1.2, "survival:mass": 0.4, "transition:Intercept": -1.5},
    ),
}


def simulated(animals, truth):
    """Drawn with NumPy, so that recovering the truth checks the fit independently."""
    import numpy as np
    import pandas as pd

    generator = np.random.default_rng(0)
    mass, male = generator.normal(size=animals), generator.integers(2, size=animals)
    first, state = np.arange(animals) % (OCCASIONS - 1), generator.integers(3, size=animals)
    marks = np.array(list("ABC" if "transition:Intercept" in truth else "111"))
    odds = 2 * np.exp(truth.get("transition:Intercept", 0))

    def happens(part):
        terms = {"Intercept": 1, "mass": mass, "sex[m]": male}
        linear = sum(truth.get(f"{part}:{name}", 0) * x for name, x in terms.items())
        return generator.logistic(size=animals) < linear

    alive, columns = np.ones(animals, bool), []
    for t in range(OCCASIONS):
        alive &= (t <= first) | happens("survival")
        moves = generator.random(animals) < odds / (1 + odds)
        state = (state + moves * generator.integers(1, 3, animals)) % 3
        caught = (t == first) | (t > first) & alive & happens("capture")
        columns.append(np.where(caught, marks[state], "0"))
    histories = np.column_stack(columns).view(f"U{OCCASIONS}").ravel()
    return pd.DataFrame({"ch": histories, "mass": mass, "sex": np.array(["f", "m"])[male]})


def measure(name, animals):
    pin(1)
    import jax

    import ecojax as ej

    compiling = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(seconds * ("backend_compile" in event))
    )
    formulas, truth = CASES[name]
    build = ej.recapture.multistate if "transition" in formulas else ej.recapture.survival
    frame = simulated(animals, truth)
    building, model = timed(lambda: build(frame, **formulas))
    seconds, fit = timed(lambda: ej.fit(model))
    true = [truth.get(key, 0) for key in fit.coef.index]
    found = {"build": building, "fit": seconds - sum(compiling), "converged": fit.converged}
    assert fit.derived["se"].notna().all()
    worst = float(((fit.coef - true) / fit.se).abs().max())
    return found | {"worst": worst, "megabytes": peak_megabytes()}


def main(*names):
    for name in names or CASES:
        runs = [run_json(sys.executable, __file__, "--measure", name, size) for size in SIZES]
        for size, run in zip(SIZES, runs, strict=True):
            print(
                f"{name}, {size:>7,} animals: build {run['build']:.2f} s, fit {run['fit']:.2f} s, "
                f"peak {run['megabytes']:,.0f} MB"
            )
        worst = max(run["worst"] for run in runs)
        recovered = worst < 4 and all(run["converged"] for run in runs)
        report("each fit recovers the truth", f"within {worst:.1f} standard errors", recovered)
        small, large = (run["build"] + run["fit"] for run in runs)
        report("time is linear", f"{large / small:.1f} times as long", large / small < 15)
        report("within 2 GB", f"{runs[1]['megabytes']:,.0f} MB", runs[1]["megabytes"] < 2048)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        print(json.dumps(measure(sys.argv[2], int(sys.argv[3]))))
    else:
        main(*sys.argv[1:])
