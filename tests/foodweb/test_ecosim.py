import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from ecojax import EcojaxError, foodweb
from tests.drawing import assert_line


def solved_apart(web, vulnerability, handling, switching, effort, forcing, dying):
    """The equations written link by link, for an adaptive solver."""
    table, flows = web.table.iloc[:6], web.state.flows
    start, catch = table["B"].to_numpy(), table["catch"].to_numpy()
    efficiency = table["GE"].where(table["type"] == "consumer", 1).to_numpy()
    other = table["M0"].to_numpy() * dying
    links = np.argwhere(flows)

    def rates(_, biomass):
        y, eaten, lost = np.append(biomass / start, 1), np.zeros(6), np.zeros(7)
        for i, j in links:
            v, d, prey = vulnerability[i, j], handling[j], y[i] ** switching
            flow = forcing[j] * flows[i, j] * y[j] * prey * d / (d - 1 + prey) * v / (v - 1 + y[j])
            eaten[j] += flow
            lost[i] += flow
        change = efficiency * eaten - lost[:6] - other * biomass - effort * catch * y[:6]
        change[5] += (other * biomass)[:5].sum() + 0.2 * eaten[:4].sum() + effort * 0.1 * y[1]
        return change

    return solve_ivp(rates, (0, 10), start, "LSODA", rtol=1e-10, atol=1e-12).y[:, -1]


@pytest.mark.parametrize("switching", [1, 1.4])
def test_links_handling_and_forcing_match_an_adaptive_solver(web, switching):
    vulnerability, handling = np.full((7, 6), 3.0), np.full(6, 1000.0)
    vulnerability[:, 1], vulnerability[2, 1], vulnerability[6, 0] = 1.5, 8, 1.2
    vulnerability[:, 4], handling[1] = 2, 1000 if switching == 1 else 3
    run = foodweb.ecosim(
        web,
        years=10,
        effort={"trawlers": 1.5, "hunters": 1.5},
        vulnerability={"sprat>cod": 8, "cod": 1.5, ("Import", "seal"): 1.2, "*": 3},
        handling_time={"cod": handling[1]},
        switching=switching,
        forcing={"algae": 1.1},
        mortality={"sprat": 1.3},
    )
    forcing, dying = [1, 1, 1, 1, 1.1, 1], [1, 1, 1.3, 1, 1, 1]
    expected = solved_apart(web, vulnerability, handling, switching, 1.5, forcing, dying)
    np.testing.assert_allclose(run.biomass.loc[10], expected, rtol=1e-6)


def test_a_link_overrules_its_predator_however_it_is_spelled(web):
    given = {"sprat>cod": 8.0, "cod": 1.5, "SPRAT > Seal": 4, ("cod", "cod"): 5, "*": 3}
    expected = np.full((7, 6), 3.0)
    expected[:, 1], expected[:, 4] = 1.5, 2
    expected[2, 1], expected[2, 0], expected[1, 1] = 8, 4, 5
    found = foodweb.ecosim(web, years=10, vulnerability=given).setup.settings.vulnerability
    np.testing.assert_array_equal(found, expected)


def test_an_unforced_web_stays_put(web):
    run = foodweb.ecosim(web, years=10, vulnerability=5)
    np.testing.assert_allclose(run.relative_biomass, 1, rtol=1e-12)
    np.testing.assert_allclose(run.catch["cod"], 0.5)
    np.testing.assert_allclose(run.fleet_catch.loc[(3, "trawlers", "cod")], [0.4, 0.1])


def test_pools_that_feed_each_other_stay_put_and_accumulation_goes_on(groups, diet):
    groups.loc["mud", ["type", "detritus input"]] = "detritus", 7.0
    groups["fate detritus"], groups["fate mud"] = [0.6] * 5 + [0, 0], [0.3] * 5 + [1, 0]
    still = foodweb.ecosim(foodweb.ecopath(groups, diet), years=1)
    np.testing.assert_allclose(still.relative_biomass, 1, rtol=1e-12)
    groups.loc["seal", "BA"] = 0.001
    growing = foodweb.ecosim(foodweb.ecopath(groups, diet), years=1).biomass["seal"]
    assert 12 * growing.diff().iloc[1] == pytest.approx(0.001, rel=0.01)


def test_ways_to_state_fishing_agree(web, run):
    effort = np.repeat([2, 0.3], 5)
    rows = pd.DataFrame({"year": range(1990, 2000), "type": "effort", "name": "Trawlers"})
    for options in [
        {"effort": {"trawlers": np.repeat(effort, 12)}},
        {"effort": rows[["year"]].assign(trawlers=effort).iloc[::-1], "first_year": 1990},
        {"series": rows.assign(value=effort), "first_year": 1990},
        {"fishing_mortality": {"cod": effort / 4, "trawlers": {"sprat": effort / 8}}},
    ]:
        again = foodweb.ecosim(web, years=10, **options)
        np.testing.assert_allclose(again.biomass, run.biomass, rtol=1e-12)


def test_forced_catch_is_taken_or_the_shortfall_is_noted(web):
    run = foodweb.ecosim(web, years=10, forced_catch={"cod": 0.55, "zooplankton": 2})
    np.testing.assert_allclose(run.catch[["cod", "zooplankton"]] / [0.55, 2], 1, rtol=2e-3)
    assert not run.notes
    assert "take of cod" in foodweb.ecosim(web, years=10, forced_catch={"cod": 5}).notes[0]


def test_seasons_repeat(web):
    cycle = 1 + 0.05 * np.sin(np.arange(12) * np.pi / 6)
    run = foodweb.ecosim(web, years=10, seasonal={"algae": cycle})
    monthly = foodweb.ecosim(web, years=10, forcing={"algae": np.tile(cycle, 10)})
    pd.testing.assert_frame_equal(run.biomass, monthly.biomass)
    assert run.relative_biomass["algae"].std() > 0.01


def test_a_removed_predator_stays_out_and_frees_its_prey(web):
    run = foodweb.ecosim(web, years=10, remove=["seal"], vulnerability={"seal": 1})
    assert (run.biomass["seal"] == 0).all()
    assert run.summary().loc["cod", "ratio"] > 1.1


def test_pieces_equal_the_whole_with_stanzas_and_foraging_time(split):
    web = foodweb.ecopath(**split)
    options = {"foraging_adjustment": 0.5, "effort": {"trawlers": 2}}
    pieces = foodweb.ecosim(web, years=2, **options).extend(2, recruitment={"Cod": 3})
    options["effort"] = {"trawlers": [2, 2, 1, 1]}
    whole = foodweb.ecosim(web, years=4, recruitment={"Cod": {3: 3, 4: 3}}, **options)
    pd.testing.assert_frame_equal(pieces.biomass, whole.biomass, rtol=1e-12)
    pd.testing.assert_frame_equal(pieces.catch, whole.catch, rtol=1e-12)
    assert whole.summary().loc["young cod", "ratio"] > 1.3


def test_foraging_time_settles_where_its_rule_says(web):
    run = foodweb.ecosim(web, years=10, foraging_adjustment={"sprat": 1}, forcing={"algae": 0.9})
    time = run.trajectory.final.foraging_time
    ration = run.summary().loc["sprat", "ratio"], run.trajectory.final.biomass[3]
    eaten = time[2] * 2 / (1 + time[2] * ration[0]) * ration[1] * 1000 / (999 + ration[1])
    assert time[2] == pytest.approx(0.1 + 0.9 * time[2] * (0.75 + 0.25 / eaten), rel=1e-4)
    assert time[2] > 1.01
    np.testing.assert_allclose(np.delete(time, 2), 1)


def test_a_step_too_long_is_refused_or_shortened(groups, diet):
    groups.loc["algae", ["B", "PB"]] = 2.5, 400
    web, options = foodweb.ecopath(groups, diet), {"years": 10, "effort": {"trawlers": 2}}
    with pytest.raises(EcojaxError, match=r"1/48 year is too long.*algae"):
        foodweb.ecosim(web, steps_per_year=48, **options)
    run = foodweb.ecosim(web, **options)
    assert "96 steps a year were needed for algae" in run.notes[0]
    ones, effort = np.ones(6), {"trawlers": 2, "hunters": 2}
    expected = solved_apart(web, np.full((7, 6), 2), 1000 * ones, 1, 2, ones, ones)
    found = foodweb.ecosim(web, years=10, effort=effort).biomass.loc[10]
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_scenarios_are_compared(web, run):
    runs = {"varied": run, "closed": foodweb.ecosim(web, years=10, effort={"trawlers": 0})}
    ratio = runs["closed"].annual_biomass.loc[10] / run.annual_biomass.loc[10]
    comparison = foodweb.compare_scenarios(runs, baseline="varied")
    np.testing.assert_allclose(comparison.biomass["closed"], ratio)
    assert comparison.catch.loc["cod", "closed"] == 0
    line = comparison.plot(["cod"]).axes[0].lines[1]
    np.testing.assert_allclose(line.get_ydata(), runs["closed"].biomass["cod"] / 2)
    for axes, group in zip(run.plot(kind="catch").axes, ["seal", "cod", "sprat"], strict=True):
        assert axes.get_title() == group
        assert_line(axes.lines[0], run.catch.index, run.catch[group])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"effort": {"trawler": 2}}, "no fleet 'trawler'. Did you mean 'trawlers'"),
        ({"effort": {"trawlers": [1, 2]}}, "give one number, 10 .* or 120"),
        ({"effort": {"trawlers": -1}}, "effort of trawlers: .* not negative"),
        ({"effort": {"trawlers": {1990: 2}}}, "set first_year"),
        ({"effort": 2}, "must map names"),
        ({"vulnerability": 0.3}, "0-1 scale"),
        ({"vulnerability": {"cod>sprat": 3}}, "sprat does not eat cod"),
        ({"vulnerability": {"sprat>cod": np.nan}}, "vulnerability of sprat>cod must be a number"),
        ({"seasonal": {"algae": [1, 2]}}, "12 multipliers"),
        ({"recruitment": {"cod": 2}}, "no species with stanzas"),
        ({"steps_per_year": 50}, "multiple of 12"),
    ],
)
def test_bad_scenarios_are_named(web, options, message):
    with pytest.raises(EcojaxError, match=message):
        foodweb.ecosim(web, years=10, **options)
