"""The shared equations, against sums and integrals written out."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecojax.likelihoods.stocks import age_dynamics as dynamics

RANDOM = np.random.default_rng(0)
NUMBERS, FISHING, NATURAL, WEIGHT, MATURITY = RANDOM.uniform(0.1, 1, (5, 3, 4))
BIOLOGY = dynamics.Biology(NATURAL, WEIGHT, 2 * WEIGHT, MATURITY, 0.2, 0.5)


@pytest.mark.parametrize("plus_group", [True, False])
def test_survivorship_is_where_steady_recruitment_leads(plus_group):
    def many_years(numbers):
        return jax.lax.fori_loop(
            0, 400, lambda _, n: dynamics.step(n, NATURAL, np.ones(3), plus_group), numbers
        )

    expected = jax.jit(dynamics.survivorship, static_argnums=1)(NATURAL, plus_group)
    assert_allclose(jax.jit(many_years)(NUMBERS), expected, rtol=1e-12)
    assert_allclose(expected[:, 2], np.exp(-NATURAL[:, :2].sum(1)))


def test_baranov_catch_is_the_integral_over_the_year():
    times = (np.arange(2000)[:, None, None] + 0.5) / 2000
    integral = (FISHING * NUMBERS * np.exp(-(FISHING + NATURAL) * times)).mean(0)
    catch = jax.jit(dynamics.catch_numbers)
    assert_allclose(catch(NUMBERS, FISHING, NATURAL), integral, rtol=1e-6)
    assert not np.any(catch(NUMBERS, 0 * FISHING, 0 * NATURAL))


@pytest.mark.parametrize("equation", ["baranov", "pope"])
def test_the_catch_equation_is_inverted_with_its_slope(equation):
    @jax.jit
    def round_trip(level, excess):
        caught = dynamics.catch_numbers(NUMBERS, level[:, None] * FISHING, NATURAL, equation)
        catch = excess * (caught * BIOLOGY.catch_weight).sum(1)
        return dynamics.fishing_for_catch(catch, NUMBERS, FISHING, BIOLOGY, equation)

    levels = np.array([0.01, 0.7, 4.0])
    found, slopes = jax.jvp(lambda level: round_trip(level, 1.0), [levels], [np.ones(3)])
    assert_allclose([found, slopes], [levels, np.ones(3)], rtol=1e-9)
    assert_allclose(round_trip(levels, 1e4), dynamics.HIGHEST_F)


@pytest.mark.parametrize("curve", ["beverton_holt", "ricker", "hockey_stick", "constant"])
def test_equilibrium_recruits_replace_themselves(curve):
    per_recruit = np.array([0.2, 0.9, 3.0])
    recruits = dynamics.equilibrium_recruits(curve, 2.0, 0.3, per_recruit)
    assert_allclose(dynamics.recruits(curve, 2.0, 0.3, recruits * per_recruit), recruits)
    assert list(np.asarray(recruits) > 0) == [curve == "constant", True, True]
