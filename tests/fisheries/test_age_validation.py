"""Band cycles against SciPy's densities, and the choice between them."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ecojax as ej
from ecojax.core import EcojaxError

MONTHS = np.arange(1, 13)
TWO_PEAKS = {
    "base": 0.1,
    "height": np.array([0.7, 0.5]),
    "peak": 11.5,
    "separation": 5.5,
    "concentration": 3.0,
}


def bump(month, peak, concentration=3.0):
    density = stats.vonmises(concentration).pdf
    return (density((month - peak) * np.pi / 6) - density(np.pi)) / (density(0) - density(np.pi))


def edges(chance):
    """The expected counts, each one fish off. benchmarks/ has the rates with full noise."""
    marked = np.round(60 * chance + (-1) ** MONTHS)
    return pd.DataFrame({"month": MONTHS, "edge": marked, "total": 60})


@pytest.mark.parametrize(
    ("chance", "months"),
    [
        (0.3, []),
        (0.1 + 0.7 * bump(MONTHS, 12.3), [12.3]),
        (0.9 - 0.8 * bump(MONTHS, 3), [9]),  # a plateau, which two peaks could mimic
        (0.1 + 0.7 * bump(MONTHS, 3, 5) + 0.5 * bump(MONTHS, 9.5, 5), [3, 9.5]),
    ],
)
def test_the_true_cycle_is_chosen(chance, months):
    found = ej.fisheries.age_validation(edges(chance))
    assert found.bands == found.peaks == len(months)
    assert found.table["weight"].notna().all()
    if months:
        params = found.fits[found.peaks].params
        peaks = params["peak"] + np.array([0, params.get("separation", 0)])[: len(months)]
        np.testing.assert_allclose(np.sort((peaks - 1) % 12 + 1), months, atol=0.4)


def test_a_lopsided_cycle_is_one_band_though_two_peaks_fit_it_best():
    found = ej.fisheries.age_validation(edges(0.05 + 0.9 * ((MONTHS - 4) % 12) / 11))
    assert (found.bands, found.peaks) == (1, 2)
    assert "one band a year" in repr(found)


def test_a_table_of_months_is_predicted_as_their_numbers_are():
    fit = ej.fit(ej.fisheries.band_cycle(edges(0.1 + 0.7 * bump(MONTHS, 6))))
    named = fit.predict("cycle", pd.DataFrame({"month": ["June", "Feb"]}))
    pd.testing.assert_frame_equal(named, fit.predict([6, 2]))
    with pytest.raises(EcojaxError, match="not in both"):
        fit.predict(data=named.reset_index(), months=[1])


def test_months_without_fish_are_named():
    model = ej.fisheries.band_cycle(edges(0.4).assign(edge=MONTHS - 1, total=2 * MONTHS - 2))
    assert "No fish are from Jan" in model.info.notes[0]


def test_the_binomial_density():
    data = edges(0.4)
    chance = 1 - 0.9 * (1 - 0.7 * bump(MONTHS, 11.5)) * (1 - 0.5 * bump(MONTHS, 5))
    model = ej.fisheries.band_cycle(data, peaks=2)
    found = jax.jit(lambda: model.log_density(TWO_PEAKS))()
    assert found == pytest.approx(stats.binom(60, chance).logpmf(data["edge"]).sum())


@pytest.mark.parametrize("error", ["normal", "lognormal"])
def test_year_effects_are_integrated_exactly(error):
    random = np.random.default_rng(1)
    month, year = np.tile(MONTHS, 3), random.integers(2001, 2005, 36)
    data = pd.DataFrame({"month": month, "year": year, "increment": random.uniform(0.1, 1, 36)})
    model = ej.fisheries.band_cycle(data, peaks=2, error=error)
    params = TWO_PEAKS | {"sigma": 0.2, "year_sd": 0.15}
    mean = 0.1 + 0.7 * bump(month, 11.5) + 0.5 * bump(month, 5)
    covariance = 0.2**2 * np.eye(36) + 0.15**2 * (year[:, None] == year)
    values = data["increment"] if error == "normal" else np.log(data["increment"])
    expected = stats.multivariate_normal(mean, covariance).logpdf(values)
    expected -= values.sum() if error == "lognormal" else 0
    assert jax.jit(lambda values: model.log_density(values))(params) == pytest.approx(expected)
    shared = 0.15**2 * (np.unique(year)[:, None] == year)
    effects = shared @ np.linalg.solve(covariance, values - mean)
    np.testing.assert_allclose(
        jax.jit(lambda values: model.derived(values))(params)["year_effect"], effects
    )


def test_single_fish_with_names_or_dates_are_summed():
    days = pd.to_datetime([f"2020-{month:02}-16" for month in MONTHS]).repeat(3)
    fish = pd.DataFrame({"Month": days.month_name(), "Edge": ["Opaque", "wide", "narrow"] * 12})
    model = ej.fisheries.band_cycle(fish)
    np.testing.assert_array_equal(model.to_frame(), [(month, 1, 3) for month in MONTHS])
    assert "against: narrow, wide" in model.info.notes[0]
    dated = pd.DataFrame({"date": days.strftime("%Y-%m-%d"), "edge": fish["Edge"]})
    np.testing.assert_allclose(ej.fisheries.band_cycle(dated, band="wide").month, MONTHS, atol=0.06)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.assign(month=MONTHS + 1), "row 11, column 'month'"),
        (lambda data: data.assign(edge=61), "row 0, column 'edge': a count"),
        (lambda data: data.drop(columns="total"), "an edge is 0 or 1"),
        (lambda data: data.assign(edge=0), "of one type"),
        (lambda data: data[:6], "needs fish from 7 months"),
        (lambda data: data.assign(increment=0.5), "choose with evidence"),
        (lambda data: data[["month"]].assign(edge="T"), "no edge is 'opaque'"),
    ],
)
def test_bad_tables_are_refused(change, message):
    with pytest.raises(EcojaxError, match=message):
        ej.fisheries.age_validation(change(edges(0.4)))
