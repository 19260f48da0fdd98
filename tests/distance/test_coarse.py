"""Duplicates of unknown timing, and distances in bins."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import ecojax as ej
from ecojax.likelihoods.sightings.patterns import distinct, without_timing
from tests.distance.whales import (
    PLAN,
    PUBLISHED,
    TRUTH,
    UNEVEN,
    densities,
    seen_before,
    uneven,
    width,
)

build = ej.distance.hazard_probability


@pytest.mark.parametrize("timing", ["none", "partial"])
def test_an_untimed_duplicate_has_the_density_of_skaug_and_schweder(timing):
    a, b, either = (seen_before(team, 0.7) for team in ("A", "B", "AB"))
    found = densities({"distance": [0.7] * 3, "pattern": ["A", "B", "AB"]}, "AB", timing=timing)
    np.testing.assert_allclose(found * width("AB"), [either - b, either - a, a + b - either], 1e-6)
    timed = densities({"distance": [0.7] * 3, "pattern": ["AxB", "A>B", "B>A"]}, "AB")
    assert found[2] == pytest.approx(timed.sum(), rel=1e-6)


@pytest.mark.parametrize(("team", "ties"), [("AB", "recorded"), ("ABC", "merged")])
def test_untimed_patterns_are_sums_of_the_timed_ones(team, ties):
    names = list(distinct(team, ties == "merged"))
    rows = pd.DataFrame({"distance": 0.7, "forward": 1.2, "pattern": names})
    who = rows["pattern"].map(without_timing)
    sums = pd.Series(densities(rows, team, ties=ties)).groupby(who).transform("sum")
    for written in (rows, rows.assign(pattern=who)):
        np.testing.assert_allclose(densities(written, team, ties=ties, timing="none"), sums, 1e-12)


def test_partial_timing_keeps_what_was_recorded_and_the_default_keeps_its_meaning():
    rows = {"distance": [0.7] * 4, "forward": [1.2] * 4, "forward2": [None, 0.4, 0.4, None]}
    rows = pd.DataFrame(rows | {"pattern": ["AxB", "A>B", "B>A", "AB"]})
    today, partial = densities(rows, "AB"), densities(rows, "AB", timing="partial")
    assert today[3] == today[0]
    np.testing.assert_allclose(partial[:3], today[:3], 1e-12)
    assert partial[3] == pytest.approx(densities(rows, "AB", forward="first")[:3].sum(), rel=1e-12)
    assert "taken as unknown: 1 of 4" in str(build(rows, timing="partial"))


def test_an_untimed_duplicate_abeam_was_simultaneous_and_has_a_gradient():
    rows = pd.DataFrame({"distance": [0.7, 0.0], "forward": 0.0, "pattern": "AB"})
    np.testing.assert_allclose(densities(rows, "AB", timing="none"), densities(rows, "AB"), 1e-12)
    model = build(rows, timing="none", **UNEVEN)
    slopes = jax.jit(jax.grad(model.log_density))(uneven("AB"))
    assert np.isfinite(np.concatenate(list(slopes.values()))).all()


def test_bins_hold_the_integrals_of_the_density():
    across, ahead = [0, 0.5, 1.5, 4], [0, 1, 2]
    cells = [[0.5, 0.6, 4], [1, 2, 7], list(distinct("AB", False))]  # closed on the right
    rows = pd.MultiIndex.from_product(cells, names=["distance", "forward", "pattern"])
    found = densities(rows.to_frame(index=False), "AB", cutpoints=across, forward_cutpoints=ahead)
    beyond = [
        [quad(lambda x, y=y: seen_before("AB", x, y), *across[i : i + 2])[0] for y in ahead] + [0]
        for i in range(3)
    ]
    np.testing.assert_allclose(found.reshape(3, 3, 5).sum(2) * width("AB"), -np.diff(beyond), 2e-5)


@pytest.fixture(scope="module")
def survey():
    return ej.simulate(build(PLAN, **PUBLISHED), TRUTH, seed=1).to_frame()


@pytest.mark.parametrize("forward", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_narrow_bins_give_the_exact_fit(survey, forward):
    step, count = 1e-3, survey["distance"].count()
    bins = {"cutpoints": np.linspace(0, 4, 4001)}
    bins |= {"forward_cutpoints": np.linspace(0, 8, 8001)} if forward else {}
    rounded = ["distance", "forward"][: len(bins)]
    middles = survey.assign(**{name: (survey[name] // step + 0.5) * step for name in rounded})
    options = PUBLISHED | {"forward": "first" if forward else "all"}
    exact, binned = ej.fit(build(middles, **options)), ej.fit(build(survey, **options, **bins))
    assert binned.converged
    np.testing.assert_allclose(binned.coef, exact.coef, atol=1e-3)
    columns = ["estimate", "se"]
    np.testing.assert_allclose(binned.derived[columns], exact.derived[columns], 1e-3)
    assert binned.loglik - count * len(bins) * np.log(step) == pytest.approx(exact.loglik, abs=0.02)


def test_bins_are_read_from_their_ends_unless_exact_distances_are_there_too(survey):
    ends = survey.assign(distbegin=survey["distance"] // 1, distend=survey["distance"] // 1 + 1)
    assert build(ends, **PUBLISHED).cutpoints is None
    ours = build(ends.drop(columns="distance"), **PUBLISHED, cutpoints=range(5))
    theirs = build(survey, **PUBLISHED, cutpoints=range(5))
    np.testing.assert_array_equal(ours.records["distance"], theirs.records["distance"])
    assert list(build(ends.drop(columns="distance"), rate=5).cutpoints[:3]) == [0, 1, 2]


def test_a_plan_drops_the_timing_of_its_share_of_duplicates():
    planned = build(PLAN.assign(Animals=1000), timing=0.3, **PUBLISHED)
    simulated = ej.simulate(planned, TRUTH, seed=0)
    frame = simulated.to_frame()
    duplicates = frame.loc[frame["pattern"].str.len() > 1]
    untimed = duplicates["pattern"] == "AB"
    assert untimed.mean() == pytest.approx(0.7, abs=3 * (0.21 / len(untimed)) ** 0.5)
    assert duplicates.loc[untimed, "forward2"].isna().all()
    again = build(frame, timing="partial", **PUBLISHED)
    assert again.timed_share == pytest.approx(1 - untimed.mean())
    params = {"sigma": np.array([0.3]), "mu": np.array([0.5]), "gamma": np.array(1.7)}
    both = [float(jax.jit(type(m).log_density)(m.bare(), params)) for m in (simulated, again)]
    assert both[0] == pytest.approx(both[1], rel=1e-12)


@pytest.mark.slow
def test_density_is_recovered_without_timing():
    planned = build(PLAN, timing="none", forward="none", **PUBLISHED)
    summary = ej.study(planned, TRUTH, replicates=500, seed=0).summary(boundary=True)
    density = summary.loc["model", "density[Total]"]
    assert density["truth"] == pytest.approx(0.125)
    assert abs(density["relative_bias"]) < 0.03  # 2% and two of this small study's errors
    assert 0.92 < density["coverage"] < 0.97


@pytest.mark.slow
def test_a_binned_survey_is_recovered_and_its_table_of_fit_counts_untimed_patterns():
    options = PUBLISHED | {"timing": "none", "cutpoints": [0, 0.5, 1, 1.5, 2, 4], "forward": "none"}
    survey = ej.simulate(build(PLAN.assign(Animals=2000), **options), TRUTH, seed=0).to_frame()
    fit = ej.fit(build(survey, **options))
    assert (abs(fit.coef - pd.Series(TRUTH)) < 3 * fit.se).all()
    assert fit.derived.loc["density[Total]", "estimate"] == pytest.approx(2.5, rel=0.07)  # 3 CVs
    found = fit.goodness_of_fit()
    assert list(found.patterns.index) == ["A", "B", "AB"]
    assert found.patterns.loc["AB", "observed"] == (survey["pattern"].str.len() > 1).sum()
    assert found.patterns["expected"].sum() == pytest.approx(survey["distance"].count(), rel=1e-5)
    assert list(found.tests.index) == ["chi-square"]


ROWS = pd.DataFrame({"distance": [0.2, 0.7], "forward": [1.0, 0.0], "pattern": ["A", "AB"]})


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (ROWS, {"timing": "unknown"}, "timing cannot be 'unknown'.*partial"),
        (ROWS, {"timing": 30}, "timing, as a share, must be a number from 0 to 1"),
        (PLAN, {"timing": "partial"}, "as in timing=0.5"),
        (ROWS, {"timing": "none", "forward": "all"}, "Use forward='first'"),
        (ROWS, {"forward_cutpoints": [0, 1, 2], "forward": "none"}, "Use forward='first'"),
        (ROWS, {"forward_cutpoints": [0, 2, 1]}, "forward_cutpoints must be three or more rising"),
        (ROWS, {"cutpoints": [0.1, 1, 4]}, "cutpoints start at 0.1. Put 0"),
        (ROWS.assign(pattern=["A", "C>AB"]), {"timing": "partial"}, "row 1.*part of the timing"),
        (ROWS.assign(forward2=[None, 0.5]), {"timing": "partial"}, "row 1, column 'forward2'"),
        (ROWS.assign(pattern=["A", "AC"]), {"timing": "none", "ties": "merged"}, "row 1.*abeam"),
        ({"distbegin": [2, 1], "distend": [4, 2], "pattern": ["A", "B"]}, {}, "row 1.*at zero"),
    ],
)
def test_refusals(rows, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        build(pd.DataFrame(rows), truncation=4, **options)
