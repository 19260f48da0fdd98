import math

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import ecojax as ej

DATA = {"y": np.array([1.0, 2.0, 4.0])}


def branching(params, data):
    if params["m"] > 0:
        return params["m"]
    return -params["m"]


def squares(params, data):
    return -((data["y"] - params["m"]) ** 2).sum() / 2


@pytest.mark.parametrize(
    ("density", "message"),
    [
        (lambda p, d: (d["y"] - p["m"]) ** 2, r"shape \(3,\), not a scalar. Add its terms"),
        (lambda p, d: None, "returns nothing"),
        (lambda p, d: jnp.log(p["m"] - 1), "is NaN at the starting values"),
        (lambda p, d: jnp.sqrt(p["m"]), "gradient of log_density in m"),
        (branching, r"(?s)Python `if`.*jnp.where.*if params\[\"m\"\] > 0"),
        (lambda p, d: np.exp(p["m"]), "Use jax.numpy"),
        (lambda p, d: math.exp(p["m"]), "math module"),
        (lambda p, d: d["y"][d["y"] > 1].sum() * p["m"], "selects with a mask"),
        (lambda p, d: d["y"].sum(), "does not use m"),
        (lambda p, d: p["mm"], "asks for 'mm'.*Did you mean 'm'"),
    ],
)
def test_mistakes_are_explained(density, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.custom(density, {"m": 0.0}, DATA)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": {"y": np.array([1, np.nan, 2])}}, "missing values in y"),
        ({"data": {"y": np.array(["a"])}}, "not numbers"),
        ({"random": ["u"]}, "random: there is no parameter 'u'"),
        ({"parameters": {"m": ej.Parameter(0.0, "positive")}}, "'m' starts at 0"),
        ({"parameters": {"m": 0.0, "spare": 1.0}}, "does not use spare"),
        ({"simulate": lambda params, data, key: {"z": data["y"] + 1}}, "returns 'z'"),
        ({"simulate": lambda params, data, key: {"y": data["y"][:2]}}, r"keep the shape \(3,\)"),
        ({"simulate": lambda params, data, key: data}, "no new data"),
        ({"derived": lambda params: params["m"]}, "dict of arrays"),
    ],
)
def test_bad_arguments_are_explained(changes, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.custom(squares, **{"parameters": {"m": 0.0}, "data": DATA} | changes)


def test_a_frame_becomes_columns_and_integers_stay_python():
    def by_site(params, data):
        return -((data["y"] - params["m"][data["site"]]) ** 2).sum()

    frame = pd.DataFrame({"site": ["b", "a", "b"], "y": [1.0, 2.5, 4.0], "notes": ["", "x", ""]})
    assert ej.fit(ej.custom(by_site, {"m": [0, 0]}, frame)).coef.tolist() == pytest.approx(
        [2.5, 2.5]
    )
    model = ej.custom(
        lambda p, d: jnp.zeros(d["n"]).sum() + p["m"], {"m": 0}, {"n": 3, "y": [1, 2]}
    )
    assert model.data["n"] == 3
    assert model.data["y"].shape == (2,)


@pytest.mark.parametrize(
    "simulate",
    [
        lambda params, data, key: {"y": params["m"] + jax.random.normal(key, (3,))},
        lambda params, key, data: data | {"y": params["m"] + jax.random.normal(key, (3,))},
        lambda p, k: {"y": p["m"] + jax.random.normal(k, (3,))},
    ],
)
def test_the_simulator_changes_only_what_it_draws(simulate):
    model = ej.custom(squares, {"m": 0.0}, DATA | {"x": np.ones(2)}, simulate=simulate)
    drawn = ej.simulate(model, {"m": 100}, seed=1)
    assert list(drawn.observations()) == ["y"]
    assert np.abs(drawn.data["y"] - 100).max() < 5
    assert drawn.data["x"].tolist() == [1, 1]
