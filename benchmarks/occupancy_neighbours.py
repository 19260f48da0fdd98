"""The pair approximation of occupancy with neighbours, against the exact simulator.

python benchmarks/occupancy_neighbours.py bias       # the approximation's own bias
python benchmarks/occupancy_neighbours.py coverage   # whole fits of a usual size
PYTHONPATH=. python benchmarks/occupancy_neighbours.py contract

The bias is the mean score over the curvature, for 8 seasons. The slopes of colonization and
extinction are 3 and -2, or 5 and -3, each with 4 and 8 neighbours. Monte Carlo errors are up to 1
percent for colonization, and 2 for extinction. The whole fits have 8 seasons and 3 visits, and
their `projected` and `change` are judged against the approximation's own values at the truth.
"""

import argparse
from itertools import product

import jax
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree
from scipy.special import logit

import ecojax as ej

DYNAMICS = {
    "moderate": {"occupancy": [-0.5], "colonization": [-2.5, 3.0], "extinction": [-0.5, -2.0]},
    "strong": {"occupancy": [-1.5], "colonization": [-3.5, 5.0], "extinction": [-0.5, -3.0]},
}
RADII = {4: 1.0, 8: 1.5}


def plan(sites, neighbours, visits):
    return ej.occupancy.neighbour_survey(
        sites=sites, seasons=8, visits=visits, radius=RADII[neighbours], extinction="~ neighbours"
    )


def truth(dynamics, detection):
    values = DYNAMICS[dynamics] | {"detection": [logit(detection)]}
    return {name: np.array(value) for name, value in values.items()}


@jax.jit
def score(model, true, at, key):
    return ravel_pytree(jax.grad(model.simulate(true, key).log_density)(at))[0]


@jax.jit
def projection_error(model, true, keys):
    """With certain detection, the records are the states."""
    seen = true | {"detection": true["detection"] + 50}
    shares = jax.lax.map(lambda key: model.simulate(seen, key).y.mean((1, 2)), keys)
    return abs(model.derived(true)["projected"] - shares.mean(0)).max()


def bias(replicates):
    """The mean score over the curvature: the bias that no number of sites would remove."""
    rows, keys = {}, jax.random.split(jax.random.key(0), replicates)
    for neighbours, dynamics, detection in product(RADII, DYNAMICS, (0.55, 0.25)):
        model, true = plan(900, neighbours, 2).bare(), truth(dynamics, detection)
        x, unravel = ravel_pytree(true)
        scores = np.array([score(model, true, unravel(x), key) for key in keys])
        moved = [
            [score(model, true, unravel(x + step), key) for step in 1e-5 * np.eye(len(x))]
            for key in keys[:4]
        ]
        errors = scores @ np.linalg.inv((scores[:4, None] - np.array(moved)).mean(0) / 1e-5)
        found = unravel(errors.mean(0)), unravel(errors.std(0) / np.sqrt(replicates))
        row = {
            f"{name} slope: {label}": float(part[name][1] / abs(true[name][1]))
            * (np.sign(true[name][1]) if label == "relative bias" else 1)
            for name in ("colonization", "extinction")
            for label, part in zip(("relative bias", "mcse"), found, strict=True)
        }
        row["projected: largest error"] = float(projection_error(model, true, keys))
        rows[neighbours, dynamics, detection] = row
    print(pd.DataFrame(rows).T.round(3).to_string())


def coverage(replicates):
    for neighbours, dynamics, detection in ((8, "moderate", 0.4), (4, "strong", 0.25)):
        study = ej.study(
            plan(225, neighbours, 3), truth(dynamics, detection), replicates=replicates, seed=0
        )
        print(f"{neighbours} neighbours, {dynamics}, detection {detection}")
        columns = ["truth", "bias", "bias_mcse", "sd", "mean_se", "coverage", "failures"]
        print(study.summary().loc["model", columns].round(3).to_string(), flush=True)


def contract(_):
    from tests.occupancy.test_neighbours_contract import contract

    contract().check()
    print("Every check passes.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (bias, coverage, contract)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--replicates", type=int, default=300)
    options = parser.parse_args()
    parts[options.part](options.replicates)
