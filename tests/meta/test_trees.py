import numpy as np
import pandas as pd
import pytest

import ecojax as ej
from ecojax.meta.analysis.newick import parse

FRAME = pd.DataFrame({"taxon": ["Aa a", "Bb b", "Cc c"], "yi": [0.1, 0.5, 0.2], "vi": 0.1})


def relatedness(tree, frame=FRAME):
    return ej.meta.analysis(frame, tree=tree).info.details.levels[-1].relatedness


@pytest.mark.parametrize(
    "tree",
    [
        "((Aa_a:1,Bb_b:1):3,Cc_c:4);",
        "[&R] (Cc c:4.0e0,\r\n ('Bb b':1[&rate=2,x=(1)], aa_a : 1)95:3)root:7;\n",
        "(((Aa_a:0.5,'it''s':0.5):0.5,Bb_b:1):3,(other:2,Cc_c:2):2)",
    ],
)
def test_spellings_of_one_tree(tree):
    np.testing.assert_allclose(relatedness(tree), [[1, 0.75, 0], [0.75, 1, 0], [0, 0, 1]])


def test_grafen_lengths_stand_in_for_none():
    assert relatedness("((Aa_a,Bb_b),(Cc_c,d));")[0, 1] == pytest.approx(2 / 3)


@pytest.mark.parametrize("seed", range(5))
def test_random_trees_against_sums_over_branches(seed):
    generator, count = np.random.default_rng(seed), 15
    clades, shared = [(f"t{tip:02}", [tip]) for tip in range(count)], np.zeros((count, count))
    while len(clades) > 1:
        generator.shuffle(clades)
        joined, texts = [], []
        for _ in range(min(len(clades), generator.integers(2, 4))):
            (text, tips), length = clades.pop(), generator.uniform(0.1, 2)
            shared[np.ix_(tips, tips)] += length
            joined += tips
            texts.append(f"{text}:{length}")
        clades.append((f"({','.join(texts)})", joined))
    used = np.sort(generator.choice(count, 9, replace=False))
    frame = pd.DataFrame({"taxon": [f"t{tip:02}" for tip in used], "yi": 0.0, "vi": 1.0})
    truth = shared / np.sqrt(np.outer(np.diag(shared), np.diag(shared)))
    np.testing.assert_allclose(relatedness(clades[0][0], frame), truth[np.ix_(used, used)])


def test_a_deep_tree_is_read():
    assert len(parse("tree", "(" * 5000 + "a" + ",b)" * 5000 + ";").tips) == 5001


@pytest.mark.parametrize(
    ("tree", "message"),
    [
        ("((Aa_a:1,Bb_b:1):3,Cc_cc:4);", "row 2.*missing from the tree.*'Cc c'.*its 'Cc_cc'"),
        ("((Aa_a:1,Bb_b:1):3,Cc_c:4,Cc_c:4);", "2 tips are called 'Cc c'"),
        ("((Aa_a:1,Bb_b):3,Cc_c:4);", "'Bb_b' has no length"),
        ("((Aa_a:1,Bb_b:-1):3,Cc_c:4);", "line 1, character 15: '-1' is not a branch length"),
        ("((Aa_a:1,Bb_b:1:3,Cc_c:4);", "out of place"),
        ("((Aa_a,Bb_b),Cc_c;", "incomplete"),
        ("(Aa_a,Bb_b),Cc_c);", "outside all brackets"),
        ("(Aa_a,Bb_b,Cc_c);(a,b);", "Keep one tree"),
        ("(x,y);", "no column holds the species"),
        ("absent.nwk", "no such file"),
    ],
)
def test_refusals(tree, message):
    with pytest.raises(ej.EcojaxError, match=message):
        relatedness(tree)
