"""The verbs by which a fit reaches its model's reports."""

import dataclasses
import inspect
import pydoc

import jax
import jax.numpy as jnp
import pandas as pd
import pytest

import ecojax as ej
from ecojax import kit


class Mean(ej.Model):
    y: jax.Array

    observed = ("y",)

    def parameters(self):
        return {"mean": ej.Parameter(0.0)}

    def log_density(self, params):
        return -0.5 * jnp.sum((self.y - params["mean"]) ** 2)


class Reported(Mean):
    def simulate_joint(self, params, key):
        return self.replace(y=params["mean"] + jax.random.normal(key, self.y.shape)), params


class Inherited(Reported):
    pass


class Overridden(Reported):
    def predict(self, fit, years=1):
        """Words of its own."""
        return years

    def residuals(self, params):
        return self.y - params["mean"]


@kit.PREDICT.register(Reported, first="data")
def predict(fit, what="mean", data=None, *, level=0.95):
    """What was asked for.

    Args:
        what: Any word.
    """
    return what, data, level


@kit.RESIDUALS.register(Reported)
def residuals(fit):
    return pd.DataFrame({"residual": fit.model.y - fit.coef["mean"]})


@pytest.fixture(scope="module")
def fit_of():
    y = jnp.array([1.0, 2.0, 6.0])
    fit = ej.fit(Mean(y))
    return lambda kind: dataclasses.replace(fit, model=kind(y))


@pytest.mark.parametrize("kind", [Reported, Inherited])
def test_every_spelling_reaches_the_registered_function(fit_of, kind):
    fit, new = fit_of(kind), {"x": [1]}
    for found in (
        fit.predict("sd", new),
        fit.predict(new, what="sd"),
        fit.predict(what="sd", data=new),
        fit.predict(kind="sd", newdata=new),
        fit.model.predict(fit, "sd", new),
    ):
        assert found == ("sd", new, 0.95)
    assert fit.residuals()["residual"].tolist() == pytest.approx([-2, -1, 3])


def test_a_file_is_not_taken_for_a_word(fit_of, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "grid").write_text("x\n1\n")
    for path in ("grid", "absent.csv", tmp_path / "grid"):
        assert fit_of(Reported).predict(path) == ("mean", path, 0.95)


def test_wrong_options_are_named(fit_of):
    fit = fit_of(Reported)
    with pytest.raises(ej.EcojaxError, match=r"no option 'levl'. Did you mean 'level'"):
        fit.predict(levl=0.5)
    with pytest.raises(TypeError, match=r"no option 'seed'\. It takes none"):
        fit.residuals(seed=1)
    for options in ({"data": 1, "newdata": 2}, {"kind": "a", "what": "b"}):
        with pytest.raises(ej.EcojaxError, match="twice"):
            fit.predict(**options)
    with pytest.raises(ej.EcojaxError, match="'data' twice"):
        fit.predict({}, data={})


def test_help_is_that_of_the_models_own_report(fit_of):
    method = fit_of(Reported).predict
    assert str(inspect.signature(method)) == "(what='mean', data=None, *, level=0.95)"
    assert "what: Any word." in pydoc.render_doc(method)
    method = fit_of(Overridden).predict
    assert str(inspect.signature(method)) == "(years=1)"
    assert "Words of its own." in pydoc.render_doc(method)
    assert method(3) == 3


def test_a_models_own_method_of_another_meaning_is_left_alone(fit_of):
    assert list(fit_of(Overridden).residuals()) == ["residual"]


@pytest.mark.parametrize("verb", ["predict", "residuals", "goodness_of_fit"])
def test_a_report_that_is_lacking_is_refused_with_a_remedy(fit_of, verb):
    with pytest.raises(ej.EcojaxError, match=r"This Mean model does not have .*\. \w"):
        getattr(fit_of(Mean), verb)()


def test_a_model_with_no_figure_shows_its_coefficients(fit_of):
    assert [label.get_text() for label in fit_of(Mean).plot().axes[0].get_yticklabels()] == ["mean"]


def test_simulate_follows_from_simulate_joint():
    params, key = {"mean": 3.0}, jax.random.key(0)
    drawn = Reported(jnp.zeros(2)).simulate(params, key)
    assert drawn.y.tolist() == (3 + jax.random.normal(key, (2,))).tolist()
    for method in (Mean(jnp.zeros(2)).simulate, Mean(jnp.zeros(2)).simulate_joint):
        with pytest.raises(ej.EcojaxError, match="does not have a simulator"):
            method(params, key)
