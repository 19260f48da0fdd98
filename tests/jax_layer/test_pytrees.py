"""Models under JAX's transformations, and what becomes of their labels."""

import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import ecojax as ej
from tests.jax_layer.surveys import visits

PARAMS = {"occupancy": np.array([0.4, 1.0]), "detection": np.array([0.2])}


@pytest.fixture
def models():
    tables = visits(0), visits(1).assign(y=lambda table: table["y"].where(table["site"] > 4))
    return [ej.occupancy.single_season(table, occupancy="~ elev") for table in tables]


def test_models_of_one_shape_stack_and_share_a_trace(models):
    traces = []
    density = jax.jit(lambda model: traces.append(1) or model.log_density(PARAMS))
    separate = [density(model) for model in models]
    assert len(traces) == 1
    stack = jax.tree.map(lambda *leaves: jnp.stack(leaves), *models)
    np.testing.assert_allclose(jax.vmap(density)(stack), separate, 1e-12)
    assert separate[0] != separate[1]


def test_a_method_can_be_jitted_and_passed_to_a_jitted_function(models):
    expected = jax.jit(models[0].log_density)(PARAMS)
    assert jax.jit(lambda method: method(PARAMS))(models[0].log_density) == expected


@pytest.mark.parametrize("jit", [jax.jit, eqx.filter_jit])
def test_a_trace_never_hands_one_models_labels_to_another(models, jit):
    returned = jit(lambda model: model.simulate(PARAMS, jax.random.key(0)))
    read = jit(lambda model: jnp.asarray(model.info.sample_size))
    for model, sites in [*zip(models, (120, 115), strict=True)] * 2:
        assert returned(model).info is model.info
        assert read(model) == sites
    jax.tree.map(np.add, *models)  # they still have one structure


def test_a_model_keeps_its_labels_unless_it_was_mixed_with_another(models):
    assert jax.device_put(models[1]).info is models[1].info
    assert repr(pickle.loads(pickle.dumps(models[1]))) == repr(models[1])
    stack = jax.tree.map(lambda *leaves: jnp.stack(leaves), *models)
    with pytest.raises(ej.EcojaxError, match="no labels"):
        ej.fit(jax.tree.map(lambda leaf: leaf[1], stack))
