"""Random slopes, smooths and autoregressions, against dense normal distributions."""

import jax
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose, assert_array_equal
from scipy import interpolate, linalg, stats

import ecojax as ej
from ecojax.core.runtime import compiled
from ecojax.predictors import Predictor, effect_pairs, learn_predictor
from ecojax.tables import Formula

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": RNG.uniform(0, 10, 60),
        "z": RNG.normal(size=60),
        "g": np.repeat(list("abc"), 20),
        "day": np.tile([1, 2, 3, 6, 7, 9], 10),
        "month": np.tile(np.arange(1, 13), 5),
    }
)
TABLE = ej.read_table(FRAME)
value, log_density, derived = map(
    compiled, (Predictor.__call__, Predictor.log_density, Predictor.derived)
)


def learn(text, table=TABLE, **options):
    return learn_predictor(Formula.parse(text, name="p"), table, **options)


def values_for(spec, **given):
    generator = np.random.default_rng(1)
    params = {
        key: generator.normal(size=np.shape(p.start)) if p.random else np.asarray(p.start, float)
        for key, p in spec.parameters().items()
    }
    return params | {
        key: np.asarray(given[role]) for key in params for role in given if f":{role}(" in key
    }


@compiled
def draws(predictor, params):
    return jax.vmap(lambda key: predictor.redraw(params, key))(
        jax.random.split(jax.random.key(0), 6000)
    )


def test_correlated_slopes():
    predictor, spec = learn("~ 0 + (x + z | g)")
    sd, (xy, xz, partial) = np.array([0.5, 0.2, 1.5]), (0.6, -0.3, 0.5)
    params = values_for(spec, sd=sd, cor=[xy, xz, partial])
    yz = xy * xz + partial * np.sqrt((1 - xy**2) * (1 - xz**2))
    covariance = np.outer(sd, sd) * [[1, xy, xz], [xy, 1, yz], [xz, yz, 1]]
    effects = params["p:effect(g)"]
    exact = stats.multivariate_normal(cov=covariance).logpdf(effects).sum()
    assert log_density(predictor, params) == pytest.approx(exact)
    columns = np.column_stack([np.ones(60), FRAME["x"], FRAME["z"]])
    assert_allclose(value(predictor, params), (np.repeat(effects, 20, 0) * columns).sum(1))
    assert_allclose(derived(predictor, params)["p:correlation(g)"], [xy, xz, yz])
    assert spec.parameters()["p:cor(g)"].labels == ["Intercept,x", "Intercept,z", "x,z|Intercept"]
    drawn = np.reshape(draws(predictor, params)["p:effect(g)"], (-1, 3))
    assert_allclose(np.cov(drawn.T) / np.outer(sd, sd), covariance / np.outer(sd, sd), atol=0.04)


def test_two_spellings_of_independent_slopes_agree():
    joint, spec = learn("~ 0 + (x || g)")
    params = values_for(spec, sd=[0.5, 0.2])
    apart = learn("~ 0 + (1 | g) + (0 + x | g)")[0]
    effects = params["p:effect(g)"]
    own = {"p:sd(g)": 0.5, "p:effect(g)": effects[:, 0]}
    own |= {"p:sd(x|g)": np.array([0.2]), "p:effect(x|g)": effects[:, 1:]}
    assert log_density(joint, params) == pytest.approx(
        stats.norm(0, [0.5, 0.2]).logpdf(effects).sum()
    )
    assert log_density(apart, own) == pytest.approx(log_density(joint, params))
    assert_allclose(value(apart, own), value(joint, params))


@pytest.mark.parametrize("order", [1, 2])
def test_autoregression_is_stationary_and_runs_through_gaps(order):
    predictor, spec = learn(f"~ 0 + ar(day, {order}, by=g)")
    phi = [0.35, 0.36 * (order - 1)]
    correlations = [1, phi[0] / (1 - phi[1])]
    for _ in range(7):
        correlations.append(phi[0] * correlations[-1] + phi[1] * correlations[-2])
    params = values_for(spec, sd=0.8, rho=correlations[1], partial=phi[1])
    states, covariance = params["p:effect(ar(day|g))"], 0.64 * linalg.toeplitz(correlations)
    assert states.shape == (3, 9)
    exact = stats.multivariate_normal(cov=covariance).logpdf(states).sum()
    assert log_density(predictor, params) == pytest.approx(exact)
    assert_array_equal(value(predictor, params), states[np.repeat([0, 1, 2], 20), FRAME["day"] - 1])
    drawn = np.reshape(draws(predictor, params)["p:effect(ar(day|g))"], (-1, 9))
    assert_allclose(np.cov(drawn.T), covariance, atol=0.03)
    if order == 2:
        assert_allclose(derived(predictor, params)["p:phi(ar(day|g))"], phi)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y"])
def test_dates_count_in_days(form):
    dates = pd.to_datetime(["2024-02-27", "2024-02-28", "2024-03-01"]).strftime(form)
    table = ej.read_table(pd.DataFrame({"date": dates}))
    labels = learn("~ ar(date)", table)[1].parameters()["p:effect(ar(date))"].labels
    assert labels == ["2024-02-27", "2024-02-28", "2024-02-29", "2024-03-01"]


def test_a_full_basis_gives_the_cubic_smoothing_spline():
    x, y = np.sort(FRAME["x"][:15]), RNG.normal(size=15)
    design = Formula.parse("~ s(x, k=15)", name="p").design(ej.read_table(pd.DataFrame({"x": x})))
    basis = design.smooths[0].matrix
    assert_allclose(design.matrix.T @ basis, 0, atol=1e-8)
    # The basis is the natural cubic splines, and the penalty is their integrated squared curvature.
    fine = np.linspace(x[0], x[-1], 20_001)
    curves = design.spec.design(ej.read_table(pd.DataFrame({"x": fine}))).smooths[0].matrix
    natural = interpolate.CubicSpline(x, basis, bc_type="natural")
    assert_allclose(curves, natural(fine), atol=1e-6)
    penalty = natural(fine, 2).T @ natural(fine, 2)
    assert_allclose(penalty / penalty[0, 0], np.eye(13), atol=2e-3)
    assert np.linalg.matrix_rank(np.column_stack([design.matrix, basis, y])) == 15


def test_a_surface_reproduces_the_thin_plate_interpolant():
    points, y = FRAME[["x", "z"]][:20], RNG.normal(size=20)
    design = Formula.parse("~ s(x, z, k=20)", name="p").design(ej.read_table(points))
    weights = np.linalg.solve(np.column_stack([design.matrix, design.smooths[0].matrix]), y)
    new = design.spec.design(TABLE)
    exact = interpolate.RBFInterpolator(points, y)(FRAME[["x", "z"]])
    assert_allclose(
        np.column_stack([new.matrix, new.smooths[0].matrix]) @ weights, exact, atol=1e-6
    )


def test_a_basis_does_not_depend_on_row_order_or_units():
    frame = pd.DataFrame(RNG.normal(size=(900, 2)), columns=["x", "z"])
    formula = Formula.parse("~ s(x, z)", name="p")
    ours = formula.design(ej.read_table(frame)).smooths[0].matrix
    theirs = formula.design(ej.read_table(frame[::-1] * 1000 + 5e6)).smooths[0].matrix
    assert_allclose(theirs[::-1], ours, atol=1e-7)


def test_cyclic_smooths_join_their_ends():
    _, spec = learn("~ s(month, period=12)")
    assert spec.names == ("Intercept",)
    new = spec.predictor(ej.read_table(pd.DataFrame({"month": [0.5, 12.5, 1, 12]})))[0]
    found = value(new, values_for(spec))
    assert found[0] == pytest.approx(found[1])
    assert found[2] != pytest.approx(found[3])
    assert "takes 1 and 12 as the same point" in learn('~ s(month, bs="cc")')[1].notes[0]


def test_smooths_by_level_and_beside_their_own_line():
    predictor, spec = learn("~ x + s(x, by=g)")
    assert spec.names == ("Intercept", "x", "g[b]", "g[c]", "x:g[b]", "x:g[c]")
    assert list(spec.smooths) == ["s(x):g[a]", "s(x):g[b]", "s(x):g[c]"]
    assert_array_equal(np.abs(predictor.terms[1].basis).sum(0) > 0, FRAME["g"] == "b")


def test_terms_follow_their_cells_and_typical_groups_keep_smooths():
    text, cells = "~ s(x) + (z | g) + ar(day)", np.arange(60).reshape(3, 4, 5)
    flat, spec = learn(text)
    params = values_for(spec)
    arranged = learn(text, cells=cells)[0]
    assert_allclose(value(arranged, params), np.asarray(value(flat, params))[cells])
    some = flat.map_cells(lambda array: array[..., 7:9] if array.shape[-1] > 1 else array)
    assert_allclose(value(some, params), np.asarray(value(flat, params))[7:9])
    assert flat.is_random
    assert not flat.without_effects().is_random
    unseen = spec.predictor(ej.read_table(FRAME.assign(g="new", day=99)))[0]
    assert_allclose(value(unseen, params), value(flat.without_effects(), params))
    assert np.ptp(value(unseen, params)) > 0


def test_the_declared_pairs_are_those_of_the_hessian():
    predictor, spec = learn("~ s(x, k=4) + (z | g) + (1 | g:month) + ar(day, 2)")
    params = values_for(spec, partial=0.3, cor=[0.2])
    keys = [key for key, parameter in spec.parameters().items() if parameter.random]
    flat, unflatten = ravel_pytree([params[key] for key in keys])

    def density(effects):
        given = params | dict(zip(keys, unflatten(effects), strict=True))
        return predictor.log_density(given) - (predictor(given) ** 2).sum()

    declared = np.eye(len(flat), dtype=bool)
    declared[effect_pairs(spec.parameters(), [[predictor]])] = True
    assert_array_equal(declared | declared.T, compiled(jax.hessian(density))(flat) != 0)


def test_a_fitted_curve_is_kept_in_simulation():
    predictor, spec = learn("~ s(x)")
    params, key = values_for(spec), "p:effect(s(x))"
    assert (np.asarray(draws(predictor, params)[key]) == params[key]).all()
    assert np.std(draws(predictor, params | {key: 0 * params[key]})[key]) == pytest.approx(1, 0.02)


def test_occupancy_gains_the_terms():
    visits = FRAME.assign(site=np.arange(60) // 3, visit=np.arange(60) % 3, y=FRAME["z"] > 0)
    model = ej.occupancy.single_season(visits, detection="~ s(x) + ar(day) + (z | g)")
    names = set(model.parameters())
    assert {"detection:sd(s(x))", "detection:rho(ar(day))", "detection:cor(g)"} <= names
    starts = {key: np.asarray(p.start, float) for key, p in model.parameters().items()}
    assert np.isfinite(compiled(type(model).log_density)(model.bare(), starts))


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("~ s(x, z, day)", "Write s(x) or s(x, y)"),
        ("~ s(x, 4)", "write k="),
        ("~ s(x, k=2)", "from 3 to"),
        ('~ s(g, bs="re")', "(1 | group)"),
        ("~ s(x, z, period=3)", "cannot be cyclic"),
        ("~ s(x):g", "by=group"),
        ("~ s(x) + s(x, k=5)", "twice"),
        ("~ s(day, k=8)", "Lower k"),
        ("~ s(g)", "'a' is not a number"),
        ("~ te(x, z)", "s(scale(x), scale(y))"),
        ("~ ar(day, 3)", "1 or 2"),
        ("~ ar(x)", "not a whole number of steps"),
        ("~ (1 | g) + (x | g)", "in two terms"),
    ],
)
def test_mistakes_are_named(text, remedy):
    with pytest.raises(ej.EcojaxError) as error:
        learn(text)
    assert remedy in str(error.value)


@pytest.mark.parametrize(
    ("days", "remedy"),
    [
        ([20240130, 20240131, 20240201], "look like dates"),
        ([1, 2, 3, 40_000], "row 3.*40,000 steps"),
    ],
)
def test_implausible_calendars_are_refused(days, remedy):
    with pytest.raises(ej.EcojaxError, match=remedy):
        learn("~ ar(day)", ej.read_table(pd.DataFrame({"day": days})))
