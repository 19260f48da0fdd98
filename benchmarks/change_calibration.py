"""Coverage of the intervals for a change and a trend. With no change, the rest are false alarms.

Run: python benchmarks/change_calibration.py [replicates]
"""

import sys

import numpy as np
import pandas as pd
from common import report

import ecojax as ej


def occupancy():
    known = {"natural(occupancy)": 0.6, "natural(colonization)": 0.1, "natural(detection)": 0.4}
    return ej.occupancy.survey(sites=200, visits=3, seasons=10), known


def lines(scale):
    """Twenty lines, whose own densities differ fivefold, at three times."""
    table = pd.DataFrame({"Sample.Label": range(20), "Density": np.linspace(2, 10, 20)})
    table = table.merge(pd.DataFrame({"Year": [2020, 2025, 2030], "Effort": 1.0}), how="cross")
    model = ej.distance.conventional(table, time="Year", truncation=1.0, scale=scale)
    steady = {"scale": 0.0} if "Year" in scale else {}
    return model, steady | {"natural(scale)": 0.4}


def stock(count=30, **errors):
    """The same history of catches, again every 30 years."""
    years = 1901 + np.arange(count)
    catch = np.interp(np.arange(count) % 30, [0, 9, 14, 19, 29], [20, 130, 130, 40, 80])
    table = pd.DataFrame({"year": years, "catch": catch})
    model = ej.fisheries.production(table, state_space=bool(errors), planned=True)
    return model, {"r": 0.5, "K": 1000, "q": 0.01, "index_sd": 0.1, **errors}


CASES = {
    "occupancy": (occupancy, (1.0, 0.7)),
    "distance, one detection function": (lambda: lines("~1"), (1.0, 0.7)),
    "distance, one for each year": (lambda: lines("~ factor(Year)"), (1.0, 0.7)),
    "production, 30 years": (stock, (None,)),
    "production, 120 years": (lambda: stock(120), (None,)),
    "state-space production, 30 years": (lambda: stock(process_sd=0.07), (None,)),
    "state-space production, 120 years": (lambda: stock(120, process_sd=0.07), (None,)),
}

if __name__ == "__main__":
    replicates = int(sys.argv[1]) if sys.argv[1:] else 5000
    for name, (build, goals) in CASES.items():
        model, truth = build()
        for change in goals:
            goal = {} if change is None else {"change": change}
            study = ej.study(model, truth | goal, replicates=replicates, seed=0)
            scores = study.summary().loc["model"].loc[["change", "trend"]]
            shares = scores["coverage"]
            figure = (
                f"{shares['change']:.3f} and {shares['trend']:.3f} in {scores['fits'].max()} fits"
            )
            case = name if change is None else f"{name}, change {change:g}"
            report(f"94-96% coverage, {case}", figure, shares.between(0.94, 0.96).all())
