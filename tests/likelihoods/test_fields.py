"""Gaussian fields, against dense normal densities and the closed forms of their covariances."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special, stats

import ecojax as ej
from ecojax import likelihoods as lk

POINTS = np.random.default_rng(0).uniform(size=(40, 2)) * [3, 2]
MESH = lk.mesh(POINTS)
RING = np.roll(np.diag([1.0, 2, 1, 1, 0, 0]), 1, 1)  # a path of five areas, and an island
STAR = np.pad(np.zeros((45, 45)), (1, 0), constant_values=1) - np.diag([1, *[0] * 45])
GRAPH = lk.neighbour_graph(sparse.csr_array(RING + RING.T))


def ar1_covariance(length, rho, sd=1.0):
    return sd**2 * rho ** np.abs(np.subtract.outer(*[np.arange(length)] * 2))


def car_covariance(rho, sd):
    weights = RING + RING.T
    return sd**2 * np.linalg.inv(np.diag([1, 3, 3, 2, 1, 1]) - rho * weights)


def matern_covariance(range_, sd, stretch=((1, 0), (0, 1))):
    """Element by element, from the slopes of the planes through each triangle's corners."""
    mass, stiffness = np.zeros(len(POINTS)), np.zeros((len(POINTS),) * 2)
    for corners in np.asarray(MESH.triangles):
        planes = np.c_[np.ones(3), POINTS[corners]]
        area, slopes = abs(np.linalg.det(planes)) / 2, np.linalg.inv(planes)[1:]
        mass[corners] += area / 3
        stiffness[np.ix_(corners, corners)] += area * slopes.T @ stretch @ slopes
    root = np.linalg.inv(8 / range_**2 * np.diag(mass) + stiffness)
    return 4 * np.pi * 8 / range_**2 * sd**2 * root * mass @ root


def stretch(a, b):
    return np.asarray(jax.scipy.linalg.expm(np.array([[a, b], [b, -a]])))


def own_sum():
    first, second = lk.sparse_precisions(np.eye(6), sparse.coo_array(RING + RING.T))
    return np.float64(3) * first - second / 2 + first * jnp.array(0.5)


CASES = {
    "ar1": lambda: (lk.ar1(7, -0.6, 2.0), ar1_covariance(7, -0.6, 2.0)),
    "one step": lambda: (lk.ar1(1, 0.6, 2.0), [[4.0]]),
    "car": lambda: (lk.car(GRAPH, 0.8, 0.5), car_covariance(0.8, 0.5)),
    "star": lambda: (
        lk.car(lk.neighbour_graph(STAR), 0.5),
        np.linalg.inv(np.diag(STAR.sum(1)) - STAR / 2),
    ),
    "matern": lambda: (lk.matern(MESH, 1.2, 0.7), matern_covariance(1.2, 0.7)),
    "anisotropic": lambda: (
        lk.matern(MESH, 1.2, 0.7, [0.4, -0.9]),
        matern_covariance(1.2, 0.7, stretch(0.4, -0.9)),
    ),
    "nearly isotropic": lambda: (
        lk.matern(MESH, 1.2, 0.7, [0.006, 0.007]),
        matern_covariance(1.2, 0.7, stretch(0.006, 0.007)),
    ),
    "own sum": lambda: (own_sum(), np.linalg.inv(3.5 * np.eye(6) - (RING + RING.T) / 2)),
    "time by space": lambda: (
        lk.separable(lk.ar1(3, 0.5), lk.matern(MESH, 1.2, 0.7)),
        np.kron(ar1_covariance(3, 0.5), matern_covariance(1.2, 0.7)),
    ),
    "three ways": lambda: (
        lk.separable(lk.car(GRAPH, 0.8), lk.ar1(2, 0.3), lk.ar1(4, 0.7, 2.0)),
        np.kron(car_covariance(0.8, 1), np.kron(ar1_covariance(2, 0.3), ar1_covariance(4, 0.7, 2))),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_density_products_and_draws_are_those_of_the_covariance(name):
    precision, covariance = CASES[name]()
    size = len(covariance)
    fields = np.random.default_rng(1).normal(size=(2, *precision.shape))
    expected = stats.multivariate_normal(cov=covariance).logpdf(fields.reshape(2, size))
    assert_allclose(lk.gaussian_field(fields, precision), expected, rtol=1e-9)
    identity = np.eye(size).reshape(size, *precision.shape)
    root, matrix = jax.jit(lambda p: (p.colour(identity), p.times(identity)))(precision)
    assert_allclose(root.reshape(size, -1).T @ root.reshape(size, -1), covariance, atol=1e-10)
    assert_allclose(matrix.reshape(size, -1) @ np.array(covariance), np.eye(size), atol=1e-8)


def test_two_derivatives_match_differences_even_where_there_is_no_anisotropy():
    field = np.random.default_rng(2).normal(size=len(POINTS))

    def density(x):
        return lk.gaussian_field(field, lk.matern(MESH, x[0], x[1], x[2:]))

    x, steps = np.array([1.2, 0.7, 0.0, 0.0]), 1e-5 * np.eye(4)
    both = jax.jit(jax.value_and_grad(density))
    ends = [(both(x + step), both(x - step)) for step in steps]
    slopes, bends = ([(up[k] - down[k]) / 2e-5 for up, down in ends] for k in (0, 1))
    assert_allclose(both(x)[1], slopes, rtol=1e-6)
    assert_allclose(jax.jit(jax.hessian(density))(x), bends, rtol=1e-6)


def test_a_fine_mesh_gives_the_matern_covariance_along_and_across_its_axis():
    mesh = lk.mesh_around([[-2, -2], [2, 2], [-2, 2], [2, -2]], edge=0.08)
    angle, ratio, distances = 0.5, 2.0, np.array([0.0, 0.3, 0.7, 1.0])
    anisotropy = np.log(ratio) * np.array([np.cos(2 * angle), np.sin(2 * angle)])
    precision = lk.matern(mesh, 1.0, 1.5, anisotropy)
    centre = jax.grad(mesh.projection(0.0, 0.0))(np.zeros(precision.shape))
    column = jax.jit(lambda p: p.root.solve(p.root.solve(centre) / p.weights))(precision)
    scaled = np.sqrt(8) * np.maximum(distances, 1e-9)
    for turn, range_ in ((angle, ratio**0.5), (angle + np.pi / 2, ratio**-0.5)):
        along = mesh.projection(*np.outer([np.cos(turn), np.sin(turn)], range_ * distances))
        assert_allclose(along(column), 1.5**2 * scaled * special.k1(scaled), rtol=0.04)


def test_draws_have_the_shape_asked_for_and_the_right_spread():
    draws = lk.simulate_gaussian_field(jax.random.key(0), lk.car(GRAPH, 0.8, 0.5), size=(2, 9000))
    assert draws.shape == (2, 9000, 6)
    assert_allclose(np.cov(draws.reshape(-1, 6).T), car_covariance(0.8, 0.5), atol=0.02)


@pytest.mark.parametrize("points", [POINTS, np.c_[np.arange(9.0), 2 * np.arange(9.0)]])
def test_a_mesh_covers_its_points_whatever_their_origin_units_and_order(points):
    mesh, moved = lk.mesh_around(points), lk.mesh_around(points[::-1] * 1000 + [5e5, 6e6])
    assert_allclose((moved.nodes - [5e5, 6e6]) / 1000, mesh.nodes, atol=1e-8)
    assert (moved.triangles == mesh.triangles).all()
    plane = 1 + mesh.nodes @ [2, -3]
    assert_allclose(mesh.projection(*points.T)(plane), 1 + points @ [2, -3], atol=1e-10)


def test_points_are_found_among_long_thin_triangles():
    inside = np.random.default_rng(3).dirichlet([0.3] * 3, len(MESH.triangles))
    points = np.einsum("tk,tkx->tx", inside, POINTS[MESH.triangles])
    field = np.random.default_rng(4).normal(size=len(POINTS))
    expected = (inside * field[MESH.triangles]).sum(1)
    assert_allclose(MESH.projection(*points.T)(field), expected, atol=1e-6)


def test_a_wrong_traced_value_gives_nan():
    density = jax.jit(lambda rho: lk.gaussian_field(np.ones(6), lk.car(GRAPH, rho)))
    assert np.isfinite(density(0.5))
    assert np.isnan(density(1.5))
    assert np.isnan(lk.gaussian_field(np.ones(6), GRAPH.weights))  # not positive definite


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lk.gaussian_field(np.ones(5), lk.ar1(4, 0.1)), r"last axes must be \(4,\)"),
        (lambda: lk.gaussian_field([1, np.nan], lk.ar1(2, 0.1)), r"nan at \[1\]"),
        (lambda: lk.gaussian_field([1, 2], np.eye(2)), "must come from matern"),
        (lambda: lk.ar1(4, 1.0), "rho must be a correlation"),
        (lambda: lk.matern(MESH, -1.0), "range must be a finite number above 0"),
        (lambda: lk.matern(MESH, [1.0, 2.0]), "range has shape"),
        (lambda: lk.matern(POINTS, 1.0), "mesh must come from"),
        (lambda: lk.sparse_precisions(RING), r"\[0, 1\] and \[1, 0\] differ"),
        (lambda: lk.sparse_precisions(np.eye(2), np.eye(3)), "all of one size"),
        (lambda: lk.sparse_precisions(np.ones((2, 3))), "must be square"),
        (lambda: lk.sparse_precisions(np.eye(6))[0] + GRAPH.weights, "of one pattern"),
        (lambda: lk.neighbour_graph(np.ones((2, 2))), r"at \[0, 0\] is 1"),
        (lambda: lk.mesh(np.r_[POINTS, POINTS[:1]]), "is in no triangle"),
        (lambda: lk.mesh([[0, 0], [1, 1], [2, 2]]), "not on one line"),
        (lambda: lk.mesh(POINTS[:3], [[1, 2, 3]]), "counted from 0 to 2"),
        (lambda: lk.mesh(POINTS[:3], [[0, 1, 2], [0, 1, 1]]), "triangle 1 has no area"),
        (lambda: lk.mesh_around(np.ones((3, 2))), "all in one place"),
        (lambda: lk.mesh_around(POINTS, 1e-6), "too short"),
        (lambda: MESH.projection([1, 9], [1, 1]), r"at \[1\], \(9, 1\), is outside"),
    ],
)
def test_a_mistake_is_named(call, words):
    with pytest.raises(ej.EcojaxError, match=words):
        call()
