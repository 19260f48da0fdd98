import numpy as np
import pandas as pd

ANIMALS, OCCASIONS = 300, 5


def histories(marks):
    generator = np.random.default_rng(0)
    shape, first = (ANIMALS, OCCASIONS), np.arange(ANIMALS)[:, None] % (OCCASIONS - 1)
    since = np.arange(OCCASIONS) - first
    alive = ((generator.random(shape) < 0.75) | (since <= 0)).cumprod(1)
    caught = (since == 0) | (since > 0) & (alive > 0) & (generator.random(shape) < 0.6)
    states = (np.arange(ANIMALS)[:, None] // 4 + (generator.random(shape) < 0.3).cumsum(1)) % 2
    records = np.where(caught, np.array(list(marks))[states], "0")
    return pd.DataFrame({"ch": list(map("".join, records))})


def survival():
    return {"data": histories("11")}


def multistate():
    return {"data": histories("AB")}


def survey():
    return {"occasions": OCCASIONS, "marked": 75}


CASES = {f"recapture.{case.__name__}": case for case in (survival, multistate, survey)}
