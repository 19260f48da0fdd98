"""A dynamic occupancy study: speed against TMB, scaling over cores, and coverage.

python benchmarks/occupancy_study.py

Each of the four predictors has a covariate. ecojax's time includes simulating the data, and 13
derived quantities with their errors. TMB's includes neither, and it fits the first 40 replicates.
Coverage is of 21 quantities in 2,000 replicates.
"""

import json
import os
import sys
import time

from common import BUILD, has_r_package, pin, report, run_json, run_r

REPLICATES = 2000
SHARED = 40  # the replicates that TMB fits too
ROUNDS = 3
EXCHANGE = BUILD / "occupancy_study.json"


def measure(cores):
    """Run the study on `cores` cores. On one core, TMB takes turns with it."""
    pin(cores)
    import numpy as np
    from occupancy_design import TRUTH, survey

    import ecojax as ej

    plan = survey()
    began = time.perf_counter()
    study = ej.study(plan, TRUTH, replicates=REPLICATES, seed=0)
    summary = study.summary().loc["model"]
    found = {
        "compile": time.perf_counter() - began - study.seconds,
        "coverage": summary["coverage"].to_dict(),
        "failures": int(summary["failures"].max()),
    }
    with_peer = cores == 1 and has_r_package("TMB")
    if with_peer:
        export(plan, TRUTH)
    ours, peers = [], []
    for _ in range(ROUNDS):
        ours.append(ej.study(plan, TRUTH, replicates=REPLICATES, seed=0).seconds / REPLICATES)
        peers += [run_r("occupancy_study.R", EXCHANGE)] if with_peer else []
    found["seconds"] = min(ours)
    if with_peer:
        names = list(summary.index[:8])
        fits = study.table[names + [f"se({name})" for name in names]].to_numpy()[:SHARED]
        found["peer_compile"] = peers[0]["compile"]
        found["peer"] = {
            way: {
                "seconds": min(peer["ways"][way]["seconds"] for peer in peers),
                "difference": float(np.abs(fits - result["fits"]).max()),
            }
            for way, result in peers[0]["ways"].items()
        }
    return found


def export(plan, truth):
    import ecojax as ej

    design = plan.to_frame()
    replicates = (ej.simulate(plan, truth, seed=0, replicate=k) for k in range(SHARED))
    data = {
        "shape": [3, 10, 250],
        "truth": [value for pair in truth.values() for value in pair],
        "site": design.groupby("site")["habitat"].first().tolist(),
        "visit": design["effort"].tolist(),
        "y": [model.to_frame()["y"].tolist() for model in replicates],
    }
    EXCHANGE.write_text(json.dumps(data))


def main():
    one = run_json(sys.executable, __file__, 1, ECOJAX_CACHE="off")
    print(f"ecojax: {one['seconds'] * 1e3:.3f} ms a replicate; compiling {one['compile']:.1f} s")
    if "peer" in one:
        for way, peer in one["peer"].items():
            print(f"TMB, {way}: {peer['seconds'] * 1e3:.1f} ms, within {peer['difference']:.0e}")
        print(f"TMB compiles in {one['peer_compile']:.0f} s")
        worst = max(peer["difference"] for peer in one["peer"].values())
        report("the same estimates and errors, within 1e-3", f"{worst:.0e}", worst < 1e-3)
        ratio = min(peer["seconds"] for peer in one["peer"].values()) / one["seconds"]
        report("50 times faster than TMB's fastest way", f"{ratio:.0f} times", ratio >= 50)
    else:
        print("TMB is not installed, so the comparison is skipped.")
    if len(os.sched_getaffinity(0)) > 1:
        gain = one["seconds"] / run_json(sys.executable, __file__, 2)["seconds"]
        report("1.7 times faster on two cores", f"{gain:.2f} times", gain >= 1.7)
    low, high = min(one["coverage"].values()), max(one["coverage"].values())
    figure = f"{low:.1%} to {high:.1%} for {len(one['coverage'])} quantities"
    report("95% intervals cover at 93-97%", figure, low >= 0.93 and high <= 0.97)
    report("every replicate converges", f"{one['failures']} failures", not one["failures"])


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1])))) if sys.argv[1:] else main()
