"""Surveys that are repeated: density by time, and its change and trend."""

from functools import cache

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ecojax as ej
from tests.contract.calls import CASES

YEARS, LINES = np.array([2010, 2013, 2020]), 12
AREAS = {"north": 100.0, "south": 300.0}
TRUTH = {"natural(scale)": 0.4}


def design(years=YEARS):
    """Each line keeps its own density, which differs sevenfold between lines."""
    keys = [years, list(AREAS), range(LINES)]
    table = pd.MultiIndex.from_product(keys, names=["Year", "Region.Label", "Sample.Label"])
    table = table.to_frame(index=False)
    density = 2 + 12 * table["Sample.Label"] / (LINES - 1)
    return table.assign(Area=table["Region.Label"].map(AREAS), Effort=1.0, Density=density)


def model(table, **options):
    return ej.distance.conventional(table, **{"truncation": 1.0, "time": "Year"} | options)


@cache
def sightings():
    return ej.simulate(model(design()), TRUTH | {"change": 0.7}, seed=1).to_frame()


def counts(table):
    """By year, region and line."""
    keys = ["Year", "Region.Label", "Sample.Label"]
    return table.groupby(keys)["distance"].count().to_numpy().reshape(len(YEARS), 2, LINES)


def test_errors_pair_the_visits_to_a_line_and_shared_detection_cancels():
    fit, seen = ej.fit(model(sightings())), counts(sightings())
    shares = np.array([0.25, 0.75])
    rates = seen.mean(2) @ shares
    width = fit.derived.loc["effective_width", "estimate"]
    found = fit.derived.loc[[f"density[{year}]" for year in YEARS], "estimate"]
    np.testing.assert_allclose(found, rates / (2 * width))
    assert fit.derived.loc["abundance[2013,south]", "estimate"] == pytest.approx(
        300 * seen[1, 1].mean() / (2 * width)
    )
    contrasts = {"change": np.array([-1, 0, 1]), "trend": np.polyfit(YEARS, np.eye(3), 1)[0]}
    for name, weights in contrasts.items():
        parts = shares**2 * np.tensordot(weights / rates, seen, 1).var(1, ddof=1) / LINES
        freedom = parts.sum() ** 2 / (parts**2 / (LINES - 1)).sum()
        logs = stats.t.interval(0.95, freedom, weights @ np.log(rates), np.sqrt(parts.sum()))
        limits = np.exp(logs) if name == "change" else logs
        np.testing.assert_allclose(fit.derived.loc[name, ["lower", "upper"]], limits, rtol=1e-6)


@pytest.mark.slow
def test_separate_surveys_add_their_variances():
    """With new lines and its own detection function, each year is a survey apart."""
    table = sightings().query("Year != 2013")
    table = table.assign(
        **{"Sample.Label": table["Sample.Label"] + "-" + table["Year"].astype(str)}
    )
    table = table.assign(size=np.where(table["distance"].isna(), np.nan, 1 + table.index % 3))
    both = ej.fit(model(table, scale="~ factor(Year)")).derived
    apart = {year: ej.fit(model(own, time=None)).derived for year, own in table.groupby("Year")}
    for year, own in apart.items():
        for name in ("density", "abundance", "group_size"):
            ours, theirs = both.loc[f"{name}[{year}]"], own.loc[f"{name}[Total]"]
            np.testing.assert_allclose(ours[:2], theirs[:2], rtol=1e-4)
    first, last = (own.loc["density[Total]"] for own in apart.values())
    change = last["estimate"] / first["estimate"]
    cv = np.hypot(first["se"] / first["estimate"], last["se"] / last["estimate"])
    np.testing.assert_allclose(both.loc["change"][:2], [change, change * cv], rtol=1e-4)
    np.testing.assert_allclose(both.loc["trend"][:2], [np.log(change) / 10, cv / 10], rtol=1e-4)


def test_strata_may_be_the_years_and_a_lone_transect_is_poisson():
    table = sightings().query("`Region.Label` == 'north' and `Sample.Label` == '11'")
    table = table.assign(**{"Region.Label": table["Year"]}).drop(columns="Year")
    found = ej.fit(model(table, time="Region.Label")).derived
    first, _, last = counts(sightings())[:, 0, 3]  # the labels sort as text
    assert found.loc["change", "estimate"] == pytest.approx(last / first)
    assert found.loc["change", "se"] == pytest.approx(last / first * np.sqrt(1 / first + 1 / last))
    assert list(found.filter(regex="^density", axis=0).index) == [f"density[{y}]" for y in YEARS]


def test_the_order_of_rows_and_a_table_of_samples_change_nothing():
    table, keys = sightings(), ["Year", "Region.Label", "Sample.Label"]
    samples = table[[*keys, "Effort", "Area"]].drop_duplicates()
    data = table.dropna(subset="distance")[[*keys, "distance"]].sample(frac=1, random_state=0)
    ours, theirs = (ej.fit(one).derived for one in (model(data, samples=samples), model(table)))
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-5)
    with pytest.raises(ej.EcojaxError, match="add a column 'Year'"):
        model(data.drop(columns="Year"), samples=samples)


def test_a_bootstrap_draws_a_line_with_all_its_visits():
    survey = model(sightings()).survey
    copies = np.asarray(survey.resampled(jax.random.key(0))).reshape(len(YEARS), 2, LINES)
    assert (copies == copies[0]).all()
    assert (copies.sum(2) == LINES).all()
    assert copies.max() > 1


@pytest.mark.parametrize("goal", [{"change": 0.7}, {"trend": 0.05}])
def test_a_goal_scales_the_planned_density(goal):
    table = design().assign(Density=lambda t: t["Density"] * np.where(t["Year"] == 2020, 2, 1))
    source, _ = ej.studies.simulation.make_source(
        model(table), TRUTH | goal, ej.inference.unknowns.Options(), 0
    )
    density = np.asarray(source.model.population.amount).reshape(3, -1).mean(1)
    assert density[0] == pytest.approx(8)
    reached = {"change": density[2] / 8, "trend": np.polyfit(YEARS, np.log(density), 1)[0]}
    assert {name: reached[name] for name in goal} == pytest.approx(goal)


@pytest.mark.slow
def test_a_study_covers_a_decline_with_errors_of_the_right_size():
    study = ej.study(model(design()), TRUTH | {"change": 0.7}, replicates=1000, seed=0)
    assert study.truth.at["change", "natural"] == 0.7
    scores = study.summary().loc["model"].loc[["change", "trend"]]
    np.testing.assert_allclose(scores["truth"], [0.7, np.log(0.7) / 10])
    np.testing.assert_allclose(scores["coverage"], 0.95, atol=0.025)
    np.testing.assert_allclose(scores["mean_se"], scores["sd"], rtol=0.1)


@pytest.mark.parametrize("name", ["mark_recapture", "availability", "hazard_probability"])
def test_the_other_models_take_times(name):
    options = CASES[f"distance.{name}"]() | {"data": design(), "time": "Year"}
    labels = getattr(ej.distance, name)(**options).quantities()["density"].labels
    assert labels[::4] == ["2010,north", "2020,north", "2020"]


def test_what_gives_no_change_is_refused():
    table = design()
    with pytest.raises(ej.EcojaxError, match="no effort for stratum 'south' in 2013"):
        model(table.query("Year != 2013 or `Region.Label` == 'north'"))
    with pytest.raises(ej.EcojaxError, match="two or more times"):
        model(design(YEARS[:1]))
    with pytest.raises(ej.EcojaxError, match="too far from the other years"):
        model(design([2010, 2011, 20120]))
    with pytest.raises(ej.EcojaxError, match="needs transects"):
        model(sightings().drop(columns="Effort"))
    with pytest.raises(ej.EcojaxError, match="only one of them"):
        ej.simulate(model(table), TRUTH | {"change": 0.7, "trend": 0}, seed=0)
    with pytest.raises(ej.EcojaxError, match="a change is a ratio"):
        ej.simulate(model(table), TRUTH | {"trend": 5}, seed=0)
    exact = table.drop(columns="Density").assign(Animals=5)
    with pytest.raises(ej.EcojaxError, match="column 'Density'"):
        ej.simulate(model(exact), TRUTH | {"change": 0.7}, seed=0)
