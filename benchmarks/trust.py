"""How far a verdict can be trusted, on data that are hard but ordinary.

python benchmarks/trust.py [REPLICATES] [CASE ...]

Each data set goes through `ej.fit` with its defaults. One quantity of each model is scored among
the fits that say "converged" and carry no warning.
"""

import os
import sys
import warnings

from common import BUILD, pin

os.environ.setdefault("ECOJAX_TIER", "auto")
pin(1)

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
from trust_cases import CASES  # noqa: E402

import ecojax as ej  # noqa: E402

VERDICTS = ["converged", "warned", "boundary", "not identified", "degenerate", "failed", "refused"]
WARNINGS = ["is poor here", "barely determine"]


def outcome(case, seed):
    try:
        fit, name, truth = case(np.random.default_rng(seed))
    except ej.EcojaxError as error:
        return {"verdict": "refused", "message": str(error)}
    verdict = fit.status.value if fit.status.value in VERDICTS else "failed"
    if fit.converged and any(words in fit.message for words in WARNINGS):
        verdict = "warned"
    row = {"verdict": verdict, "quantity": name, "truth": truth, "message": fit.message}
    if verdict != "converged":
        return row
    table = fit.summary() if name in fit.coef else fit.derived
    figures = table.loc[name, ["estimate", "se", "lower", "upper"]]
    return row | figures.to_dict() | {"coefficients": fit.coef.round(4).to_dict()}


def scored(name, rows):
    shares = rows["verdict"].value_counts(normalize=True).reindex(VERDICTS, fill_value=0)
    line = {"case": name, **{verdict: f"{share:.0%}" for verdict, share in shares.items()}}
    good = rows[rows["verdict"] == "converged"]
    if good.empty:
        return line
    covered = (good["lower"] <= good["truth"]) & (good["truth"] <= good["upper"])
    positive = (good["lower"] >= 0).all()
    miss = (
        np.log(good["estimate"] / good["truth"]) if positive else good["estimate"] - good["truth"]
    )
    worst = good.loc[miss.abs().idxmax()]
    return line | {
        "quantity": worst["quantity"],
        "coverage": f"{covered.mean():.0%}",
        "truth": f"{worst['truth']:.3g}",
        "worst": "{estimate:.3g} ({lower:.2g} to {upper:.2g})".format(**worst),
    }


def main(replicates=300, *names):
    warnings.simplefilter("ignore")
    BUILD.mkdir(parents=True, exist_ok=True)
    lines = []
    for name in names or CASES:
        rows = pd.DataFrame([outcome(CASES[name], seed) for seed in range(int(replicates))])
        rows.to_csv(BUILD / f"trust_{name}.csv", index_label="seed")
        lines.append(scored(name, rows))
        print(*lines[-1].values(), sep=" | ", file=sys.stderr, flush=True)
    print(pd.DataFrame(lines).fillna("-").to_string(index=False))


if __name__ == "__main__":
    main(*sys.argv[1:])
