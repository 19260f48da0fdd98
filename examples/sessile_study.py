"""How does resampling error bias a sessile community's transitions, and does the model mend it?

python examples/sessile_study.py [OUTPUT_FOLDER]

The design is that of Fukaya and Royle (2013): 200 points, 10 seasons and 5 states. The transition
matrix is invented, and all data are simulated from the exact model.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import ecojax as ej
from ecojax.core.figures import panels

STATES = ["rock", "barnacle", "mussel", "crust", "alga"]
TRANSITION = np.array(
    [
        [0.50, 0.20, 0.08, 0.10, 0.12],
        [0.15, 0.60, 0.12, 0.05, 0.08],
        [0.10, 0.05, 0.75, 0.05, 0.05],
        [0.08, 0.08, 0.06, 0.68, 0.10],
        [0.18, 0.07, 0.08, 0.12, 0.55],
    ]
)
NAMES = [f"transition[{one}>{other}]" for one in STATES for other in STATES]

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("folder", nargs="?", type=Path, default=Path("output/sessile_study"))
parser.add_argument("--replicates", type=int, default=200)
arguments = parser.parse_args()

rows = []
for visits in (1, 3):
    design = {"states": STATES, "sites": 200, "seasons": 10, "visits": visits}
    plan = ej.occupancy.sessile_survey(**design)
    naive = ej.occupancy.sessile_survey(**design, composition="naive")
    for error in (0, 0.15, 0.3, 0.45):
        truth = plan.coefficients(transition=TRANSITION, initial=[0.2] * 5, error=error)
        study = ej.study(
            plan, truth, estimators={"naive": naive}, replicates=arguments.replicates, seed=0
        )
        # An error rate or a rare transition may be estimated as zero. Such fits count too.
        summary = study.summary(boundary=True)
        for estimator in ("naive", "model"):
            scores = summary.loc[estimator]
            cells = scores.loc[NAMES]
            rows.append(
                {
                    "visits": visits,
                    "error": error,
                    "estimator": estimator,
                    "persistence bias": cells["bias"].iloc[:: len(STATES) + 1].mean(),
                    "mean |bias|": cells["bias"].abs().mean(),
                    "rmse": np.sqrt((cells["rmse"] ** 2).mean()),
                    "coverage": cells["coverage"].mean(),
                    "mean error": scores["mean"].get("error"),
                    "failures": int(cells["failures"].max()),
                }
            )
table = pd.DataFrame(rows)
print(table.to_string(index=False, float_format="{:.3f}".format, na_rep="-"))

figure, grid = panels(2, sharey=True)
for axes, (visits, part) in zip(grid, table.groupby("visits"), strict=True):
    axes.axhline(0, color="0.8", linewidth=1)
    for estimator, line in part.groupby("estimator"):
        axes.plot(line["error"], line["persistence bias"], "o-", label=estimator)
    axes.set(xlabel="Rate of resampling error", title=f"Visits per season: {visits}")
grid[0].set_ylabel("Bias in the chance of persisting")
grid[0].legend(frameon=False)
arguments.folder.mkdir(parents=True, exist_ok=True)
ej.write_table(table, arguments.folder / "bias.csv", index=False)
figure.savefig(arguments.folder / "bias.png", dpi=150)
print(f"\nResults are in {arguments.folder}.")
