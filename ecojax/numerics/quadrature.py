"""Fixed quadrature rules, and an incomplete gamma function with derivatives of every order."""

from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpy.polynomial import chebyshev, legendre

# exp(-y^shape) is below 2e-9 beyond y^shape = FAR, and integrals of it stop there.
FAR = 20.0
_COEFFICIENTS = 20
_TERMS = 64


@cache
def gauss_legendre(count: int) -> tuple[Float[np.ndarray, " count"], Float[np.ndarray, " count"]]:
    """Nodes and weights on [0, 1], exact for polynomials of degree below 2 * count."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def rule(
    low: ArrayLike, high: ArrayLike, count: int, *, power: int = 1
) -> tuple[Float[Array, "count ..."], Float[Array, "count ..."]]:
    """Nodes and weights from `low` to `high`, along a new first axis.

    A `power` above 1 crowds the nodes towards `low`, for integrands that are not smooth there.
    """
    low, high = jnp.broadcast_arrays(low, high)
    nodes, weights = (part.reshape(-1, *[1] * low.ndim) for part in gauss_legendre(count))
    return low + (high - low) * nodes**power, (high - low) * power * nodes ** (power - 1) * weights


def interpolation_weights(x: Float[Array, "..."], count: int) -> Float[Array, "count ..."]:
    """What multiplies the values at `gauss_legendre(count)` to give their polynomial at x."""
    nodes, weights = (part.reshape(-1, *[1] * x.ndim) for part in gauss_legendre(count))
    signs = (-1.0) ** np.arange(count).reshape(nodes.shape)
    gaps = x - nodes
    terms = signs * np.sqrt(nodes * (1 - nodes) * weights) / jnp.where(gaps == 0, 1e-100, gaps)
    return terms / terms.sum(0)


def stretched_mean(shape: ArrayLike, z: Float[Array, "..."]) -> Float[Array, "..."]:
    """The mean of exp(-z u^shape) over u from 0 to 1, for 0 <= z <= FAR and a scalar shape.

    Times t, and with z = t^shape, it is the integral of exp(-y^shape) from 0 to t: an incomplete
    gamma function. JAX's own has no second derivative in its shape. This one is a polynomial in z,
    good to 1e-8, and costs no exponentials.
    """
    return _derivatives(0, jnp.asarray(shape, float), z)[0]


def stretched_total(shape: ArrayLike) -> Float[Array, ""]:
    """The integral of exp(-y^shape) as far as y^shape = FAR, which is all but all of it."""
    return FAR ** (1 / shape) * (_economised(0).sum(0) @ _series(0, jnp.asarray(shape, float)))


def _orders(most: int) -> list[tuple[int, int]]:
    """The orders in the shape and in z of every derivative up to a total order, lowest first."""
    return [(total - by_z, by_z) for total in range(most + 1) for by_z in range(total + 1)]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _derivatives(most: int, shape: Array, z: Array) -> Float[Array, "orders ..."]:
    terms = [_series(order, shape) for order in range(most + 1)]
    coefficients = jnp.stack([_economised(by_z) @ terms[i] for i, by_z in _orders(most)], 1)
    # Horner's rule as a loop: XLA would copy an unrolled one into each of its users, and run
    # several times slower.
    s = z.ravel() * (2 / FAR) - 1

    def step(total: Array, half: Array) -> tuple[Array, None]:
        for coefficient in half[::-1]:
            total = total * s + coefficient[:, None]
        return total, None

    halves = coefficients.reshape(2, _COEFFICIENTS // 2, -1)
    total = jax.lax.scan(step, jnp.zeros((halves.shape[-1], z.size)), halves, reverse=True)[0]
    return total.reshape(-1, *z.shape)


@_derivatives.defjvp
def _derivatives_jvp(
    most: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    found, totals = _derivatives(most + 1, *primals), range(1, most + 2)
    blocks = [found[len(_orders(total - 1)) : len(_orders(total))] for total in totals]
    change = [block[:-1] * tangents[0] + block[1:] * tangents[1] for block in blocks]
    return found[: len(_orders(most))], jnp.concatenate(change)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _series(order: int, shape: Array) -> Float[Array, " terms"]:
    """A derivative of the c_n of `stretched_mean` = sum of c_n Poisson(n; z).

    They are products of n / (n + 1 / shape). All users share each derivative, in either mode.
    """
    if order:
        return jax.jvp(partial(_series.fun, order - 1), [shape], [jnp.ones_like(shape)])[1]
    counts, earlier = _products()
    return jnp.exp(-(earlier @ jnp.log1p(1 / (shape * counts))))


@_series.defjvp
def _series_jvp(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return _series(order, *primals), _series(order + 1, *primals) * tangents[0]


@cache
def _products() -> tuple[Float[np.ndarray, " factors"], Float[np.ndarray, "terms factors"]]:
    """Each n, and the terms that have its factor. XLA shares work only on the very same arrays."""
    return np.arange(1.0, _TERMS), np.tri(_TERMS, _TERMS - 1, -1)


@cache
def _economised(derivative: int) -> Float[np.ndarray, "powers terms"]:
    """Each Poisson probability as a polynomial in 2 z / FAR - 1, by Chebyshev interpolation."""
    size, counts = _COEFFICIENTS, np.arange(1, _TERMS)
    angles = np.arccos(np.longdouble(-1)) * (np.arange(size) + 0.5) / size
    z = (np.cos(angles)[:, None] + 1) * FAR / 2
    poisson = np.exp(-z) * np.cumprod(np.hstack([z**0, z / counts]), axis=1)
    series = 2 / size * np.cos(np.arange(size)[:, None] * angles) @ poisson
    series[0] /= 2
    series = chebyshev.chebder(series, derivative, 2 / FAR)
    powers = np.zeros((size, series.shape[1]))
    for term, column in enumerate(series.T):
        converted = chebyshev.cheb2poly(column)
        powers[: len(converted), term] = converted
    return powers
