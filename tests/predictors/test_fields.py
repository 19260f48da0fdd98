"""field(x, y), against dense covariances, in each kind of model."""

from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from scipy import linalg, stats

import ecojax as ej
from tests.kit.streams import catches, example

SPACE, TIME = "field(x,y)", "field(x,y,year)"
GRID = pd.DataFrame({"x": np.repeat([1.0, 5, 9], 3), "y": np.tile([1.0, 4, 7], 3), "area": 2.0})


@cache
def survey():
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.uniform(size=(90, 2)) * [10, 8], columns=["x", "y"])
    data["year"], data["boat"] = np.resize([2001, 2002, 2004], 90), np.arange(90) % 4
    wave = np.sin(data["x"] / 2 + (data["year"] - 2001) / 3) * np.cos(data["y"] / 2.5)
    data["value"] = 1 + wave + random.normal(0, 0.3, 90)
    return data.assign(count=random.poisson(np.exp(1 + 1.2 * wave)))


def glm(terms, data=None, response="value", family="gaussian", **options):
    data = survey() if data is None else data
    return ej.regression.glm(f"{response} ~ {terms}", data, family=family, **options)


@cache
def gaussian():
    return ej.fit(glm("field(x, y, edge=2.5)"), starts=1)


@cache
def yearly():
    terms = "factor(year) + field(x, y, edge=4, time=year)"
    return ej.fit(glm(terms, response="count", family="poisson"), starts=1)


def covariance(model, rows, range_, sd, stretch=((1, 0), (0, 1))):
    """Of the field at the rows, triangle by triangle, with none of the package's arithmetic."""
    mesh = model.predictor_specs()["mean"].regions[0].mesh
    size, points = len(mesh.nodes), np.c_[np.ones(len(rows)), rows[["x", "y"]]]
    mass, stiffness, shares = np.zeros(size), np.zeros((size, size)), np.zeros((len(rows), size))
    for corners in mesh.triangles:
        planes = np.c_[np.ones(3), mesh.nodes[corners]]
        area, inverse = abs(np.linalg.det(planes)) / 2, np.linalg.inv(planes)
        mass[corners] += area / 3
        stiffness[np.ix_(corners, corners)] += area * inverse[1:].T @ stretch @ inverse[1:]
        held = (points @ inverse > -1e-12).all(1)
        shares[np.ix_(held, corners)] = points[held] @ inverse
    root = shares @ np.linalg.inv(8 / range_**2 * np.diag(mass) + stiffness)
    return 4 * np.pi * 8 / range_**2 * sd**2 * root * mass @ root.T


def kriged(coef):
    """The mean and covariance of the predictor on the grid, given the data and `coef`."""
    level, range_, sd, noise = coef
    both, n = covariance(gaussian().model, pd.concat([survey(), GRID]), range_, sd), len(survey())
    gain = both[n:, :n] @ np.linalg.inv(both[:n, :n] + noise**2 * np.eye(n))
    return level + gain @ (survey()["value"] - level), both[n:, n:] - gain @ both[:n, n:]


def dense_loglik(level, matrix, noise):
    spread = matrix + noise**2 * np.eye(len(matrix))
    return stats.multivariate_normal(cov=spread).logpdf(survey()["value"] - level)


def test_the_fit_is_the_peak_of_the_dense_likelihood():
    fit = gaussian()

    def loglik(level, range_, sd, noise):
        return dense_loglik(level, covariance(fit.model, survey(), range_, sd), noise)

    assert list(fit.coef.index)[1:3] == [f"mean:range({SPACE})", f"mean:sd({SPACE})"]
    assert fit.converged
    assert_allclose(fit.loglik, loglik(*fit.coef), rtol=1e-9)
    for step in 1e-4 * np.diag(fit.se):
        assert abs(loglik(*fit.coef + step) - loglik(*fit.coef - step)) < 1e-7
    variance = fit.derived.loc[f"mean:variance({SPACE})", "estimate"]
    assert_allclose(variance, fit.coef.iloc[2] ** 2)


def test_a_map_is_kriging_with_the_error_of_the_parameters():
    fit = gaussian()
    (mean, given), steps = kriged(fit.coef), 1e-5 * np.eye(4)
    slopes = np.array([kriged(fit.coef + s)[0] - kriged(fit.coef - s)[0] for s in steps]) / 2e-5
    found = fit.predict("mean", GRID)
    assert_allclose(found["estimate"], mean, rtol=1e-8)
    errors = given + slopes.T @ fit.cov.to_numpy() @ slopes
    assert_allclose(found["se"] ** 2, np.diag(errors), rtol=1e-6)
    total = fit.predict("total", GRID).iloc[0]
    assert_allclose(total[["estimate", "se"]], [2 * mean.sum(), 2 * errors.sum() ** 0.5], rtol=1e-6)


def lognormal(model, params, predictors, shares):
    return jax.numpy.exp(shares @ predictors["mean"](params))


@pytest.mark.parametrize(
    "shares", [np.eye(9), np.full((1, 9), 1 / 3)], ids=["on the pattern", "off the pattern"]
)
def test_the_correction_of_a_lognormal_mean_has_its_closed_form(shares):
    fit = gaussian()
    mean, given = kriged(fit.coef)
    middle, variance = np.exp(shares @ mean), np.diag(shares @ given @ shares.T)
    arguments = lognormal, fit.model.per_unit_effort(ej.read_table(GRID)), shares
    plain = fit.delta(*arguments, constraint="positive")
    found = fit.delta(*arguments, constraint="positive", bias_correct=True)
    assert_allclose(found["estimate"], middle * (1 + variance / 2), rtol=1e-8)
    assert_allclose(found["estimate"], middle * np.exp(variance / 2), rtol=variance.max() ** 2 / 8)
    assert_allclose(found["se"] / found["estimate"], plain["se"] / middle, rtol=1e-8)


def laplace_slope(fit, quantity):
    """The epsilon method by its definition, with dense Hessians and differences."""
    model, params = fit.model.bare(), fit.params
    start, unravel = ravel_pytree({key: params[key] for key in params if ":effect(" in key})

    def objective(effects, epsilon):
        moved = params | unravel(effects)
        return -model.log_density(moved) - epsilon * quantity(moved)

    terms = jax.jit(lambda *at: (*jax.value_and_grad(objective)(*at), jax.hessian(objective)(*at)))
    ends = []
    for epsilon in (-1e-6, 1e-6):
        effects = start
        for _ in range(5):
            value, slope, hessian = terms(effects, epsilon)
            effects = effects - np.linalg.solve(hessian, slope)
        ends.append(-value - np.linalg.slogdet(hessian)[1] / 2)
    return (ends[1] - ends[0]) / 2e-6


@pytest.mark.slow
def test_yearly_totals_and_the_index_are_the_slope_of_the_laplace_likelihood():
    fit = yearly()
    found = fit.predict("total", GRID)
    assert found["year"].tolist() == [2001, 2002, 2004]
    last = fit.model.per_unit_effort(ej.read_table(GRID.assign(year=2004)))["mean"]
    expected = laplace_slope(fit, lambda params: 2 * jax.numpy.exp(last(params)).sum())
    assert_allclose(found["estimate"].iloc[2], expected, rtol=1e-6)
    plain = fit.predict("total", GRID, bias_correct=False)["estimate"]
    assert_allclose(plain.iloc[2], 2 * fit.predict(data=GRID.assign(year=2004))["estimate"].sum())
    assert (abs(found["estimate"] / plain - 1) > 1e-3).any()
    index = ej.regression.cpue_index(fit, over=GRID, area="area").table
    assert_allclose(index["index"], found["estimate"] / found["estimate"].mean(), rtol=1e-8)
    rates = ej.regression.cpue_index(fit, over=GRID, relative=False).table
    assert_allclose(18 * rates[["index", "se"]], found[["estimate", "se"]], rtol=1e-8)


@pytest.mark.slow
def test_the_total_of_a_delta_model_joins_two_fields_that_never_meet():
    data = survey().assign(catch=lambda d: np.exp(d["value"]) * (d["count"] > 1))
    model = glm("field(x, y, edge=4)", data, "catch", "gamma", hurdle=True)
    fit = ej.fit(model, fixed={k: p.start for k, p in model.parameters().items() if not p.random})
    cells = model.per_unit_effort(ej.read_table(GRID))

    def total(params):
        caught = jax.nn.sigmoid(-cells["zero"](params)) * jax.numpy.exp(cells["mean"](params))
        return 2 * caught.sum()

    assert_allclose(fit.predict("total", GRID)["estimate"], laplace_slope(fit, total), rtol=1e-6)


@pytest.mark.slow
def test_the_posterior_and_a_study_take_a_field():
    fit = gaussian()
    posterior = ej.sample(fit.model, chains=1, draws=300, warmup=300)
    sampled, fitted = (one.predict("total", GRID).iloc[0] for one in (posterior, fit))
    assert abs(sampled["estimate"] - fitted["estimate"]) < fitted["se"] / 2
    study = ej.study(fit.model, fit, replicates=3, seed=0)
    assert ("model", f"mean:variance({SPACE})") in study.summary().index


def test_noise_is_not_taken_for_a_field():
    noise = survey().assign(value=np.random.default_rng(3).normal(size=90))
    fit = ej.fit(glm("field(x, y, edge=2.5)", noise), starts=1)
    assert not fit.converged
    assert "The data do not show the range of field(x,y)" in fit.message


@pytest.mark.slow
@pytest.mark.parametrize("independent", [False, True])
def test_times_and_anisotropy_have_their_dense_likelihood(independent):
    model = glm(f"field(x, y, edge=4, time=year, anisotropic=TRUE, independent={independent})")
    rho, a, b = 0.0 if independent else -0.6, 0.3, -0.4
    own = {"range": 6.0, "sd": 0.8, "anisotropy": [a, b]} | ({} if independent else {"rho": rho})
    held = {f"mean:{role}({TIME})": value for role, value in own.items()}
    fit = ej.fit(model, fixed=held | {"mean": 1.0, "sd": 0.4})
    lags = np.abs(np.subtract.outer(*[survey()["year"].to_numpy()] * 2))
    space = covariance(model, survey(), 6.0, 0.8, linalg.expm([[a, b], [b, -a]]))
    assert_allclose(fit.loglik, dense_loglik(1.0, space * rho**lags, 0.4), rtol=1e-9)
    shape = fit.derived.loc[[f"mean:ratio({TIME})", f"mean:angle({TIME})"], "estimate"]
    assert_allclose(shape, [np.exp(0.5), -np.degrees(np.arctan(0.5))])
    assert "The shorter range of field(x,y,year) in mean, 4.67, is under three" in fit.message


def test_origin_units_and_order_change_only_the_range():
    moved = survey().iloc[::-1].assign(x=lambda d: 1e3 * d.x + 5e5, y=lambda d: 1e3 * d.y + 6e6)
    fit = ej.fit(glm("field(x, y, edge=2500)", moved), starts=1)
    assert_allclose(fit.loglik, gaussian().loglik, rtol=1e-9)
    assert_allclose(fit.coef / [1, 1e3, 1, 1], gaussian().coef, rtol=1e-4)
    assert ("under three edges" in fit.message) == (fit.coef.iloc[1] < 3 * 2500)


def test_draws_have_the_covariance_of_the_density():
    model = glm("field(x, y, edge=4, time=year)")
    params = {key: np.asarray(p.start) for key, p in model.parameters().items()}
    params |= {f"mean:range({TIME})": 6.0, f"mean:sd({TIME})": 0.8, f"mean:rho({TIME})": 0.6}
    predictor, keys = model.predictors["mean"], jax.random.split(jax.random.key(0), 20_000)
    draws = jax.jit(jax.vmap(lambda key: predictor(predictor.redraw(params, key))))(keys)
    lags = np.abs(np.subtract.outer(*[survey()["year"].to_numpy()] * 2))
    assert_allclose(np.cov(draws.T), covariance(model, survey(), 6, 0.8) * 0.6**lags, atol=0.04)


def visits(seasons):
    random, sites = np.random.default_rng(1), survey()[["x", "y"]].rename(columns={"y": "north"})
    rows = [
        sites.assign(site=sites.index, season=season, visit=visit)
        for season in range(seasons)
        for visit in range(4)
    ]
    data = pd.concat(rows, ignore_index=True)
    occupied = random.uniform(size=90) < 1 / (1 + np.exp(6 - 6 * survey()["value"]))
    seen = random.uniform(size=len(data)) < 0.6
    return data.assign(y=1 * (np.asarray(occupied)[data["site"]] & seen))


def removal(**formulas):
    data = catches()
    data[["x", "y"]] = survey()[["x", "y"]].to_numpy()[data["site"]]
    return example().removal(data, **formulas)


def surface(formula="count ~ field(x, y, edge=2.5)", **options):
    data = survey().assign(effort=1.0)
    return ej.distance.density_surface(
        data, detection=0.5, formula=formula, family="poisson", **{"grid": GRID} | options
    )


FIELD = "field(x, north, edge=4)"
MODELS = {
    "crossed": lambda: glm(
        "field(x, y, edge=4) + field(x, y, edge=4, time=year) + (1 | boat) + ar(year)",
        survey().assign(count=lambda d: d["count"].mask(d.index == 3)),
        "count",
        "poisson",
        zero="~ field(x, y, edge=3)",
    ),
    "dynamic": lambda: ej.occupancy.dynamic(
        visits(3),
        occupancy=f"~ {FIELD}",
        extinction="~ field(x, north, edge=4, time=season, independent=TRUE)",
    ),
    "removal": lambda: removal(
        abundance="~ (1 | stream)", capture="~ field(x, y, edge=4, time=pass, independent=TRUE)"
    ),
    "surface": lambda: surface(detection_cv=0.1),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_declared_sparsity_holds_every_entry(name):
    model = MODELS[name]()
    declared = model.parameters()
    params = {key: np.asarray(p.start, float) for key, p in declared.items()}
    keys = [key for key, p in declared.items() if p.random]
    ends = np.cumsum([params[key].size for key in keys])

    def density(effects):
        parts = zip(keys, jax.numpy.split(effects, ends[:-1]), strict=True)
        return model.bare().log_density(params | {k: v.reshape(params[k].shape) for k, v in parts})

    hessian = jax.jit(jax.hessian(density))(np.random.default_rng(2).normal(0, 0.2, ends[-1]))
    pattern = np.eye(ends[-1], dtype=bool)
    pattern[model.sparsity()] = True
    assert not np.asarray(hessian)[~(pattern | pattern.T)].any()
    assert pattern.mean() < 0.3


@pytest.mark.slow
def test_spatial_occupancy_is_fitted_mapped_and_simulated():
    fit = ej.fit(ej.occupancy.single_season(visits(1), occupancy=f"~ {FIELD}"), starts=1)
    assert fit.converged
    places = survey().rename(columns={"y": "north"})
    mapped = fit.predict("occupancy", places)
    assert_allclose(mapped, fit.predict("occupancy"), rtol=1e-8)
    assert np.corrcoef(mapped["estimate"], places["value"])[0, 1] > 0.7
    assert fit.plot("occupancy").axes[0].get_ylabel() == "north"
    assert ej.simulate(fit.model, fit, seed=0).y.shape == fit.model.y.shape


@pytest.mark.slow
def test_a_formula_model_maps_its_field():
    fit = ej.fit(removal(abundance="~ cover + field(x, y, edge=4)"), starts=1)
    assert fit.status.at_optimum
    assert np.isfinite(fit.predict("abundance", GRID.assign(cover=0))["se"]).all()
    assert len(fit.predict("abundance", {"cover": 0}, effects=False)) == 1
    assert [axes.get_xlabel() for axes in fit.plot("abundance").axes[:2]] == ["cover", "x"]


@pytest.mark.slow
def test_a_density_surface_has_a_corrected_total_and_a_map():
    fit = ej.fit(surface(detection_cv=0.1), starts=1)
    plain, corrected = (fit.predict("total", bias_correct=flag).iloc[0] for flag in (False, True))
    abundance = fit.derived.loc["abundance[Total]"]
    assert_allclose(plain[["estimate", "se"]], abundance[["estimate", "se"]], rtol=1e-8)
    assert 1e-3 < abs(corrected["estimate"] / plain["estimate"] - 1) < 0.1
    assert fit.plot().axes[0].get_xlabel() == "x"


@pytest.mark.slow
def test_a_fit_is_drawn_saved_and_reopened(tmp_path):
    fit = gaussian()
    assert fit.plot("x", "y").axes[0].get_ylabel() == "y"
    with pytest.raises(ej.EcojaxError, match=r"use fit.plot\('x', 'y'\)"):
        fit.plot("x")
    ej.save(fit, tmp_path / "field.ecojax")
    opened = ej.load(tmp_path / "field.ecojax")
    pd.testing.assert_frame_equal(opened.predict("total", GRID), fit.predict("total", GRID))


def test_sampling_has_proper_priors_in_the_units_of_the_places():
    model = glm("field(x, y, anisotropic=TRUE)")
    priors = model.default_priors()
    assert_allclose(np.exp(priors[f"mean:range({SPACE})"].loc), 0.3 * np.ptp(survey()["x"]))
    assert priors[f"mean:anisotropy({SPACE})"].scale == 1


def test_a_row_without_a_place_is_masked_and_one_without_a_response_widens_the_mesh():
    far = pd.DataFrame({"x": [np.nan, 300.0], "y": 4.0, "value": [1.0, np.nan]})
    model = glm("field(x, y)", pd.concat([survey(), far], ignore_index=True))
    notes = " ".join(model.info.notes)
    assert "Rows masked because they have no 'x': 1" in notes
    assert "row 91: this place is far from the others" in notes
    assert model.predictor_specs()["mean"].covers(ej.read_table(far.iloc[1:])).all()


def new_rows(terms, **columns):
    return glm(terms).per_unit_effort(ej.read_table(GRID.assign(**columns)))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: glm("field(x)"), "wrong arguments"),
        (lambda: glm("field(x, x)"), "needs two coordinates"),
        (lambda: glm("field(x, y, year)"), "a name for each option"),
        (lambda: glm("field(x, y, edge=0)"), "a number above 0"),
        (lambda: glm("field(x, y, edge=500)"), "edge=500 is too long"),
        (lambda: glm("field(x, y, edge=0.001)"), "Give a longer edge="),
        (lambda: glm("field(x, y, independent=TRUE)"), "Give time= too"),
        (lambda: glm("field(x, y, time=value)"), "not a whole number of steps"),
        (lambda: glm("field(x, y) + field(x, y, edge=1)"), "is there twice"),
        (lambda: glm("boat:field(x, y)"), "a term of its own"),
        (lambda: glm("field(x, y)", survey().assign(x=1, y=2)), "in one place"),
        (lambda: glm("field(x, y)", survey().assign(x="east")), "row 0.*'east'"),
        (lambda: glm("field(x, y)", response="count", family="quasipoisson"), "no likelihood"),
        (lambda: new_rows("field(x, y)", x=[5] * 8 + [99]), r"row 8: \(99, 7.*\) is outside"),
        (lambda: new_rows("field(x, y, time=year)", year=2005), "row 0.*from 2001 to 2004"),
        (lambda: new_rows("field(x, y, time=year)"), "year"),
        (lambda: gaussian().predict("total"), "needs a grid"),
        (lambda: gaussian().predict("total", GRID[["x", "y"]]), "Give area="),
        (lambda: gaussian().predict("total", GRID.assign(area=-1)), "below zero"),
        (lambda: gaussian().predict("mean", GRID, area=1), "are for a total"),
        (
            lambda: surface("count ~ field(x, y, time=year)", grid=survey(), area=1.0),
            "Give by='year'",
        ),
    ],
)
def test_bad_input_is_refused_with_its_remedy(call, words):
    with pytest.raises(ej.EcojaxError, match=words):
        call()
