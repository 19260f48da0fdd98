"""Joint models, against the pooled models that are the same."""

import numpy as np
import pandas as pd
import pytest
from numpyro import handlers

import ecojax as ej
from tests.jax_layer.surveys import counts, visits
from tests.models import grouped_data, groups

SLOPE = {"slope": ["a.mean:x", "b.mean:x"]}


def poisson(formula, table):
    return ej.regression.glm(formula, table, family="poisson")


@pytest.fixture(scope="module")
def tables():
    """The covariate is a raw year, which is all but parallel to the intercepts."""
    both = {"a": counts(0), "b": counts(1, rows=90, intercept=1.5)}
    return {name: table.assign(x=2000 + table["x"]) for name, table in both.items()}


@pytest.fixture(scope="module")
def fit(tables):
    return ej.fit(ej.joint({n: poisson("y ~ x", t) for n, t in tables.items()}, shared=SLOPE))


@pytest.fixture(scope="module")
def pooled(tables):
    return ej.fit(poisson("y ~ 0 + x + part", pd.concat(tables, names=["part"]).reset_index(0)))


def test_a_shared_slope_gives_the_pooled_fit(fit, pooled, tables):
    assert fit.converged, fit.message
    assert list(fit.coef.index) == ["slope", "a.mean:Intercept", "b.mean:Intercept"]
    assert fit.aic == pytest.approx(pooled.aic, abs=1e-7)
    np.testing.assert_allclose(fit.coef, pooled.coef, 1e-6)
    np.testing.assert_allclose(fit.cov, pooled.cov, 1e-5)
    columns, new = ["estimate", "se"], pd.DataFrame({"x": [2001.0], "part": "b"})
    np.testing.assert_allclose(fit.predict()[columns], pooled.predict()[columns], 1e-5)
    np.testing.assert_allclose(fit.predict("b", new)[columns], pooled.predict(new)[columns], 1e-5)


def test_a_part_takes_its_own_arguments_by_name(fit):
    new = pd.DataFrame({"x": [2001.0]})
    pd.testing.assert_frame_equal(fit.predict(part="b", data=new), fit.predict("b", new))
    half, usual = (fit.predict("b", new, level=level)["upper"].item() for level in (0.5, 0.95))
    assert half < usual
    assert "The name of one of the models" in fit.predict.__doc__
    assert fit.plot().axes[0].get_xlabel() == "Estimate and 95% interval"


def test_it_is_saved_with_its_simulated_data(fit, tmp_path):
    again = ej.fit(ej.simulate(fit.model, fit, seed=3))
    ej.save(again, tmp_path / "fit")
    loaded = ej.load(tmp_path / "fit")
    assert loaded.refit(loaded.model).loglik == pytest.approx(again.loglik)
    assert again.loglik != pytest.approx(fit.loglik)
    pd.testing.assert_frame_equal(loaded.predict("a"), again.predict("a"))


def test_it_runs_in_studies(fit):
    table = ej.study(fit.model, fit, replicates=200, seed=0).table
    assert (table["status"] == "converged").all()
    assert table["slope"].mean() == pytest.approx(fit.coef["slope"], abs=fit.se["slope"] / 4)
    assert table["slope"].std() == pytest.approx(fit.se["slope"], rel=0.15)


def test_as_a_term_its_named_sites_are_the_values_that_it_uses(fit):
    named = {f"both.{name}": value for name, value in fit.coef.items()}
    params = handlers.substitute(lambda: ej.term("both", fit.model), named)()
    for key, value in fit.params.items():
        np.testing.assert_allclose(params[key], value, 1e-9)


def test_sharing_everything_pools_the_sites_and_their_posterior():
    first, second = visits(0), visits(1).assign(site=lambda table: table["site"] + 1000)
    a, b, both = (
        ej.occupancy.single_season(table, occupancy="~ elev")
        for table in (first, second, pd.concat([first, second]))
    )
    shared = {name: [f"a.{name}", f"b.{name}"] for name in ("occupancy", "detection")}
    model = ej.joint({"a": a, "b": b}, shared=shared)
    fit, pooled = ej.fit(model), ej.fit(both)
    pd.testing.assert_frame_equal(fit.summary(), pooled.summary(), rtol=1e-5)
    assert {name.partition(".")[0] for name in fit.derived.index} == {"a", "b"}
    posterior = ej.sample(model, seed=0, chains=1, warmup=150, draws=400)
    assert ((posterior.coef - pooled.coef).abs() < pooled.se / 3).all()
    np.testing.assert_allclose(posterior.se, pooled.se, 0.2)
    gaps = posterior.predict("b")["estimate"] - fit.predict("b")["estimate"]
    assert gaps.abs().max() < 0.02


def test_parts_with_random_effects_may_share_a_variance(tables):
    parts = {name: poisson("y ~ x + (1 | group)", table) for name, table in tables.items()}
    fit = ej.fit(ej.joint(parts, shared=SLOPE | {"sd": ["a.mean:sd(group)", "b.mean:sd(group)"]}))
    table = pd.concat(tables, names=["part"]).reset_index(0)
    pooled = ej.fit(poisson("y ~ 0 + x + part + (1 | part:group)", table))
    assert fit.loglik == pytest.approx(pooled.loglik, abs=1e-6)
    np.testing.assert_allclose(fit.se.iloc[[0, 2, 3, 1]], pooled.se, 1e-3)
    columns = ["estimate", "se"]
    np.testing.assert_allclose(fit.predict()[columns], pooled.predict()[columns], 1e-3)


def test_a_parts_flaw_is_the_joint_models():
    flat = pd.DataFrame({"year": range(2000, 2020), "catch": 10.0, "index": 1.0})
    flat["index"] += np.random.default_rng(0).normal(0, 0.05, 20)
    fit = ej.fit(
        ej.joint({"stock": ej.fisheries.production(flat), "b": poisson("y ~ x", counts())})
    )
    assert fit.status == "not identified"
    assert "In stock: There is no contrast" in fit.message


def test_mistakes_are_named(fit):
    parts = {"a": poisson("y ~ x", counts()), "b": groups(grouped_data(1))}
    for shared, message in (
        (["a.mean:z", "b.mean"], "in the model 'a': there is no parameter"),
        (["c.mean", "b.mean"], "must begin with a model's name"),
        (["a.mean:x"], "two or more"),
        (["a.mean:x", "b.within"], "differ in range"),
        (["a.mean", "b.mean"], "differ in shape"),
        (["a.mean:x", "a.mean:x"], "named twice"),
        (["a.mean:x", "b.effects[0]"], "a random effect"),
    ):
        with pytest.raises(ej.EcojaxError, match=message):
            ej.joint(parts, shared={"both": shared})
    with pytest.raises(ej.EcojaxError, match="no likelihood"):
        ej.joint({"a": ej.regression.glm("y ~ x", counts(), family="quasipoisson")})
    with pytest.raises(ej.EcojaxError, match="parts first"):
        fit.predict(counts())
