import numpy as np
import pandas as pd


def vpa():
    generator, ages, years = np.random.default_rng(0), np.arange(4), np.arange(2001, 2013)
    fishing = np.outer([0.4, 0.8, 1, 1], generator.uniform(0.4, 0.8, len(years)))
    numbers = generator.lognormal(6, 0.3, fishing.shape) * np.exp(-0.7 * ages)[:, None]
    for year in range(1, len(years)):
        alive = numbers[:, year - 1] * np.exp(-fishing[:, year - 1] - 0.3)
        numbers[1:, year] = [*alive[:2], alive[2:].sum()]
    catch = numbers * np.exp(-0.15) * (1 - np.exp(-fishing))
    survey = 0.01 * numbers[:3] * generator.lognormal(0, 0.1, (3, len(years)))

    def frame(values):
        return pd.DataFrame(values, columns=years.astype(str)).rename_axis("age").reset_index()

    return {
        "catch": frame(catch),
        "weight": pd.DataFrame({"age": ages, "weight": [0.1, 0.3, 0.6, 1.0]}),
        "maturity": pd.DataFrame({"age": ages, "maturity": [0, 0.5, 1, 1]}),
        "natural_mortality": 0.3,
        "indices": frame(survey),
    }


def growth():
    generator = np.random.default_rng(0)
    age = generator.integers(1, 13, 120)
    length = 80 * (1 - np.exp(-0.3 * (age + 0.5))) + generator.normal(0, 3, len(age))
    return {"data": pd.DataFrame({"age": age, "length": length})}


def edges():
    month = np.arange(1, 13)
    chance = 0.15 + 0.6 * np.exp(2 * (np.cos((month - 6) * np.pi / 6) - 1))
    edge = np.random.default_rng(0).binomial(80, chance)
    return {"data": pd.DataFrame({"month": month, "edge": edge, "total": 80})}


def increments():
    generator = np.random.default_rng(0)
    year, month, _ = np.indices((6, 12, 3)).reshape(3, -1)
    mean = 0.5 + 0.4 * np.exp(2 * (np.cos((month - 5) * np.pi / 6) - 1))
    increment = generator.normal(mean + generator.normal(0, 0.1, 6)[year], 0.06)
    return {"data": pd.DataFrame({"year": 2001 + year, "month": month + 1, "increment": increment})}


CASES = {
    "fisheries.vpa": vpa,
    "fisheries.growth": growth,
    "fisheries.band_cycle": increments,
    "fisheries.age_validation": edges,
}
