import numpy as np
import pandas as pd

SITES = 80


def counts(visits, abundance, detection):
    generator = np.random.default_rng(0)
    visit, site = np.indices((visits, SITES)).reshape(2, -1)
    y = generator.binomial(generator.poisson(abundance, SITES)[site], detection)
    return pd.DataFrame({"site": site, "visit": visit, "y": y})


def n_mixture():
    return {"data": counts(4, 2.0, 0.6)}


def royle_nichols():
    data = counts(6, 1.0, 0.4)
    return {"data": data.assign(y=data["y"].clip(upper=1))}


def abundance_survey():
    return {"sites": SITES, "visits": 4}


CASES = {
    f"occupancy.{case.__name__}": case for case in (n_mixture, royle_nichols, abundance_survey)
}
