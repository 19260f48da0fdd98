"""Small calls of the extinction family, on simulated censuses."""

import numpy as np
import pandas as pd

from ecojax import extinction


def censuses():
    generator, logs = np.random.default_rng(0), [0.0]
    for _ in range(39):
        logs.append(0.6 * logs[-1] + generator.normal(0, 0.18))
    return {
        "data": pd.DataFrame({"year": np.arange(1981, 2021), "count": np.round(300 * np.exp(logs))})
    }


def patches():
    rates = {"r": 0.4, "K": 8.0, "variance": 0.15, "migration": 0.2}
    return rates | {"patches": 2, "replicates": 64, "horizon": 200}


CASES = {
    "extinction.mean_time": lambda: {"r": 0.1, "K": [50, 100], "variance": 0.05},
    "extinction.probability": lambda: {"r": 0.1, "K": 50, "variance": 0.05, "horizon": 100},
    "extinction.diffusion": censuses,
    "extinction.density_independent": censuses,
    "extinction.corrected_fit": lambda: {
        "model": extinction.diffusion(**censuses()),
        "replicates": 200,  # as in aggregation, which shares its compilation
    },
    "extinction.risks": lambda: {
        "population": {"r": 0.1, "K": 50, "variance": 0.05},
        "toxicant": [0.02, 0.2],
        "catch": 0.5,
    },
    "extinction.metapopulation": patches,
    "extinction.aggregation": lambda: {
        "population": extinction.metapopulation(**patches()),
        "length": 40,
        "series": 3,
    },
}
