"""Residuals at the true parameters are standard normal, and show what a model lacks."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import kstest

import ecojax as ej
from ecojax.occupancy.residuals import residuals

LOGITS = {"occupancy": 0.4, "colonization": -1.0, "extinction": -0.8, "detection": -0.3}


@pytest.fixture(scope="module")
def survey():
    frame = ej.simulate(
        ej.occupancy.survey(sites=1500, seasons=3, visits=4), LOGITS, seed=2
    ).to_frame()
    return ej.occupancy.dynamic(frame.sample(frac=0.85, random_state=0))


def at(model, **changes):
    params = {name: np.array([value]) for name, value in (LOGITS | changes).items()}
    return SimpleNamespace(model=model, params=params)


@pytest.mark.parametrize("what", ["occupancy", "detection"])
def test_a_right_models_are_standard_normal_and_independent(survey, what):
    found = residuals(at(survey), what)["residual"]
    assert kstest(found, "norm").pvalue > 0.01
    assert abs(found.unstack().corr().iloc[0, 1]) < 0.1
    assert kstest(residuals(at(survey, detection=0.5), what)["residual"], "norm").pvalue < 1e-6


def test_the_first_seasons_expectations_have_a_closed_form(survey):
    psi, p = (1 / (1 + np.exp(-LOGITS[name])) for name in ("occupancy", "detection"))
    visits = (np.asarray(survey.y)[0] >= 0).sum(0)
    seen = (np.asarray(survey.y)[0] > 0).any(0)
    first = {
        what: residuals(at(survey), what).xs(1, level="season")
        for what in ("occupancy", "detection")
    }
    once = 1 - (1 - p) ** visits
    np.testing.assert_allclose(first["occupancy"]["expected"], psi * once[visits > 0])
    np.testing.assert_allclose(first["detection"]["expected"], p * visits[seen] / once[seen])
