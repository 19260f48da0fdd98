import numpy as np
import pytest
from scipy import optimize, stats

import ecojax as ej
from tests.drawing import assert_line
from tests.models import least_squares, line, trials

CUT_OFF = stats.chi2.ppf(0.95, 1)


def binomial_interval(wins, count):
    def excess(chance):
        best, here = stats.binom.logpmf(wins, count, [wins / count, chance])
        return 2 * (best - here) - CUT_OFF

    return [optimize.brentq(excess, wins / count, end) for end in (1e-9, 1 - 1e-9)]


@pytest.mark.parametrize(("centre", "scale"), [(0, 1), (1500, 900)])
def test_a_regression_profile_has_its_closed_form(centre, scale):
    model = line(0, centre, scale)
    coef, squares, unscaled = least_squares(model)
    reach = np.sqrt(unscaled[1, 1] * squares * np.expm1(CUT_OFF / 40))
    profile = ej.fit(model).profile("mean:x")
    np.testing.assert_allclose(tuple(profile), [coef[1] - reach, coef[1] + reach], rtol=1e-5)
    assert profile.table["deviance"].min() == 0
    assert profile.tables()["profile"] is profile.table
    assert repr(profile).endswith(
        f"95% profile interval {profile.lower:.5g} to {profile.upper:.5g}"
    )
    (axes,) = profile.plot().axes
    assert axes.get_xlabel() == "mean:x"
    assert_line(axes.lines[0], profile.table["value"], profile.table["deviance"])
    assert axes.lines[1].get_ydata()[0] == pytest.approx(CUT_OFF)


def test_profiles_survive_a_boundary():
    fit = ej.fit(trials([30, 12, 20], [50, 50, 20]))
    assert tuple(fit.profile("c")) == pytest.approx((np.exp(-CUT_OFF / 40), 1), abs=1e-6)
    assert list(fit.profile("a")) == pytest.approx(binomial_interval(30, 50), abs=1e-6)


def test_a_parameter_leaves_its_boundary_along_the_profile_of_another():
    fit = ej.fit(trials([20, 21, 5], [50, 50, 20]))
    assert fit.boundary == ("b",)
    upper = fit.profile("a").upper
    freed = stats.binom.logpmf([20, 21, 5], [50, 50, 20], [upper, 0.42, 0.25]).sum()
    assert 2 * (fit.loglik - freed) == pytest.approx(CUT_OFF, abs=1e-4)


def test_an_open_side_reaches_the_end_of_the_range():
    fit = ej.fit(trials([0, 12, 5], [0, 50, 20]))
    assert tuple(fit.profile("a")) == pytest.approx((binomial_interval(12, 50)[0], 1), abs=1e-5)


def test_a_derived_quantity_has_a_profile():
    fit = ej.fit(trials([45, 12, 5], [50, 50, 20]))
    assert list(fit.profile("both")) == pytest.approx(binomial_interval(12, 50), abs=1e-6)


def test_bad_names_are_explained():
    fit = ej.fit(line(), fixed={"sd": 1})
    with pytest.raises(ej.EcojaxError, match="'sd' is fixed"):
        fit.profile("sd")
    with pytest.raises(ej.EcojaxError, match="Did you mean 'variance'"):
        fit.profile("varaince")
