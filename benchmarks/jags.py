"""Runs a model of `peers/` in JAGS, and compares its posterior with ours."""

import json

import numpy as np
import pandas as pd
from common import BUILD, run_r

from ecojax.inference.convergence import effective_size, mean_error


def run_jags(model, data, monitor, *, inits=None, chains=4, warmup=500, draws=1000, glm=False):
    """Draws by JAGS's names, as arrays of chains by draws, and the seconds of all the steps.

    NaN in `data` and `inits` is JAGS's NA. Building the graph is not in the seconds.
    """
    BUILD.mkdir(parents=True, exist_ok=True)
    request = {"model": model, "monitor": list(monitor), "glm": glm}
    request |= {"chains": chains, "warmup": warmup, "draws": draws}
    request |= {"data": _for_r(data), "inits": _for_r(inits or {})}
    path = BUILD / f"{model}.json"
    path.write_text(json.dumps(request))
    answer = run_r("jags.R", path)
    values = np.fromfile(f"{path}.draws").reshape(chains, -1, draws)
    return dict(zip(answer["names"], values.swapaxes(0, 1), strict=True)), answer["seconds"]


def agreement(ours, theirs):
    """For draws by name: each side's mean and deviation, and their gaps in Monte Carlo errors."""
    rows = {}
    for name, left in ours.items():
        right = theirs[name]
        squares = [(side - side.mean()) ** 2 for side in (left, right)]
        rows[name] = {
            "mean": left.mean(),
            "jags_mean": right.mean(),
            "z_mean": _gap(left, right),
            "sd": left.std(),
            "jags_sd": right.std(),
            "z_variance": _gap(*squares),
            "ess": float(effective_size(left)),
            "jags_ess": float(effective_size(right)),
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _gap(left, right):
    return (left.mean() - right.mean()) / np.hypot(mean_error(left), mean_error(right))


def _for_r(arrays):
    return {
        name: {
            "shape": np.shape(value),
            "values": [None if np.isnan(v) else v for v in np.ravel(value, "F").astype(float)],
        }
        for name, value in arrays.items()
    }
