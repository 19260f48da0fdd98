"""Extinction times by other methods than the package's own."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import solve_banded


def log_mean_time(r, K, variance, start=None, mortality=0.0, catch=0.0, theta=1.0):
    """Integrates the backward equation for the log of T' downwards, with a stiff solver."""
    start, rate, crowding = start or K, r - mortality + variance / 2, r / K
    top = 3 * max(start, K) + (60 * variance + 3 * abs(rate)) / crowding + 30 / np.sqrt(crowding)
    top = K * (top / K) ** (1 / theta) + 3 * start * (theta > 1)

    def drift(x):
        return x * (rate - r * (x / K) ** theta) - catch

    def slope(log_x, state):
        x = np.exp(log_x)
        return -2 * (drift(x) + np.exp(-state)) / (1 + variance * x)

    ends = np.log(top), np.log(1e-13)
    solution = solve_ivp(
        slope, ends, [-np.log(-drift(top))], "LSODA", rtol=1e-12, atol=1e-12, dense_output=True
    )
    edges = np.linspace(ends[1], np.log(start), 3001)
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = (edges[1] - edges[0]) / 2
    log_x = (edges[:-1, None] + half * (1 + nodes)).ravel()
    heights = solution.sol(log_x)[0] + log_x
    total = (np.exp(heights - heights.max()).reshape(-1, 6) @ weights).sum() * half
    return heights.max() + np.log(total)


def probability(r, K, variance, horizon, start=None, mortality=0.0, catch=0.0, theta=1.0):
    """Steps the backward equation in time, by central differences on a quadratic grid."""
    start, rate = start or K, r - mortality + variance / 2
    top = K * (4 * max(1, start / K) ** theta + 15 * variance / r) ** (1 / theta)
    x = top * np.linspace(0, 1, 3001) ** 2
    before, after, inner = np.diff(x)[:-1], np.diff(x)[1:], x[1:-1]
    drift, spread = (
        inner * (rate - r * (inner / K) ** theta) - catch,
        inner * (1 + variance * inner),
    )
    down = (spread - drift * after) / (before * (before + after))
    up = (spread + drift * before) / (after * (before + after))
    up[-1] = 0

    def solve(steps):
        h, p = horizon / steps, np.zeros(len(inner))
        bands = np.array([np.roll(-h * up, 1), 1 + h * (up + down), np.roll(-h * down, -1)])
        for _ in range(steps):
            p[0] += h * down[0]
            p = solve_banded((1, 1), bands, p)
        return np.interp(start, inner, p)

    return (8 * solve(800) - 6 * solve(400) + solve(200)) / 3
