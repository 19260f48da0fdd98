import numpy as np
import pytest

import ecojax as ej
from ecojax import extinction
from tests.drawing import texts
from tests.extinction import oracles

POPULATION = {"r": 0.1, "K": 50, "variance": 0.05}


def test_an_equivalent_loss_of_habitat_gives_the_same_mean_time():
    result = extinction.risks(POPULATION, habitat_loss=0.5, harvest=0.03, catch=0.5)
    table = result.table
    assert table.loc[("none", 0), "mean_time"] == pytest.approx(373.07984, rel=1e-7)
    caught = oracles.log_mean_time(0.1, 50, 0.05, catch=0.5)
    assert table.loc[("catch", 0.5), "change"] == pytest.approx(
        caught - np.log(373.07984), abs=1e-6
    )
    for row in table.itertuples():
        smaller = oracles.log_mean_time(0.1, 50 * (1 - row.equivalent_loss), 0.05, start=50)
        assert row.log_mean_time == pytest.approx(smaller, abs=1e-6)
    times, losses = result.plot().axes
    assert texts(times.get_yticklabels())[0] == "No added risk"
    decades = times.collections[0].get_offsets()[:, 0]
    np.testing.assert_allclose(decades, table["log_mean_time"] / np.log(10))
    np.testing.assert_allclose(losses.containers[0].datavalues, 100 * table["equivalent_loss"])


def test_from_equilibrium_a_toxicant_lowers_both_r_and_k():
    table = extinction.risks(POPULATION, toxicant=[0.04, 0.1], start="equilibrium").table
    assert table["log_mean_time"].iloc[1] == pytest.approx(oracles.log_mean_time(0.06, 30, 0.05))
    assert table.iloc[2][["mean_time", "equivalent_loss", "probability"]].tolist() == [0, 1, 1]


def test_a_toxicant_as_strong_as_growth_has_a_finite_answer():
    result = extinction.risks(POPULATION, toxicant=[0.0999999, 0.1, 0.5])
    rows = result.table.loc["toxicant"]
    assert np.isfinite(rows.drop(columns="note")).all(axis=None)
    assert rows["note"].tolist() == ["", "collapses", "collapses"]
    assert rows["mean_time"].iloc[0] == pytest.approx(rows["mean_time"].iloc[1], rel=1e-4)
    assert "no equilibrium" in repr(result).replace("\n", " ")


def test_rates_and_times_are_in_years_when_a_generation_is_longer():
    slow = extinction.risks(POPULATION | {"generation_time": 4}, catch=0.1, horizon=400).table
    fast = extinction.risks(POPULATION, catch=0.4).table
    np.testing.assert_allclose(slow["mean_time"], 4 * fast["mean_time"])
    np.testing.assert_allclose(slow["probability"], fast["probability"])


def test_simulated_paths_die_out_at_the_computed_times():
    paths = extinction.metapopulation(0.3, 20, 0.1, mortality=0.1, catch=0.2, replicates=3000)
    stresses = {"mortality": 0.1, "catch": 0.2}
    mean, chance = paths.summary().iloc[0], paths.probability(30).iloc[0]
    assert abs(mean["estimate"] - np.exp(oracles.log_mean_time(0.3, 20, 0.1, **stresses))) < (
        3 * mean["se"]
    )
    assert abs(chance["estimate"] - oracles.probability(0.3, 20, 0.1, 30, **stresses)) < (
        3 * chance["se"]
    )


def test_isolated_patches_with_separate_weather_die_out_independently():
    paths = extinction.metapopulation(0.3, [5, 10], 0.2, replicates=3000, horizon=30)
    expected = np.prod([oracles.probability(0.3, K, 0.2, 30) for K in (5, 10)])
    chance = paths.probability(30).iloc[0]
    assert abs(chance["estimate"] - expected) < 3 * chance["se"]
    assert "assumes" in repr(paths)


def test_well_mixed_patches_are_one_population_with_averaged_weather():
    paths = extinction.metapopulation(
        0.2, 4, 0.4, patches=2, correlation=0.5, migration=2, replicates=1000
    )
    # Averaging keeps the Ito drift, and leaves (1 + correlation) / 2 of the variance.
    r, K = extinction.to_stratonovich(0.4, 16, 0.3)
    assert paths.mean_time == pytest.approx(np.exp(oracles.log_mean_time(r, K, 0.3, 8)), rel=0.2)


@pytest.mark.slow
def test_the_three_parameter_model_stands_in_for_one_patch():
    paths = extinction.metapopulation(0.5, 30, 0.2, patches=1, replicates=400, horizon=2000)
    found = extinction.aggregation(paths, length=40, series=40).summary()
    corrected = found.loc["corrected"]
    assert list(corrected[["r", "K", "variance"]]) == pytest.approx([0.5, 30, 0.2], rel=0.15)
    assert corrected["ratio_10"] < 1 < corrected["ratio_90"]
    assert corrected["ratio"] < found.loc["uncorrected", "ratio"]


def test_a_population_that_never_dies_out_has_only_a_lower_limit():
    paths = extinction.metapopulation(0.3, 1e4, 0.01, replicates=10, horizon=20)
    row = paths.summary().iloc[0]
    assert (row["estimate"], row["upper"]) == (np.inf, np.inf)
    assert row["lower"] == pytest.approx(200 / -np.log(0.025))
    with pytest.raises(ej.EcojaxError, match="No replicate died out"):
        extinction.aggregation(paths)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: extinction.risks(POPULATION, habitat_loss=30), "share below 1"),
        (lambda: extinction.risks(POPULATION, catch=-1), "catch must be"),
        (lambda: extinction.risks({"r": 0.1, "K": 5}), "no value for variance"),
        (lambda: extinction.metapopulation(0.1, 5, 0.1, patches=3, correlation=-0.6), "-0.5 to 1"),
        (lambda: extinction.metapopulation(0.1, [5, 6], 0.1, patches=3), "K has 2 values"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ej.EcojaxError, match=message):
        call()
