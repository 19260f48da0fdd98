import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import integrate, optimize, special, stats

import ecojax as ej
from benchmarks import laplace_models
from tests.helpers import assert_lowers_for_cuda
from tests.models import grouped_data, groups


def mean_squares(y):
    return y.var(1, ddof=1).mean(), 5 * y.mean(1).var(ddof=1)


def test_a_linear_gaussian_model_is_exact():
    y = grouped_data(1.0)
    fit = ej.fit(groups(y))
    within, among = mean_squares(y)
    between = (among * 11 / 12 - within) / 5
    assert fit.converged
    assert fit.factorisation == "independent blocks, 12 x 1"
    np.testing.assert_allclose(fit.coef, [y.mean(), within**0.5, between**0.5], rtol=1e-6)
    marginal = stats.multivariate_normal(np.full(5, y.mean()), within * np.eye(5) + between)
    assert fit.loglik == pytest.approx(marginal.logpdf(y).sum(), abs=1e-9)
    assert fit.se["mean"] ** 2 == pytest.approx((between + within / 5) / 12, rel=1e-5)
    assert fit.check_laplace()["difference"] == pytest.approx(0, abs=1e-9)


def test_errors_of_effects_include_the_parameters():
    y = grouped_data(1.0)
    fit = ej.fit(groups(y), fixed={"within": 0.7, "between": 1.0})
    precision = np.diag([60, *[5] * 12]) / 0.49 + np.diag([0, *[1] * 12])
    precision[0, 1:] = precision[1:, 0] = 5 / 0.49
    covariance = np.linalg.inv(precision)
    shrunk = (y.mean(1) - y.mean()) / (1 + 0.49 / 5)
    np.testing.assert_allclose(fit.random["estimate"], shrunk, atol=1e-6)
    np.testing.assert_allclose(fit.random["se"] ** 2, np.diag(covariance)[1:], rtol=1e-6)
    assert fit.derived.loc["first", "se"] ** 2 == pytest.approx(covariance[:2, :2].sum(), rel=1e-6)
    many = fit.delta(lambda model, params: jnp.repeat(params["mean"] + params["effects"], 2))
    assert many["se"][1] == pytest.approx(fit.derived.loc["first", "se"])
    draws = np.array([fit.draw_effects(seed)["effects"] for seed in range(300)])
    assert (draws - shrunk).std() == pytest.approx(precision[1, 1] ** -0.5, rel=0.05)
    with pytest.raises(ej.EcojaxError, match="depends on random effects"):
        fit.profile("first")


def test_reml_gives_the_analysis_of_variance():
    y = grouped_data(1.0)
    fit = ej.fit(groups(y), reml=["mean"])
    within, among = mean_squares(y)
    np.testing.assert_allclose(
        fit.coef, [y.mean(), within**0.5, ((among - within) / 5) ** 0.5], rtol=1e-6
    )
    assert fit.se["mean"] ** 2 == pytest.approx(among / 60, rel=1e-5)
    assert fit.factorisation.startswith("bordered")
    with pytest.raises(ej.EcojaxError, match="REML likelihoods"):
        ej.compare([fit, ej.fit(groups(y))])


@pytest.mark.parametrize("seed", range(6))
def test_a_zero_variance_is_a_boundary(seed):
    y = grouped_data(0.0, seed)
    y -= 0.8 * (y.mean(1, keepdims=True) - y.mean())
    fit = ej.fit(groups(y))
    assert (fit.status, fit.boundary) == ("boundary", ("between",))
    assert fit.loglik == pytest.approx(stats.norm.logpdf(y, y.mean(), y.std()).sum(), abs=2e-5)
    assert fit.se["mean"] == pytest.approx(y.std() / 60**0.5, rel=1e-4)
    lower, upper = fit.profile("between")
    assert lower == 0
    held = ej.fit(groups(y), fixed={"between": upper})
    assert 2 * (fit.loglik - held.loglik) == pytest.approx(3.8415, abs=1e-3)


# From `benchmarks/laplace.py agreement`, with TMB 1.9.2: the log-likelihood at the start and at
# the optimum, and the errors of the parameters and of the first random effect.
TMB = {
    "state_space": (
        "banded",
        -676.79466366,
        -665.44628011,
        [0.106443, 0.030379, 0.094655, 0.179316],
    ),
    "crossed": ("bordered", -985.20040278, -983.88919900, [0.124266, 0.118152, 0.223805, 0.210687]),
    "lattice": ("banded", -459.67325968, -456.86208071, [0.194133, 0.140278, 0.131722, 0.338616]),
}


@pytest.mark.parametrize("name", TMB)
def test_the_marginal_likelihood_matches_tmb(name):
    kind, at_start, at_optimum, errors = TMB[name]
    model, _, point = getattr(laplace_models, name)()
    fit = ej.fit(model, starts=1)
    assert fit.factorisation.startswith(kind)
    assert ej.fit(model, fixed=point, starts=1).loglik == pytest.approx(at_start, abs=1e-6)
    assert fit.loglik == pytest.approx(at_optimum, abs=1e-6)
    np.testing.assert_allclose([*fit.se, fit.random["se"].iloc[0]], errors, rtol=2e-4)


def clustered_density(params, data):
    eta = params["mean"] + params["effects"]
    terms = data * jax.nn.log_sigmoid(eta) + (3 - data) * jax.nn.log_sigmoid(-eta)
    return (terms + norm.logpdf(params["effects"], 0, params["sd"])).sum()


@pytest.fixture(scope="module")
def clustered():
    """Three trials in each of 20 clusters, where the Laplace approximation is poor."""
    counts = np.array([7, 3, 4, 6])
    parameters = {"mean": 0.0, "sd": ej.Parameter(1.0, "positive"), "effects": np.zeros(20)}
    model = ej.custom(
        clustered_density, parameters, np.repeat(np.arange(4.0), counts), random="effects"
    )

    def exact(point):
        z, wins = np.linspace(-10, 10, 2001), np.arange(4)[:, None]
        chance = special.expit(point[0] + point[1] * z)
        terms = chance**wins * (1 - chance) ** (3 - wins) * stats.norm.pdf(z)
        return counts @ np.log(integrate.trapezoid(terms, z))

    return model, exact


def test_quadrature_reaches_the_exact_maximum(clustered):
    model, exact = clustered
    best = optimize.minimize(lambda point: -exact(point), [0, 1], method="Nelder-Mead", tol=1e-10)
    fit = ej.fit(model, quadrature=41)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-7)
    np.testing.assert_allclose(fit.coef, best.x, atol=1e-5)


def test_importance_sampling_measures_the_error_of_the_approximation(clustered):
    model, exact = clustered
    fit = ej.fit(model)
    check = fit.check_laplace(40_000)
    assert check["laplace"] == pytest.approx(fit.loglik)
    assert abs(check["sampled"] - exact(fit.coef.to_numpy())) < 4 * check["mcse"]
    assert check["difference"] > 10 * check["mcse"]


def test_quadrature_refuses_joined_effects():
    with pytest.raises(ej.EcojaxError, match=r"independent scalar.*banded"):
        ej.fit(laplace_models.state_space()[0], quadrature=True)


def awkward_density(params, data):
    """Heavy tails, a positive effect, and a link that exists only far from the start."""
    u, scale = params["u"], params["scale"]
    tails = -data["tails"] * jnp.log1p((u - data["y"]) ** 2).sum()
    link = jnp.where(u[0] > 4, (u[0] - u[1]) ** 2, 0) * data["link"]
    prior = norm.logpdf(u, params["mean"], 10).sum() * data["proper"]
    return tails - link / 2 + prior + norm.logpdf(jnp.log(scale)) - jnp.log(scale)


def awkward(**changes):
    data = {"y": np.array([8.0, 8.0]), "tails": 3.0, "link": 0.0, "proper": 1.0} | changes
    parameters = {"mean": 8.0, "u": np.zeros(2), "scale": ej.Parameter(3.0, "positive")}
    return ej.custom(awkward_density, parameters, data, random=["u", "scale"])


def test_the_inner_search_crosses_regions_that_are_not_concave():
    fit = ej.fit(awkward(), starts=1)
    assert fit.converged
    np.testing.assert_allclose(fit.random["estimate"], [8, 8, 1], atol=1e-6)
    assert fit.loglik == pytest.approx(-np.log(100 * 6.01))


def test_effects_without_a_mode_have_their_own_status():
    fit = ej.fit(awkward(tails=0.0, proper=-1.0), starts=1)
    assert fit.status == "random effects failed"


def test_entries_that_appear_late_are_found():
    fit = ej.fit(awkward(link=2.0), starts=1)
    assert fit.converged
    assert fit.loglik == pytest.approx(-np.log(100) - np.log(6.01 * 10.01) / 2)


def test_the_marginal_objective_lowers_for_cuda():
    assert_lowers_for_cuda(laplace_models.crossed()[0])
