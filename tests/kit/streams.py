"""The example's removal model, and simulated catches for it."""

import importlib.util
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

EXAMPLE = Path(__file__).parents[2] / "examples" / "removal"


@cache
def example():
    """The example's module, without installing it."""
    spec = importlib.util.spec_from_file_location("ecojax_removal", EXAMPLE / "ecojax_removal.py")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def catches(sites=60, streams=10, spread=0.5, seed=0):
    """Drawn animal by animal, so they owe nothing to the model's own simulator."""
    generator = np.random.default_rng(seed)
    cover, stream = generator.uniform(-2, 2, sites), np.arange(sites) % streams
    effects = generator.normal(0, spread, streams)[stream]
    left, rows = generator.poisson(np.exp(3 + np.sin(1.5 * cover) + effects)), []
    for order in (1, 2, 3):
        effort = generator.normal(size=sites)
        count = generator.binomial(left, 1 / (1 + np.exp(-0.5 * effort)))
        left = left - count
        site = {"site": range(sites), "stream": [f"s{code}" for code in stream], "cover": cover}
        rows.append(pd.DataFrame(site | {"pass": order, "effort": effort, "count": 1.0 * count}))
    return pd.concat(rows, ignore_index=True)
