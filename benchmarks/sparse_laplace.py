"""Large and sparse random effects through `ej.custom`, against TMB on one core.

python benchmarks/sparse_laplace.py [MODEL ...]    agreement and speed on `sparse_models.py`
python benchmarks/sparse_laplace.py scaling        time and memory up to 100,000 nodes
"""

import json
import sys

import numpy as np
from common import peak_megabytes, pin, report, run_json, timed
from laplace import with_tmb

# How many times faster than TMB each should be.
RATIOS = {
    "mesh": 1.5,
    **dict.fromkeys(("lattice", "stock", "walk", "volatility", "dense", "spde"), 2),
}
NODES = (10_000, 30_000, 100_000)


def measure(name, *size):
    """Runs in a process of its own, for its compilation and its peak memory."""
    import sparse_models

    import ecojax as ej

    model, data, start = getattr(sparse_models, name)(*map(int, size))

    def fit_with_errors():
        fit = ej.fit(model, starts=1)
        return fit, fit.random

    first, _ = timed(fit_with_errors)
    warm, (fit, effects) = timed(fit_with_errors, 1 if first > 20 else 3)
    found = {
        "first": first,
        "warm": warm,
        "megabytes": peak_megabytes(),
        "factor": fit.factorisation,
    }
    assert fit.converged, fit.message
    if not size:
        ways = ("default", "normalize") if name == "mesh" else ("default",)
        peers = [with_tmb(name, model, data, start, way, "sparse_laplace") for way in ways]
        peer = peers[0]
        best = {"theta": np.array(peer["coef"])}
        held = (ej.fit(model, fixed=point, starts=1).loglik for point in (start, best))
        errors = np.r_[fit.se / peer["se"], effects["se"][:3] / peer["effect_se"]] - 1
        found |= {
            "peer": min(one["seconds"] for one in peers),
            "gaps": [abs(next(held) - peer["at_start"]), abs(next(held) - peer["loglik"])],
            "higher": fit.loglik - peer["loglik"],
            "errors": np.abs(errors).max(),
        }
    print(json.dumps(found))


def in_new_process(*arguments):
    return run_json(sys.executable, __file__, "--measure", *arguments, ECOJAX_CACHE="off")


def compare(name):
    found = in_new_process(name)
    print(name, found, flush=True)
    gap, ratio = max(found["gaps"]), found["peer"] / found["warm"]
    report(f"{name}: marginal likelihoods within 1e-6 of TMB's", f"{gap:.1e}", gap < 1e-6)
    report(f"{name}: {RATIOS[name]} times faster than TMB", f"{ratio:.1f}", ratio >= RATIOS[name])
    if name in ("mesh", "lattice"):
        first = found["first"] / found["peer"]
        report(f"{name}: a first fit within 4 times TMB's", f"{first:.1f}", first <= 4)


def scaling():
    rows = [in_new_process("mesh", nodes) for nodes in NODES]
    for nodes, row in zip(NODES, rows, strict=True):
        print(nodes, row)
    power = np.polyfit(np.log(NODES), np.log([row["warm"] for row in rows]), 1)[0]
    report("time grows no faster than n^1.5", f"n^{power:.2f}", power <= 1.5)
    report(
        "100,000 nodes within 4 GB", f"{rows[-1]['megabytes']:.0f} MB", rows[-1]["megabytes"] < 4000
    )


if __name__ == "__main__":
    pin(1)
    if sys.argv[1:2] == ["--measure"]:
        measure(*sys.argv[2:])
    else:
        for task in sys.argv[1:] or [*RATIOS, "scaling"]:
            scaling() if task == "scaling" else compare(task)
