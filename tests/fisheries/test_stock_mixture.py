"""Stock mixtures, against SciPy's distributions, enumeration and counts of known fish."""

from collections import Counter
from itertools import product

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ecojax as ej
from ecojax.fisheries import stock_mixture
from ecojax.fisheries.stock_mixture.likelihood import baseline_covariance

RNG, STOCKS, LOCI = np.random.default_rng(0), ["east", "north", "west"], ["u", "v", "w", "x"]
FREQUENCIES = RNG.dirichlet(np.full(4, 0.7), (3, 4))


def typed(stocks):
    rows = [[RNG.choice(4, 2, p=own) + 101 for own in FREQUENCIES[stock]] for stock in stocks]
    return pd.DataFrame([[f"{a}/{b}" for a, b in row] for row in rows], columns=LOCI)


BASELINE = typed(np.repeat(range(3), 25)).assign(stock=np.repeat(STOCKS, 25))
BASELINE["region"] = np.repeat(["sea", "sea", "bay"], 25)
CATCH = typed(np.repeat(range(3), [50, 30, 20]))
CATCH.loc[0, "u"], CATCH.loc[1, "v"], CATCH.loc[2, "w"] = None, "101/999", "102/"
CATCH.loc[3] = None


def chances_by_hand(catch=CATCH):
    """f_k(x), by the Dirichlet-multinomial."""
    found = np.ones((len(catch), 3))
    for locus, (k, stock) in product(LOCI, enumerate(STOCKS)):
        alleles = sorted(
            set("/".join([*BASELINE[locus], *catch[locus].dropna()]).split("/")) - {""}
        )
        seen = Counter("/".join(BASELINE[locus][BASELINE["stock"] == stock]).split("/"))
        weights = [seen[allele] + 1 / len(alleles) for allele in alleles]
        for row, text in catch[locus].dropna().items():
            copies = [text.split("/").count(allele) for allele in alleles]
            found[row, k] *= stats.dirichlet_multinomial.pmf(copies, weights, sum(copies))
    return found


@pytest.fixture(scope="module")
def chances():
    return chances_by_hand()


@pytest.fixture(scope="module")
def fit():
    return ej.fit(stock_mixture(CATCH, BASELINE, groups="region"))


def test_the_likelihood_is_the_product_over_fish_of_the_sum_over_stocks(fit, chances):
    shares = fit.predict("share")["estimate"].to_numpy()
    assert fit.converged
    assert fit.loglik == pytest.approx(np.log(chances @ shares).sum())
    assert_allclose((chances.T / (chances @ shares)).mean(1), 1, rtol=1e-6)  # the maximum
    assert (abs(shares - [0.5, 0.3, 0.2]) < 3 * fit.predict("share")["se"]).all()
    assert fit.predict("group_share").loc["sea", "estimate"] == pytest.approx(shares[:2].sum())
    for note in ("1 copies, in row 1", "5 of 400 genotypes are missing", "nothing: row 3"):
        assert any(note in text for text in fit.model.info.notes)


def test_each_fishs_origin_follows_bayes_rule(fit, chances):
    joint = chances * fit.predict("share")["estimate"].to_numpy()
    expected = joint / joint.sum(1, keepdims=True)
    assert_allclose(fit.predict()["estimate"], expected.ravel())
    assert fit.predict("assignment")["stock"].tolist() == [STOCKS[k] for k in expected.argmax(1)]
    # One allele that the baseline lacks is like another.
    again = fit.predict(CATCH.replace("101/999", "101/777").assign(fish=CATCH.index + 500))
    assert_allclose(again["estimate"], expected.ravel())
    assert again["fish"].iloc[-1] == "599"


def test_the_baselines_error_is_the_covariance_of_pairs_of_fish(fit):
    """Each fish moves the refitted shares through its chances, and two share the frequencies."""
    model, shares = fit.model, fit.predict("share")["estimate"].to_numpy()
    chances, weights = np.exp(model.log_chances), model.weights

    def refitted(fish, stock, step):
        moved = chances.copy()
        moved[fish, stock] *= np.exp(step)
        return optimize.root(lambda p: (moved.T / (moved @ p)).mean(1) - 1, shares, tol=1e-13).x[0]

    copies, expected = (model.genotypes[..., None] == np.arange(5)).sum(2), 0
    for stock in range(3):
        moves = [(refitted(f, stock, 1e-4) - refitted(f, stock, -1e-4)) / 2e-4 for f in range(100)]
        for locus, own in enumerate(weights[stock]):
            prior, seen = stats.dirichlet(own[own > 0]), copies[:, locus, own > 0]
            pairs = seen / prior.mean() @ prior.cov() @ (seen / prior.mean()).T
            expected += moves @ (pairs - np.diag(np.diag(pairs))) @ moves
    origins = chances * shares / (chances @ shares)[:, None]
    found = jax.jit(baseline_covariance)(model.genotypes, weights, origins, shares, np.eye(3))
    assert found[0, 0] == pytest.approx(expected, rel=1e-4)
    given = fit.delta(lambda model, params: model.shares(params))["se"].iloc[0]
    assert expected > 0
    assert fit.derived["se"].iloc[0] ** 2 == pytest.approx(given**2 + expected, rel=1e-5)


def test_every_layout_gives_the_same_chances(fit, tmp_path):
    def split(table, first, second):
        parts = {}
        for locus in LOCI:
            halves = table[locus].str.split("/", expand=True).replace("", None)
            parts |= {locus + first: halves[0], locus + second: halves[1]}
        return table.drop(columns=LOCI).assign(**parts)

    split(CATCH, "", ".1").fillna("0").to_csv(tmp_path / "catch.csv", index=False)
    long = BASELINE.melt("stock", LOCI, "locus", "allele")
    counted = long.assign(allele=long["allele"].str.split("/")).explode("allele").value_counts()
    for catch, baseline, options in (
        (tmp_path / "catch.csv", split(BASELINE, "_1", "_2"), {"missing": "0"}),
        (split(CATCH, "a", "b"), counted.reset_index(), {}),
        (fit.model.to_frame(), BASELINE, {}),
    ):
        assert_allclose(
            stock_mixture(catch, baseline, **options).log_chances, fit.model.log_chances
        )


def test_simulated_genotypes_have_the_stated_chances():
    baseline = pd.DataFrame({"stock": list("pqq"), "snp": ["AA", "AG", "GG"], "mt": list("hhk")})
    plan = stock_mixture(pd.DataFrame({"fish": [1]}), baseline, haploid=["mt"], planned=True)
    with pytest.raises(ej.EcojaxError, match="planned"):
        ej.fit(plan)
    params, keys = {"ratio": np.array([3.0])}, jax.random.split(jax.random.key(0), 20_000)
    drawn = jax.jit(jax.vmap(lambda key: plan.bare().simulate(params, key).genotypes[0]))(keys)
    kinds, counts = np.unique(np.sort(drawn)[..., ::-1], axis=0, return_counts=True)
    every = plan.with_observations({"genotypes": kinds})
    expected = np.exp(every.log_chances) @ [0.25, 0.75]
    assert expected.sum() == pytest.approx(1)
    assert stats.chisquare(counts, 20_000 * expected).pvalue > 0.01


@pytest.fixture(scope="module")
def marked():
    """Each stock has an allele of its own, so the fish can be counted. None is from the west."""
    genotypes = [dict.fromkeys(LOCI, f"{k}/{k}") for k in (1, 2, 3)]
    baseline = pd.DataFrame(genotypes).assign(stock=STOCKS).loc[np.repeat(range(3), 25)]
    return stock_mixture(pd.DataFrame(genotypes).loc[np.repeat([0, 1], [70, 30])], baseline)


def test_a_share_at_zero_is_named_and_has_an_upper_limit(marked):
    fit = ej.fit(marked)
    assert (fit.status, fit.boundary) == ("boundary", ("ratio:west",))
    assert "The share is zero for west" in fit.message
    shares = fit.predict("share")
    assert_allclose(shares["estimate"], [0.7, 0.3, 0], atol=1e-6)
    assert_allclose(shares["se"], [np.sqrt(0.0021), np.sqrt(0.0021), np.nan], rtol=1e-4)
    upper = -np.expm1(-stats.chi2.ppf(0.95, 1) / 200)
    assert_allclose(list(fit.profile("share[west]")), [0, upper], atol=1e-5)
    assigned = fit.predict("assignment")
    assert_allclose(assigned[["estimate", "lower", "upper"]], 1)
    assert ej.fit(marked, fixed={"ratio:west": 0}).se["ratio:north"] == pytest.approx(
        fit.se["ratio:north"], rel=1e-4
    )


@pytest.mark.slow
def test_the_posterior_of_known_fish_is_dirichlet(marked):
    shares = ej.sample(marked, seed=0, chains=1, draws=4000).predict("share")
    counts = np.array([70, 30, 0]) + 1 / 3
    exact = stats.beta(counts, 101 - counts)
    assert_allclose(shares["estimate"], exact.mean(), atol=0.004)
    assert_allclose(shares["upper"], exact.ppf(0.975), rtol=0.15)
    assert_allclose(shares["se"], exact.std(), rtol=0.12)


def test_stocks_that_are_alike_are_known_only_together():
    twins = pd.concat([BASELINE[:25], BASELINE[:25].assign(stock="north"), BASELINE[50:]])
    fit = ej.fit(stock_mixture(CATCH, twins, groups="region"))
    merged = ej.fit(stock_mixture(CATCH, twins[twins["stock"] != "north"]))
    assert fit.status == "not identified"
    assert "cannot tell some stocks apart" in fit.message
    sea, east = fit.derived.loc["group_share[sea]"], merged.derived.loc["share[east]"]
    assert sea["estimate"] == pytest.approx(east["estimate"], abs=1e-5)
    assert sea["se"] == pytest.approx(east["se"], rel=0.1)


def changed(table, column, value):
    return table.assign(**{column: table[column].mask(table.index == 7, value)})


@pytest.mark.parametrize(
    ("catch", "baseline", "options", "message"),
    [
        (changed(CATCH, "u", "101"), BASELINE, {}, "row 7, column 'u'.*not a genotype.*120/124"),
        (changed(CATCH, "u", "0/0"), BASELINE, {}, "row 7, column 'u'.*missing='0'"),
        (CATCH.assign(x="1/2"), BASELINE, {}, "row 0, column 'x'.*lacks most.*alike"),
        (CATCH, changed(BASELINE, "stock", None), {}, "row 7, column 'stock'.*Fill it in"),
        (CATCH, changed(BASELINE, "region", "bay"), {"groups": "region"}, "row 7.*one group"),
        (CATCH, BASELINE[:25], {}, "two stocks or more"),
        (CATCH, BASELINE, {"loci": ["u", "y"]}, "no locus 'y'"),
        (CATCH.add_prefix("L"), BASELINE, {}, "Name them alike"),
        (CATCH, BASELINE, {"reference": "eastt"}, "Did you mean 'east'"),
        (CATCH, BASELINE[:50].assign(locus="u", allele=1, count=0.5), {}, "row 0.*Multiply"),
    ],
)
def test_bad_input_names_its_place_and_remedy(catch, baseline, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        stock_mixture(catch, baseline, **options)
