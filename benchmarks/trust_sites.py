"""The register of `trust.py`'s cases, and those of sites and of marked animals."""

import numpy as np
import pandas as pd
from scipy.special import expit

import ecojax as ej

CASES = {}


def case(function):
    CASES[function.__name__] = function
    return function


def drawn(rng, plan, truth):
    return ej.simulate(plan, truth, seed=int(rng.integers(2**31)))


def visits(rng, states, records, count=3):
    """`states` is seasons by sites, and `records` has a row of chances for each state."""
    season, visit, site = np.indices((len(states), count, states.shape[1])).reshape(3, -1)
    chances = np.cumsum(np.array(records)[states[season, site]], axis=1)
    y = (rng.random((len(site), 1)) > chances[:, :-1]).sum(1)
    return pd.DataFrame({"site": site, "season": season, "visit": visit, "y": y})


@case
def single_season(rng):
    north = 5_200_000 + rng.uniform(0, 2000, 50).round()
    states = rng.random((1, 50)) < expit((north - 5_201_000) / 1000)
    table = visits(rng, 1 * states, [[1, 0], [0.7, 0.3]])
    model = ej.occupancy.single_season(
        table.assign(north=north[table["site"]]), occupancy="~ north"
    )
    return ej.fit(model), "occupancy:north", 0.001


@case
def dynamic(rng):
    states = [rng.random(30) < 0.5]
    for _ in range(3):
        states.append(rng.random(30) < np.where(states[-1], 0.75, 0.2))
    table = visits(rng, 1 * np.array(states), [[1, 0], [0.6, 0.4]], 2)
    return ej.fit(ej.occupancy.dynamic(table)), "mean_extinction", 0.25


@case
def neighbours(rng):
    plan = ej.occupancy.neighbour_survey(sites=49, seasons=4, visits=2, radius=1)
    truth = {"occupancy": 0, "colonization": [-2, 2], "extinction": -1, "detection": 0}
    return ej.fit(drawn(rng, plan, truth)), "colonization:neighbours", 2.0


@case
def multistate(rng):
    states = rng.choice(3, (1, 50), p=[0.4, 0.3, 0.3])
    table = visits(rng, states, [[1, 0, 0], [0.6, 0.4, 0], [0.4, 0.3, 0.3]])
    model = ej.occupancy.multistate(table, states=3)
    return ej.fit(model), "occupancy[2]:Intercept", np.log(0.3 / 0.4)


@case
def misclassified(rng):
    states = rng.choice(3, (1, 80), p=[0.5, 0.3, 0.2])
    table = visits(rng, states, [[0.7, 0.2, 0.1], [0.2, 0.6, 0.2], [0.1, 0.3, 0.6]], 6)
    model = ej.occupancy.multistate(table, states=3, detection_matrix="free")
    return ej.fit(model), "occupancy[2]:Intercept", np.log(0.2 / 0.5)


@case
def false_positive(rng):
    table = visits(rng, 1 * (rng.random((1, 60)) < 0.4), [[0.9, 0.1, 0], [0.5, 0.35, 0.15]], 4)
    return ej.fit(ej.occupancy.false_positive(table)), "occupancy:Intercept", np.log(0.4 / 0.6)


@case
def sessile(rng):
    states = [rng.random(40) < 0.5]
    for _ in range(3):
        states.append(states[-1] ^ (rng.random(40) < 0.2))
    table = visits(rng, 1 * np.array(states), [[0.85, 0.15], [0.15, 0.85]], 2)
    model = ej.occupancy.sessile(table.assign(y=np.array(["rock", "mussel"])[table["y"]]))
    return ej.fit(model), "move:rock>mussel", 0.2


@case
def recapture_survival(rng):
    plan = ej.recapture.survey(occasions=5, marked=15)
    data = drawn(rng, plan, {"natural(survival)": 0.6, "natural(capture)": 0.4})
    return ej.fit(data), "mean_survival", 0.6


@case
def recapture_multistate(rng):
    plan = ej.recapture.survey(occasions=5, marked=25, states=["A", "B"], survival="~ state")
    data = drawn(rng, plan, {"survival": [1, -0.5], "capture": 0, "transition": [-1, -1]})
    return ej.fit(data), "transition:move[A>B]", -1


@case
def n_mixture(rng):
    plan = ej.occupancy.abundance_survey(sites=40, visits=3)
    model = drawn(rng, plan, {"natural(abundance)": 4, "natural(detection)": 0.25})
    return ej.fit(model), "mean_abundance", 4


@case
def royle_nichols(rng):
    plan = ej.occupancy.abundance_survey(sites=40, visits=5, records="detections")
    model = drawn(rng, plan, {"natural(abundance)": 1.5, "natural(detection)": 0.2})
    return ej.fit(model), "mean_abundance", 1.5


def species_visits(rng, present, detection):
    """`present` is species by sites."""
    pairs = zip(present, detection, strict=True)
    tables = [visits(rng, 1 * row[None], [[1, 0], [1 - p, p]]) for row, p in pairs]
    return pd.concat(tables, keys=range(len(tables)), names=["species"]).reset_index(0)


@case
def co_occurrence(rng):
    first = rng.random(80) < 0.5
    present = np.array([first, rng.random(80) < expit(0.4 - first)])
    model = ej.occupancy.co_occurrence(species_visits(rng, present, [0.4, 0.4]))
    return ej.fit(model), "interaction[0:1]:Intercept", -1.0


@case
def community(rng):
    present = rng.logistic(size=(15, 40)) < rng.normal(-0.5, 1, (15, 1))
    table = species_visits(rng, present, expit(rng.normal(-0.5, 0.7, 15)))
    return ej.fit(ej.occupancy.community(table)), "occupancy:Intercept", -0.5
