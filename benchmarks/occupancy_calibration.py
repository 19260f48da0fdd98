"""Simulation-based calibration (Talts and others 2018) of the dynamic occupancy posterior.

python benchmarks/occupancy_calibration.py [data sets]

If the sampler is right, a value drawn from the prior has a uniform rank in its own posterior.

Each survey has 40 sites and 4 seasons. The 8 coefficients and the log-likelihood are ranked.
"""

import sys
import warnings

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from common import report
from occupancy_design import TRUTH, survey
from scipy import stats

import ecojax as ej

KEPT, THINNING, BINS = 99, 4, 10


@jax.jit
def log_likelihood(model, params):
    return model.log_density(params)


def ranks(plan, number):
    """Of each coefficient, and of the log-likelihood, which shows if the data were ignored."""
    generator = np.random.default_rng([0, number])
    truth = {name: generator.normal(size=2) for name in TRUTH}
    model = ej.simulate(plan, truth, seed=1, replicate=number)
    run = {"chains": 1, "warmup": 200, "draws": KEPT * THINNING, "progress": False}
    posterior = ej.sample(model, priors=dict.fromkeys(TRUTH, dist.Normal()), seed=number, **run)
    draws = posterior.draws.assign(loglik=posterior.apply(log_likelihood)[0])[::THINNING]
    true = [*np.concatenate(list(truth.values())), float(log_likelihood(model.bare(), truth))]
    return (draws < true).sum()


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)  # single short chains
    plan = survey(sites=40, seasons=4)
    count = int(sys.argv[1]) if sys.argv[1:] else 5000
    found = pd.DataFrame([ranks(plan, number) for number in range(count)])
    counts = found.apply(lambda rank: np.bincount(rank * BINS // (KEPT + 1), minlength=BINS)).T
    p = stats.chisquare(counts, axis=1).pvalue
    print(counts.assign(p=p.round(3)).to_string())
    report("uniform ranks, at 5% over all", f"least p {p.min():.3f}", p.min() > 0.05 / len(p))
