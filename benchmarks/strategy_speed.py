"""A strategy evaluation with yearly refits on one core, against the same loop around TMB.

Run: python benchmarks/strategy_speed.py [--state-space] [--replicates N] [--no-peer]

A Schaefer stock is managed 1,000 times, and R runs the first 200 replicates on the same random
numbers (8 with --state-space). Catches agree if they are within 0.1% plus 0.1. Refits fail for an
index without contrast or a stock that oscillates.
"""

import argparse
import json

from common import BUILD, has_r_package, pin, report, run_r, timed

pin(1)

import numpy as np  # noqa: E402

from ecojax import fisheries  # noqa: E402

YEARS, SEED = 30, 1
STOCK, PROCESS_SD = {"r": 0.4, "K": 1000.0}, 0.05
# Twenty years in which the stock is fished down and begins to rebuild.
LEAD_IN = np.interp(np.arange(20), [0, 6, 11, 15, 19], [40, 135, 125, 40, 50])


def export(model, replicates, state_space):
    """The first replicates' random numbers."""
    cases = model.cases(YEARS, replicates, SEED)
    content = STOCK | {"process_sd": PROCESS_SD, "state_space": state_space}
    content["lead_in"] = LEAD_IN.tolist()
    for name in ("process_noise", "survey_error", "implementation_error"):
        content[name] = getattr(cases, name).tolist()
    BUILD.mkdir(parents=True, exist_ok=True)
    path = BUILD / "strategy_replicates.json"
    path.write_text(json.dumps(content))
    return path


def compare(paths, way):
    """The share of replicates with the same 30 catches, and a line on it."""
    theirs = np.array(way["catch"], dtype=float)
    ours, failed = paths["catch"][: len(theirs)], paths["failed"][: len(theirs)]
    same = np.isclose(theirs, ours, rtol=1e-3, atol=0.1).all(1)
    return same.mean(), (
        f"{same.sum()} of {len(same)} replicates agree in every catch; mean catch "
        f"{theirs.mean():.2f} against {ours.mean():.2f}; failed refits {sum(way['failures'])} "
        f"against {failed.sum()}"
    )


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("--state-space", action="store_true")
    parser.add_argument("--replicates", type=int)
    parser.add_argument("--no-peer", action="store_true")
    options = parser.parse_args()
    replicates = options.replicates or (256 if options.state_space else 1000)
    model = fisheries.operating_model(
        STOCK, process_sd=PROCESS_SD, index_sd=0.15, implementation_sd=0.1, lead_in=LEAD_IN
    )
    rule = fisheries.rules.refit(state_space=options.state_space)

    def run(count):
        return fisheries.evaluate_strategies(
            model, {"refit": rule}, years=YEARS, replicates=count, seed=SEED, cores=1
        )

    first, _ = timed(lambda: run(2))
    seconds, result = timed(lambda: run(replicates), 1 if options.state_space else 3)
    each = seconds / replicates
    print(result)
    print(f"ecojax: {seconds:.3f} s, {each * 1e3:.3f} ms a replicate; first call {first:.1f} s")
    if options.no_peer or not has_r_package("TMB"):
        print("TMB was skipped.")
        return
    share = 32 if options.state_space else 5
    peer = run_r("strategy.R", export(model, max(replicates // share, 2), options.state_space))
    agreeing = []
    for way in peer["ways"]:
        same, line = compare(result.paths["base", "refit"], way)
        agreeing.append(same)
        times = f"{way['seconds'] * 1e3:.2f} ms a replicate, {way['seconds'] / each:.1f} times"
        print(f"TMB, {way['name']}: {times}; {line}")
    print(f"TMB compilation: {peer['compile']:.0f} s")
    report("the same answers", f"{min(agreeing):.1%} of replicates", min(agreeing) >= 0.95)
    ratio = min(way["seconds"] for way in peer["ways"]) / each
    least = 10 if options.state_space else 20
    report(f"{least} times TMB at its fastest", f"{ratio:.1f} times", ratio >= least)


if __name__ == "__main__":
    main()
