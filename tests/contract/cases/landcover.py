import atexit
import shutil
import tempfile
from functools import cache

import numpy as np
import pandas as pd

from ecojax import landcover


@cache
def scene():
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return landcover.simulate_scene(folder, size=100, points=15)


def samples():
    rng = np.random.default_rng(0)
    kinds = np.arange(60) % 3
    return pd.DataFrame({"class": kinds, "red": rng.normal(kinds), "nir": rng.normal(-2 * kinds)})


CASES = {
    "landcover.accuracy": lambda: {
        "data": pd.DataFrame({"mapped": list("aabbbcca"), "reference": list("aaabbccc")})
    },
    "landcover.segment": lambda: {"image": str(scene().image)},
    "landcover.classify": lambda: {
        "segments": landcover.segment(scene().image),
        "points": pd.read_csv(scene().points),
        "methods": ["cart", "svm"],
        "folds": 2,
    },
    "landcover.compare_classifiers": lambda: {"data": samples(), "trees": 5, "folds": 2},
    "landcover.shares": lambda: {
        "cover": str(scene().truth),
        "sites": pd.read_csv(scene().points),
        "radius": 50,
    },
}
