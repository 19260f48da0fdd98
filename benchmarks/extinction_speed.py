"""The corrected fit against a plain NumPy loop over replicates, on one core.

Both run the same searches with the same simulation scheme and profile likelihood.

python benchmarks/extinction_speed.py [--replicates 1000] [--length 30]
"""

import argparse

from common import pin, report, timed

pin(1)

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
from scipy.optimize import minimize_scalar  # noqa: E402

import ecojax as ej  # noqa: E402
from ecojax import extinction  # noqa: E402
from ecojax.core.constraints import Bounds  # noqa: E402
from ecojax.core.intervals import quantile  # noqa: E402
from ecojax.studies.correction.search import Space, limit, match, score  # noqa: E402


def simulate(r, K, variance, length, generator):
    """Three steps a year, on Python floats, which are faster than NumPy's scalars."""
    steps = np.append(np.full(3, min(length - 1, 4 / r) / 3), np.ones(length - 1)) / 3
    exposure = np.tanh(r * steps) / r
    level = K * np.exp(-variance * np.tanh(r * steps / 2) * exposure / 4)
    kept = np.exp(-r * np.outer(steps, [0, 1, 1, 1]))
    time = np.outer(exposure, [0.5, 1, 1, 0.5])
    weather, births = generator.normal(size=(2, *time.shape))
    inputs = kept, (1 - kept) / level[:, None], np.exp(np.sqrt(variance * time) * weather)
    x, sizes = float(K), []
    for keep, crowd, shock, noise in zip(
        *(part.ravel().tolist() for part in (*inputs, np.sqrt(time) * births)), strict=True
    ):
        x = x / (keep + crowd * x) * shock
        x += x**0.5 * noise
        if x <= 0:
            return None
        sizes.append(x)
    return np.array(sizes[11::4])


def estimate(sizes):
    n, centre = len(sizes), float(sizes.mean())
    y = sizes / centre - 1
    a, b, first = y[:-1], y[1:], float(y[0])
    sa, sb, aa, ab, bb = map(float, (a.sum(), b.sum(), a @ a, a @ b, b @ b))

    def profile(rho):
        share = 1 - rho**2
        weight = 1 + (n - 1) * (1 - rho) / (1 + rho)
        total = first + (sb - rho * sa) / (1 + rho)
        spread = (first**2 + (bb - 2 * rho * ab + rho**2 * aa) / share - total**2 / weight) / n
        return n * np.log(spread) + (n - 1) * np.log(share), total / weight, spread

    rho = minimize_scalar(lambda rho: profile(rho)[0], bounds=(-0.9, 1), method="bounded").x
    _, level, spread = profile(rho)
    r, K = -np.log(rho) if rho > 0 else np.inf, centre * (1 + level)
    return r, K, max(2 * r * spread / (1 + level) ** 2 - 1 / K, 0)


def loop(fit, replicates):
    """The corrected estimates, and the interval for r."""
    sizes = np.asarray(fit.model.sizes)
    generators = [np.random.default_rng(seed) for seed in range(replicates)]
    states = [generator.bit_generator.state for generator in generators]

    def refits(values):
        rows = np.full((replicates, 3), np.nan)
        for row, generator, state in zip(rows, generators, states, strict=True):
            generator.bit_generator.state = state
            if (series := simulate(*values, len(sizes), generator)) is not None:
                row[:] = estimate(series)
        return rows

    space = Space(np.array(estimate(sizes)), fit.se.to_numpy(), [Bounds(0)] * 3)
    found = match(refits, space, median=False)
    path = space.path(found.values, fit.cov["r"].to_numpy() / space.se[0] / space.estimate)

    def end(side):
        def rejection(step):
            return side * score(refits(path(side * step))[:, 0], space.estimate[0])

        return path(side * min(limit(rejection, quantile(0.95)), 100))[0]

    return found.values, (end(-1), end(1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--length", type=int, default=30)
    options = parser.parse_args()
    design = extinction.diffusion(pd.DataFrame({"year": range(options.length)}), planned=True)
    model = ej.simulate(design, {"r": 0.3, "K": 500, "variance": 0.03}, seed=1)

    def ours():
        return ej.correct_bias(ej.fit(model), replicates=options.replicates, intervals="r")

    first, _ = timed(ours)
    seconds, corrected = timed(ours, 5)
    theirs, (values, ends) = timed(lambda: loop(corrected.fit, options.replicates))
    table = corrected.summary().iloc[:3].assign(loop=values)
    print(table[["estimate", "loop", "mc_error", "lower", "upper"]].to_string())
    print(f"The loop's interval for r: {ends[0]:.3f} to {ends[1]:.3f}")
    print(
        f"ecojax {seconds:.3f} s (first call, with compilation, {first:.1f} s); loop {theirs:.2f} s"
    )
    apart = ((table["estimate"] - table["loop"]).abs() / table["mc_error"] / np.sqrt(2)).max()
    report("the same estimates within 3 Monte Carlo errors", f"{apart:.1f}", apart < 3)
    report("20 times a plain NumPy loop", f"{theirs / seconds:.0f} times", theirs > 20 * seconds)
