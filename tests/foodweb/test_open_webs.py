"""Migration, mixotrophs, and the flows of a run."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import ecojax as ej
from ecojax import foodweb

MIGRATION = {
    "immigration": {"cod": 0.3, "seal": 0.002},
    "emigration": {"cod": 0.1},
    "emigration rate": {"sprat": 0.2},
}


def migrating(groups, columns=MIGRATION):
    return groups.assign(**{name: pd.Series(values) for name, values in columns.items()})


@pytest.fixture
def open_web(groups, diet):
    groups.loc["zooplankton", "type"] = "0.25"
    return foodweb.ecopath(migrating(groups), diet)


def test_migration_enters_the_balance(groups, diet, web):
    found = foodweb.ecopath(migrating(groups), diet)
    gain = (found.table["EE"] - web.table["EE"])[["seal", "cod", "sprat"]]
    np.testing.assert_allclose(gain, [-0.002 / 0.012, (0.1 - 0.3) / 1.8, 0.2 / 1.6])
    assert found.table.loc["sprat", "emigration"] == pytest.approx(1.6)
    assert not any("not used" in note for note in found.notes)
    assert "immigration" not in web.table


@pytest.mark.parametrize("unknown", ["B", "PB"])
def test_unknowns_are_solved_with_migration_and_mixotrophs(groups, diet, open_web, unknown):
    for name in ("cod", "sprat", "zooplankton", "algae"):
        groups.loc[name, [unknown, "EE"]] = np.nan, open_web.table.loc[name, "EE"]
    found = foodweb.ecopath(migrating(groups), diet)
    pd.testing.assert_frame_equal(found.table, open_web.table)


def test_the_spellings_of_ewe_are_read(groups, diet):
    grid = {
        "Immigration (t/km²/year)": MIGRATION["immigration"],
        "Emigration (t/km²/year)": {"cod": 0.1},
        "Emigration rate (/year)": {"cod": 0.05, "sprat": 0.2},
    }
    ours, theirs = (foodweb.ecopath(migrating(groups, c), diet) for c in (MIGRATION, grid))
    pd.testing.assert_frame_equal(theirs.table, ours.table)


def test_a_mixotroph_eats_only_part_of_its_intake(groups, diet, open_web):
    assert open_web.flows.loc["algae", "zooplankton"] == pytest.approx(600 * 0.75 * 0.8)
    row = open_web.table.loc["zooplankton"]
    assert (row["type"], row["TL"]) == ("mixotroph", pytest.approx(1.75))
    assert len(open_web.plot().axes[0].collections) == 6
    groups.loc["zooplankton", ["type", "autotrophy"]] = "mixotroph", 0.25
    diet["zooplankton"] *= 0.75
    pd.testing.assert_frame_equal(foodweb.ecopath(migrating(groups), diet).table, open_web.table)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"immigration": {"cod": -1}}, "row cod, column 'immigration'.*cannot be negative"),
        ({"emigration": {"detritus": 1}}, "row detritus.*only living groups migrate"),
        ({"emigration": {"cod": 0.1}, "EmigRate": {"cod": 0.1}}, "row cod.*0.05 times.*Keep one"),
        ({"Immig": {"cod": 1}, "immigration": {"cod": 1}}, "repeats 'Immig'"),
        ({"autotrophy": {"cod": 0.5}}, "row cod.*Make its type 'mixotroph'"),
    ],
)
def test_bad_columns_are_named(groups, diet, columns, message):
    with pytest.raises(ej.EcojaxError, match=message):
        foodweb.ecopath(migrating(groups, columns), diet)


def test_a_mixotroph_needs_its_share_and_emigration_is_blamed(groups, diet):
    drained = foodweb.ecopath(migrating(groups, {"emigration": {"cod": 2}}), diet)
    assert "taken by emigration (59%)" in drained.message
    groups.loc["zooplankton", "type"] = "mixotroph"
    with pytest.raises(ej.EcojaxError, match=r"row zooplankton.*column 'autotrophy'"):
        foodweb.ecopath(groups, diet)


def test_a_balanced_web_stays_put_and_eats_as_in_the_balance(open_web):
    run = foodweb.ecosim(open_web, years=3)
    np.testing.assert_allclose(run.relative_biomass, 1, rtol=1e-11)
    table = open_web.table.iloc[:6]
    eaten = table["B"] * table["QB"] * (1 - table["autotrophy"])
    np.testing.assert_allclose(run.consumption.loc[3], eaten, rtol=1e-10)
    np.testing.assert_allclose(run.predation_mortality.loc[3], table["M2"], rtol=1e-10)
    assert run.diets.loc[(2, "seal", "Import"), "share"] == pytest.approx(0.1)


def test_stanzas_that_migrate_drift_no_more_than_others(split):
    moves = {"immigration": {"cod": 0.3, "young cod": 0.05}, "emigration": {"cod": 0.2}}
    webs = [split, split | {"groups": migrating(split["groups"], moves)}]
    still, moving = (foodweb.ecosim(foodweb.ecopath(**w), years=3).relative_biomass for w in webs)
    assert (moving - 1).abs().max().max() < 2 * (still - 1).abs().max().max() < 1e-3


def test_a_removed_group_gets_no_immigrants_and_is_not_eaten(open_web):
    run = foodweb.ecosim(open_web, years=3, remove=["cod"])
    gone = foodweb.ecosim(open_web, years=3, remove=["cod"], steps_per_year=48, initial={"cod": 0})
    pd.testing.assert_frame_equal(run.biomass, gone.biomass)
    assert run.diets.loc[(1, "seal", "cod"), "share"] == 0
    assert run.consumption["cod"].eq(0).all()
    assert run.predation_mortality["cod"].isna().all()


def test_the_run_and_its_flows_solve_the_equations(open_web):
    options = {
        "vulnerability": {"sprat>cod": 6},
        "handling_time": np.inf,
        "effort": {"trawlers": 3},
    }
    run = foodweb.ecosim(open_web, years=3, **options)
    table, crowding = open_web.table.iloc[:6], np.full((6, 6), 2.0)
    crowding[2, 1] = 6
    start, balanced = table["B"].to_numpy(), open_web.state.flows[:-1]
    outside = np.array([0.12, 0, 0, 150, 1000, 0])  # imports, and primary production
    efficiency, faeces = [0.01, 0.225, 0.2, 0.3, 1, 0], np.array([0.2] * 4 + [0, 0])
    fishing, dying = np.array([0.04, 0.75, 0.375, 0, 0, 0]), table["M0"].to_numpy()
    arriving, leaving = np.array([0.002, 0.3, 0, 0, 0, 0]), np.array([0, 0.05, 0.2, 0, 0, 0])

    def rates(_, state):
        biomass, y = state[:6], state[:6] / start
        flows = balanced * y[:, None] * y * crowding / (crowding - 1 + y)
        eaten = flows.sum(0) + outside * 2 * y / (1 + y)
        change = (
            efficiency * eaten - flows.sum(1) + arriving - (dying + fishing + leaving) * biomass
        )
        change[5] += dying[:5] @ biomass[:5] + faeces @ eaten + 0.15 * biomass[1]
        return np.concatenate([change, flows.ravel(), flows.sum(1) / biomass])

    path = solve_ivp(
        rates, (0, 3), np.pad(start, (0, 42)), t_eval=range(4), rtol=1e-10, atol=1e-12
    ).y
    np.testing.assert_allclose(run.biomass.iloc[::12], path[:6].T, rtol=1e-7)
    np.testing.assert_allclose(run.predation_mortality, np.diff(path[42:]).T, rtol=1e-4)
    flows = np.diff(path[6:42]).reshape(6, 6, 3)
    found = run.diets.xs(("cod", "sprat"), level=["predator", "prey"])
    np.testing.assert_allclose(found["consumption"], flows[2, 1], rtol=1e-4)
    np.testing.assert_allclose(found["share"], flows[2, 1] / flows[:, 1].sum(0), rtol=1e-4)


def test_one_vulnerability_leaves_preference_unchanged_and_several_move_it(web):
    options = {"years": 3, "handling_time": np.inf, "effort": {"trawlers": 3, "hunters": 5}}
    run = foodweb.ecosim(web, vulnerability={"seal": 7, "sprat>cod": 9}, **options)
    usual = web.mortality / web.mortality.sum()
    preference = run.diets["preference"].dropna().unstack("year")
    for year in (1, 2, 3):
        np.testing.assert_allclose(preference.loc["seal", year], usual["seal"][["cod", "sprat"]])
    y, crowding = run.relative_biomass.loc[2:, "cod"].to_numpy()[:, None], np.array([2, 9, 2])
    weights = np.trapezoid(y * crowding / (crowding - 1 + y), axis=0)
    expected = usual["cod"][["cod", "sprat", "zooplankton"]] * weights
    np.testing.assert_allclose(preference.loc["cod", 3], expected / expected.sum(), rtol=1e-4)
    assert preference.loc[("cod", "sprat"), 3] < 0.9 * usual.loc["sprat", "cod"]


def test_flows_follow_stanzas_foraging_time_and_forcing(split):
    """A group's change is its production less its predation and its other losses."""
    web = foodweb.ecopath(**split)
    options = {"foraging_adjustment": 0.5, "switching": 1.3, "forcing": {"sprat": [1.1, 0.9]}}
    run = foodweb.ecosim(web, years=2, effort={"trawlers": 2}, **options)
    lost = run.diets["consumption"].xs("sprat", level="prey").groupby("year").sum()
    lost += run.catch["sprat"] + web.table.loc["sprat", "M0"] * run.annual_biomass["sprat"]
    change = np.diff(run.biomass["sprat"].iloc[::12])
    np.testing.assert_allclose(0.2 * run.consumption["sprat"], lost + change, rtol=1e-4)


def test_migration_and_autotrophy_are_inputs(open_web):
    names = ["immigration:cod", "emigration_rate", "autotrophy"]
    slopes = foodweb.sensitivity(open_web, "EE", inputs=names).derivative
    found = slopes["cod"].iloc[0], slopes["sprat"].iloc[1], slopes["algae"].iloc[2]
    np.testing.assert_allclose(found, [-1 / 1.8, 1 / 1.6, -0.48])


def test_diets_are_drawn(open_web):
    run = foodweb.ecosim(open_web, years=3, effort={"trawlers": 3})
    (axes,) = run.plot(["seal"], kind="diet").axes
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["Import", "cod", "sprat"]
    line = run.plot(["sprat"], kind="predation_mortality").axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), run.predation_mortality["sprat"])
    with pytest.raises(ej.EcojaxError, match="no consumer 'algae'"):
        run.plot(["algae"], kind="diet")
