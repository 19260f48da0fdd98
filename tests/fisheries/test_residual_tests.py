"""Under independent normal residuals the tests keep their size, and they see what they should."""

import numpy as np
import pandas as pd

from ecojax.fisheries.residuals import _tests

YEARS = np.delete(np.arange(1960, 2010), [7, 20, 21])


def rejected(change):
    random = np.random.default_rng(0)
    rows = [_tests(pd.Series(change(random.normal(size=47)), YEARS), 4) for _ in range(200)]
    return (pd.DataFrame(rows).filter(like="p_") < 0.05).mean()


def test_size():
    assert rejected(lambda noise: noise).between(0.015, 0.1).all()


def test_power():
    shares = rejected(lambda noise: np.exp(noise) / 3 + 2 * np.sin(YEARS / 3) + 1)
    assert (shares[["p_bias", "p_autocorrelation", "p_runs"]] > 0.9).all()
    assert rejected(np.exp)["p_normality"] > 0.9
