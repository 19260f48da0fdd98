import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro import distributions
from scipy import stats

import ecojax as ej
from tests.helpers import assert_lowers_for_cuda
from tests.models import least_squares, line, trials


@pytest.mark.parametrize(("centre", "scale"), [(0, 1), (1500, 900), (2010, 10), (0, 1e-4)])
def test_fit_equals_least_squares_in_any_units(centre, scale):
    model, (_, squares, _) = line(0, centre, scale), least_squares(line())
    fit = ej.fit(model)
    coef, _, unscaled = least_squares(model)
    assert fit.converged
    assert fit.status == "converged"
    assert (fit.starts, fit.agreeing) == (5, 5)
    assert fit.loglik == pytest.approx(-20 * (np.log(2 * np.pi * squares / 40) + 1), abs=1e-8)
    assert fit.aic == pytest.approx(8 - 2 * fit.loglik)
    np.testing.assert_allclose(fit.coef, [*coef, np.sqrt(squares / 40)], rtol=1e-5)
    sizes = np.sqrt(np.outer(np.diag(unscaled), np.diag(unscaled)))
    np.testing.assert_allclose(
        fit.cov.iloc[:3, :3] / sizes / (squares / 40), unscaled / sizes, atol=1e-5
    )
    assert fit.se["sd"] == pytest.approx(fit.coef["sd"] / np.sqrt(80), rel=1e-5)


def test_derived_quantities_follow_the_delta_method():
    model = line()
    fit = ej.fit(model)
    coef, squares, unscaled = least_squares(model)
    assert list(fit.derived.index) == ["variance", "ends[low]", "ends[high]"]
    variance, low = fit.derived.loc["variance"], fit.derived.loc["ends[low]"]
    assert variance["se"] == pytest.approx(squares / 40 * np.sqrt(2 / 40), rel=1e-5)
    assert variance["lower"] == pytest.approx(
        squares / 40 * np.exp(-1.959964 * np.sqrt(0.05)), rel=1e-5
    )
    assert low["estimate"] == pytest.approx(model.x[0] @ coef)
    assert low["se"] ** 2 == pytest.approx(
        model.x[0] @ unscaled @ model.x[0] * squares / 40, rel=1e-5
    )
    again = fit.delta(lambda model, params, rows: rows @ params["mean"], model.x[:1], level=0.5)
    assert again["upper"][0] == pytest.approx(low["estimate"] + 0.674490 * low["se"])


def test_fixed_parameters_are_held_and_not_counted():
    model = line(0, 1500, 900)
    fit = ej.fit(model, fixed={"mean:square": 0, "sd": 0.5})
    coef, _, unscaled = least_squares(model, (0, 1))
    np.testing.assert_allclose(fit.coef, [*coef, 0, 0.5], rtol=1e-6)
    np.testing.assert_allclose(fit.se, [*np.sqrt(np.diag(unscaled)) / 2, 0, 0], rtol=1e-6)
    assert fit.n_parameters == 2
    assert list(fit.summary()["note"]) == ["", "", "fixed", "fixed"]


def test_a_normal_prior_gives_ridge_regression():
    model = line()
    priors = {"mean": distributions.Normal(0, 0.2), "mean:Intercept": None}
    fit = ej.fit(model, fixed={"sd": 0.5}, priors=priors)
    precision = model.x.T @ model.x / 0.25 + np.diag([0, 25, 25])
    coef = np.linalg.solve(precision, model.x.T @ model.y / 0.25)
    np.testing.assert_allclose(fit.coef[:3], coef, rtol=1e-6)
    np.testing.assert_allclose(fit.cov.iloc[:3, :3], np.linalg.inv(precision), atol=1e-9)
    assert fit.loglik == pytest.approx(stats.norm.logpdf(model.y, model.x @ coef, 0.5).sum())
    assert fit.objective == pytest.approx(-fit.loglik - stats.norm.logpdf(coef[1:], 0, 0.2).sum())


def test_errors_from_the_scores():
    model = line()
    fit = ej.fit(model, covariance="scores", fixed={"mean:square": 0})
    sd = fit.coef["sd"]
    residuals = (model.y - model.x @ fit.params["mean"]) / sd
    scores = np.column_stack([model.x[:, :2] * residuals[:, None], residuals**2 - 1]) / sd
    expected = np.sqrt(np.diag(np.linalg.inv(scores.T @ scores)))
    np.testing.assert_allclose(fit.se.drop("mean:square"), expected, rtol=1e-6)


def test_a_boundary_is_named_and_other_errors_stay():
    fit = ej.fit(trials([30, 12, 20], [50, 50, 20]))
    assert (fit.status, fit.converged, fit.boundary) == ("boundary", False, ("c",))
    assert "boundary: c" in fit.message
    assert fit.coef["c"] == pytest.approx(1, abs=1e-8)
    assert np.isnan(fit.se["c"])
    assert fit.se["a"] == pytest.approx(np.sqrt(0.6 * 0.4 / 50), rel=1e-5)


def test_confounded_parameters_are_named_and_their_product_keeps_its_error():
    fit = ej.fit(trials([0, 12, 5], [0, 50, 20]))
    assert (fit.status, fit.unidentified, fit.boundary) == ("not identified", ("a", "b"), ())
    assert fit.se.isna().tolist() == [True, True, False]
    assert fit.derived.loc["both", "se"] == pytest.approx(np.sqrt(0.24 * 0.76 / 50), rel=1e-4)
    assert "not identified" in repr(fit)


@pytest.mark.parametrize("seed", range(20))
def test_status_matches_the_closed_form_on_random_counts(seed):
    first, second, third = np.random.default_rng(seed).integers([1, 0, 0], [5, 6, 5])
    second += second == first  # a tie is a boundary with no slope, which either status describes
    fit = ej.fit(trials([first, second, third], [8, 8, 4]), seed=seed)
    expected = ("b",) * int(second == 0 or second > first) + ("c",) * int(third in (0, 4))
    assert (fit.boundary, fit.unidentified) == (expected, ())
    assert fit.coef["b"] == pytest.approx(min(1, second / first), abs=1e-6)


def test_a_parameter_can_be_fixed_on_its_bound():
    fit = ej.fit(trials([30, 12, 5], [50, 50, 20]), fixed={"b": 1})
    assert fit.converged
    assert fit.coef["a"] == pytest.approx(0.42)
    assert fit.se["a"] == pytest.approx(np.sqrt(0.42 * 0.58 / 100), rel=1e-5)


def wells(params, data):
    x = params["x"]
    return -data["depth"] * (x**2 - 1) ** 2 + data["tilt"] * x - data["kink"] * jnp.abs(x - 0.3)


def well(start, depth=1.0, tilt=0.0, kink=0.0):
    return ej.custom(wells, {"x": start}, {"depth": depth, "tilt": tilt, "kink": kink})


def test_more_starts_find_the_better_optimum_and_count_agreement():
    assert ej.fit(well(-0.7, tilt=0.3), starts=1).coef["x"] < 0
    fit = ej.fit(well(-0.7, tilt=0.3), starts=20)
    assert fit.coef["x"] == pytest.approx(np.roots([-4, 0, 4, 0.3]).max())
    assert 0 < fit.agreeing < 20
    assert f"{fit.agreeing} of 20 starts" in fit.message


def test_a_start_on_a_saddle_leaves_it():
    fit = ej.fit(well(0.0), starts=1)
    assert fit.converged
    assert abs(fit.coef["x"]) == pytest.approx(1)


def test_a_likelihood_without_a_smooth_maximum_does_not_converge():
    fit = ej.fit(well(0.0, depth=0.0, tilt=0.5, kink=2.0))
    assert fit.status == "not converged"
    assert "changes with x" in fit.message
    assert fit.se.isna().all()


def test_impossible_data_give_a_status():
    fit = ej.fit(trials([30, 12, 5], [50, 50, 20]), fixed={"c": 0})
    assert fit.status == "not finite"
    assert "not finite" in repr(fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"mean:sqare": 0}}, "Did you mean 'mean:square'"),
        ({"fixed": {"sd": -1}}, "'sd' is -1, but must lie between 0 and inf"),
        ({"fixed": ["sd"]}, "must map parameter names"),
        ({"start": {"sd": 0}}, "start: 'sd' is 0"),
        ({"start": {"mean": [1, 2]}}, r"array of shape \(3,\)"),
        ({"priors": {"sd": 2}}, "NumPyro distribution"),
        ({"starts": 0}, "starts must be a whole number"),
        ({"covariance": "sandwich"}, "'hessian' or 'scores'"),
        ({"quadrature": True}, "no random effects"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.fit(line(), **options)


def test_float32_is_refused():
    with jax.enable_x64(False), pytest.raises(ej.EcojaxError, match="float32"):
        ej.fit(line())


def test_the_objective_lowers_for_cuda():
    assert_lowers_for_cuda(line())
