"""Time and peak memory of a fit of 5,000,000 sites in minibatches, from a data frame.

python benchmarks/minibatches.py [SITES]

One season of 3 visits is fitted by 1,500 steps of Adam on batches of 4,096 sites. The fit's time
includes compilation and errors, but not building the model.
"""

import sys

import numpy as np
import optax
import pandas as pd
from common import peak_megabytes, report, timed

import ecojax as ej

VISITS = 3
TRUTH = [0.2, 0.8, 0.0, 0.6]


def simulated(sites):
    generator = np.random.default_rng(0)
    habitat, effort = generator.normal(size=sites), generator.normal(size=(sites, VISITS))
    occupied = generator.logistic(size=sites) < TRUTH[0] + TRUTH[1] * habitat
    y = occupied[:, None] & (generator.logistic(size=effort.shape) < TRUTH[2] + TRUTH[3] * effort)
    site, visit = np.indices(effort.shape, dtype=np.int32).reshape(2, -1)
    columns = {"site": site, "visit": visit, "y": y.ravel().astype(np.int8)}
    columns |= {"habitat": habitat.repeat(VISITS), "effort": effort.ravel()}
    return pd.DataFrame(columns, copy=False)


def main(sites=5_000_000):
    frame, formulas = simulated(int(sites)), {"occupancy": "~ habitat", "detection": "~ effort"}
    build, model = timed(lambda: ej.occupancy.single_season(frame, **formulas))
    seconds, fit = timed(lambda: ej.fit(model, optimizer=optax.adam(0.03), steps=1500, batch=4096))
    print(f"build {build:.1f} s, fit {seconds:.1f} s with compilation. {fit.message}")
    worst = ((fit.coef - TRUTH) / fit.se).abs().max()
    report("the fit recovers the truth", f"within {worst:.1f} standard errors", worst < 4)
    report("within 4 GB", f"{peak_megabytes():,.0f} MB", peak_megabytes() < 4096)


if __name__ == "__main__":
    main(*sys.argv[1:])
