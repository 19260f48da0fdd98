from functools import cache

import numpy as np
import pandas as pd

import ecojax as ej

AGES, YEARS = np.arange(1, 5), np.arange(2001, 2021)
BIOLOGY = {
    "weight": [0.3, 1.0, 1.9, 3.0],
    "maturity": [0.0, 0.4, 0.9, 1.0],
    "natural_mortality": 0.3,
}


def by_age(values, ages=AGES):
    return pd.DataFrame(values.T, pd.Index(ages, name="age"), YEARS.astype(str)).reset_index()


def catch_at_age():
    """A Beverton-Holt stock that is fished down and rebuilt."""
    random = np.random.default_rng(1)
    level = np.interp(YEARS, [2001, 2008, 2012, 2016, 2020], [0.15, 1.3, 1.3, 0.2, 0.3])
    fishing = np.outer(level, [0.3, 0.8, 1, 1])
    numbers = [1000 * np.array([1, 0.7, 0.45, 0.8]) * random.lognormal(0, 0.15, 4)]
    for year in fishing[:-1]:
        spawners = numbers[-1] @ np.multiply(BIOLOGY["weight"], BIOLOGY["maturity"])
        alive = numbers[-1] * np.exp(-year - 0.3)
        recruits = 1200 * spawners / (600 + spawners) * random.lognormal(0, 0.15)
        numbers.append(np.array([recruits, *alive[:2], alive[2:].sum()]))
    catch = numbers * fishing / (fishing + 0.3) * (1 - np.exp(-fishing - 0.3))
    survey = 0.01 * np.array(numbers)[:, :2] * random.lognormal(0, 0.15, (len(YEARS), 2))
    return {
        "catch": by_age(catch * random.lognormal(0, 0.1, catch.shape)),
        "indices": by_age(survey, AGES[:2]),
        **BIOLOGY,
    }


@cache
def _assessment():
    return ej.fit(ej.fisheries.catch_at_age(**catch_at_age()))


def stock_recruit():
    spawners = np.geomspace(50, 2000, 30)
    recruits = 4 * spawners / (1 + spawners / 300) * np.random.default_rng(0).lognormal(0, 0.2, 30)
    frame = {"year": 1991 + np.arange(30), "ssb": spawners, "recruits": recruits}
    return {"data": pd.DataFrame(frame)}


def stock_at_age():
    return {
        "source": pd.DataFrame({"age": AGES, **BIOLOGY, "F": [0.1, 0.3, 0.4, 0.4]}),
        "stock_recruit": {"curve": "beverton_holt", "R0": 1000, "steepness": 0.7},
        "cv": {"natural_mortality": 0.1},
    }


def equilibrium():
    return {"stock": ej.fisheries.stock_at_age(**stock_at_age()), "draws": 50}


CASES = {
    "fisheries.stock_recruit": stock_recruit,
    "fisheries.stock_at_age": stock_at_age,
    "fisheries.per_recruit": equilibrium,
    "fisheries.msy": equilibrium,
    "fisheries.catch_at_age": catch_at_age,
    "fisheries.source_profile": lambda: {"fit": _assessment(), "points": 3},
}
