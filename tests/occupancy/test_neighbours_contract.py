"""The contract's own cases are one for each constructor, which leaves out this option."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import ecojax as ej

pytestmark = pytest.mark.slow


@cache
def contract():
    plan = ej.occupancy.neighbour_survey(sites=100, seasons=4, visits=3, radius=1, missing=0.05)
    truth = {"occupancy": -0.3, "colonization": [-2, 3], "extinction": -0.8, "detection": 0.3}
    grid = np.arange(1, 101).reshape(10, 10)
    ends = np.hstack([grid[1:], grid.T[1:]]), np.hstack([grid[:-1], grid.T[:-1]])
    arguments = {
        "data": ej.simulate(plan, truth, seed=0).to_frame(),
        "colonization": "~ neighbours",
        "neighbours": pd.DataFrame({"site": ends[0].ravel(), "neighbour": ends[1].ravel()}),
    }
    kinds = "occupancy", "colonization", "smoothed", "neighbours"
    return ej.kit.Contract(
        "occupancy.dynamic",
        arguments,
        predictions=[{"what": what} for what in kinds],
        shown=lambda result, axes: result.predict()["estimate"],
    )


# These compile whole searches and samplers: `benchmarks/occupancy_neighbours.py contract` has them.
@pytest.mark.parametrize(
    "check", [c for c in ej.kit.CHECKS if c not in ("tiers", "study", "sampling")]
)
def test_it_keeps_the_contract(check):
    contract().check(check)
