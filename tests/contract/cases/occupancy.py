import numpy as np
import pandas as pd

SITES, VISITS = 80, 4


def visits(seasons, moves, records):
    """`moves` and `records` have a row for each true state."""
    generator = np.random.default_rng(0)

    def draw(rows):
        return (generator.random((len(rows), 1)) > np.cumsum(rows, axis=1)[:, :-1]).sum(1)

    states = [generator.integers(len(records), size=SITES)]
    for _ in range(seasons - 1):
        states.append(draw(np.array(moves)[states[-1]]))
    season, visit, site = np.indices((seasons, VISITS, SITES)).reshape(3, -1)
    y = draw(np.array(records)[np.array(states)[season, site]])
    return pd.DataFrame({"site": site, "season": season, "visit": visit, "y": y})


def single_season():
    return {"data": visits(1, None, [[1, 0], [0.45, 0.55]])}


def dynamic():
    return {"data": visits(3, [[0.7, 0.3], [0.3, 0.7]], [[1, 0], [0.45, 0.55]])}


def survey():
    return {"sites": SITES, "seasons": 3, "visits": VISITS}


def multistate():
    moves = [[0.5, 0.25, 0.25], [0.25, 0.5, 0.25], [0.25, 0.25, 0.5]]
    return {"data": visits(3, moves, [[1, 0, 0], [0.35, 0.65, 0], [0.2, 0.25, 0.55]])}


def false_positive():
    return {"data": visits(1, None, [[0.85, 0.15, 0], [0.3, 0.3, 0.4]])}


CASES = {
    f"occupancy.{case.__name__}": case
    for case in (single_season, dynamic, survey, multistate, false_positive)
}
