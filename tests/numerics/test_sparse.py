"""Probing, ordering and factoring, against dense linear algebra."""

import jax
import numpy as np
import pytest
from scipy import linalg, sparse, spatial

from ecojax.core import EcojaxError
from ecojax.core.runtime import compiled
from ecojax.numerics import fronts
from ecojax.numerics.orderings import plan, sparse_structure
from ecojax.numerics.probes import find_pattern


def chain(size):
    return sparse.eye_array(size, k=1).toarray()


def crossed(rows, columns):
    links = np.zeros((rows + columns,) * 2)
    links[:rows, rows:] = np.random.default_rng(0).random((rows, columns)) < 0.6
    return links


def chain_with_hub(size):
    links = chain(size)
    links[size // 3] = 1
    return links


def shuffled(links):
    order = np.random.default_rng(1).permutation(len(links))
    return links[np.ix_(order, order)]


PATTERNS = {
    "scalars": (np.zeros((30, 30)), "independent blocks, 30 x 1"),
    "uneven groups": (
        shuffled(linalg.block_diag(*[np.ones((n, n)) for n in [3, 2, 3, 1] * 6])),
        "independent blocks, 24 x 3",
    ),
    "shuffled series": (shuffled(chain(61)), "banded, 61 x 1"),
    "two series": (np.kron(chain(40) + np.eye(40), np.ones((2, 2))), "banded, 40 x 2"),
    "grid": (np.kron(chain(14), np.eye(14)) + np.kron(np.eye(14), chain(14)), "banded"),
    "wide series": (np.kron(chain(8) + np.eye(8), np.ones((26, 26))), "banded, 8 x 26"),
    "crossed": (shuffled(crossed(70, 6)), "bordered, 70 x 1 and a border of 6"),
    "series with a hub": (chain_with_hub(50), "bordered, 49 x 1 and a border of 1"),
    "dense": (np.ones((12, 12)), "dense, 1 x 12"),
}


def positive_matrix(links, seed=0):
    values = np.triu(
        (links + links.T > 0) * np.random.default_rng(seed).normal(size=links.shape), 1
    )
    values += values.T
    return values + np.diag(np.abs(values).sum(1) + 0.5)


@compiled
def operations(structure, matrix, other, vector):
    seeds = jax.vmap(structure.seed)(structure.palette())
    factor = structure.factorise(structure.matrix(seeds @ matrix))
    inverse = structure.selected_inverse(factor)
    return {
        "log determinant": factor.log_determinant(),
        "solution": structure.solve(factor, vector),
        "in two halves": structure.colour(factor, structure.whiten(factor, vector)),
        "squared length": (structure.whiten(factor, vector) ** 2).sum(),
        "variances": structure.main_diagonal(inverse),
        "trace": (structure.weights(inverse) * (seeds @ other)).sum(),
        "product": structure.multiply(seeds @ matrix, vector),
    }


@pytest.mark.parametrize("name", PATTERNS)
def test_structured_algebra_equals_dense(name):
    links, description = PATTERNS[name]
    matrix = positive_matrix(links)
    structure = plan(*find_pattern(lambda seeds: seeds @ matrix, len(matrix)), len(matrix))
    assert str(structure).startswith(description)
    assert_equals_dense(structure, links)


def mesh(size, seed=0):
    corners = spatial.Delaunay(np.random.default_rng(seed).uniform(size=(size, 2))).simplices
    return fronts.symmetric_graph(corners.ravel(), corners[:, [1, 2, 0]].ravel(), size)


def with_hubs(links):
    links[[3, 200]] = 1
    return links


IRREGULAR = {
    "mesh": lambda: mesh(600).toarray(),
    "second neighbours and hubs": lambda: with_hubs((mesh(400) @ mesh(400)).toarray()),
    "islands": lambda: shuffled(linalg.block_diag(mesh(200).toarray(), chain(90), np.eye(40))),
    "random": lambda: np.random.default_rng(2).random((300, 300)) < 0.006,
}


@pytest.mark.parametrize(
    ("name", "metis"), [*((name, True) for name in IRREGULAR), ("mesh", False), ("islands", False)]
)
def test_the_sparse_factor_equals_dense(name, metis, monkeypatch):
    if not metis:
        monkeypatch.setattr(fronts, "find_spec", lambda name: None)
    links = IRREGULAR[name]() * 1.0
    structure = sparse_structure(fronts.symmetric_graph(*links.nonzero(), len(links)))
    assert len(structure.plan.stages) > 1
    assert len(structure.border) >= 2 * ("hubs" in name)
    assert_equals_dense(structure, links)


@pytest.mark.parametrize("metis", [True, False])
def test_a_large_mesh_takes_the_sparse_factor_and_a_long_series_does_not(metis, monkeypatch):
    if not metis:
        monkeypatch.setattr(fronts, "find_spec", lambda name: None)
    structure = plan(*mesh(6000).nonzero(), 6000)
    assert str(structure).startswith("sparse")
    assert sum(stage.panels for stage in structure.plan.stages) < 200 * 6000
    assert str(plan(np.arange(5999), np.arange(1, 6000), 6000)).startswith("banded")


@pytest.mark.parametrize("graph", [mesh(6000), sparse.csr_array(np.ones((900, 900)))])
def test_a_factor_too_large_for_the_machine_is_refused_with_its_size(graph, monkeypatch):
    monkeypatch.setattr(fronts, "_SURELY_FITS", 0)
    assert plan(*graph.nonzero(), graph.shape[0])
    monkeypatch.setattr(fronts, "device_bytes", lambda: 10**7)
    with pytest.raises(EcojaxError, match=r"would need about 0\.\d+ GB .* there are 0\.01 GB"):
        plan(*graph.nonzero(), graph.shape[0])


def assert_equals_dense(structure, links):
    matrix, other = positive_matrix(links), positive_matrix(links, 1)
    vector = np.sin(np.arange(len(matrix)))
    inverse = np.linalg.inv(matrix)
    expected = {
        "log determinant": np.linalg.slogdet(matrix)[1],
        "solution": inverse @ vector,
        "in two halves": inverse @ vector,
        "squared length": vector @ inverse @ vector,
        "variances": np.diag(inverse),
        "trace": np.trace(inverse @ other),
        "product": matrix @ vector,
    }
    for key, value in operations(structure, matrix, other, vector).items():
        np.testing.assert_allclose(value, expected[key], rtol=1e-10, atol=1e-13, err_msg=key)


@pytest.mark.parametrize("seed", range(12))
def test_probing_finds_random_patterns_exactly(seed):
    generator = np.random.default_rng(seed)
    size = int(generator.integers(2, 300))
    links = generator.random((size, size)) < generator.choice([0.002, 0.01, 0.1])
    links[generator.integers(size, size=seed % 3)] = True
    matrix = positive_matrix(links * 1.0, seed)
    found = np.zeros((size, size), dtype=bool)
    found[find_pattern(lambda seeds: seeds @ matrix, size)] = True
    np.testing.assert_array_equal(found, np.tril(matrix != 0))


def test_probing_a_long_series_takes_few_products():
    size, calls = 200_000, []
    matrix = sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(size, size)).tocsr()

    def multiply(seeds):
        calls.append(1)
        return (matrix @ seeds.T).T

    rows, columns = find_pattern(multiply, size)
    assert len(rows) == 2 * size - 1
    assert (rows - columns).max() == 1
    assert len(calls) < 20
