"""A first sitting, as whole processes on two cores: a set of candidate models, beside R's.

python benchmarks/first_sitting.py [RUNS]

Each process imports its package, reads a file, and fits the models with their errors. The
crossbill models run from the null model to covariates in every predictor. The salamander models
have a site effect, and run from a Poisson to a zero-inflated negative binomial. The filled cache
holds what other formulas, on a fifth fewer sites, left there. Times are medians of five.
"""

import compileall
import json
import shutil
import sys
import tempfile
from statistics import median

from common import BUILD, HERE, REFERENCE, UNMARKED_RSCRIPT, report, run_json, timed

CROSSBILL = REFERENCE / "occupancy" / "crossbill.csv"
SALAMANDERS = REFERENCE / "regression" / "salamanders.csv"
BOTH, DATE = "elev_z + forest_z", "date_z + I(date_z^2)"
# Occupancy, colonization, extinction and detection.
DYNAMIC = [
    ["1", "1", "1", "1"],
    ["elev_z", "1", "1", "1"],
    ["forest_z", "1", "1", "date_z"],
    [BOTH, "1", "1", "date_z"],
    ["elev_z", "elev_z", "1", "date_z"],
    [BOTH, "forest_z", "elev_z", "date_z"],
    ["forest_z", "forest_z", "forest_z", DATE],
    [f"{BOTH} + I(elev_z^2)", BOTH, BOTH, f"{DATE} + forest_z"],
]
# The mean, the family and the extra zeros.
MIXED = [
    ["1", "poisson", ""],
    ["mined", "poisson", ""],
    ["spp + mined", "poisson", ""],
    ["spp + mined", "negative_binomial", ""],
    ["spp + mined", "negative_binomial", "mined"],
    ["spp * mined", "negative_binomial", "spp + mined"],
]
# What fills the cache for the second timing: other formulas, on a fifth fewer sites.
OTHERS = {
    "dynamic": [["I(forest_z^2)", "1", "elev_z", "elev_z"]],
    "mixed": [["cover", *model[1:2], model[2] and "DOY"] for model in MIXED[2:5]],
}
SETS = {
    "dynamic": (CROSSBILL, DYNAMIC, "unmarked", 1),
    "mixed": (SALAMANDERS, MIXED, "glmmTMB", 1.5),
}


def sitting(kind, path, models):
    import ecojax as ej

    logliks = []
    for model in json.loads(models):
        if kind == "dynamic":
            names = "occupancy", "colonization", "extinction", "detection"
            built = ej.occupancy.dynamic(
                path, **{n: f"~ {f}" for n, f in zip(names, model, strict=True)}
            )
        else:
            mean, family, zero = model
            formula = f"count ~ {mean} + (1 | site)"
            built = ej.regression.glm(
                formula, path, family=family, zero=(zero and f"~ {zero}") or None
            )
        fit = ej.fit(built)
        assert fit.summary()["se"].notna().any()
        logliks.append(fit.loglik)
    print(json.dumps(logliks))


def ours(kind, path, models, cache):
    command = sys.executable, __file__, "--sit", kind, path, json.dumps(models)
    return timed(lambda: run_json(*command, ECOJAX_CACHE=str(cache)))


def theirs(kind, path, models):
    rscript = UNMARKED_RSCRIPT if kind == "dynamic" else "Rscript"
    script = HERE / "peers" / "first_sitting.R"
    return timed(lambda: run_json(rscript, script, kind, path, json.dumps(models)))


def other_data(path):
    import pandas as pd

    table = pd.read_csv(path)
    sites = table["site"].unique()
    BUILD.mkdir(parents=True, exist_ok=True)
    table[table["site"].isin(sites[len(sites) // 5 :])].to_csv(BUILD / path.name, index=False)
    return BUILD / path.name


def main(runs=5):
    if not REFERENCE.is_dir():
        return print(f"The data are not in {REFERENCE}, so this benchmark is skipped.")
    compileall.compile_dir(HERE.parent / "ecojax", quiet=1)  # as an installation does
    for kind, (path, models, peer, allowed) in SETS.items():
        times = {"empty": [], "filled": [], "R": []}
        with tempfile.TemporaryDirectory() as filled:
            ours(kind, other_data(path), OTHERS[kind], filled)
            for _ in range(int(runs)):
                with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryDirectory() as copy:
                    seconds, logliks = ours(kind, path, models, empty)
                    times["empty"].append(seconds)
                    shutil.copytree(filled, copy, dirs_exist_ok=True)
                    times["filled"].append(ours(kind, path, models, copy)[0])
                seconds, expected = theirs(kind, path, models)
                times["R"].append(seconds)
        gaps = [own - other for own, other in zip(logliks, expected, strict=True)]
        figure = f"{min(gaps):.0e} to {max(gaps):.0e}"
        report(f"log-likelihoods no more than 1e-3 below {peer}'s", figure, min(gaps) > -1e-3)
        peers = median(times["R"])
        for cache, most in (("empty", allowed), ("filled", 0.75)):
            own = median(times[cache])
            figure = f"{own:.2f} s against {peers:.2f} s, or {own / peers:.2f}"
            report(f"{cache} cache, at most {most} of {peer}'s time", figure, own <= most * peers)


if __name__ == "__main__":
    sitting(*sys.argv[2:]) if sys.argv[1:2] == ["--sit"] else main(*sys.argv[1:])
