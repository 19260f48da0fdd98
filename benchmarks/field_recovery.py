"""Whether field(x, y) recovers a Matérn process, and how often the interval of a total covers.

python benchmarks/field_recovery.py [REPLICATES]

NumPy draws the process from its exact covariance, so the error of the mesh is measured too.

The process has range 35 and variance 0.5 on a square of side 100. `field(x, y, edge=10)` is fitted
to 300 Poisson counts, and the total is over 900 cells.
"""

import sys

from common import pin

pin(1)

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
from scipy.spatial.distance import cdist  # noqa: E402
from scipy.special import k1  # noqa: E402

import ecojax as ej  # noqa: E402

SIDE, CELLS, SAMPLES = 100, 30, 300
FORMULA = "count ~ field(x, y, edge=10)"
RANGE, VARIANCE, LEVEL = 35.0, 0.5, np.log(3)
AREA = (SIDE / CELLS) ** 2


def matern_root(points):
    scaled = np.sqrt(8) * np.maximum(cdist(points, points), 1e-9) / RANGE
    return np.linalg.cholesky(VARIANCE * scaled * k1(scaled) + 1e-10 * np.eye(len(points)))


def scored(model, grid, total):
    """Each quantity over its true value, and whether its interval covers that."""
    fit = ej.fit(model, starts=1)
    if not fit.converged:
        return []
    rows = {
        "range": (fit.summary().loc["mean:range(field(x,y))"], RANGE),
        "variance": (fit.derived.loc["mean:variance(field(x,y))"], VARIANCE),
        "total": (fit.predict("total", grid, area=AREA).iloc[0], total),
        "total at the mode": (
            fit.predict("total", grid, area=AREA, bias_correct=False).iloc[0],
            total,
        ),
    }
    return [
        (name, row["estimate"] / truth, row["lower"] <= truth <= row["upper"])
        for name, (row, truth) in rows.items()
    ]


def main(replicates):
    random = np.random.default_rng(0)
    centres = (np.arange(CELLS) + 0.5) * SIDE / CELLS
    grid = pd.DataFrame({"x": np.tile(centres, CELLS), "y": np.repeat(centres, CELLS)})
    survey = pd.DataFrame(random.uniform(0, SIDE, (SAMPLES, 2)), columns=["x", "y"])
    root = matern_root(np.vstack([survey, grid]))
    found = []
    for replicate in range(replicates):
        means = np.exp(LEVEL + root @ random.normal(size=len(root)))
        counts = survey.assign(count=random.poisson(means[:SAMPLES]))
        model = ej.regression.glm(FORMULA, counts, family="poisson")
        found += scored(model, grid, AREA * means[SAMPLES:].sum())
        if replicate % 100 == 99 or replicate == replicates - 1:
            table = pd.DataFrame(found, columns=["name", "ratio", "covered"])
            print(f"{len(table) // 4} of {replicate + 1} fits converged.", *model.info.notes)
            scores = table.groupby("name", sort=False).agg(
                mean_ratio=("ratio", "mean"),
                its_se=("ratio", "sem"),
                median_ratio=("ratio", "median"),
                coverage=("covered", "mean"),
            )
            print(scores.round(4), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400)
