"""Growth against SciPy's least squares and densities."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import ecojax as ej
from ecojax.core import EcojaxError
from ecojax.fisheries.catch_at_age.lengths import growth_values
from tests.contract.cases.vpa import growth


def curve(age, asymptote, rate, origin):
    return asymptote * (1 - np.exp(-rate * (age - origin)))


@pytest.fixture(scope="module")
def fish():
    random = np.random.default_rng(0)
    age, male = random.integers(1, 13, 200), random.random(200) < 0.5
    length = curve(age, np.where(male, 70, 80), 0.25, -0.6) * random.lognormal(0, 0.08, 200)
    return pd.DataFrame({"age": age, "length": length, "sex": np.where(male, "M", "F")})


def test_the_lognormal_fit_is_least_squares_on_logs(fish):
    def logs(rows, female, male, rate, origin):
        return np.log(curve(rows[0], np.where(rows[1], male, female), rate, origin))

    rows = np.array([fish["age"], fish["sex"] == "M"])
    best, covariance = optimize.curve_fit(logs, rows, np.log(fish["length"]), [80, 70, 0.3, -1])
    errors = np.sqrt(np.diag(covariance) * (200 - 4) / 200)
    fit = ej.fit(ej.fisheries.growth(fish, error="lognormal", asymptote="~ sex"))
    sexes = fit.predict(pd.DataFrame({"sex": ["F", "M", None]}), what="Linf")
    pd.testing.assert_frame_equal(fit.predict("Linf", sexes[["sex"]]), sexes)
    assert np.isnan(sexes.loc[2, "estimate"])
    found = pd.concat([sexes[:2], fit.derived.loc[["K", "t0"]]])
    np.testing.assert_allclose(found["estimate"], best, rtol=1e-5)
    np.testing.assert_allclose(found["se"], errors, rtol=0.03)
    density = stats.lognorm(fit.coef["sigma"], scale=np.exp(logs(rows, *best)))
    assert fit.loglik == pytest.approx(density.logpdf(fish["length"]).sum())
    with pytest.raises(EcojaxError, match="without covariates"):
        growth_values(fit)


@pytest.mark.xdist_group("fisheries.growth")  # where the contract compiles this model
def test_a_fit_gives_catch_at_age_its_curve():
    fit = ej.fit(ej.fisheries.growth(**growth()))
    expected = {"Linf": 80, "K": 0.3, "t0": -0.5, "sd": 3}
    assert growth_values(fit) == pytest.approx(expected, rel=0.1, abs=0.2)


def test_the_normal_density_with_covariates_everywhere(fish):
    model = ej.fisheries.growth(fish, asymptote="~ sex", rate="~ sex", origin="~ sex")
    values = {"asymptote": [4.4, -0.1], "rate": [-1.4, 0.2], "origin": [-0.5, 0.3], "sigma": 5.0}
    male = (fish["sex"] == "M").to_numpy()
    mean = curve(fish["age"], np.exp(4.4 - 0.1 * male), np.exp(0.2 * male - 1.4), 0.3 * male - 0.5)
    found = jax.jit(lambda values: model.log_density(values))(
        {key: np.array(value) for key, value in values.items()}
    )
    assert found == pytest.approx(stats.norm(mean, 5).logpdf(fish["length"]).sum())


@pytest.mark.parametrize("unit", [1e-2, 1, 365])
def test_starts_are_near_the_curve_in_any_units(fish, unit):
    starts = ej.fisheries.growth(fish[["age", "length"]] * unit).parameters()
    assert np.exp(starts["asymptote"].start) == pytest.approx(75 * unit, rel=0.1)
    assert np.exp(starts["rate"].start) == pytest.approx(0.25 / unit, rel=0.3)


def test_masked_and_bad_rows_are_named(fish):
    fish = fish.copy()
    fish.loc[3, "length"], fish.loc[7, "sex"] = np.nan, None
    assert ej.fisheries.growth(fish).info.observations == 199
    notes = ej.fisheries.growth(fish, rate="~ sex").info.notes
    assert notes == ("Rows that lack length, sex were masked: 3, 7.",)
    fish.loc[9, "length"] = -99
    with pytest.raises(EcojaxError, match=r"row 9, column 'length': -99.* is no length"):
        ej.fisheries.growth(fish)
    with pytest.raises(EcojaxError, match="one age"):
        ej.fisheries.growth(fish[:5].assign(age=2))
