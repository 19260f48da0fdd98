"""Single fits and studies against glmmTMB, on one core.

python benchmarks/regression_speed.py [salamanders] [daily]
"""

import json
import sys

from common import BUILD, REFERENCE, has_r_package, pin, report, run_r, timed

CASES = {"salamanders": "salamanders_zinb", "daily": "daily_catch_ar1"}
REPLICATES, PEER_REPLICATES = 300, 12


def compare(case):
    import numpy as np
    import pandas as pd

    import ecojax as ej

    stated = json.loads((REFERENCE / "regression" / f"{CASES[case]}.json").read_text())
    path = REFERENCE / "regression" / stated["data"][0]
    data = pd.read_csv(path)

    def single():
        fit = ej.fit(ej.regression.glm(data=data, **stated["model"]))
        return fit, fit.se

    cold, _ = timed(single)
    warm, (fit, _) = timed(single, 5)
    compiling, _ = timed(lambda: ej.study(fit.model, fit, replicates=1, seed=0, cores=1))
    seconds, study = timed(lambda: ej.study(fit.model, fit, replicates=REPLICATES, seed=0, cores=1))
    each = seconds / REPLICATES
    print(f"\n{fit.model.info.title}")
    print(f"first fit {cold:.1f} s and first study {compiling:.1f} s, with compilation")
    print(f"ecojax: fit {warm * 1e3:.0f} ms, replicate {each * 1e3:.1f} ms")
    print(study.table["status"].value_counts().loc[lambda counts: counts > 0].to_dict())
    if not has_r_package("glmmTMB"):
        print("glmmTMB is not installed, so there is nothing to compare with.")
        return

    BUILD.mkdir(parents=True, exist_ok=True)
    draws = (ej.simulate(fit.model, fit, seed=0, replicate=k).y for k in range(PEER_REPLICATES))
    pd.DataFrame(np.column_stack(list(draws))).to_csv(BUILD / f"{case}.csv", index=False)
    peer = run_r("regression.R", case, path, BUILD / f"{case}.csv")
    times = f"fit {peer['single'] * 1e3:.0f} ms, replicate {peer['study'] * 1e3:.0f} ms"
    print(f"glmmTMB {peer['version']}: {times}")
    gaps = study.table["loglik"][:PEER_REPLICATES] - peer["logliks"]
    same = abs(fit.loglik - peer["loglik"]) < 1e-4 and gaps.min() > -1e-4
    report(
        "the same maxima, or higher",
        f"replicates differ by {gaps.min():.1e} to {gaps.max():.1e}",
        same,
    )
    report(
        "a warm fit is no slower",
        f"{peer['single'] / warm:.1f} times faster",
        warm <= peer["single"],
    )
    report(
        "a study is 10 times faster",
        f"{peer['study'] / each:.1f} times",
        peer["study"] >= 10 * each,
    )


if __name__ == "__main__":
    pin(1)
    for name in sys.argv[1:] or CASES:
        compare(name)
