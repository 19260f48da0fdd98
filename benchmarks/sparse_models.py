"""Seven models with many random effects, written through `ej.custom`, on simulated data.

`peers/sparse_laplace.cpp` holds the same densities for TMB. Each function returns the model, its
data for TMB, and the start, at which the marginal likelihoods are also compared.
"""

import jax
import jax.numpy as jnp
import laplace_models
import numpy as np
from jax.scipy.stats import multivariate_normal, norm, poisson
from scipy import sparse, spatial

import ecojax as ej
from ecojax import likelihoods as lk


def mesh_density(params, data):
    level, log_kappa, log_tau = params["theta"]
    precision = jnp.exp(2 * log_tau) * (jnp.exp(2 * log_kappa) * data["M0"] + data["M1"])
    counts = poisson.logpmf(data["y"], jnp.exp(level + params["u"]))
    return lk.gaussian_field(params["u"], precision) + counts.sum()


def mesh(nodes=10_000):
    """Counts on a Markov field over a Delaunay mesh."""
    random = np.random.default_rng(1)
    corners = spatial.Delaunay(random.uniform(size=(nodes, 2))).simplices
    pairs = corners.ravel(), corners[:, [1, 2, 0]].ravel()
    joined = sparse.csr_array((np.ones(corners.size), pairs), (nodes, nodes))
    matrices = sparse.eye_array(nodes), sparse.csgraph.laplacian((joined + joined.T > 0) * 1.0)
    identity, laplacian = lk.sparse_precisions(*matrices)
    field = lk.simulate_gaussian_field(jax.random.key(1), 0.1 * identity + laplacian)
    y = random.poisson(np.exp(1 + field)).astype(float)
    model, start = _built(mesh_density, {"y": y, "M0": identity, "M1": laplacian}, 0 * y, 3)
    return model, {"y": y, "matrices": _triplets(matrices)}, start


def lattice_density(params, data):
    named = dict(zip(("a", "b", "log_sd"), params["theta"], strict=True))
    return laplace_models.lattice_density(named | {"u": params["u"]}, data)


def lattice(side=100):
    """Counts on a field that is AR(1) in both directions."""
    data = laplace_models.lattice(side)[1]
    model, start = _built(lattice_density, data, np.zeros((side, side)), [0.8, 0.6, -0.4])
    return model, data, start


def correlated_steps(steps, rho, sd):
    """The log density of rows whose neighbouring columns have correlation rho."""
    return lk.gaussian_field(steps / sd, lk.ar1(steps.shape[1], rho)).sum() - (
        jnp.broadcast_to(jnp.log(sd), steps.shape).sum()
    )


def survivors(log_n, log_f):
    """Next year's log numbers. Recruits follow a random walk, and the last age is a plus group."""
    left = log_n - jnp.exp(log_f) - 0.2
    plus = jnp.logaddexp(left[..., -2:-1], left[..., -1:])
    return jnp.concatenate([log_n[..., :1], left[..., :-2], plus], -1)


def seen(log_n, log_f, log_q):
    total = jnp.exp(log_f) + 0.2
    return log_n + log_f + jnp.log(-jnp.expm1(-total) / total), log_q + log_n - total / 2


def stock_density(params, data):
    log_n, log_f = jnp.split(params["u"], 2, 1)
    sd_f, sd_recruits, sd_survival, sd_catch, sd_index = jnp.exp(params["theta"][:5])
    sd_n = jnp.where(jnp.arange(log_n.shape[1]) == 0, sd_recruits, sd_survival)
    catch, index = seen(log_n, log_f, params["theta"][6:])
    return (
        correlated_steps(jnp.diff(log_f, axis=0), jnp.tanh(params["theta"][5]), sd_f)
        + norm.logpdf(log_n[1:], survivors(log_n[:-1], log_f[:-1]), sd_n).sum()
        + norm.logpdf(data["y"][0], catch, sd_catch).sum()
        + norm.logpdf(data["y"][1], index, sd_index).sum()
    )


def stock(years=50, ages=8):
    """An age-structured state-space stock, whose F follows a random walk correlated over ages."""
    random = np.random.default_rng(2)
    steps = random.multivariate_normal(np.zeros(ages), _correlations(ages, 0.8), years)
    log_f = np.linspace(-2, -0.8, ages) + 0.1 * steps.cumsum(0)
    log_n = [10 - 0.5 * np.arange(ages)]
    for fishing in log_f[:-1]:
        noise = random.normal(0, [0.4, *[0.12] * (ages - 1)])
        log_n.append(survivors(log_n[-1], fishing) + noise)
    y = np.array(seen(np.array(log_n), log_f, -3.0)) + random.normal(0, 0.2, (2, years, ages))
    effects = np.hstack([y[0] + 1.5, np.full((years, ages), -1.2)])
    model, start = _built(stock_density, {"y": y}, effects, [-1.0] * 5 + [0.5] + [-2.5] * ages)
    return model, {"y": y.ravel(), "width": ages}, start


def walk_density(params, data):
    process, observation = jnp.split(jnp.exp(params["theta"][1:]), 2)
    steps = jnp.diff(params["u"], axis=0)
    return (
        correlated_steps(steps, jnp.tanh(params["theta"][0]), process)
        + norm.logpdf(data["y"], params["u"], observation).sum()
    )


def walk(steps=500, series=5):
    """A multivariate random walk, observed with error."""
    random = np.random.default_rng(3)
    moves = random.multivariate_normal(np.zeros(series), _correlations(series, 0.7), steps)
    y = (moves * np.linspace(0.5, 1.5, series)).cumsum(0) + random.normal(0, 1.5, moves.shape)
    model, start = _built(walk_density, {"y": y}, 0 * y, 1 + 2 * series)
    return model, {"y": y.ravel(), "width": series}, start


def volatility_density(params, data):
    level, free_rho, log_sd = params["theta"]
    prior = lk.ar1(len(data["y"]), jnp.tanh(free_rho), jnp.exp(log_sd))
    returns = norm.logpdf(data["y"], 0, jnp.exp((level + params["u"]) / 2))
    return lk.gaussian_field(params["u"], prior) + returns.sum()


def volatility(days=1000):
    """Stochastic volatility: returns whose log variance is AR(1)."""
    logs = lk.simulate_gaussian_field(jax.random.key(4), lk.ar1(days, 0.95, 0.8))
    y = np.random.default_rng(4).normal(0, np.exp((logs - 1) / 2))
    model, start = _built(volatility_density, {"y": y}, 0 * y, [0.0, 1.0, 0.0])
    return model, {"y": y}, start


def matern_covariance(distances, range_, sd):
    scaled = np.sqrt(12) * distances / range_
    return sd**2 * (1 + scaled) * jnp.exp(-scaled)


def dense_density(params, data):
    u, covariance = params["u"], matern_covariance(data["D"], *jnp.exp(params["theta"][1:]))
    counts = poisson.logpmf(data["y"], jnp.exp(params["theta"][0] + u))
    return multivariate_normal.logpdf(u, jnp.zeros(len(u)), covariance) + counts.sum()


def dense(points=200):
    """Counts on a Matérn process of smoothness 3/2, with its whole covariance matrix."""
    random = np.random.default_rng(5)
    distances = spatial.distance_matrix(*[random.uniform(0, 10, (points, 2))] * 2)
    field = np.linalg.cholesky(matern_covariance(distances, 2.5, 0.8)) @ random.normal(size=points)
    data = {"y": random.poisson(np.exp(1.5 + field)).astype(float), "D": distances}
    model, start = _built(dense_density, data, np.zeros(points), 3)
    return model, data, start


def in_space_and_time(mesh, years, theta):
    space = lk.matern(mesh, jnp.exp(theta[1]), jnp.exp(theta[2]))
    return lk.separable(lk.ar1(years, jnp.tanh(theta[3])), space)


def spde_density(params, data):
    u, theta = params["u"], params["theta"]
    counts = poisson.logpmf(data["y"], jnp.exp(theta[0] + u))
    return lk.gaussian_field(u, in_space_and_time(data["mesh"], len(u), theta)) + counts.sum()


def spde(years=20):
    """Counts at the 500 nodes of a Matérn field that is AR(1) in time."""
    random = np.random.default_rng(6)
    nodes = np.indices((25, 20)).reshape(2, -1).T / 5
    inner = ((nodes > 0) & (nodes < nodes.max(0))).all(1, keepdims=True)
    mesh = lk.mesh(nodes + inner * random.uniform(-0.06, 0.06, nodes.shape))
    truth = in_space_and_time(mesh, years, np.array([1.0, 0.3, -0.4, 0.8]))
    y = random.poisson(np.exp(1 + lk.simulate_gaussian_field(jax.random.key(6), truth))) * 1.0
    model, start = _built(spde_density, {"y": y, "mesh": mesh}, 0 * y, 4)
    ends = mesh.pattern.rows, mesh.pattern.columns
    lower = sparse.csr_array((mesh.stiffness[0] + mesh.stiffness[2], ends))
    mass, stiffness = sparse.diags_array(mesh.areas), lower + sparse.tril(lower, -1).T
    matrices = mass, stiffness, stiffness @ sparse.diags_array(1 / mesh.areas) @ stiffness
    return model, {"y": y.ravel(), "width": len(nodes), "matrices": _triplets(matrices)}, start


def _correlations(size, rho):
    return rho ** np.abs(np.subtract.outer(*[np.arange(size)] * 2))


def _triplets(matrices):
    each = map(sparse.coo_array, matrices)
    return {f"M{k}": {"i": m.row, "j": m.col, "x": m.data} for k, m in enumerate(each)}


def _built(density, data, effects, theta):
    start = {"theta": np.zeros(theta) if isinstance(theta, int) else np.array(theta)}
    return ej.custom(density, start | {"u": effects}, data, random=["u"]), start
