"""Times the hazard-probability study against TMB, and a minke fit against Distance, on one core.

python benchmarks/distance_speed.py [study] [minke]

The study has observers A and B and an estimated rate. The sides are checked against each other on
one shared survey and on the mean density. TMB has the same polynomial for the incomplete gamma
function. The minke fit runs from the table to abundance. Distance is the best of ten runs of `ds`,
and ecojax the best of 200.
"""

import json
import sys

from common import BUILD, HERE, REFERENCE, has_r_package, pin, report, run_r, timed

pin(1)
sys.path.insert(0, str(HERE.parent / "examples"))

import numpy as np  # noqa: E402
from distance_study import HALF_WIDTH, SPEED, TRUTH, planned  # noqa: E402

import ecojax as ej  # noqa: E402
from ecojax.numerics import quadrature  # noqa: E402

REPLICATES = 1000


def study():
    model = planned("AB")

    def run():
        return ej.study(model, TRUTH, replicates=REPLICATES, seed=0, cores=1, progress=False)

    first, _ = timed(run)
    seconds, ours = timed(run, 3)
    print(f"ecojax: {1000 * seconds / REPLICATES:.2f} ms each, compile {first - seconds:.0f} s")
    if not has_r_package("TMB"):
        print("TMB is not installed, so there is nothing to compare with.")
        return
    theirs = run_r("distance_hazard.R", shared_survey(model), REPLICATES)
    row = ours.table.iloc[0]
    same = [row["loglik"], row["density[Total]"], row["se(density[Total])"]]
    np.testing.assert_allclose(list(theirs["same"].values()), same, rtol=1e-3)
    np.testing.assert_allclose(theirs["same"]["loglik"], row["loglik"], atol=1e-4, rtol=0)
    np.testing.assert_allclose(theirs["density"], ours.table["density[Total]"].mean(), rtol=0.03)
    each = 1000 * theirs["seconds"] / REPLICATES
    print(f"TMB: {each:.2f} ms a replicate; {theirs['compile_seconds']:.0f} s to compile")
    ratio = theirs["seconds"] / seconds
    report("the A and B study is 25 times faster than TMB", f"{ratio:.1f} times", ratio >= 25)


def shared_survey(model):
    """Writes replicate 0, for TMB to fit too, and the constants of the quadrature."""
    simulated = ej.simulate(model, TRUTH, seed=0)
    frame = simulated.to_frame().dropna(subset="distance")
    second = frame["forward2"].fillna(frame["forward"].where(frame["pattern"] == "AxB", 0))
    nodes, weights = quadrature.rule(0.0, float(HALF_WIDTH), 40, power=2)
    given = {
        "x": frame["distance"],
        "y1": frame["forward"],
        "y2": second,
        "counts": frame["Sample.Label"].value_counts(),
        "capacity": len(simulated.records["weight"]),
        "economised": quadrature._economised(0),
        "log_nodes": np.log(nodes),
        "node_weights": weights,
        "speed": SPEED,
    }
    BUILD.mkdir(parents=True, exist_ok=True)
    path = BUILD / "distance_hazard.json"
    path.write_text(json.dumps({name: np.asarray(v).tolist() for name, v in given.items()}))
    return path


def minke():
    path = REFERENCE / "distance" / "minke.csv"
    if not path.exists():
        print(f"{path} is missing, so the minke fit is skipped.")
        return
    table = ej.read_table(path)

    def build():
        return ej.distance.conventional(table, key="hazard_rate", truncation=1.5)

    def fit(model):
        return ej.fit(model, covariance="scores").derived.loc["abundance[Total]"]

    model = build()
    first, _ = timed(lambda: fit(model))
    warm, ours = timed(lambda: fit(model), 200)
    whole, _ = timed(lambda: fit(build()), 200)
    print(f"ecojax: {1000 * warm:.1f} ms, {1000 * whole:.1f} from the table, compile {first:.0f} s")
    if not has_r_package("Distance"):
        print("Distance is not installed, so there is nothing to compare with.")
        return
    theirs = run_r("distance_minke.R", path)
    np.testing.assert_allclose(
        [theirs["abundance"], theirs["se"]], ours[["estimate", "se"]], rtol=1e-3
    )
    print(f"Distance {theirs['version']}: {1000 * theirs['seconds']:.0f} ms")
    ratio = theirs["seconds"] / warm
    figure = f"{ratio:.0f} times ({theirs['seconds'] / whole:.0f} from the table)"
    report("a warm minke fit is 50 times faster than Distance", figure, ratio >= 50)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["study", "minke"]:
        {"study": study, "minke": minke}[name]()
