"""A run is computed in three ways, which must agree: by matrices, by a list, and as on a GPU."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from ecojax import foodweb
from ecojax.core.runtime import compiled
from ecojax.foodweb.ecosim import steps
from ecojax.foodweb.ecosim.diets import links_of, yearly_feeding
from ecojax.likelihoods.webs import dynamics
from ecojax.likelihoods.webs.dynamics import integrate
from ecojax.likelihoods.webs.links import list_links, summed

BY_LINK = {"sprat>cod": 8, "cod": 1.5, "Import>seal": 1.2, "algae>zooplankton": np.inf, "seal": 1}
SCENARIO = {
    "years": 2,
    "effort": {"trawlers": [2, 0.5]},
    "forcing": {"algae": [1.1, 0.9], "cod": 1.2},
    "forced_catch": {"sprat": 1.5},
}
BEHAVIOUR = {"handling_time": {"cod": 3}, "switching": {"sprat>cod": 1.4}, "foraging_adjustment": 1}


def assert_same(found, expected, rtol):
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=1e-13)


@pytest.mark.parametrize("share", [0, 0.2, 1])
def test_a_list_sums_each_link_once(share):
    generator = np.random.default_rng(0)
    flows = generator.random((24, 23)) * (generator.random((24, 23)) < share)
    links = list_links(flows > 0)
    eaten, lost = jax.jit(lambda: summed(links, lambda: links.of(flows) * links.real, 23))()
    np.testing.assert_allclose(eaten, flows.sum(0), rtol=1e-14)
    np.testing.assert_allclose(lost, flows[:-1].sum(1), rtol=1e-14)


@pytest.mark.parametrize("options", [{"switching": 1.3, "remove": ["zooplankton"]}, BEHAVIOUR])
def test_a_list_gives_the_run_of_the_matrices(split, monkeypatch, options):
    web = foodweb.ecopath(**split)
    monkeypatch.setattr(steps, "_pays_to_list", lambda *_: True)
    run = foodweb.ecosim(web, vulnerability=BY_LINK, **SCENARIO, **options)
    assert_same(run.trajectory, compiled(integrate, plain=True)(run.setup), 1e-10)


def differentiated(run, inputs, order):
    function, values = run.as_function(inputs)

    def total(x):
        found = function(x)
        return jnp.log(found.biomass[-1] * found.mean_biomass[7]).sum() + found.catch.sum(), found

    derivative = jax.grad(total, has_aux=True)
    if order == 2:
        derivative = jax.jacfwd(derivative, has_aux=True)
    return compiled(derivative, plain=True)(values.to_numpy())


@pytest.mark.parametrize(
    ("options", "order"),
    [
        ({}, 1),
        pytest.param({}, 2, marks=pytest.mark.slow),
        pytest.param({"vulnerability": BY_LINK, **BEHAVIOUR}, 1, marks=pytest.mark.slow),
    ],
)
def test_the_form_for_a_gpu_gives_the_same_run_and_derivatives(web, monkeypatch, options, order):
    run = foodweb.ecosim(web, **SCENARIO, **options)
    inputs = ["B:cod", "initial:sprat", "effort:trawlers", "handling_time"]
    inputs += ["vulnerability:cod"] * bool(options)
    expected = differentiated(run, inputs, order)
    monkeypatch.setattr(dynamics, "_in_turn", dynamics._at_once)
    assert_same(differentiated(run, inputs, order), expected, 1e-9)


def test_only_a_gpu_takes_its_form(run, monkeypatch):
    monkeypatch.setattr(dynamics, "_has_accelerator", lambda: True)

    def biomass(initial):
        settings = run.setup.settings._replace(initial=initial)
        return integrate(dataclasses.replace(run.setup, settings=settings)).biomass.sum()

    traced = jax.jit(jax.grad(biomass)).trace(np.ones(6))
    cpu, cuda = (traced.lower(lowering_platforms=(name,)).as_text() for name in ("cpu", "cuda"))
    assert "stablehlo.optimization_barrier" in cuda
    assert "stablehlo.optimization_barrier" not in cpu
    assert "callback" not in cuda


@pytest.mark.slow
def test_the_form_for_a_gpu_gives_the_same_flows_with_migration(groups, diet, monkeypatch):
    groups.loc["cod", ["immigration", "emigration"]] = 0.3, 0.2
    run = foodweb.ecosim(foodweb.ecopath(groups, diet), **SCENARIO)

    def slopes():
        def total(initial):
            settings = run.setup.settings._replace(initial=initial)
            found = yearly_feeding(dataclasses.replace(run.setup, settings=settings), links_of(run))
            return (found[0] * found[1]).sum(), found

        return compiled(jax.grad(total, has_aux=True), plain=True)(np.ones(6))

    expected = slopes()
    monkeypatch.setattr(dynamics, "_in_turn", dynamics._at_once)
    assert_same(slopes(), expected, 1e-9)
