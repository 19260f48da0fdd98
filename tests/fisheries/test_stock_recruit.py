"""Stock-recruit fits, against the reference cases and searches written out."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ecojax as ej
from ecojax.fisheries import stock_recruit

CURVES = {
    "beverton_holt": lambda a, b, s: a * s / (1 + b * s),
    "ricker": lambda a, b, s: a * s * np.exp(-b * s),
    "hockey_stick": lambda a, b, s: a * np.minimum(s, b),
}


def simulated(seed):
    random = np.random.default_rng(seed)
    ssb = random.uniform(10, 100, 30)
    recruits = 3 * np.minimum(ssb, 50) * random.lognormal(0, 0.4, 30)
    return pd.DataFrame({"year": 1990 + np.arange(30), "ssb": ssb, "recruits": recruits})


@pytest.mark.parametrize("curve", CURVES)
def test_reference(reference, curve):
    folder = reference / "agestructured"
    expected = json.loads((folder / f"ex2_sr_{curve}.json").read_text())["expected"]
    fit = ej.fit(stock_recruit(folder / "ex2_stock_recruit.csv", curve=curve))
    assert fit.converged
    assert_allclose([fit.loglik, fit.aic], [expected["loglik"], expected["AIC"]], atol=1e-5)
    assert fit.loglik >= expected["loglik"] - 1e-9
    assert_allclose(fit.coef, list(expected["coef"].values()), rtol=1e-4)

    data = pd.read_csv(folder / "ex2_stock_recruit.csv")
    exact = optimize.least_squares(
        lambda x: np.log(data["recruits"] / CURVES[curve](*np.exp(x), data["ssb"])),
        np.log([expected["coef"]["a"], expected["coef"]["b"]]),
        jac="3-point",
        ftol=1e-15,
        xtol=1e-15,
        gtol=1e-15,
    )
    assert_allclose(fit.coef[["a", "b"]], np.exp(exact.x), rtol=1e-5)
    if curve == "hockey_stick":
        assert_allclose(fit.predict()["residual"], expected["residuals"], atol=1e-4)


def test_absolute_deviations_reach_the_best_corner_with_usable_errors():
    for seed in range(5):
        data = simulated(seed)
        fit = ej.fit(stock_recruit(data, curve="ricker", loss="absolute"))
        ssb, ratio = data["ssb"].to_numpy(), np.log(data["recruits"] / data["ssb"]).to_numpy()
        # The line of least absolute deviations passes through two of the points.
        i, j = np.triu_indices(30, 1)
        slope = (ratio[i] - ratio[j]) / (ssb[i] - ssb[j])
        scale = np.abs(ratio - ratio[i, None] - slope[:, None] * (ssb - ssb[i, None])).mean(1)
        assert fit.converged
        assert fit.loglik == pytest.approx(-30 * (1 + np.log(2 * scale.min())), abs=1e-4)
        assert fit.coef["b"] == pytest.approx(-slope[scale.argmin()], rel=1e-4)
        assert fit.se["b"] == pytest.approx(scale.min() / ssb.std() / np.sqrt(30), rel=0.02)


def test_the_breakpoint_starts_at_the_best_of_its_local_peaks():
    for seed in range(20):
        data = simulated(seed)
        start = stock_recruit(data, curve="hockey_stick").parameters()["sd"].start
        ssb = data["ssb"].to_numpy()
        breaks = np.append(ssb, np.linspace(ssb.min(), ssb.max(), 20_000))[:, None]
        spread = np.log(data["recruits"].to_numpy() / np.minimum(ssb, breaks)).std(1)
        assert start == pytest.approx(spread.min(), rel=1e-6)


def test_ar1_keeps_time_moving_through_gaps():
    data = simulated(0)
    data.loc[[4, 5, 20], "recruits"] = np.nan
    model = stock_recruit(data.sample(frac=1, random_state=0), ar1=True)
    assert "1994, 1995, 2010" in repr(model)
    kept = data.dropna()
    apart = np.abs(np.subtract.outer(*[kept["year"].to_numpy()] * 2))
    expected = stats.multivariate_normal.logpdf(
        np.log(kept["recruits"]),
        np.log(CURVES["beverton_holt"](4, 0.01, kept["ssb"])),
        0.3**2 / (1 - 0.36) * (-0.6) ** apart,
    )
    params = {"a": 4.0, "b": 0.01, "sd": 0.3, "rho": -0.6}
    assert jax.jit(type(model).log_density)(model.bare(), params) == pytest.approx(expected)


def test_an_ar1_fit_is_generalised_least_squares_at_the_best_rho():
    data = simulated(0)
    apart = np.abs(np.subtract.outer(*[np.arange(30)] * 2))
    noise = np.random.default_rng(1).multivariate_normal(
        np.zeros(30), 0.1 * 0.6**apart, method="cholesky"
    )
    data["recruits"] = CURVES["ricker"](4, 0.01, data["ssb"]) * np.exp(noise)
    columns = np.column_stack([np.ones(30), -data["ssb"], np.log(data["recruits"] / data["ssb"])])

    def profile(rho):
        root = np.linalg.cholesky(rho**apart)
        white = np.linalg.solve(root, columns)
        line, (squares,), *_ = np.linalg.lstsq(white[:, :2], white[:, 2])
        return 15 * (1 + np.log(2 * np.pi * squares / 30)) + np.log(root.diagonal()).sum(), line

    best = optimize.minimize_scalar(lambda rho: profile(rho)[0], bounds=(-0.99, 0.99))
    log_a, b = profile(best.x)[1]
    fit = ej.fit(stock_recruit(data, curve="ricker", ar1=True))
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-7)
    assert_allclose(fit.coef[["a", "b", "rho"]], [np.exp(log_a), b, best.x], rtol=1e-4)


def test_recruits_are_paired_with_earlier_spawners():
    data = simulated(0)
    pairs = stock_recruit(data, lag=2, years=(1990, 2015)).to_frame()
    assert list(pairs["year"]) == list(range(1992, 2016))
    assert_allclose(pairs[["ssb", "recruits"]].T, [data["ssb"][:24], data["recruits"][2:26]])


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("recruits", 0, "row 3, column 'recruits': 0.* has no logarithm"),
        ("ssb", -1, "row 3, column 'ssb'"),
        ("year", 1991, "row 3, column 'year': 1991 comes twice"),
        ("year", 19930, "'19930' is not a year"),
    ],
)
def test_bad_cells_are_named(column, value, message):
    data = simulated(0)
    data.loc[3, column] = value
    with pytest.raises(ej.EcojaxError, match=message):
        stock_recruit(data)


def test_new_biomasses_come_as_a_table_or_as_numbers():
    data = simulated(0).rename(columns={"ssb": "spawners"})
    fit = ej.fit(stock_recruit(data, curve="ricker", loss="absolute", ssb="spawners"))
    values = data["spawners"].tolist()
    for found in (
        fit.predict(values),
        fit.predict(data),
        fit.predict("recruits", data.rename(columns={"spawners": "ssb"})),
    ):
        pd.testing.assert_frame_equal(found, fit.predict(ssb=values))
    assert_allclose(fit.residuals()["residual"], fit.predict()["residual"])
    with pytest.raises(ej.EcojaxError, match="only one"):
        fit.predict(data=data, ssb=values)
