"""Several fleets, ageing error and selectivity by length, against densities written in loops."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import ecojax as ej
from ecojax.fisheries import catch_at_age
from ecojax.fisheries.catch_at_age.lengths import Sizes
from ecojax.likelihoods.stocks.selectivity import Gear
from tests.fisheries.test_catch_at_age_density import (
    AGED,
    AT_AGE,
    BIOLOGY,
    BIOMASS,
    CATCH,
    MEASURED,
    NATURAL,
    SAMPLED,
    SURVEY,
    TOTALS,
    WEIGHT,
    YEARS,
    normal,
    somewhere,
    survive,
)

AGES, GROWTH = np.arange(2, 6), SAMPLED["growth"]
MISREAD = np.array([[9, 1, 0, 0], [1, 7, 2, 0], [0, 2, 5, 3], [0, 1, 2, 7]]) / 10
READ = AGED.set_axis(AGES, axis=1)
SEINE = CATCH.mul([1, 0.5, 0, 0], axis=0) * (YEARS > 2002)  # young fish only, and a late start
FLEETS = BIOLOGY | {
    "catch": {"trawl": CATCH, "line": TOTALS, "seine": SEINE},
    "catch_weight": {"trawl": 1.1 * WEIGHT},
    "selectivity": {"trawl": "logistic", "line": "length_dome"},
    "indices": {"survey": SURVEY, "cpue": BIOMASS, "echo": 2 * BIOMASS[::-1]},
    "index_kind": {"cpue": "biomass"},
    "index_ages": {"echo": "3-5"},
    "index_timing": 0.3,
    "index_selectivity": {"cpue": "line", "echo": "length_logistic"},
    "age_compositions": {"line": READ, "echo": READ[[3, 4, 5]]},
    "length_compositions": {"line": MEASURED, "cpue": MEASURED[::2]},
    "growth": GROWTH,
    "ageing_error": MISREAD,
    "source_weights": {"seine catch": 0.5},
}


def components(model, params):
    return jax.device_get(jax.jit(type(model).components)(model.bare(), params))


def total(model, params):
    return sum(part.sum() for part in components(model, params).values())


def over_lengths(function, timing, edges=(-np.inf, np.inf)):
    """Its integral against each age's lengths, ages by bins."""

    def one(mean, low, high):
        def term(length):
            return function(length) * np.exp(-(((length / mean - 1) / 0.15) ** 2) / 2)

        found = integrate.quad(term, max(low, -0.4 * mean), min(high, 2.4 * mean), epsabs=0)[0]
        return found / (0.15 * mean * np.sqrt(2 * np.pi))

    means = 60 * (1 - np.exp(-0.4 * (AGES + timing + 0.3)))
    return np.array([[one(m, *ends) for ends in zip(edges, edges[1:])] for m in means])  # noqa: B905, RUF007


def heavier(curve, timing):
    taken = over_lengths(lambda x: curve(x) * x**3, timing) / over_lengths(curve, timing)
    return taken / over_lengths(lambda x: x**3, timing)


def multinomial(table, sizes):
    counts = table.to_numpy()
    chances = (sizes / sizes.sum(0)).T[table.index - YEARS[0]]
    return stats.multinomial.logpmf(counts, counts.sum(1), chances).sum()


@pytest.fixture(scope="module")
def fleets():
    return catch_at_age(**FLEETS)


def test_every_new_term_equals_a_loop(fleets):
    p, edges = somewhere(fleets), [-np.inf, 25, 40, np.inf]

    def dome(length):
        gap = length - p["length_peak"][0]
        return np.exp(-((gap / p["length_rise" if gap < 0 else "length_fall"][0]) ** 2) / 2)

    def logistic(length):
        return 1 / (1 + 19 ** ((p["index_length50"][0] - length) / p["index_length_width"][0]))

    curves = [
        1 / (1 + 19 ** ((p["age50"] - AGES) / p["width"])),
        over_lengths(dome, 0.5)[:, 0],
        np.append(p["selectivity"], [0, 0]),
    ]
    each = np.array([np.outer(*pair) for pair in zip(curves, p["fishing"], strict=True)])
    deaths = each.sum(0) + NATURAL * p["M_scale"]
    numbers = np.tile(np.exp(p["log_recruits"]), (4, 1))
    numbers[1:, 0] = np.exp(p["log_initial"])
    for year in range(8):
        numbers[1:, year + 1] = survive(numbers[:, year], deaths[:, year])
    trawl, line, seine = numbers * each / deaths * (1 - np.exp(-deaths))
    landed = (line * WEIGHT * heavier(dome, 0.5)).sum(0)
    catch = [
        normal(np.log(CATCH), np.log(MISREAD.T @ trawl), p["catch_sd"][0]),
        normal(np.log(TOTALS["catch"]), np.log(landed), p["catch_sd"][1]),
        0.5
        * normal(
            np.log(SEINE.iloc[:2, 2:]), np.log(MISREAD.T[:2] @ seine[:, 2:]), p["catch_sd"][2]
        ),
    ]
    alive = numbers * np.exp(-0.3 * deaths)
    followed = alive * (curves[1] / curves[1].mean())[:, None]
    heard = alive * over_lengths(logistic, 0.3) * (AGES >= 3)[:, None]
    expected = [
        *(MISREAD.T @ (alive * p["q"][[0, 1, 1, 1], None]))[:2],
        p["q"][2] * (followed * WEIGHT * heavier(dome, 0.3)).sum(0),
        p["q"][3] * heard.sum(0),
    ]
    read = MISREAD.T @ heard
    keys = [over_lengths(dome, when, edges) / over_lengths(dome, when) for when in (0.5, 0.3)]
    samples = [
        multinomial(READ, MISREAD.T @ line),
        multinomial(READ[[3, 4, 5]], np.array([read[0] + read[1], *read[2:]])),
        multinomial(MEASURED, keys[0].T @ line),
        multinomial(MEASURED[::2], keys[1].T @ followed),
    ]
    found = components(fleets, p)
    by_fleet = [found["catch"][rows].sum() for rows in fleets.catches.rows]
    assert_allclose(by_fleet, list(map(np.sum, catch)), 1e-5)
    means = jax.jit(lambda m, p: m.expected(p, m.population.stock(p)))(fleets.bare(), p)
    assert_allclose(np.exp(means.log_index), expected, 1e-5)
    assert_allclose(found["compositions"].sum(1), samples, 1e-5)

    # What the later analyses take is the sum of the fleets.
    history = jax.jit(type(fleets).history)(fleets.bare(), p)
    assert_allclose(history.fishing.T, each.sum(0), 1e-5)
    weight = (trawl * 1.1 * WEIGHT + seine * WEIGHT).sum(0) + landed
    assert_allclose(((trawl + line + seine) * history.biology.catch_weight.T).sum(0), weight, 1e-5)


@pytest.mark.parametrize("scatter", [{"cv": 0.15}, {"sd": 2.0}, {"log_sd": 0.1}])
def test_the_quadrature_of_lengths_has_the_moments_of_growth(scatter):
    sizes = Sizes({"Linf": 60, "K": 0.4, "t0": -0.3} | scatter, 3.0)
    lengths, mean = sizes.lengths(AGES, Gear("length_logistic")), sizes.means(AGES, "")[:, 0]
    law = stats.norm(mean, scatter.get("sd", 0.15 * mean))
    law = stats.lognorm(0.1, scale=mean) if "log_sd" in scatter else law
    chances = np.exp(lengths.log_chances)
    assert_allclose([chances @ lengths.nodes**k for k in (1, 2)], [law.mean(), law.moment(2)], 1e-7)


@pytest.mark.parametrize("base", [AT_AGE, SAMPLED], ids=["at age", "sampled"])
def test_one_fleet_and_exact_ages_give_the_plain_density(base):
    plain = catch_at_age(**base)
    model = catch_at_age(**base | {"catch": {"all": base["catch"]}}, ageing_error=np.eye(4))
    params = somewhere(plain)
    jax.tree.map(assert_allclose, somewhere(model), params)
    jax.tree.map(assert_allclose, components(model, params), components(plain, params))


def test_each_fleet_walks_as_one_alone_would():
    options = AT_AGE | {"state_space": True}
    alone = catch_at_age(**options)
    both = catch_at_age(**options | {"catch": {"a": CATCH, "b": CATCH * (YEARS > 2002)}})
    params, population = somewhere(both), both.population
    names = ("log_fishing", "initial_fishing", "fishing_sd", "fishing_rho", "selectivity")
    walks = components(both, params)["log_fishing"]
    for fleet in range(2):
        own = params | {name: params[name][fleet] for name in (*names, "catch_sd")}
        assert_allclose(walks[fleet], components(alone, own)["log_fishing"])
    random = np.random.default_rng(2)
    noise = {k: random.normal(size=v.shape) for k, v in params.items() if k.startswith("log_")}

    @jax.jit
    def recovered(params, noise):
        params = population.unfold(params, noise)
        return population.errors(params, population.stock(params)), population.fleet_fishing(params)

    errors, (_, late) = jax.device_get(recovered(params, noise))
    for key, (value, sd) in errors.items():
        assert_allclose(value / sd, noise[key], atol=1e-9)
    assert late[:2].max() < 1e-8 < 1e-3 < late[2:].min()


def test_a_series_without_data_lends_no_catchability():
    survey = pd.concat([SURVEY, 0.5 * CATCH.loc[[4]]])
    options = AT_AGE | {"ageing_error": MISREAD, "source_weights": {"trawl age 4": 0}}
    model = catch_at_age(**options | {"indices": {"trawl": survey}})
    params, short = somewhere(model), catch_at_age(**AT_AGE, ageing_error=MISREAD)
    assert total(model, params) == pytest.approx(total(short, params | {"q": params["q"][:2]}))


def test_an_sd_gives_rounded_normal_readings():
    def matrix(error):
        return catch_at_age(**AT_AGE, ageing_error={"catch": error}).catches.misread[0]

    sds = np.array([0, 0.3, 0.6, 1])
    readings = AGES + sds * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
    shares = (readings.round().clip(2, 5)[..., None] == AGES).mean(0)
    assert_allclose(matrix(sds), shares, atol=1e-4)
    assert_allclose(matrix(pd.DataFrame({"age": AGES, "sd": sds})[::-1]), matrix(sds))
    shuffled = pd.DataFrame(MISREAD, AGES, AGES).iloc[[2, 0, 3, 1], ::-1]
    assert_allclose(matrix(shuffled), MISREAD)
    assert "scaled to sum to 1" in repr(catch_at_age(**AT_AGE, ageing_error=0.999 * MISREAD))


def test_its_tables_rebuild_it_in_any_order(fleets):
    params, indices = somewhere(fleets), dict.fromkeys(("index_kind", "index_ages"))
    again = catch_at_age(**FLEETS | fleets.data() | indices)
    assert total(again, params) == pytest.approx(total(fleets, params))
    long = catch_at_age(**FLEETS | {"catch": fleets.to_frame()[::-1]})
    order = [fleets.info.details.fleets.index(name) for name in long.info.details.fleets]
    assert order != [0, 1, 2]
    moved = params | {name: params[name][order] for name in ("fishing", "catch_sd")}
    assert total(long, moved) == pytest.approx(total(fleets, params))


def test_what_no_data_depend_on_is_held(fleets):
    parameters = fleets.parameters()
    assert parameters["fishing"].fixed.sum(1).tolist() == [0, 0, 2]
    assert parameters["selectivity"].fixed.tolist() == [[False, True]]  # which sets the scale
    late = {"catch": {"a": CATCH, "b": CATCH * (YEARS > 2007)}}
    peeled = catch_at_age(**AT_AGE | late).peeled(2)[0].parameters()
    assert (
        peeled["catch_sd"].fixed.tolist() == peeled["selectivity"].fixed.all(1).tolist() == [0, 1]
    )


def test_a_fleet_can_share_a_curve():
    options = AT_AGE | {"catch": {"other": TOTALS, "seine": SEINE}}
    assert "other catch has no ages or lengths" in repr(catch_at_age(**options))
    model = catch_at_age(**options, selectivity={"other": "seine"})
    assert "no ages or lengths" not in repr(model)
    assert model.parameters()["selectivity"].labels == ["seine age 2", "seine age 3"]
    other, seine = (np.asarray(f[-1]) for f in model.population.fleet_fishing(somewhere(model)))
    assert_allclose(other / other.sum(), seine / seine.sum())


def with_fleet(**catches):
    return {"catch": FLEETS["catch"] | catches}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (with_fleet(line=TOTALS[1:]), "of 'line' has years 2002-2009.*0 where a fleet did not"),
        (with_fleet(seine=CATCH[:3]), "of 'seine' has ages 2-4.*the same ages"),
        (with_fleet(line=TOTALS.assign(catch=-1)), "Fleet 'line'.*row 0.*negative"),
        (with_fleet(line=TOTALS.mask(TOTALS["catch"][3] == TOTALS)), "'line'.*no catch for 2004"),
        (with_fleet(cpue=TOTALS), "An index is called 'cpue', as a fleet"),
        (with_fleet(flat=TOTALS), "A fleet is called 'flat'"),
        ({"catch": {}}, "catch has no fleet"),
        ({"age_compositions": READ}, "say which each composition samples"),
        ({"age_compositions": {"trawl": READ}}, "'trawl' is by age already"),
        ({"age_compositions": {"lines": READ}}, "Did you mean 'line'"),
        ({"selectivity": {"trawls": "dome"}}, "no fleet 'trawls'. Did you mean 'trawl'"),
        ({"selectivity": {"trawl": "line", "line": "trawl"}}, "selectivity cannot be 'line'"),
        ({"selectivity": {"trawl": "seine"}}, "only some of them catch age 4-5"),
        ({"catch_weight": {"lines": 1}}, "catch_weight: there is no fleet 'lines'"),
        ({"catch_weight": {"line": 0}}, "line catch_weight, age 2 in 2001.*no age has a weight"),
        ({"catch_sd": {"line": 0}}, "catch_sd must be a number above zero"),
        ({"source_weights": {"line catch": 0}}, "'line'.*a positive weight"),
        ({"index_selectivity": {"cpue": "fishery"}}, "index_selectivity of one: trawl, line"),
        ({"index_selectivity": {"survey": "trawl"}}, "'survey age 2' is by age with ageing error"),
        ({"growth": None}, "Selectivity by length needs growth"),
        ({"ageing_error": MISREAD.T}, "row 3: .* must sum to 1, not 1.1.*transpose"),
        ({"ageing_error": 10 * MISREAD}, "row 2: .*Divide each row"),
        ({"ageing_error": MISREAD[:3, :3]}, r"shape \(3, 3\), but there are 4 ages"),
        ({"ageing_error": pd.DataFrame(MISREAD)}, "rows are ages 0, 1, 2, 3, but .* 2-5"),
        ({"ageing_error": np.where(MISREAD, MISREAD, np.nan)}, "row 4, column '2': it is empty"),
        ({"ageing_error": np.eye(4)[[0, 1, 2, 2]]}, "column '5': no fish is ever read"),
        ({"ageing_error": [0.1, -0.2, 0.3, 0.4]}, "age 3: the ageing error is negative"),
        ({"ageing_error": {"cpue": 0.5}}, "there are no ages from 'cpue'"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(ej.EcojaxError, match=message):
        catch_at_age(**FLEETS | change)


def test_ageing_error_needs_ages():
    with pytest.raises(ej.EcojaxError, match="none is misread"):
        catch_at_age(**SAMPLED | {"age_compositions": None}, ages=(0, 3), ageing_error=0.5)
