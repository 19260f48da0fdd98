import jax
import numpy as np
import pytest
from scipy import special

from ecojax.predictors import LINKS

LOG_CHANCES = {
    "logit": (special.log_expit, lambda x: special.log_expit(-x)),
    "probit": (special.log_ndtr, lambda x: special.log_ndtr(-x)),
    "cloglog": (lambda x: np.log(-np.expm1(-np.exp(x))), lambda x: -np.exp(x)),
}


@pytest.mark.parametrize("name", LINKS)
def test_chances_and_scores_are_exact_in_both_tails(name):
    link, linear = LINKS[name], np.array([-30.0, -3.0, 0.0, 0.7, 5.0])
    both = jax.jit(link.with_score)
    for happened, log_chance in zip((True, False), LOG_CHANCES[name], strict=True):
        chance, score = both(linear, happened)
        np.testing.assert_allclose(chance, np.exp(log_chance(linear)), rtol=1e-11)
        slope = (log_chance(linear + 1e-5) - log_chance(linear - 1e-5)) / 2e-5
        np.testing.assert_allclose(score, slope, rtol=1e-6, atol=1e-12)
    assert both(np.full(5, link.linear(0.3)), True)[0] == pytest.approx(0.3)
    assert np.isfinite(both(np.array([-1e4, -800, 0, 800, 1e4]), True)).all()
