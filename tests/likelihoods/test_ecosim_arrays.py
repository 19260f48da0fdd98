import equinox as eqx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import solve_ivp

from ecojax import EcojaxError, foodweb, likelihoods
from tests.contract.cases.foodweb import ecopath
from tests.likelihoods.support import KEY, assert_matches_to_second_order, density_of

NAN = np.nan
BIOMASS = np.array([[0.5, 4, NAN, NAN], [NAN, 3.5, NAN, NAN], [0.3, 4.4, NAN, NAN]])
CATCH = np.array([[0.7, NAN, NAN, NAN], [0.6, NAN, NAN, NAN], [0.4, NAN, NAN, NAN]])


@pytest.fixture(scope="module")
def run():
    return foodweb.ecosim(foodweb.ecopath(**ecopath()), years=3, effort={"boats": 2})


def solved(vulnerability):
    """The yearly mean biomass of cod, sprat and algae, from a chain written out by hand."""
    start, flows = np.array([1.0, 8, 40]), np.array([4.0, 64, 200])
    gains, landed = np.array([0.9, 12.8, 200]), np.array([0.4, 1, 0])
    other = gains - landed - [0, 4, 64]

    def rates(y):
        eaten = np.append(y[1:], 1)
        intake = eaten * 1000 / (999 + eaten) * y * vulnerability / (vulnerability - 1 + y)
        return (
            gains * intake - np.append(0, (flows * intake)[:2]) - (other + 2 * landed) * y
        ) / start

    times = np.linspace(0, 3, 145)
    y = solve_ivp(lambda _, y: rates(y), (0, 3), np.ones(3), "DOP853", times, rtol=1e-12, atol=0).y
    # Ecosim's means are those of its 48 steps a year.
    return ((y[:, 1:] + y[:, :-1]) / 2).reshape(3, 3, 48).mean(2).T * start


@pytest.mark.slow
def test_it_equals_an_adaptive_solver(run):
    def oracle(x):
        means = solved(x[0] * np.array([1.5, 1, 1]))
        biomass = stats.lognorm.logpdf(BIOMASS[:, :3], x[1], scale=x[2] * means)
        catch = stats.lognorm.logpdf(CATCH[:, 0], 0.2, scale=0.8 * means[:, 0])
        return np.nansum(biomass) + catch.sum()

    def density(x):
        options = {
            "vulnerability": x[0] * np.array([1.5, 1, 1, 1]),
            "catch": CATCH,
            "catch_sd": 0.2,
        }
        return likelihoods.ecosim(BIOMASS, run.setup, x[1], q=x[2], **options)

    assert_matches_to_second_order(density, oracle, [2, 0.3, 0.5], rtol=1e-6)


def test_it_equals_the_model(run):
    series = pd.DataFrame(BIOMASS[:, :2], columns=["cod", "sprat"]).assign(year=[1, 2, 3])
    model = foodweb.ecosim_model(run, series, shared_sigma=True)
    params = {"vulnerability": [3], "catchability": [0.5, 0.6], "sigma": [0.3]}
    hasty = eqx.tree_at(lambda setup: setup.settings.effort, run.setup, np.array([1e3]))
    found, unstable = (
        likelihoods.ecosim(BIOMASS, setup, 0.3, q=[0.5, 0.6, NAN, NAN], vulnerability=[3, 3, 2, 2])
        for setup in (run.setup, hasty)
    )
    assert_allclose(found, density_of(model, params), rtol=1e-12)
    assert np.isnan(unstable)


def test_the_simulator_scatters_about_the_run(run):
    sds = np.full((200, 1, 1), 0.3)
    biomass, catch = likelihoods.simulate_ecosim(KEY, run.setup, sds, q=0.5, catch_sd=0.1)
    assert np.isnan(catch)[..., 2:].all()
    errors = np.log(np.array(biomass) / run.annual_biomass.to_numpy() / 0.5) / 0.3
    assert stats.kstest(errors.ravel(), "norm").pvalue > 1e-3
    errors = np.log(np.array(catch)[..., :2] / run.catch.to_numpy()[:, :2]) / 0.1
    assert stats.kstest(errors.ravel(), "norm").pvalue > 1e-3


def test_wrong_setups_and_shapes_are_refused(run):
    with pytest.raises(EcojaxError, match=r"\.setup, not a Ecosim"):
        likelihoods.ecosim(BIOMASS, run, 0.3)
    with pytest.raises(EcojaxError, match=r"\(4, 3\), but needs \(..., years = 3, groups = 4\)"):
        likelihoods.ecosim(BIOMASS.T, run.setup, 0.3)
    with pytest.raises(EcojaxError, match=r"vulnerability must be 1 or more, but it is 0\.3"):
        likelihoods.ecosim(BIOMASS, run.setup, 0.3, vulnerability=0.3)
    by_group = eqx.tree_at(lambda setup: setup.settings.vulnerability, run.setup, np.full(4, 2.0))
    with pytest.raises(EcojaxError, match=r"shape \(4,\), but needs \(1, 4\) or \(5, 4\)"):
        likelihoods.ecosim(BIOMASS, by_group, 0.3)
