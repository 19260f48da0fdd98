"""Equinox modules in the place of formulas."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from scipy.special import expit

import ecojax as ej
from tests.contract.calls import CASES, find_constructor
from tests.jax_layer.surveys import counts, visits

KEY = jax.random.key(0)


def linear(inputs, **options):
    return ej.Network(eqx.nn.Linear(len(inputs), 1, key=KEY), inputs, **options)


def assert_same(network, formula):
    ours, theirs = ej.fit(network), ej.fit(formula)
    assert ours.converged, ours.message
    assert ours.loglik == pytest.approx(theirs.loglik, abs=1e-6)
    np.testing.assert_allclose(np.sort(ours.coef), np.sort(theirs.coef), atol=1e-4)
    np.testing.assert_allclose(np.sort(ours.se), np.sort(theirs.se), 1e-3)
    columns = ["estimate", "se", "lower", "upper"]
    np.testing.assert_allclose(ours.predict()[columns], theirs.predict()[columns], 1e-3)
    return ours, theirs


def test_a_linear_network_equals_its_formula_with_missing_inputs():
    table = visits().assign(date=lambda table: table["date"].where(table.index % 17 > 0))
    ours, theirs = assert_same(
        ej.occupancy.single_season(
            table, occupancy=linear(["elev"]), detection=linear(["date", "scale(elev)"])
        ),
        ej.occupancy.single_season(table, occupancy="~ elev", detection="~ date + scale(elev)"),
    )
    new = pd.DataFrame({"date": [-1.0, 2.0], "elev": [0.0, 1.0]})
    found, expected = (fit.predict("detection", new) for fit in (ours, theirs))
    np.testing.assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], 1e-4)
    curves = [[line.get_ydata() for a in f.plot().axes for line in a.lines] for f in (ours, theirs)]
    np.testing.assert_allclose(np.hstack(curves[0]), np.hstack(curves[1]), 1e-4)


def test_a_network_takes_a_response_random_effects_and_offsets():
    table, plus = counts().assign(effort=np.linspace(1, 2, 120)), "(1|group) + offset(log(effort))"
    assert_same(
        ej.regression.glm(linear(["x"], response="y", plus=plus), table, family="poisson"),
        ej.regression.glm(f"y ~ x + {plus}", table, family="poisson"),
    )


PREDICTORS = [
    ("distance.conventional", "scale", "z"),
    ("distance.density_surface", "formula", "x"),
    ("distance.hazard_probability", "sigma", "z"),
    ("distance.mark_recapture", "mr", "distance"),
    ("fisheries.growth", "rate", "z"),
    ("occupancy.dynamic", "colonization", "z"),
    ("occupancy.false_positive", "detection", "z"),
    ("occupancy.multistate", "detection", "z"),
    ("regression.daily_fishery", "fishing", "z"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "argument", "column"), PREDICTORS)
def test_a_linear_network_equals_its_formula_in_every_family(name, argument, column):
    case, build = CASES[name](), find_constructor(name).function
    table = ej.read_table(case["data"]).to_frame()
    case["data"] = table.assign(z=np.sin(pd.factorize(table.get("site", table.index))[0]))
    ours, _ = assert_same(
        *(build(**case | {argument: f}) for f in (linear([column]), f"~ {column}"))
    )
    assert ours.plot().axes


def curved(date):
    return 1.5 - 1.2 * date**2


def small(key=KEY, activation=jnp.tanh):
    return eqx.nn.MLP(1, "scalar", 6, 1, activation, key=key)


@pytest.fixture(scope="module")
def trained():
    table = visits(sites=5000, detection=curved)
    model = ej.occupancy.single_season(
        table, occupancy="~ elev", detection=ej.Network(small(), ["date"])
    )
    return ej.fit(model, optimizer=optax.adam(0.03), steps=500)


def test_a_small_network_recovers_a_curved_detection_function(trained):
    dates = np.linspace(-1.9, 1.9, 20)
    found = trained.predict("detection", pd.DataFrame({"date": dates}))["estimate"]
    assert np.abs(found - expit(curved(dates))).max() < 0.05
    np.testing.assert_allclose(expit(jax.vmap(trained.params["detection"])(dates[:, None])), found)


def test_a_saved_network_holds_no_code_and_checks_the_module_it_is_given(trained, tmp_path):
    ej.save(trained, path := tmp_path / "fit")
    pd.testing.assert_series_equal(ej.load(path).coef, trained.coef)
    with pytest.raises(ej.EcojaxError, match="module=module"):
        ej.load(path).predict()
    for module in (small(jax.random.key(5)), {"detection": small()}):
        loaded = ej.load(path, module=module)
        pd.testing.assert_frame_equal(*(f.predict(what="detection") for f in (loaded, trained)))
    with pytest.raises(ej.EcojaxError, match="differs from the saved"):
        ej.load(path, module=small(activation=jax.nn.relu))


def test_mistakes_are_named():
    def build(*arguments, **options):
        return ej.occupancy.single_season(visits(), detection=ej.Network(*arguments, **options))

    for call, message in (
        (lambda: build(small(), ["date", "elev"]), "vector of its 2 inputs, date"),
        (lambda: build(eqx.nn.Linear(1, 3, key=KEY), ["date"]), "output size of 1"),
        (lambda: build(small(), ["wind"]), "wind"),
        (lambda: build(small(), []), "must name columns"),
        (lambda: build(jnp.sum, ["date"]), "nothing to estimate"),
        (lambda: build(small(), ["date"], plus="elev"), "only random effects and offsets"),
        (lambda: build("mlp", ["date"]), "an Equinox module"),
    ):
        with pytest.raises(ej.EcojaxError, match=message):
            call()
