"""The structured likelihood against the whole covariance matrix, written out."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag

import ecojax as ej
from ecojax.core.runtime import compiled
from tests.helpers import assert_lowers_for_cuda

ROWS, SPECIES = 60, 20
# A ladder: species i and j part at depth max(i, j) from the tips.
TREE = "s0:1"
for _tip in range(1, SPECIES):
    TREE = f"({TREE},s{_tip}:{_tip}):1"


def make_frame():
    generator, row = np.random.default_rng(1), np.arange(ROWS)
    tip = np.append(np.arange(SPECIES), generator.integers(SPECIES, size=ROWS - SPECIES))
    columns = {"pair": row // 2, "study": row // 4, "lab": row // 12, "site": row % 7}
    frame = pd.DataFrame(columns | {"tip": tip, "genus": tip // 3, "triple": row // 3})
    return frame.assign(
        species=[f"s{number}" for number in tip],
        year=generator.integers(1990, 2020, ROWS),
        vi=generator.uniform(0.02, 0.2, ROWS),
        yi=generator.normal(size=ROWS) * 0.6 + generator.normal(size=ROWS)[row // 4] + tip / 10,
    )


FRAME = make_frame()
DESIGN = np.column_stack([np.ones(ROWS), FRAME["year"]])
ERRORS = np.sqrt(np.outer(FRAME["vi"], FRAME["vi"]))


def same(column):
    values = np.arange(ROWS) if column == "row" else FRAME[column].to_numpy()
    return values[:, None] == values


def kernel(name, alpha):
    if name != "phylogeny":
        return same(name.split(":")[-1])
    tip = FRAME["tip"].to_numpy()
    shared = 1 - np.maximum.outer(tip, tip) * ~same("tip") / (SPECIES - 1)
    return shared if alpha is None else np.exp(-alpha * (1 - shared))


def dense_covariance(model, params, sampling):
    levels = zip(model.parameters()["sigma2"].labels, params["sigma2"], strict=True)
    return sampling + sum(value * kernel(name, params.get("alpha")) for name, value in levels)


def dense_loglik(model, params, sampling):
    covariance = dense_covariance(model, params, sampling)
    residuals = FRAME["yi"].to_numpy() - DESIGN @ params["moderators"]
    total = ROWS * np.log(2 * np.pi) + np.linalg.slogdet(covariance)[1]
    total += residuals @ np.linalg.solve(covariance, residuals)
    if model.method == "reml":
        total += np.linalg.slogdet(DESIGN.T @ np.linalg.solve(covariance, DESIGN))[1]
        total -= np.linalg.slogdet(DESIGN.T @ DESIGN)[1] + 2 * np.log(2 * np.pi)
    return -total / 2


def sharing(column, correlation):
    return ERRORS * (correlation * same(column) + (1 - correlation) * np.eye(ROWS))


WHOLE = ERRORS * block_diag(*2 * [0.6 ** np.abs(np.subtract.outer(*2 * [np.arange(ROWS // 2)]))])
PAIRED = {"shared_control": "pair", "correlation": 0.5}
CASES = {
    "nested": ({"random": "lab/study/pair/row", "method": "ml"}, np.diag(FRAME["vi"])),
    "crossed": (
        {"random": ["pair", "lab", "site", "genus"], "tree": TREE, "evolution": "ou"},
        np.diag(FRAME["vi"]),
    ),
    "shared": ({"random": "study + row", "tree": TREE, **PAIRED}, sharing("pair", 0.5)),
    "matrix": ({"random": "~ (1 | triple) + (1 | site)", "variance": WHOLE}, WHOLE),
}
value_and_slope = compiled(jax.value_and_grad(lambda params, model: model.log_density(params)))


def build(name, frame=FRAME):
    model = ej.meta.analysis(frame, moderators="~ year", **CASES[name][0])
    generator = np.random.default_rng(2)
    params = {
        key: parameter.start * generator.uniform(0.98, 1.02, np.shape(parameter.start))
        for key, parameter in model.parameters().items()
    }
    params["sigma2"] *= generator.uniform(0.3, 3, len(params["sigma2"]))
    return model, params, CASES[name][1]


@pytest.mark.parametrize("name", CASES)
def test_value_and_gradient(name):
    model, params, sampling = build(name)
    value, slope = jax.device_get(value_and_slope(params, model.bare()))
    assert value == pytest.approx(dense_loglik(model, params, sampling), abs=1e-7)
    for key in params:
        step = 1e-6 * params[key] * np.random.default_rng(3).normal(size=np.shape(params[key]))
        up, down = (
            dense_loglik(model, params | {key: params[key] + side * step}, sampling)
            for side in (1, -1)
        )
        assert np.sum(slope[key] * step) == pytest.approx((up - down) / 2, rel=1e-3)


def test_simulated_effects_have_the_stated_mean_and_covariance():
    model, params, sampling = build("shared")

    def draws(model, params):
        keys = jax.random.split(jax.random.key(0), 20_000)
        return jax.vmap(lambda key: model.simulate(params, key).effects)(keys)

    residuals = np.asarray(compiled(draws)(model.bare(), params)) - DESIGN @ params["moderators"]
    root = np.linalg.cholesky(dense_covariance(model, params, sampling))
    white = np.linalg.solve(root, residuals.T)
    np.testing.assert_allclose(white @ white.T / len(residuals), np.eye(ROWS), atol=0.04)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    tree = tmp_path_factory.mktemp("meta") / "tree.nwk"
    tree.write_text(f"{TREE};\n", encoding="utf-16")
    model = ej.meta.analysis(FRAME, **CASES["shared"][0] | {"tree": tree})
    tree.unlink()
    return ej.fit(model)


def test_errors_and_group_effects_are_those_of_generalised_least_squares(fit):
    assert fit.converged
    inverse = np.linalg.inv(dense_covariance(fit.model, fit.params, CASES["shared"][1]))
    weights, precision = inverse.sum(0), inverse.sum()
    assert fit.coef.iloc[0] == pytest.approx(weights @ FRAME["yi"] / precision, rel=1e-5)
    assert fit.se.iloc[0] == pytest.approx(precision**-0.5, rel=1e-5)
    projection = inverse - np.outer(weights, weights) / precision
    prior = fit.coef["sigma2:phylogeny"] * kernel("phylogeny", None)
    found = ej.meta.group_effects(fit, "phylogeny").loc[FRAME["species"]]
    np.testing.assert_allclose(found["estimate"], prior @ projection @ FRAME["yi"], atol=1e-6)
    np.testing.assert_allclose(found["se"] ** 2, np.diag(prior - prior @ projection @ prior), 1e-5)


def test_a_saved_fit_holds_its_tree(fit, tmp_path):
    ej.save(fit, tmp_path / "fit")
    loaded = ej.load(tmp_path / "fit")
    assert ej.fit(loaded.model).loglik == fit.loglik
    pd.testing.assert_frame_equal(loaded.derived, fit.derived)


def test_a_level_without_variance_is_named(fit):
    centred = FRAME["yi"] - FRAME.groupby("study")["yi"].transform("mean")
    flat = ej.fit(ej.meta.analysis(FRAME.assign(yi=centred), **CASES["shared"][0]))
    assert "sigma2:study" in flat.boundary
    assert "variance is zero for study" in flat.message
    assert np.isfinite(flat.se.iloc[0])


def test_lowers_for_cuda():
    assert_lowers_for_cuda(build("crossed")[0])
