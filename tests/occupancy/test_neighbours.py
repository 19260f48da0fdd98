"""Colonization and extinction that depend on the neighbours' true states."""

from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import ecojax as ej
from tests.occupancy.joint_states import enumerate_states

SEASONS, VISITS, SITES = 4, 2, 9
PLACES = np.array(np.divmod(np.arange(SITES), 3), float).T
APART = np.linalg.norm(PLACES[:, None] - PLACES, axis=2)
LATTICE = 1.0 * (APART == 1)
FOOD = np.random.default_rng(1).normal(size=(SEASONS, SITES))
FORMULAS = {"colonization": "~ neighbours * food", "extinction": "~ neighbours"}
PARAMS = {
    "occupancy": np.array([-0.3]),
    "colonization": np.array([-2.0, 3.0, 0.4, -0.5]),
    "extinction": np.array([-0.3, -2.0]),
    "detection": np.array([0.2]),
}


def table(y):
    season, visit, site = np.indices(y.shape).reshape(3, -1)
    east, north = PLACES[site].T
    columns = {"site": site, "season": season + 1, "visit": visit, "y": y.ravel()}
    return pd.DataFrame(columns | {"east": east, "north": north, "food": FOOD[season, site]})


def gappy():
    """Some visits are missed, and so are all those to one site and all those of one season."""
    generator = np.random.default_rng(0)
    y = 1.0 * (generator.random((SEASONS, VISITS, SITES)) < 0.3)
    y[generator.random(y.shape) < 0.15] = y[2] = y[..., 4] = np.nan
    return y


def model_of(y, **options):
    return ej.occupancy.dynamic(table(y), **FORMULAS | options)


def pairs_of(weights):
    site, neighbour = np.nonzero(weights + weights.T)
    return pd.DataFrame({"site": site, "neighbour": neighbour, "weight": weights[site, neighbour]})


def exact(y, weights, params=PARAMS):
    (a, b, c, d), (e, f) = params["colonization"], params["extinction"]
    return enumerate_states(
        y,
        weights,
        np.full(y.shape[-1], expit(params["occupancy"][0])),
        lambda t, share: a + b * share + (c + d * share) * FOOD[t, : y.shape[-1]],
        lambda t, share: e + f * share,
        expit(params["detection"][0]),
    )


@jax.jit
def answers(model, params):
    variance = (
        model.derived_variance(params, {"smoothed": np.zeros(SEASONS)})["smoothed"][0] * SITES**2
    )
    smoothed, projected = (
        model.process.predict(what, params, model.y) for what in ("smoothed", "projected")
    )
    return model.log_density(params), smoothed, variance, projected


def density(model, params):
    return float(_density(model, params))


_density = jax.jit(lambda model, params: model.log_density(params))


def test_pairs_alone_equal_enumeration():
    weights = np.zeros((SITES, SITES))
    weights[[0, 1, 2, 4, 3, 6, 8], [1, 0, 4, 2, 7, 8, 6]] = 1, 2, 3, 4, 5, 6, 7  # 7 ignores 3
    y = gappy()
    *found, projected = answers(model_of(y, neighbours=pairs_of(weights)), PARAMS)
    for ours, theirs, room in zip(found, exact(y, weights), (1e-7, 1e-7, 1e-4), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=room, rtol=0)
    np.testing.assert_allclose(projected, exact(y * np.nan, weights)[1], atol=1e-7)


def test_a_lattice_with_gaps_is_close_to_enumeration():
    y = gappy()
    *found, projected = answers(model_of(y, radius=1), PARAMS)
    loglik, smoothed, variance = exact(y, LATTICE)
    assert found[0] == pytest.approx(loglik, abs=0.05)
    np.testing.assert_allclose(found[1], smoothed, atol=0.04)  # the worst is the unvisited site
    np.testing.assert_allclose(found[2], variance, rtol=0.15)
    np.testing.assert_allclose(projected, exact(y * np.nan, LATTICE)[1], atol=0.01)


def test_it_is_exact_to_the_first_order_in_the_slopes():
    """The second order has the covariance of two sites through a neighbour of both."""
    y, errors = gappy(), []
    for scale in (0.02, 0.01):
        slopes = {"colonization": [1, scale, 1, scale], "extinction": [1, scale]}
        params = PARAMS | {name: PARAMS[name] * factors for name, factors in slopes.items()}
        errors.append(density(model_of(y, radius=1), params) - exact(y, LATTICE, params)[0])
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.02)


@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({"radius": 1}, LATTICE),
        ({"kernel": "gaussian"}, np.exp(-((APART / 0.8) ** 2) / 2) * (APART > 0)),
        (
            {"kernel": "exponential", "bandwidth": 0.8, "radius": 2},
            np.exp(-APART / 0.8) * (APART > 0) * (APART <= 2),
        ),
    ],
)
def test_known_states_give_the_exact_likelihood(options, weights):
    y = np.repeat(1.0 * (np.random.default_rng(2).random((SEASONS, 1, SITES)) < 0.5), VISITS, 1)
    params = PARAMS | {"detection": np.array([40.0]), "bandwidth": 0.8}
    found = density(model_of(y, **options), params)
    assert found == pytest.approx(exact(y, weights, params)[0], abs=1e-9)


def test_a_zero_slope_is_the_dynamic_model():
    y = gappy()
    y[0, 0, 4] = 0
    coupled, plain = model_of(y, radius=1), ej.occupancy.dynamic(table(y), colonization="~ food")
    flat = PARAMS | {"colonization": np.array([-1, 0, 0.4, 0]), "extinction": np.array([-0.3, 0])}
    own = PARAMS | {"colonization": np.array([-1, 0.4]), "extinction": np.array([-0.3])}
    rooms = 1e-12, 1e-12, 1e-4, 1e-12
    for ours, theirs, room in zip(answers(coupled, flat), answers(plain, own), rooms, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=room, rtol=0)
    drawn = ej.simulate(coupled, flat, seed=3), ej.simulate(plain, own, seed=3)
    pd.testing.assert_frame_equal(*(one.to_frame() for one in drawn))


def test_the_simulator_draws_from_the_exact_model():
    weights, blank = np.array([[0, 1, 3], [1, 0, 0], [1, 1, 0.0]]), np.zeros((3, 1, 3))
    model, draws = model_of(blank, neighbours=pairs_of(weights)), 100_000
    keys = jax.random.split(jax.random.key(0), draws)
    y = jax.jit(jax.vmap(lambda key: model.simulate(PARAMS, key).y))(keys)
    counts = np.bincount(np.reshape(y, (draws, 9)) @ 2 ** np.arange(9)[::-1], minlength=512)
    histories = np.reshape(list(product((0, 1), repeat=9)), (512, *blank.shape))
    expected = draws * np.exp([exact(history, weights)[0] for history in histories])
    assert ((counts - expected) ** 2 / expected).sum() < 511 + 4 * np.sqrt(2 * 511)


def test_every_way_to_give_the_neighbours_agrees():
    y = gappy()
    expected, rows = density(model_of(y, radius=1), PARAMS), pairs_of(LATTICE)
    once = rows[rows["site"] > rows["neighbour"]].drop(columns="weight")
    for given in (rows, once, pd.DataFrame(7 * LATTICE).reset_index(names="site")):
        assert density(model_of(y, neighbours=given), PARAMS) == pytest.approx(expected, abs=1e-12)
    moved = table(y).sample(frac=1, random_state=0)
    moved = moved.assign(
        site=moved["site"] * 4 % 9, x=moved["east"] * 500 + 5e6, z=moved["north"] * 500
    )
    model = ej.occupancy.dynamic(moved, **FORMULAS, radius=500, coordinates=["x", "z"])
    assert density(model, PARAMS) == pytest.approx(expected, abs=1e-12)
    assert any("inferred: 1 (7)" in note for note in model.info.notes)


def test_the_rows_of_a_matrix_are_the_sites_that_are_affected():
    weights = LATTICE * np.arange(1, SITES + 1)
    matrix = pd.DataFrame(weights).reset_index(names="site")[::-1]
    found, expected = (
        density(model_of(gappy(), neighbours=given), PARAMS)
        for given in (matrix, pairs_of(weights))
    )
    assert found == pytest.approx(expected, abs=1e-12)


def test_a_slope_that_makes_a_step_is_a_flaw():
    model = model_of(gappy(), radius=1)
    flaws = jax.jit(lambda params: model.flaws(params, {}))
    for slope, expected in ((-12.0, []), (-40.0, [("extinction",)])):
        found = flaws(PARAMS | {"extinction": np.array([0, slope])})
        assert [flaw.blamed for flaw in found if flaw.found] == expected


def pairs(site, neighbour, **more):
    return {"neighbours": pd.DataFrame({"site": site, "neighbour": neighbour, **more})}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs to know which sites are neighbours"),
        ({"radius": 1, "colonization": "~ 1", "extinction": "~ 1"}, "No formula uses"),
        ({"radius": 1, "detection": "~ neighbours"}, "Remove it from the detection formula"),
        ({"radius": 1, "extinction": "~ I(neighbours^2)"}, "straight line"),
        ({"radius": 1, "extinction": "~ s(neighbours)"}, "straight line"),
        ({"radius": 1, "detection": "~ (1 | site)"}, "random terms or smooths of the detection"),
        ({"radius": 0.5}, "about 1 apart. Widen"),
        ({"radius": -1}, "radius must be"),
        ({"bandwidth": 1}, "needs a kernel"),
        ({"radius": 1, "coordinates": ["x", "y"]}, "no column 'x' of coordinates"),
        ({"radius": 1, **pairs([0], [1])}, "not both"),
        (pairs([0, 1], [1, 12]), "row 1, column 'neighbour'.*no site '12'"),
        (pairs([0, 1], [1, 1]), "row 1.*its own neighbour"),
        (pairs([0, 2, 0], [1, 1, 1]), "row 2.*in row 0 too"),
        (pairs([0, 2], [1, 1], weight=[1, -1]), "row 1, column 'weight'.*negative"),
        (pairs([0], [1], distance=[3.0]), "layout is not known"),
        ({"neighbours": pd.DataFrame({"from": [0, 1], "to": [1, 2]})}, "layout is not known"),
    ],
)
def test_bad_neighbourhoods_are_refused(options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        model_of(gappy(), **options)


def test_a_state_that_neighbours_need_must_have_its_covariates():
    data = table(gappy())
    data.loc[(data["site"] == 2) & (data["season"] == 2), "food"] = np.nan
    with pytest.raises(ej.EcojaxError, match=r"row 20, column 'food': site 2 .* in season 2"):
        ej.occupancy.dynamic(data, **FORMULAS, radius=1)


def test_a_column_of_that_name_is_an_ordinary_covariate_with_no_neighbourhood():
    data = table(gappy()).rename(columns={"food": "neighbours"})
    assert type(ej.occupancy.dynamic(data, extinction="~ neighbours")).__name__ == "Occupancy"
    with pytest.raises(ej.EcojaxError, match="Rename the column"):
        ej.occupancy.dynamic(data, extinction="~ neighbours", radius=1)


@pytest.mark.slow
def test_parameters_and_a_bandwidth_are_recovered():
    options = {"radius": 2.3, "kernel": "gaussian", "extinction": "~ neighbours"}
    plan = ej.occupancy.neighbour_survey(sites=625, seasons=6, visits=3, missing=0.1, **options)
    truth = {"occupancy": -0.5, "colonization": [-2.5, 3], "extinction": [-0.5, -2]}
    truth |= {"detection": 0, "bandwidth": 0.7}
    data = ej.simulate(plan, truth, seed=0).to_frame()
    fit = ej.fit(ej.occupancy.dynamic(data, colonization="~ neighbours", **options), starts=1)
    assert fit.converged
    assert (abs(fit.coef - np.hstack(list(truth.values()))) < 3 * fit.se).all()
    assert fit.se["bandwidth"] < 0.15
    rates = fit.predict("colonization", {"neighbours": [0, 1]})["estimate"]
    np.testing.assert_allclose(rates, expit(fit.params["colonization"].cumsum()))
    with pytest.raises(ej.EcojaxError, match="no neighbours"):
        fit.predict("projected", {"neighbours": 0.5})
    with pytest.raises(ej.EcojaxError, match="parametric"):
        ej.bootstrap(fit, method="cases")
