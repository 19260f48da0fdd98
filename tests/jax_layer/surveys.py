"""Small simulated data sets, drawn with NumPy."""

import numpy as np
import pandas as pd
from scipy.special import expit


def visits(seed=0, sites=120, count=4, detection=lambda date: 0.3 + 0.8 * date):
    generator = np.random.default_rng(seed)
    elev, date = generator.normal(size=sites), generator.uniform(-2, 2, (sites, count))
    occupied = generator.random(sites) < expit(0.4 + elev)
    y = occupied[:, None] & (generator.random((sites, count)) < expit(detection(date)))
    site, visit = np.indices((sites, count)).reshape(2, -1)
    columns = {"site": site, "visit": visit, "y": y.ravel().astype(int)}
    return pd.DataFrame(columns | {"elev": elev[site], "date": date.ravel()})


def counts(seed=0, rows=120, intercept=0.5):
    generator = np.random.default_rng(seed)
    x, group = generator.normal(size=rows), np.arange(rows) % 12
    mean = np.exp(intercept + 0.4 * x + generator.normal(0, 0.6, 12)[group])
    return pd.DataFrame({"y": generator.poisson(mean), "x": x, "group": group})
