import numpy as np
import pandas as pd


def litter():
    generator, sites, replicates = np.random.default_rng(0), 6, 4
    temperature = np.linspace(5, 25, sites)[:, None] - 6 * np.cos(np.arange(12) * np.pi / 6)
    rate = 0.1 * np.exp(generator.normal(0, 0.4, (sites, 1))) * 2 ** ((temperature - 30) / 10)
    mass, rows = np.full((sites, replicates), 10.0), []
    for month in range(1, 19):
        mass = mass * np.exp(-rate[:, [(month - 1) % 12]]) + generator.normal(0, 0.15, mass.shape)
        if month in (1, 2, 6, 7, 12, 18):
            weighed = mass + generator.normal(0, 0.2, mass.shape)
            rows += [(*place, month, value) for place, value in np.ndenumerate(weighed)]
    site, month = np.indices(temperature.shape).reshape(2, -1)
    climate = {"site": site, "month": month + 1, "temperature": temperature.ravel()}
    return {
        "data": pd.DataFrame(rows, columns=["site", "replicate", "month", "mass"]),
        "climate": pd.DataFrame(climate),
        "rain": None,
        "placed": 1,
        "initial": 10.0,
    }


CASES = {"decomposition.litter": litter}
