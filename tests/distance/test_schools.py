"""School sizes from closing and passing modes."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import ecojax as ej
from ecojax.core.runtime import compiled
from tests.distance.whales import (
    PLAN,
    PUBLISHED,
    RATE,
    TRUTH,
    UNEVEN,
    anyone,
    densities,
    seen_before,
    uneven,
    width,
)

build = ej.distance.hazard_probability

LARGEST, MEAN, DISPERSION, COUNTED, SLOPE = 4, 1.3, 0.6, 0.4, 0.3
SIZES = np.arange(1, LARGEST + 1)
SHARES = stats.nbinom.pmf(SIZES - 1, 1 / DISPERSION, 1 / (1 + DISPERSION * MEAN))
SHARES /= SHARES.sum()
BY_SIZE = {"sigma": "~ 0 + observer + log(size)"}
SMALL = BY_SIZE | {"mode": "mode", "largest": LARGEST}


def params_of(team, joint=True):
    params = uneven(team) | {"sigma": np.append(uneven(team)["sigma"], SLOPE)}
    sizes = {"school": np.log([MEAN]), "counted": np.log([COUNTED / (1 - COUNTED)])}
    return params | (sizes | {"school_dispersion": np.array(DISPERSION)} if joint else {})


def widths(team):
    return np.array([width(team, size**SLOPE) for size in SIZES])


@pytest.mark.parametrize(("team", "pattern"), [("AB", "B>A"), ("ABC", "C>A")])
def test_the_density_is_a_sum_over_true_sizes(team, pattern):
    passing = {"distance": 0.7, "forward": 1.2, "forward2": 0.4, "pattern": pattern, "size": 2}
    closing = {"distance": 0.3, "forward": 0.9, "size": 3, "mode": "Closing"}
    rows = pd.DataFrame([passing | {"mode": "passing"}, closing])
    found = densities(rows, team, params_of(team), **SMALL)

    known = pd.DataFrame([passing | {"size": size} for size in SIZES])
    each = densities(known, team, params_of(team, joint=False), **BY_SIZE) * widths(team)
    recorded = stats.binom.pmf(1, SIZES - 1, COUNTED)
    assert found[0] == pytest.approx(SHARES @ (recorded * each) / (SHARES @ widths(team)), rel=1e-6)
    left, scale = team.replace("B", ""), 3**SLOPE
    first = RATE * anyone(left, 0.3, 0.9, scale) * (1 - seen_before(left, 0.3, 0.9, scale))
    assert found[1] == pytest.approx(SHARES[2] * first / (SHARES @ widths(left)), rel=1e-6)


def test_the_simulator_and_the_estimates_follow_the_definition():
    plan = PLAN[:2].assign(Animals=40_000, mode=["closing", "passing"])
    simulated = ej.simulate(build(plan, **UNEVEN | SMALL), params_of("AB"), seed=0)
    frame, seen = simulated.to_frame(), SHARES * [widths("A"), widths("AB")]
    assert set(frame.loc[frame["mode"] == "closing", "pattern"]) == {"A"}
    thinning = stats.binom.pmf(SIZES[:, None] - 1, SIZES - 1, COUNTED)
    expected = 40_000 / 4 * np.append(seen[0], thinning @ seen[1])
    counts = frame.groupby(["mode", "size"]).size().to_numpy()
    cells = [np.append(values, 80_000 - values.sum()) for values in (counts, expected)]
    assert stats.chisquare(*cells).pvalue > 1e-3

    both = compiled(lambda model, params: (model.derived(params), model.true_derived(params)))
    found, true = both(simulated.bare(), params_of("AB"))
    groups = (counts.reshape(2, -1).sum(1) / seen.sum(1)).sum() / (2 * 200)
    assert found["group_density"][0] == pytest.approx(groups, rel=1e-6)
    assert found["density"][0] == pytest.approx(groups * (SHARES @ SIZES), rel=1e-6)
    assert true["density"][0] == pytest.approx(50 * (SHARES @ SIZES), rel=1e-9)


@pytest.mark.slow
def test_every_option_at_once_gives_the_frequencies_that_are_simulated():
    options = {"timing": "none", "forward": "none", "ties": "merged", "cutpoints": [0, 1, 4]}
    options |= SMALL | {"columns": {"size": "best"}}
    plan = PLAN[:2].assign(Animals=20_000, mode=["closing", "passing"])
    planned = build(plan, observers="ABC", **UNEVEN | options)
    frame = ej.simulate(planned, params_of("ABC"), seed=0).to_frame()
    frame["distance"] = np.where(frame["distance"] > 1, 2, 0.5)
    frame.loc[frame["mode"] == "closing", "pattern"] = "A"
    who = {"closing": ["A"], "passing": ["A", "B", "C", "AB", "AC", "BC", "ABC"]}
    every = [(m, p, x, size) for m in who for p in who[m] for x in (0.5, 2) for size in SIZES]
    cells = pd.DataFrame(every, columns=["mode", "pattern", "distance", "best"])
    cells["n"] = frame.groupby(list(cells)).size().reindex(every, fill_value=0).to_numpy()
    cells["chance"] = densities(cells, "ABC", params_of("ABC"), **options)
    assert cells["n"].sum() == len(frame)
    for _, own in cells.groupby("mode"):
        assert own["chance"].sum() == pytest.approx(1, abs=1e-5)
        own = own.assign(expected=own["chance"] / own["chance"].sum() * own["n"].sum())
        pooled = own.groupby(own.index.where(own["expected"] > 5, -1))[["n", "expected"]].sum()
        assert stats.chisquare(pooled["n"], pooled["expected"]).pvalue > 1e-3


MODES = PLAN.assign(mode=["closing", "passing"] * 5)
JOINT = PUBLISHED | {"sigma": "~ log(size)", "mode": "mode", "largest": 12}
SCHOOLS = TRUTH | {"sigma:log(size)": 0.3, "natural(school)": 1.0, "school_dispersion": 0.5}
SCHOOLS |= {"natural(counted)": 0.5}


@pytest.fixture(scope="module")
def survey():
    return ej.simulate(build(MODES.assign(Animals=600), **JOINT), SCHOOLS, seed=0).to_frame()


@pytest.fixture(scope="module")
def fit(survey):
    return ej.fit(build(survey, **JOINT))


@pytest.mark.slow
def test_the_joint_model_removes_the_bias_of_the_plain_one(survey, fit):
    true = 0.75 * 2
    passing = survey[survey["mode"] == "passing"]
    plain = ej.fit(build(passing, sigma="~ log(size)", **PUBLISHED)).derived.loc["density[Total]"]
    joint = fit.derived.loc["density[Total]"]
    assert fit.converged
    assert joint["lower"] < true < joint["upper"]
    assert joint["se"] < 0.1 * true
    assert plain["upper"] < 0.9 * true


@pytest.mark.slow
def test_reports_average_over_sizes_or_take_a_true_one(survey, fit):
    every = pd.DataFrame({"mode": "passing", "size": range(1, 13)})
    each = fit.predict("effective_width", every)
    assert each["estimate"].is_monotonic_increasing
    mean, dispersion = np.exp(fit.coef["school:Intercept"]), fit.coef["school_dispersion"]
    shares = stats.nbinom.pmf(range(12), 1 / dispersion, 1 / (1 + dispersion * mean))
    pooled = fit.predict("effective_width").set_index("mode")["estimate"]
    assert pooled["passing"] == pytest.approx(np.average(each["estimate"], weights=shares))
    assert pooled["closing"] < pooled["passing"]
    patterns = fit.goodness_of_fit().patterns.sum()
    np.testing.assert_allclose(patterns, (survey["mode"] == "passing").sum(), 1e-5)
    with pytest.raises(ej.EcojaxError, match="free of size bias"):
        ej.distance.size_bias(fit)
    segments = MODES.assign(x=range(10))
    with pytest.raises(ej.EcojaxError, match="too small to be tallied"):
        ej.distance.density_surface(segments, detection=fit, formula="~ x")


@pytest.mark.slow
def test_the_options_reach_the_command_and_a_saved_fit():
    rates = pd.DataFrame({"name": ["sides"], "rate": 0.5, "CV": 0.1})
    options = JOINT | {"timing": 0.5, "multipliers": rates}
    data = ej.simulate(build(MODES, **options), SCHOOLS, seed=0).to_frame()
    ej.kit.Contract(build, {"data": data, **options}).check("saving", "command")


ROWS = pd.DataFrame({"distance": [0.2, 0.7], "pattern": ["A", "AxB"], "size": [1, 3]})
ROWS["mode"] = ["closing", "passing"]


def test_flaws_need_closing_mode_and_room_for_the_schools():
    @compiled
    def found(model, params, free):
        return [flaw.found for flaw in model.flaws(params, {"counted": free})[-2:]]

    small = params_of("AB") | {"school": np.log([0.1])}
    both, one = (build(rows, **UNEVEN | SMALL).bare() for rows in (ROWS, ROWS[1:]))
    assert found(both, small, np.ones(1, bool)) == [False, False]
    assert found(both, params_of("AB"), np.ones(1, bool)) == [False, True]
    assert found(one, small, np.ones(1, bool)) == [True, False]
    assert found(one, small, np.zeros(1, bool)) == [False, False]


def test_a_study_refuses_an_estimator_that_would_read_sizes_from_the_plan():
    plan = MODES.assign(size=range(1, 11))
    plain = {"plain": build(plan, sigma="~ log(size)", **PUBLISHED)}
    with pytest.raises(ej.EcojaxError, match="these sizes are drawn"):
        ej.study(build(plan, **JOINT), SCHOOLS, replicates=1, seed=0, estimators=plain)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (ROWS.assign(mode=["closing", "IO"]), {}, "row 1, column 'mode': 'IO' is not a mode"),
        (ROWS.assign(mode=[None, "passing"]), {}, "row 0, column 'mode': the mode is missing"),
        (ROWS.assign(mode=["passing", "closing"]), {}, "row 1, column 'pattern'.*off watch"),
        (ROWS.assign(pattern=["A", None]), {}, "row 1, column 'pattern': say who saw"),
        (ROWS.assign(mode="closing", pattern="A"), {}, "nothing is in passing mode"),
        (ROWS.assign(size=[1, 2.5]), {}, "row 1, column 'size'.*whole number"),
        (ROWS.assign(size=[None, 2]), {}, "row 0, column 'size'.*whole number"),
        (ROWS.drop(columns="size"), {}, "no column 'size'"),
        (ROWS, {"largest": 2}, "row 1, column 'size': 3 is above largest=2. Raise it"),
        (ROWS, {"school": "~ size"}, "Remove it from school"),
        (ROWS, {"counted": "~ distance"}, "Remove it from counted"),
        (ROWS, {"mode": None, "largest": 9}, "Name their column in mode="),
    ],
)
def test_refusals(rows, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        build(rows, **{"mode": "mode"} | options)
