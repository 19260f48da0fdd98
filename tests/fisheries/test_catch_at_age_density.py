"""The catch-at-age density against one written out in loops, and the checks on its input."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ecojax as ej
from ecojax.fisheries import catch_at_age
from ecojax.fisheries.shared.stock import Control, Plan

RANDOM = np.random.default_rng(0)
YEARS = np.arange(2001, 2010)
WEIGHT = np.array([0.3, 1.0, 1.9, 3.0])[:, None] * RANDOM.uniform(0.9, 1.1, (4, 9))
NATURAL = RANDOM.uniform(0.2, 0.4, (4, 9))
MATURITY = np.array([0, 0.4, 0.9, 1])
BIOLOGY = {
    "weight": WEIGHT,
    "catch_weight": 1.1 * WEIGHT,
    "maturity": MATURITY,
    "natural_mortality": NATURAL,
    "F_before_spawning": 0.2,
    "M_before_spawning": 0.3,
}
CATCH = pd.DataFrame(RANDOM.uniform(50, 200, (4, 9)), pd.Index([2, 3, 4, 5], name="age"), YEARS)
SURVEY = CATCH.iloc[:2] * RANDOM.uniform(0.1, 0.2, (2, 9))
TOTALS = pd.DataFrame({"year": YEARS, "catch": RANDOM.uniform(200, 400, 9)})
BIOMASS = pd.Series(RANDOM.uniform(1, 2, 9), YEARS)
AGED = pd.DataFrame(RANDOM.integers(0, 9, (4, 4)), pd.Index(YEARS[1::2], name="year"))
MEASURED = pd.DataFrame(RANDOM.integers(0, 9, (9, 3)), pd.Index(YEARS, name="year"), [0, 25, 40])
AT_AGE = {"catch": CATCH, "indices": {"trawl": SURVEY}, **BIOLOGY}
SAMPLED = {
    "catch": TOTALS,
    "indices": {"echo": BIOMASS},
    "index_kind": "biomass",
    "index_timing": 0.7,
    "age_compositions": AGED,
    "length_compositions": {"echo": MEASURED},
    "growth": {"Linf": 60, "K": 0.4, "t0": -0.3, "cv": 0.15},
    **BIOLOGY,
}
normal = stats.norm.logpdf


def somewhere(model):
    random = np.random.default_rng(1)
    return {
        name: one.start * random.uniform(0.9, 1.1, np.shape(one.start))
        for name, one in model.parameters().items()
    }


def survive(numbers, total):
    alive = numbers * np.exp(-total)
    return np.array([*alive[:2], alive[2:].sum(0)])


def steady(total):
    return np.exp(-np.cumsum([0, *total[:3]])) / [1, 1, 1, 1 - np.exp(-total[3])]


def spawners(numbers, fishing, natural):
    return MATURITY @ (numbers * WEIGHT * np.exp(-0.2 * fishing - 0.3 * natural))


def unfished_per_recruit(natural):
    natural = natural[:, -3:].mean(1)
    return (steady(natural) * np.exp(-0.3 * natural) * MATURITY) @ WEIGHT[:, -3:].mean(1)


def baranov(numbers, fishing, natural):
    return numbers * fishing / (fishing + natural) * (1 - np.exp(-fishing - natural))


@pytest.fixture(scope="module")
def state_space():
    catch = CATCH.copy()
    catch.loc[3, 2004] = np.nan
    return catch_at_age(
        **AT_AGE | {"catch": catch},
        index_timing=0.4,
        state_space=True,
        ar1=True,
        sd_breaks=[3],
        misreported_years=[2002],
        source_weights={"trawl age 3": 0.5, "catch": 2},
    )


@pytest.fixture(scope="module")
def sampled():
    return catch_at_age(
        **SAMPLED,
        stock_recruit="ricker",
        selectivity="dome",
        unfished_start=True,
        source_weights={"echo lengths": 0.3},
    )


def test_state_space_density(state_space):
    p = somewhere(state_space)
    logs = np.vstack([p["log_recruits"], np.vstack([p["log_initial"], p["log_survivors"]]).T])
    fishing = (
        np.exp(p["log_fishing"].T[[0, 1, 2, 2]]) * np.append(p["selectivity"], [1, 1])[:, None]
    )
    numbers, natural = np.exp(logs), NATURAL * p["M_scale"]
    total, h, rho = fishing + natural, p["steepness"], p["recruitment_rho"]
    depletion = spawners(numbers, fishing, natural) / (p["R0"] * unfished_per_recruit(natural))
    curve = 4 * h * p["R0"] * depletion / (1 - h + (5 * h - 1) * depletion)
    spread = p["recruitment_sd"] / np.sqrt(1 - rho**2)
    apart = np.abs(np.subtract.outer(range(9), range(9)))
    steps = np.diff(p["log_fishing"], axis=0, prepend=np.log(p["initial_fishing"]))
    reported = baranov(numbers, fishing, natural) / np.where(YEARS == 2002, p["catch_scale"], 1)
    catch = normal(np.log(CATCH), np.log(reported), p["catch_sd"][[0, 1, 1, 1], None])
    seen = np.log(p["q"][:, None] * (numbers * np.exp(-0.4 * total))[:2])
    terms = [
        stats.multivariate_normal.logpdf(
            logs[0], np.log([*[p["initial_recruits"]] * 2, *curve[:-2]]), spread**2 * rho**apart
        ),
        normal(logs[1:, 0], np.log(p["initial_recruits"] * steady(total[:, 0])[1:]), spread),
        normal(logs[1:, 1:], np.log(survive(numbers, total))[:, :-1], p["survival_sd"]),
        stats.multivariate_normal.logpdf(
            steps, cov=p["fishing_sd"] ** 2 * p["fishing_rho"] ** apart[:3, :3]
        ),
        2 * (catch.sum() - catch[1, 3]),
        [1, 0.5] @ normal(np.log(SURVEY), seen, p["index_sd"][:, None]),
    ]
    assert jax.jit(type(state_space).log_density)(state_space.bare(), p) == pytest.approx(
        sum(map(np.sum, terms))
    )
    assert "Missing catches were masked: age 3 in 2004" in repr(state_space)


def test_density_of_compositions(sampled):
    p, ages = somewhere(sampled), np.arange(4)
    widths = np.where(ages < p["peak"], p["rise"], p["fall"])
    fishing = np.outer(np.exp(-(((ages - p["peak"]) / widths) ** 2) / 2), p["fishing"])
    natural = NATURAL * p["M_scale"]
    numbers, total = np.tile(np.exp(p["log_recruits"]), (4, 1)), fishing + natural
    numbers[1:, 0] = np.exp(p["log_initial"])
    for year in range(8):
        numbers[1:, year + 1] = survive(numbers[:, year], total[:, year])
    depletion = spawners(numbers, fishing, natural) / (p["R0"] * unfished_per_recruit(natural))
    curve = p["R0"] * depletion * (5 * p["steepness"]) ** (1.25 * (1 - depletion))
    caught = baranov(numbers, fishing, natural)
    selected = 1 / (1 + 19 ** ((p["index_age50"] - ages) / p["index_width"]))
    seen = numbers * np.exp(-0.7 * total) * selected[:, None]
    length = 60 * (1 - np.exp(-0.4 * (ages + 0.7 + 0.3)))
    key = np.diff(stats.norm.cdf([[-np.inf], [25], [40], [np.inf]], length, 0.15 * length), axis=0)

    def multinomial(counts, sizes):
        return stats.multinomial.logpmf(counts, counts.sum(1), (sizes / sizes.sum(0)).T)

    terms = [
        normal(p["log_recruits"], np.log(curve), p["recruitment_sd"]),
        normal(p["log_initial"], np.log(p["R0"] * steady(natural[:, 0])[1:]), p["recruitment_sd"]),
        normal(np.log(TOTALS["catch"]), np.log((1.1 * WEIGHT * caught).sum(0)), p["catch_sd"]),
        normal(np.log(BIOMASS), np.log(p["q"] * (WEIGHT * seen).sum(0)), p["index_sd"]),
        multinomial(AGED.to_numpy(), caught[:, 1::2]),
        0.3 * multinomial(MEASURED.to_numpy(), key @ seen),
    ]
    assert jax.jit(type(sampled).log_density)(sampled.bare(), p) == pytest.approx(
        sum(map(np.sum, terms))
    )


@pytest.mark.parametrize("name", ["state_space", "sampled"])
def test_simulated_states_have_the_errors_that_made_them(name, request):
    model = request.getfixturevalue(name)
    params, population = somewhere(model), model.population
    noise = {k: RANDOM.normal(size=v.shape) for k, v in params.items() if k.startswith("log_")}

    @jax.jit
    def recovered(params, noise):
        params = population.unfold(params, noise)
        return population.errors(params, population.stock(params))

    for key, (value, sd) in jax.device_get(recovered(params, noise)).items():
        assert_allclose(value / sd, noise[key], atol=1e-9)


def test_projections_take_their_catches_and_settle_at_msy(sampled):
    project, params = jax.jit(lambda *rest: sampled.project(*rest)), somewhere(sampled)
    calm = np.zeros(sampled.noise_shape(150))
    steady = jax.device_get(
        project(params, Plan(np.full(150, Control.TIMES_FMSY), np.ones(150)), calm)
    )
    assert steady["B/Bmsy"][-1] == pytest.approx(1, abs=1e-6)
    same = project(params, Plan(np.full(150, Control.CATCH), steady["catch"]), calm)
    assert_allclose(same["F"][:10], steady["F"][:10], rtol=1e-6)


def test_its_own_tables_and_other_layouts_build_the_same_model(sampled):
    long = MEASURED.rename_axis(columns="Length").stack().rename("count").reset_index()
    tables = sampled.data() | {"index_kind": None, "index_timing": None}
    other = {"age_compositions": AGED.T.rename_axis("age"), "length_compositions": {"echo": long}}
    ranges = MEASURED.set_axis(["0-24", "25-39", "40+"], axis=1).rename_axis("Jahr").reset_index()
    for change in (tables, other, {"length_compositions": {"echo": ranges}}):
        again = catch_at_age(**SAMPLED | change)
        for ours, theirs in zip(
            *map(jax.tree.leaves, (again.observations(), sampled.observations())), strict=True
        ):
            assert_allclose(ours, theirs)
        assert_allclose(again.compositions[1].sizes, MEASURED.sum(axis=1))
        assert_allclose(again.compositions[1].key, sampled.compositions[1].key)


def test_coefficients_without_data_are_held(sampled):
    assert list(sampled.peeled(2)[0].parameters()["fishing"].fixed) == [False] * 7 + [True] * 2
    closed = TOTALS.assign(catch=TOTALS["catch"].mask(YEARS == 2003, 0))
    model = catch_at_age(**SAMPLED | {"catch": closed}, source_weights={"echo": 0})
    parameters = model.parameters()
    assert parameters["fishing"].fixed[2]
    assert parameters["fishing"].start[2] < 1e-9
    assert list(parameters["q"].fixed) == list(parameters["index_sd"].fixed) == [True]


@pytest.mark.parametrize(
    ("base", "change", "message"),
    [
        (AT_AGE, {"weight": CATCH.iloc[:3]}, "weight has ages 2-4, but catch has ages 2-5"),
        (AT_AGE, {"maturity": 0 * CATCH.iloc[:, 2:] + 1}, "lacks 2001-2002 of catch"),
        (AT_AGE, {"indices": SURVEY.rename({3: 6})}, "covers age 6, but .* has ages 2-5"),
        (AT_AGE, {"indices": SURVEY.set_axis(YEARS - 20, axis=1)}, "years of the catch, 2001-2009"),
        (AT_AGE, {"indices": {"short": BIOMASS[:2]}}, "short has too few values"),
        (AT_AGE, {"catch": CATCH.drop(columns=2005)}, "2005 is absent"),
        (AT_AGE, {"catch": CATCH * np.where(YEARS == 2005, np.nan, 1)}, "no catch for 2005"),
        (AT_AGE, {"age_compositions": AGED}, "count the same fish twice"),
        (AT_AGE, {"source_weights": {"trawls": 1}}, "Did you mean 'trawl'"),
        (AT_AGE, {"F_ages": (3, 8)}, "last of F_ages"),
        (SAMPLED, {"ages": (1, 4)}, "it has ages 0, 1, 2, 3, but 'catch' has ages 1-4"),
        (SAMPLED, {"age_compositions": AGED.rename(lambda y: y - 20)}, "Its years are 1982"),
        (SAMPLED, {"age_compositions": AGED / 7}, "sample_size"),
        (SAMPLED, {"age_compositions": AGED - 1}, "column '.': -1 is negative"),
        (SAMPLED, {"age_compositions": None}, "The catch has no ages"),
        (SAMPLED, {"length_compositions": {"eco": MEASURED}}, "Did you mean 'echo'"),
        (SAMPLED, {"length_compositions": MEASURED.set_axis([0, 250, 400], axis=1)}, "250, 400"),
        (SAMPLED, {"growth": None}, "Length compositions need growth"),
        (SAMPLED, {"maturity": 1}, "age 0 cannot spawn"),
        (SAMPLED, {"catch": TOTALS.drop(3)}, "no row for 2004"),
    ],
)
def test_mismatches_are_named(base, change, message):
    with pytest.raises(ej.EcojaxError, match=message):
        catch_at_age(**base | change)


@pytest.mark.parametrize("catch", [TOTALS[["year"]], TOTALS.assign(catch=np.nan), CATCH * np.nan])
def test_a_planned_model_is_that_of_tables_of_ones(catch):
    def tables(value):
        found = {"indices": {"echo": 0 * BIOMASS + value, "trawl": 0 * SURVEY + value}}
        return SAMPLED | found | {"length_compositions": {"echo": 0 * MEASURED + value}}

    ones = TOTALS.assign(catch=1.0) if "year" in catch else catch.fillna(1)
    shared = {"age_compositions": None, "ages": (2, 5), "sample_size": 50}
    plan = catch_at_age(**tables(np.nan) | shared | {"catch": catch}, planned=True)
    filled = catch_at_age(**tables(1.0) | shared | {"catch": ones})
    jax.tree.map(np.testing.assert_array_equal, plan.bare(), filled.bare())
    with pytest.raises(ej.EcojaxError, match="is planned"):
        ej.fit(plan)
    plan.as_simulated(filled.observations()).check_fittable()
    with pytest.raises(ej.EcojaxError, match="an argument sample_size"):
        catch_at_age(**tables(np.nan), planned=True)
