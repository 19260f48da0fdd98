"""The answers of unmarked's occuMS and occuFP."""

import json
from functools import cache
from itertools import combinations

import jax
import numpy as np
import pytest

import ecojax as ej
from ecojax.core.runtime import compiled
from ecojax.occupancy import false_positive, multistate

MULTINOMIAL = {
    **{f"psi[{s}]": f"occupancy[{s}]" for s in "12"},
    **{f"phi[{r}{s}]": f"transition[{r}>{s}]" for r in "012" for s in "012"},
    **{f"p[{o}{s}]": f"detection[{s}>{o}]" for o in "12" for s in "12"},
}
CONDITIONAL = {
    "psi": "occupancy[1]",
    "R": "occupancy[2]",
    **{f"phi[{r}]": f"transition[{r}>1]" for r in "012"},
    **{f"R[{r}]": f"transition[{r}>2]" for r in "012"},
    **{f"p[{s}]": f"detection[{s}>1]" for s in "12"},
    "delta": "detection[2>2]",
}
TWO_STATES = {"psi": "occupancy", "p": "detection", "fp": "false_positive", "b": "certainty"}

density = compiled(lambda model, params: model.log_density(params))
derived = compiled(lambda model, params: model.derived(params))


@cache
def load(reference, name):
    """The model, the expected results, and the expected coefficients and errors by our names."""
    case = json.loads((reference / "occupancy" / f"{name}.json").read_text())
    data, formulas = reference / "occupancy" / case["data"][0], case["model"]["formulas"]
    form = case["model"].get("parameterization")
    names = {"multinomial": MULTINOMIAL, "condbinom": CONDITIONAL, None: TWO_STATES}[form]
    if form is None:
        model = false_positive(data, **{names[key]: text for key, text in formulas.items()})
    else:
        options = {"parameterization": "conditional"} if form == "condbinom" else {}
        for key, text in formulas.items():
            options.setdefault(names[key].partition("[")[0], {})[names[key]] = text
        model = multistate(data, **options)

    def renamed(values):
        parts = (key.split(":") for key in values)
        keys = (f"{names[key]}:{column.strip('()')}" for key, column in parts)
        return dict(zip(keys, values.values(), strict=True))

    expected = case["expected"]
    return model, expected, renamed(expected["coef"]), renamed(expected["se"])


def as_params(model, values):
    declared = model.parameters().items()
    return {key: np.array([values[f"{key}:{name}"] for name in p.labels]) for key, p in declared}


@pytest.fixture(scope="module")
def fit(reference):
    return ej.fit(load(reference, "sim_multistate_multinomial")[0])


@pytest.mark.parametrize(
    "name",
    [
        "sim_multistate_condbinom",
        "sim_multistate_dynamic_condbinom",
        "sim_multistate_dynamic_multinomial",
        "sim_false_positive",
    ],
)
def test_the_maximum_and_its_curvature_are_unmarkeds(reference, name):
    model, expected, coef, se = load(reference, name)
    bare, layout = jax.device_put(model.bare()), as_params(model, coef)
    names = [f"{key}:{label}" for key, p in model.parameters().items() for label in p.labels]
    ends = np.cumsum([len(values) for values in layout.values()])[:-1]
    point, steps = np.array([coef[name] for name in names]), 1e-3 * np.eye(len(names))

    def at(x):
        return float(density(bare, dict(zip(layout, np.split(x, ends), strict=True))))

    top = at(point)
    ahead, behind = (np.array([at(point + sign * step) for step in steps]) for sign in (1, -1))
    bends = 2 * top - ahead - behind
    curvature = np.diag(bends)
    for i, j in combinations(range(len(names)), 2):
        both = 2 * top - at(point + steps[i] + steps[j]) - at(point - steps[i] - steps[j])
        curvature[i, j] = curvature[j, i] = (both - bends[i] - bends[j]) / 2
    covariance = np.linalg.inv(curvature / 1e-6)
    assert sorted(names) == sorted(coef)
    assert top == pytest.approx(expected["loglik"], abs=1e-7)
    assert np.abs(covariance @ (ahead - behind) / 2e-3).max() < 1e-5
    np.testing.assert_allclose(np.diag(covariance) ** 0.5, [se[n] for n in names], atol=1e-4)
    assert model.info.observations == expected["n_visits_used"]


@pytest.mark.parametrize("name", ["sim_multistate_multinomial", "sim_certain_detections"])
def test_fits_from_default_starts(reference, name):
    model, expected, coef, se = load(reference, name)
    fit = ej.fit(model)
    assert fit.converged
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-7)
    assert fit.coef.to_dict() == pytest.approx(coef, abs=1e-5)
    assert fit.se.to_dict() == pytest.approx(se, abs=1e-5)


def test_dynamic_means(reference):
    model, expected, coef, _ = load(reference, "sim_multistate_dynamic_multinomial")
    assert model.info.sample_size == expected["n_sites_in_file"]
    found = derived(model.bare(), as_params(model, coef))
    for key in ("projected", "smoothed"):
        np.testing.assert_allclose(found[key].T, expected[key], atol=1e-9)


def test_derived_quantities_and_smoothed_states(reference, fit):
    expected = load(reference, "sim_multistate_multinomial")[1]
    projected = fit.derived.loc[[f"projected[{state}]" for state in range(3)]]
    np.testing.assert_allclose(projected["estimate"], expected["projected"][0], atol=1e-6)
    np.testing.assert_allclose(projected["se"], expected["projected_se"][0], atol=1e-6)
    smoothed = fit.predict("smoothed")
    assert smoothed.notna().all(axis=None)
    for site, (chances,) in expected["smoothed_first_sites"].items():
        np.testing.assert_allclose(smoothed.loc[int(site), "estimate"], chances, atol=1e-6)


def test_predictions_and_figure(fit):
    found = fit.predict("detection[2>*]", {"effort": [0.5, np.nan]})["estimate"]
    odds = np.exp([0, *fit.params["detection[2>1]"], fit.params["detection[2>2]"] @ [1, 0.5]])
    np.testing.assert_allclose(found.loc[0, 2], odds / odds.sum())
    assert found.loc[1].isna().all()
    panels = fit.plot().axes
    shares = [line.get_ydata() for line in panels[0].lines]
    projected = fit.derived["estimate"].filter(regex="^projected")
    np.testing.assert_allclose(np.concatenate(shares), projected)
    np.testing.assert_allclose(panels[1].images[0].get_array().sum(1), 1)
    labels = [axes.get_ylabel() for axes in panels]
    assert labels == [
        "share of sites",
        "true state",
        "occupancy",
        "detection[1>*]",
        "detection[2>*]",
    ]
