"""Detection functions that fit well and mean nothing."""

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial.hermite_e import hermeval

import ecojax as ej


def lines(x):
    return pd.DataFrame({"Sample.Label": np.arange(len(x)) % 10, "Effort": 5.0, "distance": x})


def quantiles(chance, count):
    """Distances that follow a curve exactly."""
    grid = np.linspace(0, 1, 4001)
    mass = np.cumsum(chance(grid))
    return np.interp((np.arange(count) + 0.5) / count, mass / mass[-1], grid)


def hazard_rate(x, **options):
    return ej.fit(ej.distance.conventional(lines(x), key="hazard_rate", truncation=1), **options)


SHOULDER = quantiles(lambda x: -np.expm1(-((np.maximum(x, 1e-3) / 0.4) ** -2.5)), 60)


def test_a_few_zeros_leave_the_ordinary_peak_in_fits_and_bootstraps():
    fit = hazard_rate(np.where(np.arange(60) < 3, 0, SHOULDER))
    assert fit.converged
    assert fit.derived.loc["detection_probability", "estimate"] == pytest.approx(0.53, abs=0.05)
    drawn = ej.bootstrap(fit, method="cases", replicates=60, seed=0)
    assert drawn.summary().loc["detection_probability", "lower"] > 0.2


def test_a_heap_at_zero_is_named():
    fit = hazard_rate(np.where(np.arange(60) < 25, 0, SHOULDER))
    assert fit.status == "degenerate"
    assert "spike at zero" in fit.message


def test_a_step_has_no_standard_error_unless_its_shape_is_held():
    x = np.linspace(0.01, 0.6, 60)
    fit = hazard_rate(x)
    assert fit.status == "degenerate"
    assert "step" in fit.message
    assert np.isnan(fit.derived.loc["detection_probability", "se"])
    assert hazard_rate(x, fixed={"shape": np.log(30)}).converged


@pytest.mark.parametrize(
    ("chance", "words"),
    [(lambda x: np.exp(-(x**2) / 0.08), "below zero"), (lambda x: 0.5 + x, "above one")],
)
def test_a_curve_that_is_no_probability_is_named(chance, words):
    options = {"key": "uniform", "adjustment": "cosine", "orders": [1], "truncation": 1}
    fit = ej.fit(ej.distance.conventional(lines(quantiles(chance, 60)), **options))
    assert fit.status == "degenerate"
    assert words in fit.message


def test_hermite_terms_are_found_beyond_their_pole():
    series = np.array([1, 0, 0, 0, -2.3, 0, -0.352])
    assert hermeval(0, series) < 0

    def chance(x):
        return np.exp(-((x / 0.4) ** 2) / 2) * hermeval(x, series) / hermeval(0, series)

    x = quantiles(chance, 400)
    fit = ej.fit(
        ej.distance.conventional(
            lines(x), adjustment="hermite", orders=[4, 6], truncation=1, monotone=True
        )
    )
    grid = np.linspace(0, 1, 2001)
    assert fit.loglik >= np.log(chance(x) / np.trapezoid(chance(grid), grid)).sum() - 1e-3
    width = fit.derived.loc["effective_width"]
    assert width["estimate"] == pytest.approx(np.trapezoid(chance(grid), grid), rel=0.01)
    assert 0.01 < width["se"] < 0.1
