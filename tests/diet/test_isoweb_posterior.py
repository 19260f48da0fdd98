"""Posteriors and Bayes factors of webs so small that quadrature gives the truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ecojax as ej

MEANS = pd.DataFrame(
    {"d13C": [-28.0, -18, -23, -21.5], "d15N": [1.0, 2, 4, 5.8]},
    pd.Index(["litter", "algae", "moss", "snail"], name="species"),
)
DATA = MEANS.assign(d13C_sd=0.5, d15N_sd=0.5, n=4)
SD, ENRICHMENT_SD = 0.5, 0.8
# A second consumer without samples keeps every source in both webs, and says nothing.
DIETS = {"litter": ["litter", "algae"], "moss": ["moss", "algae"]}


def sampled(prey, data=DATA, **options):
    links = [("snail", name) for name in prey] + [("worm", name) for name in MEANS.index[:3]]
    web = pd.DataFrame(links, columns=["consumer", "prey"])
    fixed = {"sd": SD, "enrichment_sd": ENRICHMENT_SD}
    return ej.sample(ej.diet.isoweb(data, web, residual="pooled"), **{"fixed": fixed} | options)


@pytest.fixture(scope="module")
def posteriors():
    return {label: sampled(prey) for label, prey in DIETS.items()}


def quadrature(prey):
    """The first prey's share on a grid, and the snail's density there given the sources."""
    share = (np.arange(2000) + 0.5) / 2000
    shares, error = np.column_stack([share, 1 - share]), SD**2 / 4
    variance = (shares**2).sum(1, keepdims=True) * (ENRICHMENT_SD**2 + error) + error
    expected = shares @ MEANS.loc[prey].to_numpy() + [0.8, 3.4]
    return share, stats.norm(expected, variance**0.5).pdf(MEANS.loc["snail"].to_numpy()).prod(1)


def test_shares_match_quadrature(posteriors):
    for label, posterior in posteriors.items():
        share, density = quadrature(DIETS[label])
        mean = np.average(share, weights=density)
        found = posterior.predict().loc["snail"].loc[label]
        assert found["estimate"] == pytest.approx(mean, abs=0.01)
        assert found["se"] == pytest.approx(np.cov(share, aweights=density) ** 0.5, rel=0.07)
        assert_allclose(posterior.predict("sources").loc["worm"]["estimate"], 1 / 3, atol=0.02)


def test_bayes_factor_matches_quadrature(posteriors):
    comparison = ej.diet.compare_webs(posteriors)
    evidence = pd.Series({label: quadrature(prey)[1].mean() for label, prey in DIETS.items()})
    table = comparison.table.loc[evidence.index]
    assert 0 < table["error"].max() < 0.03
    gaps = np.abs(table["log_bayes_factor"] - np.log(evidence / evidence.max()))
    assert gaps.max() < 4 * table["error"].max()
    assert_allclose(table["probability"], evidence / evidence.sum(), atol=0.02)
    assert comparison.plot().axes[0].get_yticklabels()[0].get_text() == evidence.idxmax()


def test_unlike_webs_are_not_compared(posteriors):
    first = posteriors["litter"]
    other_data = sampled(DIETS["moss"], DATA.assign(d13C=DATA["d13C"] + 0.1))
    with pytest.raises(ej.EcojaxError, match="different samples"):
        ej.diet.compare_webs({"a": first, "b": other_data})
    other_prior = sampled(DIETS["moss"], fixed={"sd": SD, "enrichment_sd": 2.0})
    with pytest.raises(ej.EcojaxError, match="differ in enrichment_sd"):
        ej.diet.compare_webs({"a": first, "b": other_prior})
    with pytest.raises(ej.EcojaxError, match="two or more webs"):
        ej.diet.compare_webs({"a": first, "b": first.model})
    with pytest.raises(ej.EcojaxError, match="compare_webs"):
        first.loo()


def test_links_without_samples_keep_their_prior_enrichment(posteriors):
    table = posteriors["moss"].predict("enrichment").xs("worm", level="consumer")
    assert_allclose(table["estimate"], np.repeat([0.8, 3.4], 3))
    assert_allclose(table["se"], ENRICHMENT_SD)


def test_figures_show_every_species_and_link(posteriors):
    posterior = posteriors["moss"]
    texts = [text.get_text() for text in posterior.plot().axes[0].texts]
    assert texts == [""] * 5 + [*MEANS.index, "worm"]
    assert posterior.plot(isotopes=["d13C"]).axes[0].get_ylabel() == "Trophic level"
    shares, (axes,) = posterior.predict(), posterior.plot("shares").axes
    labels = [label.get_text() for label in axes.get_yticklabels()]
    assert labels == [f"{prey} in {consumer}" for consumer, prey in shares.index]
    np.testing.assert_allclose(axes.collections[1].get_offsets()[:, 0], shares["estimate"])
    widths = [bar.get_width() for bar in posterior.plot("sources").axes[0].patches]
    assert sum(widths) == pytest.approx(2)
