import numpy as np
import pandas as pd

import ecojax as ej

DESIGN = {"Area": 400, "Effort": 10}


def _sightings(seed, count=150):
    generator = np.random.default_rng(seed)
    distance = np.abs(generator.normal(0, 0.4, 3 * count))
    lines = {"Sample.Label": np.arange(count) % 10, **DESIGN}
    return pd.DataFrame({**lines, "distance": distance[distance < 1][:count]}), generator


def conventional():
    return {"data": _sightings(0)[0], "truncation": 1.0}


def mark_recapture():
    data, generator = _sightings(1)
    seen = np.array([[1, 0], [0, 1], [1, 1], [1, 1]])[generator.integers(4, size=len(data))]
    rows = data.assign(object=data.index).loc[data.index.repeat(2)]
    rows = rows.assign(observer=[1, 2] * len(data), detected=seen.ravel())
    return {"data": rows, "mr": "~ 1", "truncation": 1.0}


def hazard_probability():
    data, generator = _sightings(2)
    pattern = generator.choice(["A", "B", "AxB"], len(data))
    forward = np.abs(generator.normal(0.1, 0.4, len(data)))
    return {"data": data.assign(pattern=pattern, forward=forward), "truncation": 1.0, "rate": 2.0}


def availability():
    data, generator = _sightings(3)
    forward = np.abs(generator.normal(0.25, 0.3, len(data))).clip(max=1.4)
    dives = pd.DataFrame({"surface": [2.0, 5.0], "dive": [6.0, 4.0]})
    options = {"speed": 0.2, "truncation": 1.0, "horizon": 1.5}
    return {"data": data.assign(forward=forward), "dives": dives, **options}


def density_surface():
    segments = pd.DataFrame({"Sample.Label": range(10), "Effort": 10, "x": np.arange(10.0)})
    detection = ej.fit(ej.distance.conventional(**conventional()))
    grid = pd.DataFrame({"x": np.arange(10.0), "y": 0.0, "area": 40})
    options = {"formula": "~ x", "family": "poisson", "grid": grid}
    return {"data": segments.assign(y=0.0), "detection": detection, **options}


CASES = {
    f"distance.{case.__name__}": case
    for case in (conventional, mark_recapture, hazard_probability, availability, density_surface)
}
