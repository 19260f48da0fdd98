from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from scipy import special, stats

import ecojax as ej
from ecojax.occupancy.shared import model as engine

INVERSES = {
    "logit": special.expit,
    "probit": special.ndtr,
    "cloglog": lambda x: 1 - np.exp(-np.exp(x)),
}


def arrays(truth):
    return {name: np.array(values) for name, values in truth.items()}


@jax.jit
def density(model, params):
    return model.log_density(params)


@jax.jit
def with_gradient(model, params):
    return jax.value_and_grad(model.log_density)(params)


def enumerated(frame, seasons, linear, link=special.expit):
    """The log-likelihood by summing over every path. `linear(name, rows)` is a predictor."""
    total = 0.0
    for _, site in frame.groupby("site"):
        chance = 0.0
        for path in product((0, 1), repeat=seasons):
            first = link(linear("occupancy", site.iloc[0]))
            joint = first if path[0] else 1 - first
            for t, state in enumerate(path):
                rows = site[site["season"] == t + 1]
                seen = rows.dropna(subset="y")
                p = state * link(np.asarray(linear("detection", seen), dtype=float))
                joint *= np.where(seen["y"].to_numpy(int) == 1, p, 1 - p).prod()
                if t + 1 < seasons:
                    name = "extinction" if state else "colonization"
                    change = special.expit(linear(name, rows.iloc[0]))
                    joint *= change if path[t + 1] != state else 1 - change
            chance += joint
        total += np.log(chance)
    return total


@pytest.fixture
def gappy(frame):
    frame = frame[frame["site"] <= 6].copy()
    for site, season in ((1, 1), (2, 2), (2, 3), (3, 4)):
        frame.loc[(frame["site"] == site) & (frame["season"] == season), "y"] = pd.NA
    frame.loc[frame.index[::7], "y"] = pd.NA
    return frame


@pytest.mark.parametrize("link", INVERSES)
def test_likelihood_equals_enumeration_with_gaps(gappy, formulas, truth, link):
    def linear(name, rows):
        return truth[name][0] + truth[name][1] * rows[formulas[name][2:]]

    shuffled = gappy.sample(frac=1, random_state=0)
    model = ej.occupancy.dynamic(shuffled, **formulas, link=link, detection_link=link).bare()
    value, gradient = with_gradient(model, arrays(truth))
    assert value == pytest.approx(enumerated(gappy, 4, linear, INVERSES[link]), abs=1e-10)
    for name, index in product(truth, (0, 1)):
        step = 1e-6 * np.eye(2)[index]
        up, down = (
            with_gradient(model, arrays(truth) | {name: truth[name] + s}) for s in (step, -step)
        )
        assert gradient[name][index] == pytest.approx(float(up[0] - down[0]) / 2e-6, abs=1e-6)


def test_every_predictor_takes_a_random_intercept(gappy):
    gappy["zone"] = gappy["site"] % 3 + 1
    groups = {"occupancy": "zone", "colonization": "season", "extinction": "zone"}
    groups["detection"] = "visit"
    model = ej.occupancy.dynamic(gappy, **{k: f"~ 1 + (1 | {g})" for k, g in groups.items()})
    generator = np.random.default_rng(0)
    params = {
        k: generator.uniform(0.3, 1, np.shape(p.start)) for k, p in model.parameters().items()
    }
    effects = {name: params[f"{name}:effect({group})"] for name, group in groups.items()}

    def linear(name, rows):
        return params[name][0] + effects[name][np.asarray(rows[groups[name]], dtype=int) - 1]

    normal = sum(
        stats.norm.logpdf(effects[name], 0, params[f"{name}:sd({group})"]).sum()
        for name, group in groups.items()
    )
    assert density(model.bare(), params) == pytest.approx(enumerated(gappy, 4, linear) + normal)


def test_5000_visits_have_their_closed_form():
    y = np.zeros((2, 5000), dtype=int)
    y[0, ::3] = 1
    frame = pd.DataFrame({"site": np.repeat([1, 2], 5000), "y": y.ravel()})
    params = {"occupancy": np.zeros(1), "detection": special.logit([0.2])}
    value, gradient = with_gradient(ej.occupancy.single_season(frame).bare(), params)
    assert value == pytest.approx(2 * np.log(0.5) + stats.bernoulli.logpmf(y[0], 0.2).sum())
    assert gradient["detection"] == pytest.approx(y.sum() - 1000)


def test_derivatives_are_finite_where_probabilities_are_zero_or_one(simulated, truth):
    params = arrays(truth) | {"occupancy": np.array([800.0, 0])}
    assert np.isfinite(jax.tree.leaves(with_gradient(simulated.bare(), params)[1])).all()


def test_blocks_of_sites_add_up_to_the_whole(simulated, truth, monkeypatch):
    def everything(model, params):
        return jax.value_and_grad(model.log_density)(params), model.derived(params)

    whole = jax.jit(everything)(simulated.bare(), arrays(truth))
    monkeypatch.setattr(engine, "_BLOCK_CELLS", 1)
    monkeypatch.setattr(engine, "_LEAST_BLOCK", 32)  # which does not divide the 150 sites
    blocked = jax.jit(lambda *given: everything(*given))(simulated.bare(), arrays(truth))
    for ours, theirs in zip(*map(jax.tree.leaves, (blocked, whole)), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10)


def assert_one_pass_equals_autodiff(model):
    point, unravel = ravel_pytree({key: p.start for key, p in model.parameters().items()})

    @jax.jit
    def expansions(model, point):
        functions = (
            lambda x, f=f: f(unravel(x)) for f in (model.log_density, model.log_likelihood)
        )
        return [(*jax.value_and_grad(f)(point), jax.hessian(f)(point)) for f in functions]

    point += np.random.default_rng(0).uniform(0.1, 0.5, len(point))
    for ours, theirs in zip(*expansions(model.bare(), point), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-11, equal_nan=False)


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_the_one_pass_derivatives_equal_those_of_autodiff(gappy, link):
    formulas = {
        "occupancy": "~ elev",
        "colonization": "~ rain + elev",
        "detection": "~ date * elev",
    }
    gappy.loc[gappy["site"] == 5, "y"] = pd.NA
    assert_one_pass_equals_autodiff(
        ej.occupancy.dynamic(gappy, **formulas, link=link, detection_link=link)
    )


@pytest.mark.parametrize(
    "design",
    [
        {"seasons": 1, "visits": 11, "detection": "~ elev", "detection_link": "probit"},
        {"seasons": 3, "visits": 9, "detection": "~ factor(visit) + elev + offset(date)"},
        {"seasons": 4, "visits": 2, "extinction": "~ factor(season) + elev"},
    ],
)
def test_the_one_pass_derivatives_hold_for_designs_of_any_shape(design):
    covariates = {"elev": "site", "date": "visit"}
    plan = ej.occupancy.survey(sites=12, covariates=covariates, missing=0.2, **design)
    truth = {key: np.zeros_like(p.start) for key, p in plan.parameters().items()}
    assert_one_pass_equals_autodiff(ej.simulate(plan, truth, seed=0))


def test_covariates_have_derivatives_too(gappy, formulas, truth):
    model, params = ej.occupancy.dynamic(gappy, **formulas).bare(), arrays(truth)

    def stretched(factor):
        changed = jax.tree.map(lambda a: a * factor if a.dtype == float else a, model)
        return changed.log_density(params)

    gradient = with_gradient(model, params)[1]
    expected = sum(gradient[name] @ params[name] for name in params)
    assert jax.jit(jax.grad(stretched))(1.0) == pytest.approx(expected)
