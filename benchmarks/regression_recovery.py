"""Recovery of beta mixed models, multivariate meta-analyses, area strata and stock mixtures.

python benchmarks/regression_recovery.py [beta outcomes strata mixture]

NumPy draws the data, and each is fitted from default settings.
"""

import sys

import numpy as np
import pandas as pd
from common import report
from scipy.special import expit

import ecojax as ej


def recovery(title, replicate, truth, count):
    """`replicate` takes a generator and returns a table of estimates with intervals."""
    truth = pd.Series(truth)
    tables = [replicate(np.random.default_rng(seed)).loc[truth.index] for seed in range(count)]
    found = {key: pd.DataFrame([dict(one[key]) for one in tables]) for key in tables[0].columns[:4]}
    covered = (found["lower"] <= truth) & (truth <= found["upper"])
    columns = {
        "truth": truth,
        "mean": found["estimate"].mean(),
        "sd": found["estimate"].std(),
        "mean se": found["se"].mean(),
        "coverage": covered.sum() / found["se"].notna().sum(),
        "no se": found["se"].isna().sum(),
    }
    print(f"{title}, {count} data sets\n{pd.DataFrame(columns).round(3)}\n")


def beta():
    def replicate(rng):
        x, plot = rng.normal(size=240), np.arange(240) % 30
        mean = expit(-0.5 + 0.5 * x + rng.normal(0, 0.5, 30)[plot])
        precision = np.exp(2.5 + 0.4 * x)
        y = rng.beta(mean * precision, (1 - mean) * precision)
        data = pd.DataFrame({"y": y, "x": x, "plot": plot})
        model = ej.regression.glm("y ~ x + (1 | plot)", data, family="beta", dispersion="~ x")
        return ej.fit(model).summary()

    truth = {"mean:Intercept": -0.5, "mean:x": 0.5, "mean:sd(plot)": 0.5}
    truth |= {"dispersion:Intercept": 2.5, "dispersion:x": 0.4}
    recovery("Beta, 30 plots of 8", replicate, truth, 300)


def outcomes():
    def replicate(rng):
        errors = rng.uniform(0.1, 0.3, (60, 2))
        true = rng.multivariate_normal([0.2, 0.5], [[0.1, 0.07], [0.07, 0.2]], 60)
        y = true + errors * rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 60)
        data = pd.DataFrame({"trial": np.arange(120) // 2, "outcome": ["a", "b"] * 60})
        data = data.assign(yi=y.ravel(), vi=errors.ravel() ** 2).drop(range(0, 120, 5))
        terms = {"moderators": "~ 0 + outcome", "random": "~ (0 + outcome | trial)"}
        return ej.fit(ej.meta.analysis(data, **terms, correlation=0.5)).summary()

    truth = {"moderators:outcome[a]": 0.2, "moderators:outcome[b]": 0.5}
    truth |= {"tau2(trial):a": 0.1, "tau2(trial):b": 0.2, "cor(trial):a,b": 0.07 / 0.02**0.5}
    recovery("Two outcomes, 60 trials of which 24 lack one", replicate, truth, 400)


def strata(count=30):
    """The fleet moves north-east, where the stock is richest and falls least."""
    levels = np.array([[1, 0.8, 0.6, 0.4], [2, 1.6, 1.2, 0.8], [4, 4, 3.8, 3.6]])
    areas = np.diff(np.sin(np.radians([20, 30, 40])))[[0, 1, 1]] * [25, 10, 15]
    change = areas @ levels[:, -1] / (areas @ levels[:, 0])
    rows = []
    for rng in map(np.random.default_rng, range(count)):
        year = np.arange(1600) % 4
        lat, lon = rng.beta(1 + year / 3, 1, (2, 1600)) * [[20], [25]] + [[20], [140]]
        true = np.select([lat < 30, lon < 150], [0, 1], 2)
        kg = rng.gamma(3, levels[true, year] / 3)
        data = pd.DataFrame({"year": 2001 + year, "lat": lat, "lon": lon, "kg": kg})
        model = ej.regression.glm("kg ~ factor(year)", data, family="gamma")
        found = ej.regression.area_strata(model, cell=5, terms="factor(year) * stratum")
        cells = pd.crosstab(found.assign(data)["stratum"], true)
        ours, plain = (ej.regression.cpue_index(m).changes.loc["change"] for m in (found, model))
        exact, covered = (cells > 0).sum().sum() == 3, ours["lower"] < change < ours["upper"]
        rows.append([exact and len(cells) == 3, covered, ours["estimate"], plain["estimate"]])
    exact, covered, ours, plain = np.mean(rows, 0)
    print(f"Strata, {count} data sets: exact in {exact:.0%}, change covered in {covered:.0%}")
    figure = f"{ours:.3f} with strata and {plain:.3f} without, for {change:.3f}"
    report("the change in the index is within 3%", figure, abs(ours / change - 1) < 0.03)


def mixture():
    """Each data set has new stocks, a new baseline and a new catch."""
    shares = dict(zip("abcd", (0.5, 0.3, 0.15, 0.05), strict=True))

    def fitted(rng, known):
        common = rng.uniform(0.2, 0.8, 60)
        frequencies = rng.beta(common * 19, (1 - common) * 19, (4, 60))  # Fst is 0.05

        def typed(stocks):
            copies = rng.binomial(2, frequencies[stocks])
            return pd.DataFrame(np.array(["AA", "AG", "GG"])[copies]).add_prefix("snp")

        stocks = np.repeat(range(4), known)
        baseline = typed(stocks).assign(stock=np.array(list(shares))[stocks])
        catch = typed(rng.choice(4, 300, p=list(shares.values())))
        return ej.fit(ej.fisheries.stock_mixture(catch, baseline))

    def given_baseline(model, params):
        return model.shares(params)

    for known in (100, 30):

        def replicate(rng, known=known):
            fit = fitted(rng, known)
            held = fit.delta(
                given_baseline, constraint="unit", labels=[f"{k} held" for k in shares]
            )
            return pd.concat([fit.predict("share"), held])

        truth = shares | {f"{name} held": share for name, share in shares.items()}
        title = f"Mixture of 300, {known} of each stock in the baseline ('held' omits its error)"
        recovery(title, replicate, truth, 200)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("beta", "outcomes", "strata", "mixture"):
        globals()[name]()
