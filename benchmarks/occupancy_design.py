"""The dynamic occupancy survey that several benchmarks share."""

import ecojax as ej

SHAPE = {"sites": 250, "seasons": 10, "visits": 3}
TRUTH = {
    "occupancy": [0.0, 0.8],
    "colonization": [-1.2, 0.5],
    "extinction": [-1.0, -0.5],
    "detection": [0.0, 0.6],
}


def survey(**shape):
    return ej.occupancy.survey(
        **SHAPE | shape,
        covariates={"habitat": "site", "effort": "visit"},
        occupancy="~ habitat",
        colonization="~ habitat",
        extinction="~ habitat",
        detection="~ effort",
    )
