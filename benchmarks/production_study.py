"""A 50-year state-space production study on one core, against TMB on the same replicates.

Run: python benchmarks/production_study.py [--no-peer]

Both sides take standard errors. ecojax's time also holds the simulation and five derived
quantities. Half of it goes to restarting poorly known variances, which TMB does not do.
"""

import json
import sys

from common import BUILD, has_r_package, pin, report, run_r, timed

pin(1)

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402

import ecojax as ej  # noqa: E402
from ecojax.studies.simulation import make_source  # noqa: E402

REPLICATES, PEER_REPLICATES, SEED = 1000, 100, 1
TRUTH = {"r": 0.5, "K": 1000.0, "q": 0.01, "index_sd": 0.1, "process_sd": 0.07}


def design():
    """A fishery that grows past MSY, is cut back, and lets the stock rebuild."""
    years = np.arange(50)
    catch = np.interp(years, [0, 14, 20, 25, 36, 49], [10, 125, 125, 35, 35, 90])
    frame = pd.DataFrame({"year": 1971 + years, "catch": catch})
    return ej.fisheries.production(frame, state_space=True, planned=True)


def export(model):
    """The first replicates with their true states, from which both sides start."""
    source, _ = make_source(model, TRUTH, ej.inference.unknowns.Options(), SEED)
    draw = ej.core.runtime.compiled(type(source).draw)
    draws = [draw(source, np.uint32(k)) for k in range(PEER_REPLICATES)]
    content = {
        "truth": list(TRUTH.values()),
        "catch": [data.catch.tolist() for data, _ in draws],
        "log_index": [data.log_index[0].tolist() for data, _ in draws],
        "log_depletion": [params["log_depletion"].tolist() for _, params in draws],
    }
    BUILD.mkdir(parents=True, exist_ok=True)
    path = BUILD / "production_replicates.json"
    path.write_text(json.dumps(content))
    return path


def compare(ours, theirs):
    """How many interior fits agree, and in how many of all replicates TMB went higher."""
    inside = (ours["status"] == "converged").to_numpy()
    theirs = {key: np.array(theirs[key], dtype=float) for key in ("objective", "K", "log_K_se")}
    gap = theirs["objective"] + ours["loglik"].to_numpy()
    same = (
        (np.abs(gap) < 1e-5)
        & np.isclose(theirs["K"], ours["K"], rtol=1e-2)
        & np.isclose(theirs["log_K_se"], ours["se(K)"] / ours["K"], rtol=1e-2)
    )
    return (
        f"{same[inside].sum()} of {inside.sum()} interior fits agree; "
        f"a higher likelihood in {(gap < -1e-3).sum()} of {np.isfinite(gap).sum()}"
    )


def main():
    model = design()

    def run(replicates):
        return ej.study(model, TRUTH, replicates=replicates, seed=SEED, cores=1, progress=False)

    first, _ = timed(lambda: run(10))
    seconds, study = timed(lambda: run(REPLICATES), 3)
    each = seconds / REPLICATES
    print(study)
    print(f"ecojax: {each * 1e3:.3f} ms a replicate; first call, with compilation, {first:.1f} s")
    if "--no-peer" in sys.argv or not has_r_package("TMB"):
        print("TMB was skipped.")
        return
    peer = run_r("production_study.R", export(model))
    for name, way in peer["ways"].items():
        agreement = compare(study.table.head(PEER_REPLICATES), way)
        print(f"TMB {name}: {way['seconds'] * 1e3:.1f} ms a replicate; {agreement}")
    print(f"TMB compilation: {peer['compile']:.0f} s")
    ratio = min(way["seconds"] for way in peer["ways"].values()) / each
    report("10 times TMB at its fastest", f"{ratio:.1f} times", ratio >= 10)


if __name__ == "__main__":
    main()
