"""What the tests of roughly recorded whale surveys share."""

import numpy as np
import pandas as pd
from scipy.integrate import quad

import ecojax as ej
from ecojax.core.runtime import compiled

PLAN = pd.DataFrame({"Sample.Label": range(10), "Effort": 100, "Area": 8000, "Animals": 100})
TRUTH = {"sigma:Intercept": np.log(1.5), "mu:Intercept": np.log(7 / 3), "gamma": 2}
PUBLISHED = {"speed": 10, "rate": 5, "truncation": 4}

# Observers who differ in every way, so that no mix-up between them can cancel.
MU, SIGMA = {"A": 0.8, "B": 0.5, "C": 0.6}, {"A": 1.5, "B": 1.1, "C": 1.3}
RATE, ACROSS, AHEAD = 1.4, 1.6, 2.4
UNEVEN = {"rate": RATE, "truncation": 4, "shapes": "separate"}
UNEVEN |= {"sigma": "~ 0 + observer", "mu": "~ 0 + observer"}


def uneven(team):
    mu, sigma = (np.array([values[name] for name in team]) for values in (MU, SIGMA))
    return {"mu": np.log(mu / (1 - mu)), "sigma": np.log(sigma), "gamma": np.array([ACROSS, AHEAD])}


def anyone(team, x, y, scale=1.0):
    """The chance that some of these observers see a surfacing."""
    sigma = scale * np.array([SIGMA[name] for name in team])
    fading = np.exp(-((x / sigma) ** ACROSS) - (y / sigma) ** AHEAD)
    return 1 - np.prod(1 - np.array([MU[name] for name in team]) * fading)


def seen_before(team, x, y=0.0, scale=1.0):
    return -np.expm1(-RATE * quad(lambda ahead: anyone(team, x, ahead, scale), y, 20)[0])


def width(team, scale=1.0):
    return quad(lambda x: seen_before(team, x, scale=scale), 0, 4)[0]


@compiled
def _log_sightings(model, params):
    return model.log_sightings(params)


def densities(rows, team, params=None, **options):
    """Of each row's record."""
    model = ej.distance.hazard_probability(pd.DataFrame(rows), observers=team, **UNEVEN | options)
    return np.exp(_log_sightings(model.bare(), params or uneven(team)))[: len(pd.DataFrame(rows))]
