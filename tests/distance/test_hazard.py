"""The hazard-probability model against its own simulator, closed forms and published values."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.stats import chisquare

import ecojax as ej
from ecojax.core.runtime import compiled
from ecojax.likelihoods.sightings import histories
from ecojax.likelihoods.sightings.hazard import Hazard
from ecojax.likelihoods.sightings.histories import Histories
from ecojax.likelihoods.sightings.patterns import UNSEEN, possible, standard
from ecojax.likelihoods.sightings.surfacings import as_events, farthest_sightings
from ecojax.numerics.quadrature import gauss_legendre
from tests.helpers import assert_lowers_for_cuda

PUBLISHED = {
    "AB": (0.5035348, 0.8039339),
    "AC": (0.4566057, 0.6607328),
    "ABC": (0.5388511, 0.8764584),
}
PLAN = pd.DataFrame({"Sample.Label": range(10), "Effort": 100, "Area": 8000, "Animals": 100})
TRUTH = {"sigma:Intercept": np.log(1.5), "mu:Intercept": np.log(7 / 3), "gamma": 2}
TRUTH |= {"rate:Intercept": np.log(5)}


def hazard_of(team, mu, sigma, k, across, ahead):
    rows = ["ABC".index(name) for name in team]
    return Hazard(
        np.log([k]), np.log(mu)[rows, None], np.log(sigma)[rows, None], *np.array([across, ahead])
    )


def published(team):
    return hazard_of(team, [0.7, 0.7, 0.6], [1.5, 1.5, 1.2], 0.5, 2.0, 2.0)


def uneven(team):
    return hazard_of(team, [0.8, 0.5, 0.6], [1.5, 1.1, 1.3], 1.4, 3.0, 2.0)


@compiled
def g0_and_width(hazard):
    x, weights = hazard.nodes(np.zeros(1), np.full(1, np.inf))
    return hazard.detection(np.zeros(1))[0], (weights * hazard.detection(x)).sum()


def grid(team, events):
    """Every pattern at the nodes of a rule over x and over its first forward distances."""
    nodes, weights = gauss_legendre(22)
    parts = []
    for index, order in enumerate(possible(team).values()):
        used = min(events, 1 + max(set(order) - {UNSEEN}))
        u = np.stack(np.meshgrid(*[nodes] * (1 + used))).reshape(1 + used, -1)
        w = np.stack(np.meshgrid(*[weights] * (1 + used))).reshape(1 + used, -1).prod(0)
        y = np.zeros((len(team), len(w)))
        y[:used] = 6.5 * np.cumprod(u[1:], axis=0)
        w = 4.2 * w * (6.5 * y[: used - 1].prod(0) if used else 1)
        parts.append((4.2 * u[0], y, np.tile(np.array(order)[:, None], len(w)), w, 0 * w + index))
    return [np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)]


def chances(team, forward, merged=False):
    x, y, order, weights, pattern = grid(team, {"all": 3, "first": 1, "none": 0}[forward])

    def density(hazard, seen):
        if forward == "all":
            return jax.numpy.exp(histories.log_with_every_forward(hazard, seen))
        if forward == "first":
            return jax.numpy.exp(histories.log_with_first_forward(hazard, seen, team))
        return histories.without_forward(hazard, seen, team)

    values = np.asarray(compiled(density)(uneven(team), Histories.of(x, y, order, team, merged)))
    masses = np.bincount(pattern.astype(int), weights * values)
    return pd.Series(masses / float(g0_and_width(uneven(team))[1]), list(possible(team)))


@pytest.fixture(scope="module", params=list(PUBLISHED))
def team(request):
    return request.param


@pytest.fixture(scope="module")
def shares(team):
    return chances(team, "all")


def test_g0_and_width_are_the_published_ones(team):
    np.testing.assert_allclose(g0_and_width(published(team)), PUBLISHED[team], atol=1e-7, rtol=0)


def test_densities_integrate_to_one(team, shares):
    assert len(shares) == {"AB": 5, "AC": 4, "ABC": 16}[team]
    assert shares.sum() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("forward", ["first", "none"])
def test_fewer_forward_distances_are_marginals_of_all(team, shares, forward):
    found = chances(team, forward)
    np.testing.assert_allclose(found, shares, atol=1e-6, rtol=0)
    assert found.sum() == pytest.approx(1, abs=1e-6)


def test_the_simulator_gives_these_patterns_and_this_width(team, shares):
    x = np.random.default_rng(0).uniform(0, 4.2, 400_000)

    def simulate(hazard, x):
        return as_events(farthest_sightings(hazard, x, len(x), jax.random.key(1)), "C" in team)[0]

    order = np.asarray(compiled(simulate)(uneven(team), x)).T
    counts = [(order == pattern).all(1).sum() for pattern in possible(team).values()]
    chance = float(g0_and_width(uneven(team))[1]) / 4.2
    expected = len(x) * np.append(chance * shares / shares.sum(), 1 - chance)
    assert chisquare([*counts, (order == UNSEEN).all(1).sum()], expected).pvalue > 1e-3


def test_observers_who_share_a_row_are_as_if_each_had_its_own():
    apart = hazard_of("ABC", [0.7] * 3, [1.5] * 3, 0.5, 3.0, 2.0)
    shared = replace(apart, log_mu=apart.log_mu[:1], log_sigma=apart.log_sigma[:1], alike=3)
    x, y, order = (values[..., ::97] for values in grid("ABC", 3)[:3])

    @compiled
    def outcomes(hazard, x, seen):
        farthest = farthest_sightings(hazard, x, len(x), jax.random.key(1))
        return farthest, histories.log_with_every_forward(hazard, seen)

    seen = Histories.of(x, y, order, "ABC", False)
    for ours, theirs in zip(outcomes(shared, x, seen), outcomes(apart, x, seen), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12, equal_nan=False, strict=True)


def test_merged_ties_add_the_patterns_that_cannot_be_told_apart():
    merged, apart = chances("AC", "all", merged=True), chances("AC", "all")
    assert merged["A"] == pytest.approx(apart["A"] + apart["AxC"], rel=1e-10)
    np.testing.assert_allclose(merged[["C", "C>A"]], apart[["C", "C>A"]], rtol=1e-10)


def test_a_delayed_duplicate_with_covariates_matches_its_formula():
    frame = pd.DataFrame(
        {"distance": [0.7, 0.2], "pattern": ["b → a", "A"], "y1": [2.0, 1], "forward2": [0.6, None]}
    ).assign(size=[4, 1], knots=[8, 12])
    model = ej.distance.hazard_probability(
        frame,
        sigma="~ observer + log(size)",
        mu="~ log(size)",
        rate="~ log(size)",
        speed="knots",
        shapes="separate",
        columns={"forward": "y1"},
    )
    params = {"sigma": [0.3, -0.2, 0.1], "mu": [0.4, 0.3], "rate": [1.5, 0.5], "gamma": [1.6, 2.4]}
    params = {name: np.array(value) for name, value in params.items()}
    found = compiled(type(model).log_sightings)(model.bare(), params)[0]

    k, mu = np.exp(1.5) * 2 / 8, 1 / (1 + np.exp(-0.4) * 4**-0.3)

    def q(observer, x, y):
        sigma = np.exp(0.3 - 0.2 * observer) * 4**0.1
        return mu * np.exp(-((x / sigma) ** 1.6) - (y / sigma) ** 2.4)

    def either(x, y):
        return k * quad(lambda y: 1 - (1 - q(0, x, y)) * (1 - q(1, x, y)), y, 12)[0]

    width = quad(lambda x: -np.expm1(-either(x, 0)), 0, 15)[0]
    quiet = either(0.7, 2) + k * quad(lambda y: q(0, 0.7, y), 0.6, 2)[0]
    events = k * q(1, 0.7, 2) * (1 - q(0, 0.7, 2)) * k * q(0, 0.7, 0.6)
    assert found == pytest.approx(np.log(events / width) - quiet, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "name"),
    [("BxA", "AxB"), ("c -> b+a", "C>AxB"), ("AB", "AxB"), ("\uff21\u00d7\uff23", "AxC")],
)
def test_patterns_can_be_spelt_in_many_ways(text, name):
    assert standard(text) == name


@pytest.fixture(scope="module")
def planned():
    return ej.distance.hazard_probability(PLAN, speed=10, truncation=4)


@pytest.mark.slow
def test_a_study_recovers_density_with_varying_numbers_of_sightings(planned):
    known = {"known": (planned, {"fixed": {"rate:Intercept": np.log(5)}})}
    study = ej.study(planned, TRUTH, replicates=1000, seed=0, estimators=known)
    summary = study.summary(boundary=True)
    for estimator, limit in (("model", 0.05), ("known", 0.02)):
        density = summary.loc[estimator, "density[Total]"]
        assert density["truth"] == pytest.approx(0.125)
        assert abs(density["relative_bias"]) < limit
        assert 0.92 < density["coverage"] < 0.97
        assert density["failures"] == 0
    sightings = summary.loc["model", "sightings"]
    assert sightings["mean"] == pytest.approx(200.93, abs=1.5)
    assert sightings["sd"] == pytest.approx(np.sqrt(200.93 * 0.799), rel=0.1)


def test_the_buffer_grows_with_the_truth_and_the_frame_reads_back(planned):
    keen = ej.simulate(planned, TRUTH | {"sigma:Intercept": 4, "rate:Intercept": 1.5}, seed=0)
    assert keen.info.observations == 1000
    again = ej.distance.hazard_probability(keen.to_frame(), speed=10, truncation=4)
    for name in ("distance", "forward", "order_AB"):
        np.testing.assert_array_equal(again.records[name][..., :1000], keen.records[name])
    assert_lowers_for_cuda(again)
