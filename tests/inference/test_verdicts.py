"""An optimum that means nothing is refused, and every route to a fit gives the same verdict."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import ecojax as ej


class TwoPeaks(ej.Model):
    """The mean is the square of `root`. A negative root is a little likelier, and is a flaw."""

    y: jax.Array
    refuses_all: bool = eqx.field(static=True, default=False)
    observed = ("y",)

    def parameters(self):
        return {"root": ej.Parameter(0.3)}

    def log_density(self, params):
        return -((self.y - params["root"] ** 2) ** 2).sum() / 2 - 0.1 * params["root"]

    def simulate(self, params, key):
        return self.replace(y=params["root"] ** 2 + jax.random.normal(key, self.y.shape))

    def flaws(self, params, unaided):
        return [ej.Flaw((params["root"] < 0) | self.refuses_all, "Wrong sign.", ("root",))]


def test_a_sound_peak_is_preferred_to_a_higher_flawed_one():
    fit = ej.fit(TwoPeaks(np.full(20, 4.0)), starts=10)
    assert fit.converged
    assert fit.coef["root"] == pytest.approx(2, abs=1e-3)
    assert "set aside: Wrong sign." in fit.message


def test_a_fit_with_only_flawed_peaks_has_no_errors_profile_or_bootstrap():
    model = TwoPeaks(np.full(20, 4.0), refuses_all=True)
    fit = ej.fit(model)
    assert (fit.status, fit.message) == ("degenerate", "Degenerate fit. Wrong sign.")
    assert fit.se.isna().all()
    for further in (lambda: fit.profile("root"), lambda: ej.bootstrap(fit, replicates=5, seed=0)):
        with pytest.raises(ej.EcojaxError, match="Wrong sign"):
            further()
    assert ej.fit(model, fixed={"root": -2}).converged


class LowMeansAreUnknown(TwoPeaks):
    def unidentified(self, unaided):
        return (["root"], "Too low.") if np.mean(self.y) < 4 else None


def test_a_study_asks_a_users_host_check_of_each_replicate():
    model, truth = LowMeansAreUnknown(np.zeros(20)), {"root": 2.0}
    table = ej.study(model, truth, replicates=12, seed=0).table
    alone = [ej.fit(ej.simulate(model, truth, seed=0, replicate=k)).status for k in range(12)]
    assert table["status"].tolist() == alone
    assert set(alone) == {"converged", "not identified"}


def test_a_study_of_a_stock_with_little_contrast_judges_as_a_fit_does():
    years = pd.DataFrame({"year": np.arange(1990, 2010), "catch": 40.0})
    plan = ej.fisheries.production(years, planned=True)
    truth = {"r": 0.4, "K": 1000, "q": 0.01, "index_sd": 0.06}
    table = ej.study(plan, truth, replicates=30, seed=0).table
    fits = [ej.fit(ej.simulate(plan, truth, seed=0, replicate=k)) for k in range(30)]
    flat = np.array(["no contrast" in fit.message for fit in fits])
    assert 5 < flat.sum() < 25
    assert (table["status"][flat] == "not identified").all()
    assert (table["status"] == [fit.status for fit in fits]).sum() >= 27
    assert not any(fit.converged and fit.coef["r"] > 2 for fit in fits)
    assert not (table["r"][table["status"] == "converged"] > 2).any()


def best_heterogeneity(y, v):
    grid = np.append(0, np.logspace(-8, 3, 3000))[:, None]
    w = 1 / (v + grid)
    mean = (w * y).sum(1, keepdims=True) / w.sum(1, keepdims=True)
    return (np.log(w / (2 * np.pi)) - w * (y - mean) ** 2).sum(1).max() / 2


def test_heterogeneity_is_at_its_highest_peak_in_fits_and_studies():
    variances = np.array([1e-5, 2e-4, 0.1, 0.3, 0.5, 0.7, 1, 2])
    plan = ej.meta.analysis(pd.DataFrame({"yi": np.arange(8.0), "vi": variances}), method="ml")
    truth = {"moderators": 0.0, "tau2": 0.3}
    table = ej.study(plan, truth, replicates=60, seed=0).table
    for k in range(60):
        model = ej.simulate(plan, truth, seed=0, replicate=k)
        best = best_heterogeneity(model.to_frame()["yi"].to_numpy(), variances)
        assert ej.fit(model).loglik > best - 0.01
        assert table["loglik"].iloc[k] > best - 0.01


def test_a_variance_is_called_zero_only_when_it_is():
    y = np.random.default_rng(0).normal(0, 2, 40)

    def message(groups, y):
        table = pd.DataFrame({"nest": groups, "y": y})
        return ej.fit(ej.regression.glm("y ~ 1 + (1 | nest)", table, family="gaussian")).message

    confounded = message(np.arange(40), y)
    assert "cannot tell mean:sd(nest)" in confounded
    assert "Zero variance" not in confounded
    assert "Zero variance" in message(np.arange(40) // 2, np.repeat(y[:20], 2) * ([1, -1] * 20))


def broods(intercept, sd, trials):
    generator = np.random.default_rng(0)
    hatched = generator.binomial(trials, expit(generator.normal(intercept, sd, 150)))
    table = pd.DataFrame({"nest": range(150), "hatched": hatched, "lost": trials - hatched})
    return ej.regression.glm("cbind(hatched, lost) ~ 1 + (1 | nest)", table, family="binomial")


def test_a_poor_laplace_approximation_is_named_and_a_good_one_is_not():
    for model, poor in ((broods(-3, 2.5, 2), True), (broods(0, 0.7, 30), False)):
        fit, exact = ej.fit(model), ej.fit(model, quadrature=41)
        assert ((fit.coef - exact.coef).abs() > exact.se / 2).any() == poor
        assert ("quadrature=True" in fit.message) == poor
        assert "is poor" not in exact.message


def test_joined_effects_are_checked_too():
    y = np.random.default_rng(0).random((120, 1)) < [0.15, 0.15]
    y[:15] = True

    def log_density(params, data):
        effects = params["effects"]
        linear = params["level"] + params["sd"] * (effects[:, :1] + 0.1 * effects[:, 1:])
        return (data["y"] * linear - jnp.logaddexp(0, linear)).sum() - (effects**2).sum() / 2

    parameters = {
        "level": ej.Parameter(0.0),
        "sd": ej.Parameter(4.0, "positive", fixed=True),
        "effects": ej.Parameter(np.zeros((120, 2)), random=True),
    }
    fit = ej.fit(ej.custom(log_density, parameters, data={"y": 1.0 * y}))
    nodes, weights = np.polynomial.hermite_e.hermegauss(120)
    levels = np.linspace(-6, -2, 401)[:, None]
    p = expit(levels + 4 * np.hypot(1, 0.1) * nodes)
    exact = sum(np.log((p**k * (1 - p) ** (2 - k)) @ weights) for k in y.sum(1))
    assert abs(fit.coef["level"] - levels[exact.argmax(), 0]) > fit.se["level"] / 2
    assert "quadrature=True" in fit.message


def test_too_few_coefficients_are_refused():
    table = pd.DataFrame({"y": [1, 0, 3, 2], "a": [0, 1, 2, 3], "b": [1, 0, 0, 2]})
    model = ej.regression.glm("y ~ a + b", table, family="poisson")
    with pytest.raises(ej.EcojaxError, match="'mean' has 3 coefficients"):
        model.log_density({"mean": jnp.zeros(2)})
