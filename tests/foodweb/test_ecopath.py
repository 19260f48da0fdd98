import numpy as np
import pandas as pd
import pytest

from ecojax import EcojaxError, foodweb

LIVING = ["seal", "cod", "sprat", "zooplankton", "algae"]


def test_balance_by_hand(web):
    cod = web.table.loc["cod"]
    assert cod["EE"] == pytest.approx((0.4 * 1.2 + 0.05 * 8 + 0.5) / 1.8)
    assert cod["F"] + cod["M2"] + cod["M0"] == pytest.approx(0.9)
    assert cod["respiration"] == pytest.approx(8 * 0.8 - 1.8)
    assert cod["TL"] == pytest.approx((1 + 0.55 * 3 + 0.4 * 2) / 0.95)
    assert web.table.loc["seal", "TL"] == pytest.approx(1 + (0.4 * cod["TL"] + 0.5 * 3) / 0.9)
    assert web.mortality.loc["cod", "seal"] == pytest.approx(0.24)
    assert web.flows.loc["cod", "trawlers"] == pytest.approx(0.5)


def test_what_enters_the_web_leaves_it(groups, diet):
    groups.loc["sprat", "BA"] = 0.3
    groups.loc["mud", ["type", "detritus input"]] = "detritus", 7.0
    groups["fate detritus"] = [0.6] * 5 + [0, 0]
    groups["fate mud"] = [0.4] * 5 + [1, 0]
    table = foodweb.ecopath(groups, diet).table
    entering = 20 * 50 + 0.1 * 1.2 + 7
    buried = table.loc["mud", "M0"] * table.loc["mud", "B"]
    assert table["respiration"].sum() + 1.404 + 0.3 + buried == pytest.approx(entering)


@pytest.mark.parametrize("seed", range(20))
def test_any_mix_of_unknowns_is_recovered(web, groups, diet, seed):
    generator, truth = np.random.default_rng(seed), web.table
    groups["EE"], groups["PQ"] = truth["EE"], np.nan
    for name in LIVING:
        groups.loc[name, generator.choice(["B", "PB", "EE"])] = np.nan
        if name != "algae" and generator.random() < 0.5:
            groups.loc[name, ["QB", "PQ"]] = np.nan, truth.loc[name, "GE"]
    pd.testing.assert_frame_equal(foodweb.ecopath(groups, diet).table, truth, rtol=1e-10)


@pytest.mark.parametrize("also", [[], ["B"]])
def test_qb_follows_from_a_fully_known_prey(web, groups, diet, also):
    groups["EE"] = web.table["EE"]
    groups.loc["cod", ["QB", *also]] = np.nan
    pd.testing.assert_frame_equal(foodweb.ecopath(groups, diet).table, web.table, rtol=1e-10)


def test_layouts_agree(web, groups, diet, tmp_path):
    links = diet.stack().dropna().rename_axis(["Prey", "Predator"]).rename("proportion")
    groups.iloc[::-1].rename(columns={"PB": "P/B", "B": "Biomass"}).to_csv(tmp_path / "groups.csv")
    table = foodweb.ecopath(tmp_path / "groups.csv", links.reset_index()).table
    pd.testing.assert_frame_equal(table.loc[web.table.index], web.table)


def test_a_web_needs_no_detritus_or_fleet(groups, diet):
    diet.loc["algae", "zooplankton"] = 1
    web = foodweb.ecopath(groups.iloc[:5, :5], diet.drop("detritus"))
    assert web.table.loc["algae", "EE"] == pytest.approx(0.6)
    np.testing.assert_allclose(foodweb.ecosim(web, years=1).relative_biomass, 1)


def test_unbalanced_web_names_the_group_and_its_predators(groups, diet):
    groups.loc["seal", "B"] = 0.4
    web = foodweb.ecopath(groups, diet)
    assert web.unbalanced == ("cod",)
    assert "cod has EE = 1.567" in repr(web)
    assert "seal (68%), trawlers (18%), cod (14%)" in web.message
    with pytest.raises(EcojaxError, match="cod has EE"):
        foodweb.ecosim(web, years=1)


@pytest.mark.parametrize(
    ("group", "changes", "message"),
    [
        ("cod", {"B": np.nan}, "row cod: .*underdetermined. cod lacks both B and EE"),
        ("cod", {"QB": np.nan}, "cod lacks QB"),
        ("cod", {"B": np.nan, "PB": np.nan}, "cod lacks both B and PB"),
        ("cod", {"EE": 0.2}, "cod has EE = 0.2, but .* imply 0.7667"),
        ("cod", {"B": np.nan, "EE": 0.1}, "no positive B for cod"),
        ("cod", {"PB": -1}, "column 'PB': cod has -1, but it cannot be negative"),
        ("sprat", {"landings trawlers": -1}, "sprat has -1"),
        ("cod", {"EE": 80}, "cannot exceed 1"),
        ("cod", {"B": 0}, "must be above zero"),
        ("cod", {"type": "fish"}, "type of cod cannot be 'fish'"),
        ("algae", {"QB": 3}, "only consumers eat"),
        ("cod", {"fate detritus": 1.5}, "cannot exceed 1"),
        ("cod", {"fate mud": 1}, "no detritus pool 'mud'"),
        ("cod", {"landings seal": 1}, "'seal' is a group"),
    ],
)
def test_bad_groups_are_named(groups, diet, group, changes, message):
    for column, value in changes.items():
        groups.loc[group, column] = value
    with pytest.raises(EcojaxError, match=message):
        foodweb.ecopath(groups, diet)


@pytest.mark.parametrize(
    ("prey", "predator", "share", "message"),
    [
        ("sprat", "cod", 0.45, r"do not sum to 1: cod \(0.9\)"),
        ("spratt", "cod", 0, "no group 'spratt'. Did you mean 'sprat'"),
        ("sprat", "shark", 1, "no group 'shark'"),
        ("sprat", "cod", -0.1, "sprat in the diet of cod is negative"),
        ("detritus", "algae", 1, "only consumers have a diet"),
    ],
)
def test_bad_diets_are_named(groups, diet, prey, predator, share, message):
    diet.loc[prey, predator] = share
    with pytest.raises(EcojaxError, match=message):
        foodweb.ecopath(groups, diet)


def test_groups_that_eat_only_themselves_are_refused(groups, diet):
    diet["seal"] = 0.0
    diet.loc["seal", "seal"] = 1
    with pytest.raises(EcojaxError, match="seal eat only one another"):
        foodweb.ecopath(groups, diet)


def test_rescaled_diets_are_noted(web, groups, diet):
    rescaled = foodweb.ecopath(groups, 100 * diet, rescale_diets=True)
    pd.testing.assert_frame_equal(rescaled.table, web.table)
    assert "rescaled to sum to 1: seal (100)" in rescaled.notes[-1]


def test_stanzas_match_a_sum_over_ages(split):
    table, age = foodweb.ecopath(**split).table, np.arange(600)
    weight = (1 - np.exp(-0.3 * age / 12)) ** 3
    alive = np.exp(-(2 * np.minimum(age, 18) + 0.9 * np.maximum(age - 18, 0)) / 12)
    mass, food = alive * weight, alive * weight ** (2 / 3)
    young = table.loc["young cod"]
    assert young["B"] == pytest.approx(2 * mass[:18].sum() / mass[18:].sum(), rel=1e-3)
    assert young["B"] * young["QB"] == pytest.approx(
        8 * food[:18].sum() / food[18:].sum(), rel=1e-3
    )


@pytest.mark.parametrize("last", [0, 40, 9999])
def test_the_oldest_stanza_outlives_a_placeholder_for_its_last_age(split, last):
    web = foodweb.ecopath(**split | {"stanzas": split["stanzas"].assign(last=[17, last])})
    pd.testing.assert_frame_equal(web.table, foodweb.ecopath(**split).table)
    assert any(f"not {last}." in note for note in web.notes)


def test_a_shrinking_species_keeps_its_old_ages(split):
    species = split["stanza_groups"].assign(BAB=-0.7)
    table, age = foodweb.ecopath(**split | {"stanza_groups": species}).table, np.arange(3000)
    alive = np.exp(-(1.3 * np.minimum(age, 18) + 0.2 * np.maximum(age - 18, 0)) / 12)
    mass = alive * (1 - np.exp(-0.3 * age / 12)) ** 3
    expected = 2 * mass[:18].sum() / mass[18:].sum()
    assert table.loc["young cod", "B"] == pytest.approx(expected, rel=1e-3)


def test_a_misspelt_growth_column_is_reported(split):
    species = split["stanza_groups"].assign(RecPowr=0.5)
    web = foodweb.ecopath(**split | {"stanza_groups": species})
    assert any("'RecPowr' is not read" in note for note in web.notes)


@pytest.mark.parametrize(
    ("table", "column", "values", "message"),
    [
        ("stanzas", "last", [11, 200], "must begin at 12"),
        ("stanzas", "leading", [1, 1], "exactly one stanza of Cod"),
        ("stanzas", "Z", [-1, 1], "young cod a total mortality"),
        ("stanza_groups", "Wmat", 0.99, "Cod never reaches Wmat"),
        ("stanza_groups", "K", -1, "Cod has -1"),
    ],
)
def test_bad_stanzas_are_named(split, table, column, values, message):
    split[table][column] = values
    with pytest.raises(EcojaxError, match=message):
        foodweb.ecopath(**split)


def test_figures_show_every_group(web):
    assert {text.get_text() for text in web.plot().axes[0].texts} == set(web.table.index)
    np.testing.assert_array_equal(web.plot("impacts").axes[0].images[0].get_array(), web.impacts)
