"""Co-occurrence against enumeration and unmarked."""

import json
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, log_expit, softmax

import ecojax as ej
from tests.likelihoods.support import density_of

NAMES = "bobcat", "coyote", "fox"
STATES = np.array(list(product((0, 1), repeat=3)))
BOTH = np.array([STATES[:, a] * STATES[:, b] for a, b in combinations(range(3), 2)])
FORMULAS = {
    "occupancy": {"*": "~ elev", "coyote": "~ 1"},
    "interaction": {"fox:coyote": "~ elev", "bobcat:fox": "~ 0"},
    "detection": {"fox": "~ wind"},
}
TRUTH = {
    "occupancy[bobcat]": [-0.5, 0.8],
    "occupancy[coyote]": [0.2],
    "occupancy[fox]": [0.4, -0.5],
    "interaction[bobcat:coyote]": [1.0],
    "interaction[coyote:fox]": [-1.0, 0.6],
    "detection[bobcat]": [0.0],
    "detection[coyote]": [0.4],
    "detection[fox]": [0.2, -0.7],
}


def joint(params, elev):
    """Sites by combinations."""

    def line(name):
        return np.polyval(np.array(params.get(name, [0.0]))[::-1], elev)

    own = np.array([line(f"occupancy[{name}]") for name in NAMES])
    pairs = np.array([line(f"interaction[{a}:{b}]") for a, b in combinations(NAMES, 2)])
    return softmax(own.T @ STATES.T + pairs.T @ BOTH, axis=1)


def detection(params, rows, covariate="wind"):
    lines = np.array([[*params[f"detection[{name}]"], 0][:2] for name in sorted(set(rows.species))])
    own = lines[pd.factorize(rows.species, sort=True)[0]]
    return expit(own[:, 0] + own[:, 1] * rows[covariate].fillna(0).to_numpy())


def with_records(params, rows):
    """P(each combination, and the records) at each site."""
    found = joint(params, rows.groupby("site").elev.first().to_numpy())
    made = rows[rows.y.notna() & (rows.wind.notna() | (rows.species != "fox"))]
    for row, chance in zip(made.itertuples(), detection(params, made), strict=True):
        seen = STATES[:, NAMES.index(row.species)] * chance
        found[row.site] *= seen if row.y else 1 - seen
    return found


def variances(fit, function):
    """The delta method, by central differences."""
    ends = np.cumsum([len(one) for one in TRUTH.values()])[:-1]

    def at(step):
        return function(dict(zip(TRUTH, np.split(fit.coef.to_numpy() + step, ends), strict=True)))

    slopes = np.array([at(h) - at(-h) for h in 1e-6 * np.eye(len(fit.coef))]) / 2e-6
    return np.diag(slopes.T @ fit.cov.to_numpy() @ slopes)


@pytest.fixture(scope="module")
def rows():
    """With absent rows, empty cells, and species that were not surveyed at some sites."""
    random, sites = np.random.default_rng(0), 150
    site, species, visit = np.indices((sites, 3, 3)).reshape(3, -1)
    elev = random.normal(size=sites)
    z = STATES[[random.choice(8, p=chances) for chances in joint(TRUTH, elev)]]
    columns = {"site": site, "species": np.array(NAMES)[species], "visit": visit}
    rows = pd.DataFrame(columns | {"elev": elev[site], "wind": random.normal(size=len(site))})
    rows["y"] = z[site, species] * 1.0 * (random.random(len(site)) < detection(TRUTH, rows))
    rows.loc[random.random(len(rows)) < 0.05, "y"] = np.nan
    rows.loc[random.random(len(rows)) < 0.05, "wind"] = np.nan
    return rows[(random.random(len(rows)) > 0.05) & ((site > 9) | (species != site % 3))]


@pytest.fixture(scope="module")
def fit(rows):
    return ej.fit(ej.occupancy.co_occurrence(rows, **FORMULAS))


def test_the_likelihood_equals_enumeration_with_gaps(rows, fit):
    assert density_of(fit.model, TRUTH) == pytest.approx(
        np.log(with_records(TRUTH, rows).sum(1)).sum(), abs=1e-10
    )
    assert fit.converged
    assert fit.loglik == pytest.approx(np.log(with_records(fit.params, rows).sum(1)).sum())
    assert (np.abs(fit.coef - np.concatenate(list(TRUTH.values()))) < 3 * fit.se).all()
    notes = " ".join(fit.model.info.notes)
    lost = (rows.wind.isna() & rows.y.notna() & (rows.species == "fox")).sum()
    assert f"Visits masked because detection lacks 'wind': {lost}, the first in row" in notes
    assert "not surveyed at a site: 1" in notes


def test_predictions_at_the_surveyed_sites(rows, fit):
    def predicted(what):
        return fit.predict(what)["estimate"].unstack().to_numpy()

    before = joint(fit.params, rows.groupby("site").elev.first().to_numpy())
    after = with_records(fit.params, rows)
    after /= after.sum(1, keepdims=True)
    assert_allclose(predicted("occupancy"), before @ STATES)
    assert_allclose(predicted("smoothed"), after @ STATES)
    assert_allclose(fit.derived.filter(like="mean_occ", axis=0).estimate, (before @ STATES).mean(0))
    richness, counts = fit.predict("richness"), STATES.sum(1)
    assert_allclose(richness["estimate"], after @ counts)
    unknown = after @ counts**2 - (after @ counts) ** 2

    def mean(params):
        weights = with_records(params, rows)
        return weights @ counts / weights.sum(1)

    assert_allclose(richness["se"] ** 2, unknown + variances(fit, mean), rtol=1e-6, atol=1e-12)
    seen = rows.query("y == 1 and (wind == wind or species != 'fox')").groupby("site").species
    assert richness["observed"].sub(seen.nunique(), fill_value=0).eq(0).all()
    found = fit.predict("detection")["estimate"]
    assert len(found) == fit.model.info.observations
    own = rows.set_index(["site", "species", "visit"]).loc[found.index].reset_index()
    assert_allclose(found, detection(fit.params, own))


def test_joint_and_conditional_occupancy_at_new_sites(fit):
    elev = np.array([-1.0, 0.5, np.nan])
    new = {"elev": elev}
    assert_allclose(fit.predict("combinations", new)["estimate"], joint(fit.params, elev).ravel())
    ratios = fit.predict("interaction", new)["estimate"].xs("coyote:fox", level="pair")
    assert_allclose(np.log(ratios), np.polyval(fit.params["interaction[coyote:fox]"][::-1], elev))

    def conditional(params):
        chances = joint(params, elev)
        chances = chances * (STATES[:, 1] == 0)
        return (chances @ STATES[:, [0, 2]] / chances.sum(1, keepdims=True)).ravel()

    found = fit.predict("occupancy", new, given={"coyote": False})
    assert found.index.unique("species").tolist() == ["bobcat", "fox"]
    assert_allclose(found["estimate"], conditional(fit.params))
    assert_allclose(found["se"] ** 2, variances(fit, conditional), rtol=1e-6)


def test_a_condition_that_is_all_but_impossible_keeps_its_error(fit):
    found = fit.predict("occupancy", {"elev": [-900.0, 0, 0]}, given={"bobcat": True, "fox": False})
    odds = (
        fit.coef["occupancy[coyote]:Intercept"] + fit.coef["interaction[bobcat:coyote]:Intercept"]
    )
    assert_allclose(found["estimate"], expit(odds))
    assert_allclose(found["se"], found["se"].iloc[1], equal_nan=False)


@pytest.mark.parametrize(
    ("arguments", "given", "words"),
    [
        ((), {"wolf": True}, "given: there is no species 'wolf'"),
        ((), {"fox": "no"}, "'fox' must be True or False"),
        ((), dict.fromkeys(NAMES, True), "names every species"),
        (("detection",), {"fox": True}, "Leave out given"),
        (("richness", {"elev": [0]}), None, "Only surveyed sites"),
        (("occupancy", {"elev": [0], "species": ["fox"]}), None, "'species'.*every species"),
    ],
)
def test_a_prediction_that_means_nothing_is_refused(fit, arguments, given, words):
    with pytest.raises(ej.EcojaxError, match=words):
        fit.predict(*arguments, given=given)


def test_thousands_of_visits_do_not_underflow():
    random = np.random.default_rng(0)
    species, visit = np.indices((2, 2500)).reshape(2, -1)
    y, wind = random.integers(2, size=5000), random.normal(size=5000)
    rows = pd.DataFrame({"site": 1, "species": species, "visit": visit, "y": y, "wind": wind})
    model = ej.occupancy.co_occurrence(rows, detection="~ 0 + wind")
    params = {key: [0.1 * key.startswith("detection")] for key in model.parameters()}
    expected = np.log(1 / 4) + log_expit((2 * y - 1) * 0.1 * wind).sum()
    assert density_of(model, params) == pytest.approx(expected, abs=1e-9)


def test_species_that_are_never_seen_together_are_named(rows):
    coyotes = rows.site.isin(rows.query("species == 'coyote' and y == 1").site)
    apart = rows.assign(y=rows.y.mask(rows.y.notna() & coyotes & (rows.species == "bobcat"), 0))
    fit = ej.fit(ej.occupancy.co_occurrence(apart, **FORMULAS))
    assert not fit.converged
    assert "interaction[bobcat:coyote]:Intercept" in fit.boundary + fit.unidentified
    assert "bobcat and coyote were never seen at the same site" in fit.message


def test_the_carnivores_of_rota_and_others(reference):
    """unmarked stops on a lower peak, where housing matters little to the fox. Both are checked."""
    case = json.loads((reference / "counts" / "carnivores_pairs.json").read_text())
    data, expected = pd.read_csv(reference / "counts" / case["data"][0]), case["expected"]
    model = ej.occupancy.co_occurrence(data, **case["model"])
    fit, theirs = ej.fit(model), list(expected["coef"].values())
    lower = ej.fit(model, start=dict(zip(fit.coef.index, theirs, strict=True)), starts=1)
    assert lower.converged
    assert lower.n_parameters == expected["n_parameters"]
    assert lower.loglik == pytest.approx(expected["loglik"], abs=1e-4)
    assert_allclose(lower.coef, theirs, atol=1e-3)
    assert_allclose(lower.se, list(expected["se"].values()), atol=1e-3)

    # unmarked 1.5.1 from a start near the higher peak, with reltol = 1e-14.
    coef = [-0.633886, -0.012019, -0.536883, 0.009370, -3.249747, 2.120077, 1.349582, -2.403596]
    coef += [0.491369, -2.509556, 1.797496, -1.959994, 2.175227, -2.344696, 1.703064]
    se = [0.253016, 0.011359, 0.237796, 0.004359, 0.357684, 0.320978, 0.350843, 0.381671]
    se += [0.284236, 0.162384, 0.170088, 0.099502, 0.122732, 0.113374, 0.150857]
    assert fit.converged
    assert fit.loglik == pytest.approx(-3008.969035, abs=1e-4)
    assert_allclose(fit.coef, coef, atol=1e-3)
    assert_allclose(fit.se, se, atol=1e-3)


@pytest.mark.slow
def test_the_test_of_fit_finds_an_interaction_that_is_left_out():
    plan = ej.occupancy.co_occurrence_survey(species=["a", "b"], sites=200, visits=3)
    truth = dict(zip(plan.parameters(), [1.0, 1.0, -2.5, 0.5, 0.5], strict=True))
    data = ej.simulate(plan, truth, seed=0).to_frame()
    fit = ej.fit(ej.occupancy.co_occurrence(data, interaction="~ 0"))
    found = fit.goodness_of_fit(replicates=99)
    assert found.table.loc["association", "p"] == 0.01
    assert found.table.loc["histories", "p"] > 0.05
    # With independent species, both statistics have plain forms.
    rates = expit(fit.coef.to_numpy()).reshape(2, 2)
    y = data.sort_values(["species", "site", "visit"]).y.to_numpy().reshape(2, 200, 3)
    chances = rates[0] * (1 - (1 - rates[1]) ** 3)
    expected = 200 * np.outer(*np.column_stack([1 - chances, chances])).ravel()
    observed = np.bincount(([2, 1] @ y.max(2)).astype(int))
    pearson = ((observed - expected) ** 2 / expected).sum()
    assert found.table.loc["association", "chi_square"] == pytest.approx(pearson)
    (psi, p), hits = rates[:, 0], STATES.sum(1)
    expected = 200 * (psi * p**hits * (1 - p) ** (3 - hits) + (1 - psi) * (hits == 0))
    observed = np.bincount((y[0] @ [4, 2, 1]).astype(int), minlength=8)
    pearson = ((observed - expected) ** 2 / expected).sum()
    assert found.species.loc["a", "chi_square"] == pytest.approx(pearson)
    assert len(found.plot().axes) == 2
