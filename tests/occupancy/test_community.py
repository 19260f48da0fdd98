"""A community against enumeration, and its recovery from data that NumPy simulates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import ecojax as ej
from tests.likelihoods.support import density_of

SPECIES, SITES, VISITS = 40, 60, 4
FORMULAS = {"occupancy": "~ elev * mass", "detection": "~ wind + (1 | species)"}
TRUTH = {
    "occupancy": [-1.0, 0.4, 0.5, -0.2],
    "occupancy:sd(species)": [0.9, 0.4],
    "detection": [0.0, -0.5],
    "detection:sd(species)": 0.7,
}


class Birds:
    """Elevation is far from centred. Some species were not surveyed at some sites."""

    def __init__(self):
        random = np.random.default_rng(0)
        self.elev, self.mass = random.normal(2, 1.5, SITES), random.normal(size=SPECIES)
        self.wind = random.normal(size=(SITES, SPECIES, VISITS))
        self.params = TRUTH | {
            "occupancy:effect(species)": random.normal(0, [0.9, 0.4], (SPECIES, 2)),
            "detection:effect(species)": random.normal(0, 0.7, SPECIES),
        }
        psi, p = self.chances(self.params)
        self.z = random.random(psi.shape) < psi
        self.y = 1.0 * (self.z[..., None] & (random.random(p.shape) < p))
        self.y[random.random(p.shape) < 0.05] = self.y[random.random(psi.shape) < 0.05] = np.nan
        site, species, visit = cells = tuple(np.indices(p.shape).reshape(3, -1))
        columns = {"site": site, "species": species, "visit": visit, "y": self.y[cells]}
        columns |= {"elev": self.elev[site], "mass": self.mass[species], "wind": self.wind[cells]}
        self.rows = pd.DataFrame(columns).dropna()

    def lines(self, params):
        """Each species' intercept and slope."""
        mean, (level, slope) = params["occupancy"], params["occupancy:effect(species)"].T
        intercepts = mean[0] + mean[2] * self.mass + level - slope * self.elev.mean()
        return intercepts, mean[1] + mean[3] * self.mass + slope

    def chances(self, params):
        (intercepts, slopes), (level, slope) = self.lines(params), params["detection"]
        detection = level + params["detection:effect(species)"][:, None] + slope * self.wind
        return expit(intercepts + slopes * self.elev[:, None]), expit(detection)

    def by_state(self, params):
        """P(absent, and the records) and P(present, and the records)."""
        psi, p = self.chances(params)
        records = np.where(np.isnan(self.y), 1, np.where(self.y == 1, p, 1 - p)).prod(2)
        return (1 - psi) * ~(self.y == 1).any(2), psi * records


@pytest.fixture(scope="module")
def birds():
    return Birds()


@pytest.fixture(scope="module")
def fit(birds):
    return ej.fit(ej.occupancy.community(birds.rows, **FORMULAS))


def test_the_density_equals_enumeration_with_gaps(birds, fit):
    params = birds.params
    expected = np.log(sum(birds.by_state(params))).sum()
    for name in FORMULAS:
        sd = params[f"{name}:sd(species)"]
        expected += stats.norm.logpdf(params[f"{name}:effect(species)"], 0, sd).sum()
    assert density_of(fit.model, params) == pytest.approx(expected, abs=1e-9)


def test_the_community_and_its_species_are_recovered(birds, fit):
    assert fit.converged
    assert fit.factorisation == f"independent blocks, {SPECIES} x 3"
    assert (np.abs(fit.coef - np.hstack(list(TRUTH.values()))) < 2.5 * fit.se).all()
    found = fit.predict("coefficients")
    own = found.loc[["occupancy:Intercept", "occupancy:elev"]]
    assert_allclose(own["estimate"], np.ravel(birds.lines(fit.params)))
    truth = np.ravel(birds.lines(birds.params))
    assert ((own["lower"] < truth) & (truth < own["upper"])).mean() > 0.87
    assert 0.75 < ((own["estimate"] - truth) / own["se"]).std() < 1.25
    assert_allclose(found.loc["detection:wind", "se"], fit.se["detection:wind"])


def test_richness_counts_species_that_were_missed_or_not_surveyed(birds, fit):
    absent, present = birds.by_state(fit.params)
    found, truth = fit.predict("richness"), birds.z.sum(1)
    at_mode = fit.predict("richness", bias_correct=False)
    assert_allclose(at_mode["estimate"], (present / (absent + present)).sum(1))
    assert_allclose(found["observed"], (birds.y == 1).any(2).sum(1))
    assert found["lower"].ge(found["observed"]).all()
    assert ((found["lower"] <= truth) & (truth <= found["upper"])).mean() > 0.9
    assert 0.75 < ((found["estimate"] - truth) / found["se"]).std() < 1.25
    assert abs((found["estimate"] - truth).mean()) < 0.5 < (truth - found["observed"]).mean()


def test_new_sites_take_each_species_own_traits_and_effects(birds, fit):
    elev, (intercepts, slopes) = np.array([0.0, 4.0]), birds.lines(fit.params)
    found = fit.predict("occupancy", {"elev": elev})["estimate"].unstack()
    assert_allclose(found, expit(intercepts + slopes * elev[:, None]))
    with pytest.raises(ej.EcojaxError, match=r"column 'mass'.*Leave it out"):
        fit.predict("occupancy", {"elev": elev, "mass": 1.0})


@pytest.mark.parametrize("formula", ["~ a * b + I(a^2)", "~ 0 + kind + a", "~ a + (a | species)"])
def test_the_variation_does_not_depend_on_the_origin_of_a_covariate(birds, formula):
    def columns(origin):
        site = birds.rows.site
        rows = birds.rows.assign(a=origin + birds.rows.elev, b=site % 7 - origin)
        rows["kind"] = np.array(["bog", "fen", "wood"])[site % 3]
        (term,) = ej.occupancy.community(rows, occupancy=formula).predictors["occupancy"].terms
        assert term.correlated == ("|" in formula)
        return np.array([np.ravel(column) for column in term.columns if column is not None])

    assert_allclose(columns(2000), columns(0), atol=1e-6)


def test_other_groups_join_the_species_effects(birds):
    rows = birds.rows.query("species < 4 and site < 12")
    call = {"data": rows, "occupancy": "~ elev + (1 | site)", "detection": "~ wind + (1 | visit)"}
    ej.kit.Contract("occupancy.community", call).check("sparsity")


@pytest.mark.slow
def test_the_likelihood_and_richness_are_those_of_a_sum_over_a_grid(birds):
    rows = birds.rows.query("species < 12")
    fit = ej.fit(ej.occupancy.community(rows), quadrature=True)
    nodes = np.linspace(-6, 6, 121)
    psi, p = (expit(fit.params[n] + fit.params[f"{n}:sd(species)"] * nodes) for n in FORMULAS)
    weights, total, richness = stats.norm.pdf(nodes) * (nodes[1] - nodes[0]), 0, 0
    for y in birds.y[:, :12].swapaxes(0, 1)[..., None, None]:
        hits, misses = (y == 1).sum(1), (y == 0).sum(1)
        present = psi[:, None] * p**hits * (1 - p) ** misses
        chances = present + (1 - psi[:, None]) * (hits == 0)
        joint = np.outer(weights, weights) * chances.prod(0)
        total += np.log(joint.sum())
        richness += (present / chances * joint).sum((1, 2)) / joint.sum()
    assert fit.loglik == pytest.approx(total, abs=1e-3)
    averaged, at_mode = (
        np.abs(fit.predict("richness", bias_correct=wanted)["estimate"] - richness).max()
        for wanted in (None, False)
    )
    assert averaged < 0.02 < at_mode


@pytest.mark.slow
def test_single_visits_do_not_converge(birds):
    fit = ej.fit(ej.occupancy.community(birds.rows.query("visit == 0 and species < 12")), starts=1)
    assert fit.status == "not identified"
    assert "a miss looks like an absence" in fit.message


@pytest.mark.slow
def test_the_test_of_fit_finds_sites_that_suit_every_species():
    options = {"species": 12, "sites": 40, "visits": 3, "covariates": {"elev": "site"}}
    plan = ej.occupancy.community_survey(**options, occupancy="~ elev + (1 | species)")
    truth = {"occupancy": [0, 1.5], "detection": 0.5}
    truth |= {"occupancy:sd(species)": 1, "detection:sd(species)": 0.8}
    fit = ej.fit(ej.occupancy.community(ej.simulate(plan, truth, seed=0).to_frame()))
    table = fit.goodness_of_fit(replicates=39).table
    assert table.loc["association", "p"] < 0.05 < table.loc["histories", "p"]
    assert table.loc["association", "expected"] == pytest.approx(40, rel=0.15)
