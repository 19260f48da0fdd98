import numpy as np
import pandas as pd


def sessile():
    generator, points, seasons = np.random.default_rng(0), 60, 4
    states = [generator.random(points) < 0.5]
    for _ in range(seasons - 1):
        states.append(states[-1] ^ (generator.random(points) < 0.25))
    season, visit, point = np.indices((seasons, 2, points)).reshape(3, -1)
    missed = generator.random(len(point)) < 0.25
    landed = np.where(missed, generator.integers(points, size=len(point)), point)
    seen = np.where(np.array(states)[season, landed], "mussel", "rock")
    return {"data": pd.DataFrame({"site": point, "season": season, "visit": visit, "y": seen})}


def survey():
    return {"states": ["mussel", "rock"], "sites": 60, "seasons": 4, "visits": 2}


CASES = {"occupancy.sessile": sessile, "occupancy.sessile_survey": survey}
