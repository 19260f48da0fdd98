"""Bias and coverage of the corrected fit, on series from a separate fine-step simulator.

python benchmarks/extinction_validation.py [--series 250] [--lengths 10 20 50] [--rates 0.3]

K is 500 and the variance 0.03. Each correction has 200 replicates. Biases are over the series that
give a corrected estimate, and coverage is over those whose plain fit converges.
"""

import argparse

import numpy as np
import pandas as pd
from common import report

import ecojax as ej
from ecojax import extinction

K, VARIANCE = 500.0, 0.03
STEPS, SETTLING = 50, 60
ESTIMABLE = 0.9  # the share of series that must give a corrected estimate


def surviving_series(r, length, count, generator):
    """Euler's scheme for the Ito equation."""
    x, censuses = np.full(3 * count, K), []
    for _ in range(SETTLING + length):
        for _ in range(STEPS):
            drift = x * (r + VARIANCE / 2 - r * x / K) / STEPS
            noise = np.sqrt(x * (1 + VARIANCE * x) / STEPS) * generator.normal(size=len(x))
            x = np.maximum(x + drift + noise, 0)
        censuses.append(x)
    return np.array(censuses[SETTLING:]).T[x > 0][:count]


def analyse(sizes, truth, seed, replicates, names):
    table = pd.DataFrame({"year": np.arange(len(sizes)), "count": sizes})
    fit = ej.fit(extinction.diffusion(table), starts=1)
    if not fit.converged:
        # A variance on its boundary says nothing of which side of the truth r lies.
        return {"raw": np.inf if fit.coef["r"] > 5 else np.nan}
    options = {"replicates": replicates, "seed": seed, "progress": False}
    mean = ej.correct_bias(fit, intervals=names, **options).summary()
    median = ej.correct_bias(fit, centre="median", intervals=False, **options)
    covered = {n: float(mean.lower[n] <= truth[n] <= mean.upper[n]) for n in names}
    wald = fit.summary().loc["r"]
    return covered | {
        "raw": fit.coef["r"],
        "mean": mean.estimate["r"],
        "median": median.coef["r"],
        "wald": float(wald.lower <= truth["r"] <= wald.upper),
    }


def scenario(r, length, options):
    """A row for each series."""
    truth = {"r": r, "K": K, "variance": VARIANCE}
    truth["log_mean_time"] = float(extinction.mean_time(r, K, VARIANCE, log=True))
    generator = np.random.default_rng([options.seed, length, round(100 * r)])
    return pd.DataFrame(
        analyse(sizes, truth, seed, options.replicates, options.intervals)
        for seed, sizes in enumerate(surviving_series(r, length, options.series, generator))
    )


def scores(rows, r, names):
    """Both means are over the same series: those with a corrected estimate."""
    both = rows.dropna(subset="mean")
    bias, left = both["raw"].mean() - r, both["mean"].mean() - r
    # An infinite estimate stays infinite, and counts in both medians.
    corrected = rows["median"].where(rows["raw"] != np.inf, np.inf)
    return {
        "fitted": rows["wald"].notna().mean(),
        "estimable": len(both) / len(rows),
        "bias": bias,
        "left": left,
        "left_se": both["mean"].sem(),
        "removed": 1 - abs(left / bias),
        "median_bias": rows["raw"].median() - r,
        "median_left": corrected.median() - r,
        **{f"cover_{name}": rows[name].mean() for name in ["wald", *names]},
    }


def main(options):
    results = pd.DataFrame(
        {"length": n, "r": r} | scores(scenario(r, n, options), r, options.intervals)
        for n in options.lengths
        for r in options.rates
    )
    print(results.round(3).to_string(index=False))
    removed = results.loc[results["estimable"] >= ESTIMABLE, "removed"]
    report(
        "70% of the bias in r removed where 90% of series give an estimate",
        f"{removed.min():.0%} to {removed.max():.0%}",
        removed.min() >= 0.7,
    )
    for name in options.intervals:
        cover = results[f"cover_{name}"]
        figure = f"{cover.min():.1%} to {cover.max():.1%}"
        report(f"intervals for {name} cover at 92-98%", figure, cover.between(0.92, 0.98).all())


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--series", type=int, default=250)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--lengths", type=int, nargs="+", default=[10, 20, 50])
    parser.add_argument("--rates", type=float, nargs="+", default=[0.1, 0.3, 0.8])
    parser.add_argument("--intervals", nargs="+", default=["r", "K", "variance"])
    main(parser.parse_args())
