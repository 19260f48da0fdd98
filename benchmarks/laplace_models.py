"""Three models with random effects, written through `ej.custom`, on simulated data.

`peers/laplace.cpp` holds the same densities for TMB. Each function returns the model, its data,
and the parameter values at which the marginal likelihoods are compared.
"""

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm, poisson

import ecojax as ej


def ricker_density(params, data):
    x, sd = params["u"], jnp.exp(params["log_sd"])
    expected = x[:-1] + params["a"] * (1 - jnp.exp(x[:-1] - params["b"]))
    return (
        norm.logpdf(x[0], params["b"], 1)
        + norm.logpdf(x[1:], expected, sd).sum()
        + poisson.logpmf(data["y"], jnp.exp(x)).sum()
    )


def crossed_density(params, data):
    u, rows = params["u"], data["rows"]
    rate = jnp.exp(params["a"] + u[data["i"]] + u[data["j"]])
    return (
        norm.logpdf(u[:rows], 0, jnp.exp(params["b"])).sum()
        + norm.logpdf(u[rows:], 0, jnp.exp(params["log_sd"])).sum()
        + poisson.logpmf(data["y"], rate).sum()
    )


def lattice_density(params, data):
    """A separable first-order autoregression in both directions."""
    u, rho, sd = params["u"], jnp.tanh(params["b"]), jnp.exp(params["log_sd"])
    root = jnp.sqrt(1 - rho**2)

    def innovations(field):
        return jnp.concatenate([field[:1], (field[1:] - rho * field[:-1]) / root])

    side = len(u)
    white = innovations(innovations(u).T)
    prior = norm.logpdf(white, 0, sd).sum() - 2 * side * (side - 1) * jnp.log(root)
    return prior + poisson.logpmf(data["y"], jnp.exp(params["a"] + u.ravel())).sum()


def state_space(length=200):
    random = np.random.RandomState(1)
    x = np.full(length, 3.0)
    for t, noise in enumerate(random.normal(0, 0.25, length - 1)):
        x[t + 1] = x[t] + 0.6 * (1 - np.exp(x[t] - 3)) + noise
    data = {"y": random.poisson(np.exp(x)).astype(float)}
    return _built(ricker_density, data, np.log(data["y"] + 1), a=0.5, b=2.9, log_sd=-1.2)


def crossed(rows=60, columns=12, count=600):
    random = np.random.RandomState(2)
    i, j = random.randint(rows, size=count), rows + random.randint(columns, size=count)
    u = np.r_[random.normal(0, 0.5, rows), random.normal(0, 0.3, columns)]
    data = {"y": random.poisson(np.exp(0.7 + u[i] + u[j])).astype(float), "i": i, "j": j}
    return _built(crossed_density, data | {"rows": rows}, 0 * u, a=0.5, b=-0.5, log_sd=-1.0)


def lattice(side=15):
    random = np.random.RandomState(3)
    root = np.linalg.cholesky(0.7 ** np.abs(np.subtract.outer(*[np.arange(side)] * 2)))
    u = 0.6 * root @ random.normal(size=(side, side)) @ root.T
    data = {"y": random.poisson(np.exp(1 + u.ravel())).astype(float)}
    return _built(lattice_density, data, 0 * u, a=0.8, b=0.6, log_sd=-0.4)


def _built(density, data, effects, **point):
    return ej.custom(density, point | {"u": effects}, data, random=["u"]), data, point
