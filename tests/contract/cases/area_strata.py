import numpy as np

import ecojax as ej
from tests.contract.cases.regression import glm


def area_strata():
    call, generator = glm(), np.random.default_rng(1)
    lat, lon = generator.uniform(0, 3, (2, 90))
    data = call["data"].assign(lat=lat, lon=lon)
    data["catch"] += generator.poisson(6 * (lat > 1))
    return {"model": ej.regression.glm(**call | {"data": data}), "cell": 1.0}


CASES = {"regression.area_strata": area_strata}
