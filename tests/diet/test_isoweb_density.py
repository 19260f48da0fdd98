"""The integrated likelihood against one joint normal of every link and sample."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ecojax as ej
from ecojax.core.runtime import compiled
from ecojax.diet.isoweb.reports import link_moments, mean_moments

# Pike are cannibals, perch and pike eat each other, and snails have no samples.
WEB = pd.DataFrame(
    [
        ("snail", "algae", 1.0, None),
        ("snail", "litter", 2.0, 1.5),
        ("perch", "algae", 0.5, None),
        ("perch", "snail", 3.0, None),
        ("perch", "pike", 1.0, 2.5),
        ("pike", "perch", 1.0, None),
        ("pike", "pike", 1.0, None),
    ],
    columns=["consumer", "prey", "prior", "d15N_enrichment"],
)
SPECIES = ["algae", "litter", "snail", "perch", "pike"]
NITROGEN = np.array([4.0, 1.0, 9.0, 12.0, 11.0])
ISOTOPES = {"d13C": 0.8, "d15N": 3.4}


@pytest.fixture(scope="module")
def data():
    rows, generator = np.repeat(range(5), [3, 4, 1, 5, 3]), np.random.default_rng(0)
    frame = pd.DataFrame({"species": np.array(SPECIES)[rows], "percent N": NITROGEN[rows]})
    frame["d13C"] = generator.normal(np.array([-18, -28, np.nan, -21, -20])[rows], 0.5)
    frame["d15N"] = generator.normal(np.array([1, 2, np.nan, 8, 12])[rows], 0.5)
    frame.loc[9, "d13C"] = np.nan
    return frame


def build(data, **options):
    return ej.diet.isoweb(data, WEB, concentration={"d15N": "percent N"}, **options)


@pytest.fixture(scope="module")
def model(data):
    return build(data)


def some_params(model, seed):
    generator = np.random.default_rng(seed)
    return {
        key: p.start * np.exp(generator.normal(0, 0.3, p.start.shape))
        if p.constraint == "positive"
        else p.start + generator.normal(size=p.start.shape)
        for key, p in model.parameters().items()
    }


@compiled
def evaluate(model, params):
    return {
        "density": model.log_density(params),
        "prior": model.log_prior(params),
        "means": mean_moments(model, params).reshape(2, 2, -1),
        "links": link_moments(model, params).reshape(2, 2, -1),
        **model.derived(params),
    }


def shares_of(params):
    odds = pd.Series(np.exp(np.insert(params["log_ratio"], [0, 1, 3], 0)))
    return (odds / odds.groupby(WEB["consumer"]).transform("sum")).to_numpy()


def linear_map(params, isotope):
    """The species' means as an offset plus a matrix times the enrichments, by iteration."""
    eater, prey = (WEB[column].map(SPECIES.index).to_numpy() for column in ("consumer", "prey"))
    atoms = shares_of(params) * (NITROGEN[prey] if isotope else 1)
    atoms = atoms / np.bincount(eater, atoms)[eater]
    means = np.zeros((5, 8))
    for _ in range(2000):
        mixed = np.zeros((5, 8))
        np.add.at(mixed, eater, atoms[:, None] * (means[prey] + np.eye(7, 8, 1)))
        mixed[:2, 0] = params["source_mean"][isotope]
        means = mixed
    return means[:, 0], means[:, 1:]


@pytest.mark.parametrize("seed", range(3))
def test_density_and_conditionals_match_the_joint_normal(model, data, seed):
    params = some_params(model, seed)
    found, total = jax.device_get(evaluate(model.bare(), params)), 0.0
    sds = dict(zip(model.parameters()["sd"].labels, params["sd"], strict=True))
    for j, (isotope, usual) in enumerate(ISOTOPES.items()):
        rows = data.dropna(subset=isotope)
        offset, loadings = linear_map(params, j)
        expected = WEB["d15N_enrichment"].fillna(usual).to_numpy() if j else np.full(7, usual)
        place, variance = rows["species"].map(SPECIES.index), params["enrichment_sd"][j] ** 2
        noise = np.diag([sds[f"{isotope} of {name}"] ** 2 for name in rows["species"]])
        covariance = variance * loadings[place] @ loadings[place].T + noise
        residual = rows[isotope].to_numpy() - (offset + loadings @ expected)[place]
        total += stats.multivariate_normal(cov=covariance).logpdf(residual)

        gain = variance * loadings[place].T @ np.linalg.inv(covariance)
        links, spread = expected + gain @ residual, variance * (np.eye(7) - gain @ loadings[place])
        assert_allclose(found["links"][:, j], [links, np.diag(spread)], atol=1e-9)
        means = [offset + loadings @ links, np.diag(loadings @ spread @ loadings.T)]
        assert_allclose(found["means"][:, j], means, atol=1e-9)
    assert found["density"] == pytest.approx(total, abs=1e-8)


def test_prior_is_dirichlet_with_the_jacobian_of_log_ratios(model):
    params = some_params(model, 0)
    expected = sum(
        stats.dirichlet(diet["prior"]).logpdf(diet["share"]) + np.log(diet["share"]).sum()
        for _, diet in WEB.assign(share=shares_of(params)).groupby("consumer")
    )
    assert evaluate(model.bare(), params)["prior"] == pytest.approx(expected)


def test_source_shares_and_trophic_levels_follow_the_chains(model):
    params = some_params(model, 1)
    found, share = evaluate(model.bare(), params), shares_of(params)
    assert_allclose(found["share"], share)
    # All that pike eat comes through perch in the end.
    algae = (share[2] + share[3] * share[0]) / (1 - share[4])
    assert_allclose(found["source_share"], [*share[:2], algae, 1 - algae, algae, 1 - algae])
    snail, perch, pike = np.asarray(found["trophic_level"])
    assert snail == pytest.approx(2)
    assert perch == pytest.approx(1 + share[2:5] @ [1, snail, pike])
    assert pike == pytest.approx(1 + share[5:] @ [perch, pike])
    assert model.quantities()["source_share"].labels[:2] == ["algae in snail", "litter in snail"]


def test_closed_form_gradient_matches_differences(model):
    params, bare = some_params(model, 2), model.bare()
    gradient = compiled(jax.grad(lambda p: bare.log_density(p)))(params)
    for key, value in params.items():
        step = 1e-6 * np.random.default_rng(0).normal(size=value.shape)
        up, down = (evaluate(bare, params | {key: value + s})["density"] for s in (step, -step))
        assert (up - down) / 2 == pytest.approx(float(np.sum(gradient[key] * step)), rel=1e-5)


def test_padding_changes_nothing(model, data):
    padded, params = build(data, pad_links=10, pad_sources=3), some_params(model, 0)
    roomy = params | {
        "log_ratio": np.pad(params["log_ratio"], (0, 4), constant_values=2),
        "source_mean": np.pad(params["source_mean"], [(0, 0), (0, 1)], constant_values=7),
    }
    plain, found = evaluate(model.bare(), params), evaluate(padded.bare(), roomy)
    for key in ("density", "prior", "share", "source_share", "trophic_level"):
        assert_allclose(np.ravel(found[key])[: plain[key].size], np.ravel(plain[key]))
    assert padded.parameters()["log_ratio"].fixed.tolist() == [False] * 4 + [True] * 4


def test_padded_webs_share_their_shapes():
    webs = [ej.diet.niche_web(seed=seed) for seed in range(4)]
    assert len({one.web["consumer"].nunique() for one in webs}) > 1
    models = [ej.diet.isoweb(w.data, w.web, pad_links=42, pad_sources=14).bare() for w in webs]
    assert len({tuple(map(np.shape, jax.tree.leaves(model))) for model in models}) == 1


def test_simulated_samples_have_the_models_moments(model):
    params, bare = some_params(model, 0), model.bare()
    keys = jax.random.split(jax.random.key(0), 4000)
    drawn = compiled(lambda: jax.lax.map(lambda k: bare.simulate(params, k).observations(), keys))()
    offset, loadings = linear_map(params, 0)
    sampled, count, sd = [0, 1, 3, 4], np.array([3, 4, 4, 3]), params["sd"][:4]
    covariance = params["enrichment_sd"][0] ** 2 * loadings[sampled] @ loadings[sampled].T
    root = np.linalg.cholesky(covariance + np.diag(sd**2 / count))
    residuals = np.asarray(drawn["mean"])[:, 0, sampled] - (offset + 0.8 * loadings.sum(1))[sampled]
    whitened = np.linalg.solve(root, residuals.T)
    assert_allclose(whitened.mean(1), 0, atol=0.06)
    assert_allclose(np.cov(whitened), np.eye(4), atol=0.08)
    squares = np.asarray(drawn["squares"])[:, 0, sampled]
    assert_allclose(squares.mean(0), (count - 1) * sd**2, rtol=0.06)
