"""Posteriors against closed forms and quadrature."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import ecojax as ej
from ecojax.core import LogFlat, Standardised
from ecojax.inference.convergence import mean_error
from ecojax.inference.mcmc.target import posterior_target
from ecojax.inference.unknowns import Options, declare
from tests import models
from tests.drawing import assert_line


def assert_mean(draws, expected):
    assert abs(draws.mean() - expected) < 4 * mean_error(draws)


class ReferenceLine(models.Line):
    """With the prior under which the posterior is Student's t."""

    def default_priors(self):
        return {"sd": LogFlat()}


@pytest.fixture(scope="module")
def line():
    plain = models.line(centre=500, scale=100)
    return ReferenceLine(plain.x, plain.y, info=plain.info)


@pytest.fixture(scope="module")
def posterior(line):
    return ej.sample(line, seed=1)


def test_regression_in_raw_units_has_its_exact_posterior(line, posterior):
    coef, squares, inverse = models.least_squares(line)
    assert posterior.converged
    for place, draws in enumerate(np.moveaxis(posterior.samples["mean"], -1, 0)):
        assert_mean(draws, coef[place])
        assert_mean((draws - coef[place]) ** 2, squares / 35 * inverse[place, place])
    variance = stats.invgamma(37 / 2, scale=squares / 2)
    assert_mean(posterior.samples["sd"] ** 2, variance.mean())
    reported = posterior.derived.loc["variance", ["lower", "upper"]]
    np.testing.assert_allclose(reported, variance.ppf([0.025, 0.975]), rtol=0.04)


def test_a_chain_depends_on_the_seed_and_its_number_alone(line, posterior):
    again = ej.sample(line, seed=1, chains=2, draws=300, cores=1)
    np.testing.assert_array_equal(again.samples["sd"], posterior.samples["sd"][:2, :300])
    assert ej.sample(line, seed=2, chains=1, draws=20).coef["sd"] != again.coef["sd"]


def test_the_progress_bar_counts_the_warmup_and_draws_of_every_chain(line, capsys):
    ej.sample(line, chains=2, warmup=300, draws=700, progress=True)
    assert "2000/2000" in capsys.readouterr().err


def test_fixed_values_stay_fixed(line):
    result = ej.sample(line, seed=0, fixed={"mean:square": 0, "sd": 0.5})
    coef, _, inverse = models.least_squares(line, (0, 1))
    table = result.summary()
    assert table.loc["sd", ["estimate", "se", "prior"]].tolist() == [0.5, 0, "fixed"]
    assert_mean(result.samples["mean"][..., 1], coef[1])
    assert table.loc["mean:x", "se"] == pytest.approx(0.5 * inverse[1, 1] ** 0.5, rel=0.06)


def test_loo_and_waic_match_exact_leave_one_out(line, posterior):
    coef, squares, inverse = models.least_squares(line)
    leverage = np.einsum("ij,jk,ik->i", line.x, inverse, line.x)
    errors = (line.y - line.x @ coef) / (1 - leverage)
    variances = (squares - errors**2 * (1 - leverage)) / 36 / (1 - leverage)
    exact = stats.t.logpdf(errors, 36, scale=np.sqrt(variances))
    np.testing.assert_allclose(posterior.loo().pointwise["elpd"], exact, atol=0.06)
    assert posterior.waic().elpd == pytest.approx(exact.sum(), abs=0.4)
    assert 3 < posterior.loo().parameters < 5
    waic = posterior.waic()
    assert repr(waic).startswith(f"WAIC {waic.deviance:.2f}, elpd")
    assert waic.tables()["pointwise"] is waic.pointwise


@pytest.mark.filterwarnings("ignore:.*sway the posterior")
def test_compare_ranks_posteriors(line, posterior):
    level = ej.sample(line, fixed={"mean:x": 0, "mean:square": 0})
    table = ej.compare({"level": level, "curve": posterior})
    assert list(table.index) == ["curve", "level"]
    assert table.loc["level", "delta"] == pytest.approx(
        2 * (posterior.loo().elpd - level.loo().elpd)
    )
    other = ej.sample(line.replace(y=line.y + 1), chains=1, draws=20)
    with pytest.raises(ej.EcojaxError, match="different data"):
        ej.compare({"one": posterior, "other": other})


def _worst(model, params):
    return jnp.abs(model.y - model.x @ params["mean"]).max()


def test_a_predictive_check_finds_an_outlier(line, posterior):
    assert 0.05 < posterior.check(_worst).table["p"].item() < 0.95
    spoilt = ej.sample(line.replace(y=line.y + 6 * (np.arange(40) == 20)), chains=1)
    check = spoilt.check(_worst)
    assert check.table["p"].item() < 0.01
    assert repr(check).startswith("Posterior predictive check, 1,000 simulated data sets")
    assert list(check.tables()) == ["check", "observed", "simulated"]
    (axes,) = check.plot().axes
    assert "p = 0.00" in axes.get_title()
    assert_line(axes.lines[0], check.observed.squeeze(), check.simulated.squeeze())
    simulated = posterior.predictive(2000)["y"]
    fitted = line.x @ models.least_squares(line)[0]
    np.testing.assert_allclose(simulated.mean(0), fitted, atol=0.05)


def test_short_chains_are_warned_of_in_words(line):
    with pytest.warns(UserWarning, match="too few effective draws"):
        result = ej.sample(line, chains=2, draws=15)
    assert not result.converged
    assert "too few effective draws" in repr(result)


def test_chains_that_disagree_or_diverge_are_named(posterior):
    shifted = posterior.samples | {"sd": posterior.samples["sd"] + np.arange(4)[:, None]}
    diverged = posterior.sampler | {"diverging": np.arange(4000).reshape(4, -1) < 7}
    spoilt = replace(posterior, samples=shifted, sampler=diverged)
    assert "7 of 4,000 draws diverged" in spoilt.message
    assert "disagree about sd" in spoilt.message
    traces = spoilt.plot_chains(["sd", "variance"]).axes[::2]
    assert [axes.get_title("left") for axes in traces] == ["sd", "variance"]
    *chains, crosses = traces[0].lines
    np.testing.assert_array_equal([chain.get_ydata() for chain in chains], shifted["sd"])
    assert_line(crosses, range(7), shifted["sd"][0, :7])


@pytest.mark.parametrize(
    ("used", "remedy"), [(0.8, "to 0.95 or 0.99,"), (0.95, "to 0.99,"), (0.99, "Simplify")]
)
def test_the_remedy_for_divergences_goes_beyond_the_setting_used(posterior, used, remedy):
    diverged = posterior.sampler | {"diverging": np.ones((4, 1000), bool)}
    settings = replace(posterior.settings, target_accept=used)
    assert remedy in replace(posterior, sampler=diverged, settings=settings).message


def test_a_flat_direction_is_named():
    improper = ej.custom(_sum_density, {"a": 0.0, "b": 0.0, "c": 0.0}, {})
    result = ej.sample(improper, chains=1, draws=20, max_depth=3)
    assert "no clear peak in a, b," in result.message


def _sum_density(params, data):
    return -((params["a"] + params["b"]) ** 2) - params["c"] ** 2


def test_saved_draws_come_back_whole(tmp_path, line, posterior):
    ej.save(posterior, tmp_path / "draws.ecojax")
    for model in (None, line):
        loaded = ej.load(tmp_path / "draws.ecojax", model=model)
        pd.testing.assert_frame_equal(loaded.summary(), posterior.summary())
        pd.testing.assert_frame_equal(loaded.derived, posterior.derived)
    assert loaded.loo().elpd == posterior.loo().elpd


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_reads_the_export(posterior):
    arviz = pytest.importorskip("arviz")
    data = posterior.to_arviz()
    square = data.posterior["mean"].sel(mean_label="square")
    assert float(square.mean()) == pytest.approx(posterior.coef["mean:square"])
    assert float(arviz.loo(data).p_loo if hasattr(arviz, "waic") else arviz.loo(data).p) == (
        pytest.approx(posterior.loo().parameters, abs=0.02)
    )


def test_priors_are_densities_of_the_values_and_may_narrow_their_range():
    model = models.trials([3, 0, 0], [10, 0, 20])
    result = ej.sample(model, priors={"a": dist.Beta(2, 5), "b": dist.Uniform(0.2, 0.3)})
    assert result.divergences == 0
    assert_mean(result.samples["a"], 5 / 17)
    assert_mean(result.samples["b"], 0.25)
    assert_mean(result.samples["c"], 1 / 22)
    assert result.priors == {"a": "Beta(2, 5)", "b": "Uniform(0.2, 0.3)", "c": "uniform"}


def test_default_priors_are_as_documented():
    class Shrunk(models.Line):
        def default_priors(self):
            return {"mean": Standardised(2)}

    plain = models.line()
    model = Shrunk(plain.x, plain.y)
    target, _ = posterior_target(model, declare(model, Options()), Options())
    gaps = []
    for free in np.random.default_rng(0).normal(size=(3, 4)):
        mean, sd = free[:3], np.exp(free[3])
        prior = stats.halfcauchy.logpdf(sd, scale=5) - np.mean((plain.x @ mean) ** 2) / 8
        expected = stats.norm.logpdf(plain.y, plain.x @ mean, sd).sum() + prior + free[3]
        gaps.append(jax.jit(type(target).joint)(target, free, np.zeros(0)) + expected)
    assert np.ptp(gaps) < 1e-9


@pytest.mark.parametrize("effects", ["sample", "integrate"])
def test_a_variance_near_zero_has_its_exact_posterior(effects):
    y = models.grouped_data(0.15)
    result = ej.sample(models.groups(y), seed=0, effects=effects, target_accept=0.9)
    within, between = np.meshgrid(np.linspace(0.3, 1.5, 300), np.linspace(0.001, 2, 1000))
    means = y.mean(1)
    variance = between**2 + within**2 / 5
    log_weight = -48 * np.log(within) - ((y - means[:, None]) ** 2).sum() / (2 * within**2)
    log_weight += -11 / 2 * np.log(variance) - 12 * means.var() / (2 * variance)
    weight = np.exp(log_weight) / (1 + (within / 5) ** 2) / (1 + (between / 5) ** 2)
    weight /= weight.sum()
    assert result.divergences < 3
    assert_mean(result.samples["between"], (weight * between).sum())
    assert_mean(result.samples["between"] < 0.05, weight[between < 0.05].sum())
    shrunk = (weight * between**2 / variance).sum() * (means[0] - means.mean())
    assert_mean(result.samples["effects"][..., 0], shrunk)
    assert len(result.random) == 12


class Mixture(ej.Model):
    """Two known normals, with each point's component held as a state."""

    y: jax.Array
    second: jax.Array

    def parameters(self):
        return {"share": ej.Parameter(0.5, "unit")}

    def log_density(self, params):
        return jnp.log(jnp.where(self.second, params["share"], 1 - params["share"])).sum()

    def sweep(self, params, key):
        odds = jax.scipy.special.logit(params["share"]) + 2 * self.y - 2
        return self.replace(second=jax.random.bernoulli(key, jax.nn.sigmoid(odds)))

    def derived(self, params):
        return {"first": self.second[0] * 1.0}


def test_states_that_are_swept_give_the_summed_posterior():
    y = np.array([1.2, -0.5, 0.3, 2.5, 0.1, -1.0, 1.9, 0.4])
    model = Mixture(y, y > 1)
    result = ej.sample(model)
    share = np.linspace(0, 1, 2001)[:, None]
    parts = share * stats.norm.pdf(y, 2), (1 - share) * stats.norm.pdf(y)
    weight = sum(parts).prod(1) / sum(parts).prod(1).sum()
    assert_mean(result.samples["share"], weight @ share[:, 0])
    first = result.derived_draws["first"].to_numpy().reshape(4, -1)
    assert_mean(first, weight @ (parts[0] / sum(parts))[:, 0])
    with pytest.raises(ej.EcojaxError, match=r"Use ej\.sample"):
        ej.fit(model)


@pytest.mark.slow
def test_models_are_terms_of_a_numpyro_program():
    first, second = models.trials([3, 0, 2], [10, 0, 4]), models.trials([9, 0, 0], [12, 0, 0])

    def program():
        shared = numpyro.sample("shared", dist.Beta(2, 2))
        ej.term("first", first, {"a": shared})
        ej.term("second", second, {"a": shared, "b": 0.5, "c": 0.5})

    run = numpyro.infer.MCMC(
        numpyro.infer.NUTS(program), num_warmup=200, num_samples=2000, progress_bar=False
    )
    run.run(jax.random.key(0))
    draws = jax.device_get(run.get_samples(group_by_chain=True))
    assert_mean(draws["shared"], 14 / 26)
    assert_mean(draws["first.c"], 3 / 6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"sd": dist.Uniform(-2, -1)}}, "allows no value"),
        ({"priors": {"sd": dist.Poisson(2)}}, "cannot be sampled"),
        ({"priors": {"sdd": dist.Normal()}}, "Did you mean 'sd'"),
        ({"fixed": {"sd": 1, "mean": 0}}, "nothing to sample"),
        ({"target_accept": 1}, "between 0 and 1"),
        ({"effects": "laplace"}, "effects cannot be"),
        ({"draws": 10**9}, "fewer draws"),
    ],
)
def test_bad_options_are_named(line, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.sample(line, **options)
