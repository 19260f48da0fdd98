"""Layouts of samples and webs, what is refused, and the niche model."""

import inspect

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ecojax as ej

NAMES = ["green algae", "litter", "snail", "perch"]
DATA = pd.DataFrame(
    {
        "species": np.repeat(NAMES, 3),
        "d13C": np.repeat([-18.0, -28, -22, -20], 3) + np.tile([0.1, -0.3, 0.4], 4),
        "d15N": np.repeat([1.0, 2, 5, 8], 3) + np.tile([0.5, -0.2, 0.1], 4),
    }
)
LINKS = [("snail", "green algae"), ("snail", "litter"), ("perch", "snail"), ("perch", "litter")]
SQUARE = pd.DataFrame([[0, 0, 1, 0], [0, 0, 1, 1], [0, 0, 0, 1], [0, 0, 0, 0]], NAMES, NAMES)


def web(*extra, links=LINKS):
    return pd.DataFrame([*links, *extra], columns=["consumer", "prey"])


def assert_same(left, right):
    for ours, theirs in zip(*map(jax.tree.leaves, (left, right)), strict=True):
        assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize(
    "layout",
    [
        SQUARE,
        SQUARE.reset_index(drop=True).rename(columns={"green algae": "Green.algae"}),
        SQUARE.iloc[:3, 2:].replace(0, np.nan),
        web().rename(columns={"consumer": "Predator"}).iloc[::-1],
        web(("perch", "green algae")).assign(link=[1, 1, 1, 1, 0]),
    ],
)
def test_layouts_of_the_web_agree(layout):
    assert_same(ej.diet.isoweb(DATA, layout), ej.diet.isoweb(DATA, web()))


def test_species_may_be_numbered():
    numbers = {name: number for number, name in enumerate(NAMES, 1)}
    data, links = (
        t.map(lambda cell: numbers.get(cell, cell)) for t in (DATA, web().assign(link=1))
    )
    assert_same(ej.diet.isoweb(data, links), ej.diet.isoweb(DATA, web()))


def test_layouts_of_the_samples_agree():
    model = ej.diet.isoweb(DATA, web())
    groups = DATA.groupby("species", sort=False)
    summary = groups.mean().add_prefix("Mean").join(groups.std().add_prefix("SD")).assign(n=3)
    typeset = DATA.set_axis(["Species", "δ¹³C (‰)", "delta 15N"], axis=1).assign(N=7.0)
    errors = groups.mean().join(groups.sem().add_suffix(" SE")).assign(n=3)
    for data in (summary, errors, typeset, model.to_frame()):
        assert_same(ej.diet.isoweb(data, web()), model)
    assert "Each d13C counts as one sample" in repr(
        ej.diet.isoweb(groups.mean().assign(n=3), web())
    )
    letters = DATA.set_axis(["taxon", "C", "N"], axis=1)
    assert_same(ej.diet.isoweb(letters, web(), species="taxon", isotopes=["C", "N"]), model)


def test_a_lone_sample_borrows_the_average_sd():
    model = ej.diet.isoweb(DATA.iloc[:10], web())
    assert "average sd: perch" in repr(model)
    log_sd = jax.jit(lambda sd: model.log_sd({"sd": sd}))(np.array([1.0, 2, 4, 3, 3, 3]))
    assert_allclose(np.exp(log_sd), [[1, 2, 4, 2], [3, 3, 3, 3]])


def test_what_was_assumed_is_noted():
    gappy = DATA.iloc[[0, 1, 2, 3, 4, 5, 9, 10, 11]].copy()
    gappy.loc[0, "d15N"] = np.nan
    text = repr(ej.diet.isoweb(gappy, web()))
    assert "d15N is missing in 1 of 9 rows" in text
    assert "no prey: green algae, litter" in text
    assert "only through the web: snail" in text


@pytest.mark.parametrize(
    ("layout", "options", "name"),
    [
        (web(links=LINKS[:2]), {}, "perch"),
        (web(("snail", None), links=[*LINKS[2:], ("perch", "green algae")]), {}, "snail"),
        (SQUARE.iloc[:3, 2:].assign(snail=0, perch=1), {}, "snail"),
        (SQUARE.assign(snail=0, perch=[1, 1, 1, 0]), {"sources": NAMES[:2]}, "snail"),
    ],
)
def test_a_consumer_without_prey_is_named(layout, options, name):
    with pytest.raises(ej.EcojaxError, match=rf"there is no prey for {name}\."):
        ej.diet.isoweb(DATA, layout, **options)


@pytest.mark.parametrize(
    ("data", "layout", "options", "message"),
    [
        (DATA, web(("pike", "pike")), {}, "no food chain leads from pike"),
        (DATA, web(("perch", "snial")), {}, "no value for snial"),
        (DATA, web(LINKS[0]), {}, "row 4: this link is given twice"),
        (DATA, SQUARE * 0.5, {}, "row green algae, column 'snail': write 1"),
        (DATA, SQUARE.T, {"sources": NAMES[:2]}, "sources have prey: green algae, litter"),
        (DATA, web().set_axis(["a", "b"], axis=1), {}, "not known.*numbers in 'b'"),
        (DATA, web().assign(prior=[1, 0, 1, 1]), {}, "row 1, column 'prior'"),
        (DATA.assign(d34S=DATA["d15N"]), web(), {}, "d34S needs a number"),
        (DATA, web(), {"enrichment": {"d15M": 2}}, "Did you mean 'd15N'"),
        (DATA.assign(C=[np.nan] * 3 + [4] * 9), web(), {"concentration": {"C": "C"}}, "green"),
        (DATA.set_axis(["species", "x", "y"], axis=1), web(), {}, "no column is named like"),
        (DATA.iloc[::3].assign(d13C_sd=0.3), web(), {}, "need their sample sizes"),
        (DATA.round(-1), web(), {}, "identical d13C"),
        (DATA, web(), {"pad_links": 3}, "pad_links must be a whole number from 4"),
    ],
)
def test_bad_input_is_named(data, layout, options, message):
    with pytest.raises(ej.EcojaxError, match=message):
        ej.diet.isoweb(data, layout, **options)


@pytest.mark.parametrize(("connectance", "loops"), [(0.1, False), (0.3, False), (0.2, True)])
def test_niche_webs_obey_their_design(connectance, loops):
    one = ej.diet.niche_web(connectance=connectance, loops=loops, samples=30, seed=3)
    links, groups = one.web, one.data.groupby("species")
    assert len(links) == pytest.approx(400 * connectance, rel=0.03)
    assert_allclose(links.groupby("consumer")["true_share"].sum(), 1)
    assert_allclose(groups.var().mean(), 0.1, rtol=0.2)
    eater, prey = (links[column].str[2:].astype(int) for column in ("consumer", "prey"))
    assert (prey >= eater).any() == loops
    assert (prey.groupby(eater).diff().dropna() == 1).all()  # a diet is an interval of the niche
    carried = one.means["d15N"][links["prey"]].to_numpy() + links["true_enrichment_d15N"]
    mixed = (carried * links["true_share"]).groupby(links["consumer"]).sum()
    assert_allclose(mixed, one.means["d15N"][mixed.index])
    assert f"{len(links)} links" in repr(ej.diet.isoweb(one.data, links))


def test_an_impossible_niche_web_is_refused(monkeypatch):
    monkeypatch.setattr(inspect.getmodule(ej.diet.niche_web), "_ATTEMPTS", 50)
    with pytest.raises(ej.EcojaxError, match="in one piece"):
        ej.diet.niche_web(species=10, connectance=0.05)
