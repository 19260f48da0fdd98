"""The data sets of `trust.py`: small, rounded, weak in contrast, and with raw covariates.

A case takes a NumPy generator, and returns a fit, the name of a quantity and its true value.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit
from trust_sites import CASES as CASES
from trust_sites import case, drawn

import ecojax as ej


def shoulder(x):
    return 1 - np.exp(-((x / 40) ** -2.5))


def sightings(rng, chance, count, power=0):
    """Metres rounded to the nearest five, and the true mean chance of detection within 100."""
    x, grid = 100 * rng.random(100 * count) ** (1 / (1 + power)), np.arange(0.05, 100, 0.1)
    metres = 5 * np.round(x[rng.random(len(x)) < chance(x)][:count] / 5)
    lines = {"Sample.Label": np.arange(count) % 10, "Effort": 5.0, "Area": 100.0}
    return pd.DataFrame(lines | {"distance": metres}), np.average(chance(grid), weights=grid**power)


@case
def hazard_rate_lines(rng):
    table, truth = sightings(rng, shoulder, 50)
    model = ej.distance.conventional(table, key="hazard_rate", truncation=100)
    return ej.fit(model), "detection_probability", truth


@case
def hazard_rate_points(rng):
    table, truth = sightings(rng, shoulder, 50, power=1)
    model = ej.distance.conventional(table, key="hazard_rate", transect="point", truncation=100)
    return ej.fit(model), "detection_probability", truth


@case
def cosine_adjustment(rng):
    table, truth = sightings(rng, lambda x: np.exp(-((x / 45) ** 2) / 2), 50)
    model = ej.distance.conventional(table, adjustment="cosine", orders=[2], truncation=100)
    return ej.fit(model), "detection_probability", truth


@case
def mark_recapture(rng):
    table, _ = sightings(rng, lambda x: np.exp(-((x / 45) ** 2) / 2), 40)
    seen = np.array([[1, 0], [0, 1], [1, 1]])[rng.choice(3, 40, p=[0.375, 0.375, 0.25])]
    rows = table.assign(object=table.index).loc[table.index.repeat(2)]
    rows = rows.assign(observer=[1, 2] * 40, detected=seen.ravel())
    return ej.fit(ej.distance.mark_recapture(rows, mr="~ distance", truncation=100)), "g0", 0.64


@cache
def whale_survey(kind):
    plan = pd.DataFrame({"Sample.Label": range(20), "Effort": 10.0, "Area": 800, "Density": 0.25})
    if kind == "diving":
        dives = pd.DataFrame({"surface": [2.0, 5.0], "dive": [6.0, 4.0]})
        model = ej.distance.availability(plan, dives=dives, speed=0.2, truncation=1, horizon=1.5)
        return model, {"sigma:Intercept": np.log(0.5), "hazard:Intercept": 0.5, "gamma": 2}
    model = ej.distance.hazard_probability(plan, observers="AB", speed=10, rate=10, truncation=2)
    return model, {"sigma:Intercept": np.log(0.8), "mu:Intercept": -0.5, "gamma": 2}


@cache
def true_width(kind):
    plan, truth = whale_survey(kind)
    fit = ej.fit(ej.simulate(plan, truth, seed=0), fixed=truth)
    return fit.derived.loc["effective_width", "estimate"]


@case
def hazard_probability(rng):
    return ej.fit(drawn(rng, *whale_survey("cues"))), "effective_width", true_width("cues")


@case
def hazard_probability_rounded(rng):
    table = drawn(rng, *whale_survey("cues")).to_frame().dropna(subset="distance")
    table = table.sample(25, replace=len(table) < 25, random_state=rng).drop(
        columns="object", errors="ignore"
    )
    lengths = [name for name in table if name.startswith(("distance", "forward"))]
    table[lengths] = (4 * table[lengths]).round() / 4
    model = ej.distance.hazard_probability(table, speed=10, rate=10, truncation=2)
    return ej.fit(model), "effective_width", true_width("cues")


@case
def availability(rng):
    return ej.fit(drawn(rng, *whale_survey("diving"))), "effective_width", true_width("diving")


@case
def density_surface(rng):
    east = 500_000 + 1000 * np.arange(30.0)
    groups = np.repeat(np.arange(30), rng.multinomial(40, (w := np.exp(east / 3e4)) / w.sum()))
    table, _ = sightings(rng, lambda x: np.exp(-((x / 45) ** 2) / 2), 40)
    detection = ej.distance.conventional(table.assign(**{"Sample.Label": groups}), truncation=100)
    segments = pd.DataFrame({"Sample.Label": range(30), "Effort": 5.0, "x": east, "y": 0.0})
    model = ej.distance.density_surface(
        segments, detection=ej.fit(detection), formula="~ x", family="poisson"
    )
    fit = ej.fit(model)
    return fit, next(name for name in fit.coef.index if name.endswith(":x")), 1 / 3e4


def stock(rng, process_sd):
    """A lightly fished stock: its MSY is 100."""
    catch, biomass = np.interp(np.arange(22), [0, 11, 21], [40, 100, 60]).round(), [1000.0]
    for taken in catch[:-1]:
        now = biomass[-1]
        biomass.append((now + 0.4 * now * (1 - now / 1000) - taken) * rng.lognormal(0, process_sd))
    index = (0.01 * np.maximum(biomass, 20) * rng.lognormal(0, 0.12, 22)).round(1)
    return pd.DataFrame({"year": 2000 + np.arange(22), "catch": catch, "index": index})


@case
def production(rng):
    return ej.fit(ej.fisheries.production(stock(rng, 0))), "MSY", 100


@case
def state_space_production(rng):
    return ej.fit(ej.fisheries.production(stock(rng, 0.05), state_space=True)), "MSY", 100


@case
def continuous_production(rng):
    model = ej.fisheries.continuous_production(stock(rng, 0.05), shape=2.0, steps_per_year=4)
    return ej.fit(model), "MSY", 100


@case
def stock_recruit(rng):
    spawners = rng.uniform(200, 1000, 15).round(-1)
    recruits = (4 * spawners / (1 + spawners / 300) * rng.lognormal(0, 0.4, 15)).round(-1)
    table = pd.DataFrame({"year": 2000 + np.arange(15), "ssb": spawners, "recruits": recruits})
    return ej.fit(ej.fisheries.stock_recruit(table, curve="beverton_holt", lag=0)), "Rmax", 1200


BIOLOGY = {"weight": [0.3, 1, 1.9, 3], "maturity": [0, 0.4, 0.9, 1], "natural_mortality": 0.3}


def aged_stock(rng, catch_sd):
    """Twelve years of catches and a survey by age, and the last year's spawning biomass."""
    fishing = np.outer(np.interp(range(12), [0, 6, 11], [0.3, 0.7, 0.4]), [0.3, 0.8, 1, 1])
    numbers = [1000 * np.array([1, 0.65, 0.4, 0.5]) * rng.lognormal(0, 0.4, 4)]
    for year in fishing[:-1]:
        alive = numbers[-1] * np.exp(-year - 0.3)
        numbers.append(np.array([1000 * rng.lognormal(0, 0.4), *alive[:2], alive[2:].sum()]))
    catch = numbers * fishing / (fishing + 0.3) * (1 - np.exp(-fishing - 0.3))

    def by_age(values, sd):
        noisy = (values * rng.lognormal(0, sd, values.shape)).round(1).T
        ages = pd.Index(1 + np.arange(len(noisy)), name="age")
        return pd.DataFrame(noisy, ages, np.arange(2001, 2013).astype(str)).reset_index()

    tables = {"catch": by_age(catch, catch_sd), "indices": by_age(np.array(numbers)[:, :3], 0.3)}
    return tables | BIOLOGY, numbers[-1] @ np.multiply(BIOLOGY["weight"], BIOLOGY["maturity"])


@case
def vpa(rng):
    arguments, spawners = aged_stock(rng, 0)
    return ej.fisheries.vpa(**arguments).fit, "ssb[2012]", spawners


@case
def catch_at_age(rng):
    arguments, spawners = aged_stock(rng, 0.15)
    model = ej.fisheries.catch_at_age(**arguments, stock_recruit="constant")
    return ej.fit(model), "current_B", spawners


@case
def stock_mixture(rng):
    frequencies, known = rng.beta(5, 5, (3, 15)), np.repeat(range(3), 20)
    stocks = np.append(known, rng.choice(3, 60, p=[0.6, 0.3, 0.1]))
    table = pd.DataFrame(np.array(["AA", "AG", "GG"])[rng.binomial(2, frequencies[stocks])])
    table = table.add_prefix("snp")
    model = ej.fisheries.stock_mixture(table[60:], table[:60].assign(stock=known))
    return ej.fit(model), "share[1]", 0.3


@case
def growth(rng):
    age = rng.integers(2, 7, 30)
    length = (80 * (1 - np.exp(-0.25 * (age + 0.5))) + rng.normal(0, 4, 30)).round()
    return ej.fit(ej.fisheries.growth(pd.DataFrame({"age": age, "length": length}))), "Linf", 80


@case
def band_cycle(rng):
    month = np.arange(1, 13)
    edge = rng.binomial(10, 0.2 + 0.4 * np.exp(2 * (np.cos((month - 6) * np.pi / 6) - 1)))
    table = pd.DataFrame({"month": month, "edge": edge, "total": 10})
    return ej.fit(ej.fisheries.band_cycle(table)), "base", 0.2


def grouped(rng, groups, size, sd):
    group, year = np.repeat(np.arange(groups), size), rng.integers(2010, 2021, groups * size)
    linear = 0.1 * (year - 2015) + rng.normal(0, sd, groups)[group]
    return pd.DataFrame({"site": group, "year": year}), linear


@case
def negative_binomial(rng):
    table, linear = grouped(rng, 30, 1, 0)
    table["y"] = rng.poisson(2 * np.exp(linear) * rng.gamma(1.5, 1 / 1.5, 30))
    model = ej.regression.glm("y ~ year", table, family="negative_binomial", zero="~ 1")
    return ej.fit(model), "mean:year", 0.1


@case
def binomial_mixed(rng):
    table, linear = grouped(rng, 40, 3, 1.5)
    table["y"] = 1 * (rng.random(120) < expit(linear - 1.5))
    model = ej.regression.glm("y ~ year + (1 | site)", table, family="binomial")
    return ej.fit(model), "mean:year", 0.1


@case
def gaussian_mixed(rng):
    table, linear = grouped(rng, 6, 4, 0.5)
    table["y"] = rng.normal(linear, 1).round(1)
    model = ej.regression.glm("y ~ year + (1 | site)", table, family="gaussian")
    return ej.fit(model), "mean:year", 0.1


@case
def daily_fishery(rng):
    closed = rng.random(30) < 0.2
    catch = (rng.gamma(2, 3, 30) + 0.05).round(1) * (rng.random(30) < 0.6) * ~closed
    days = pd.DataFrame({"day": range(30), "closed": 1 * closed, "catch": catch})
    model = ej.regression.daily_fishery(days, boats=None, catch="~ 1")
    return ej.fit(model), "catch:Intercept", np.log(6.05)


@case
def meta_analysis(rng):
    variances = np.exp(rng.uniform(-6, 0, 8))
    table = pd.DataFrame({"yi": rng.normal(0.3, np.sqrt(variances + 0.05)).round(2)})
    return ej.fit(ej.meta.analysis(table.assign(vi=variances))), "moderators:Intercept", 0.3


@case
def litter(rng):
    rate, mass, rows = 0.05 * rng.lognormal(0, 0.3, (4, 1)), np.full((4, 3), 10.0), []
    for month in range(1, 13):
        mass = mass * np.exp(-rate) + rng.normal(0, 0.15, mass.shape)
        if month in (1, 3, 6, 12):
            weighed = (mass + rng.normal(0, 0.2, mass.shape)).round(1)
            rows += [(*place, month, value) for place, value in np.ndenumerate(weighed)]
    table = pd.DataFrame(rows, columns=["site", "replicate", "month", "mass"])
    return ej.fit(ej.decomposition.litter(table, initial=10.0)), "k", 0.05


def censuses(logs):
    return pd.DataFrame({"year": 2000 + np.arange(len(logs)), "count": np.exp(logs).round()})


@case
def diffusion(rng):
    logs = [0.0]
    for _ in range(14):
        logs.append(0.6 * logs[-1] + rng.normal(0, 0.18))
    return ej.fit(ej.extinction.diffusion(censuses(np.log(300) + logs))), "r", -np.log(0.6)


@case
def density_independent(rng):
    logs = np.log(200) + np.cumsum(rng.normal(-0.03, 0.15, 10))
    return ej.fit(ej.extinction.density_independent(censuses(logs))), "r", -0.03


@case
def preference(rng):
    foods, ratings = np.array(["cod", "herring", "squid"]), np.array([0.1, 0.6, 0.3])
    first, second = np.tile([[0, 0, 1], [1, 2, 2]], 3)
    eaten = (rng.gamma(10 * ratings[[first, second]], 1) + 0.5).round()
    table = {
        "food1": foods[first],
        "food2": foods[second],
        "amount1": eaten[0],
        "amount2": eaten[1],
    }
    return ej.fit(ej.diet.preference(pd.DataFrame(table))), "rating[herring]", 0.6


@case
def isoweb(rng):
    sources = np.array([[-18.0, 1.0], [-24.0, 3.0]])
    shrimp = [0.7, 0.3] @ sources + rng.normal([0.8, 3.4], 0.5, (2, 2))[0]
    values = rng.normal(np.repeat([*sources, shrimp], 4, axis=0), 0.6).round(1)
    table = pd.DataFrame(values, columns=["d13C", "d15N"])
    table["species"] = np.repeat(["algae", "litter", "shrimp"], 4)
    web = pd.DataFrame({"consumer": "shrimp", "prey": ["algae", "litter"]})
    fit = ej.fit(ej.diet.isoweb(table, web=web, residual="pooled"))
    return fit, "log_ratio:litter in shrimp", np.log(0.3 / 0.7)


@cache
def fished_web():
    groups = {
        "group": ["cod", "sprat", "algae", "detritus"],
        "type": ["consumer", "consumer", "producer", "detritus"],
        "B": [1, 8, 40, 100],
        "PB": [0.9, 1.6, 5, None],
        "QB": [4, 8, None, None],
        "landings boats": [0.4, 1, None, None],
    }
    diet = pd.DataFrame({"prey": ["sprat", "algae"], "cod": [1, 0], "sprat": [0, 1]})
    web = ej.foodweb.ecopath(pd.DataFrame(groups), diet)
    return ej.foodweb.ecosim(web, years=10, effort={"boats": [1.5] * 5 + [0.5] * 5})


@case
def ecosim(rng):
    run = fished_web()
    biomass = run.annual_biomass[["cod", "sprat"]] * rng.lognormal(0, 0.15, (10, 2))
    model = ej.foodweb.ecosim_model(run, biomass=biomass.reset_index(), shared_sigma=True)
    return ej.fit(model), "vulnerability", 2
