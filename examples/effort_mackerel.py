"""What do closures after big catches do for a depleted stock? A SIMULATED mackerel-like fishery.

Ichinokawa and others (2015) found that five years of such closures left 1.46 times the biomass of
no closures, with no loss of catch, and that as many closures at random left 1.19 times.

The fishery's slopes, autocorrelations and threshold are theirs, as is M. Their data, seasons and
variances are not public. Those and the stock's biology are made up, and were chosen so that the
fishery closes about their 124 days. So the finding is reproduced, but close digits prove nothing:
the last table shows how the ratios move with the strength of the season.
"""

import sys

import numpy as np
import pandas as pd

import ecojax as ej

# Tonnes and millions of fish. The stock is far below the size at which recruitment levels off,
# it is caught from age 0 but matures at 2 or 3, and the first year class is a strong one.
stock = ej.fisheries.stock_at_age(
    weight=[130, 290, 430, 560, 690, 820, 950],
    maturity=[0, 0, 0.5, 1, 1, 1, 1],
    selectivity=[0.35, 0.7, 1, 1, 1, 1, 1],
    numbers=[0, 480, 290, 70, 30, 15, 7],
    natural_mortality=0.4,
    equation="pope",
    stock_recruit={"curve": "hockey_stick", "a": 0.008, "b": 900_000},
)
year_classes = np.log([4.5, 1, 0.3, 0.6, 0.45, 1.5])

days = pd.DataFrame({"day": np.arange(5 * 365), "biomass": 1_000_000, "previous_biomass": 300_000})
days["year"], days["season"] = days["day"] // 365, np.cos(2 * np.pi * (days["day"] - 140) / 365)
now, before = "log(biomass / 600000)", "log(previous_biomass / 600000)"
fishery = ej.regression.daily_fishery(
    days,
    closure="~ over_yesterday",
    fishing=f"~ season + fished_yesterday + {now}",
    boats=f"~ season + {now} + {before} + ar(day, 2)",
    catch=f"~ log(boats) + {now} + ar(day, 2)",
    licensed=25,
    threshold=2500,
    planned=True,
)
truth = {
    "closure": [-6, 8],
    "fishing": [0.0, 1.5, -0.38, 0.44],
    "boats": [-1.15, 1.0, 0.52, 0.44],
    "catch": [3.8, 1.3, 0.63],
    "shape": 3,
}
for part, (first, second), sd in (("boats", (0.34, 0.35), 1.2), ("catch", (0.89, 0.06), 0.6)):
    values = {"sd": sd, "rho": first / (1 - second), "partial": second}
    truth |= {f"{part}:{name}(ar(day))": value for name, value in values.items()}

replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 1000


def run(**changes):
    return ej.fisheries.effort_control(
        fishery, stock, truth=truth | changes, deviations=year_classes, replicates=replicates
    )


result = run()
print("Simulated data.", result, sep="\n", end="\n\n")

# A closure does more where the catch is packed into fewer days.
ratios = {"published": {"rule": 1.46, "random": 1.19}}
for strength in (0.5, 1, 1.5):
    seasons = {"fishing:season": 1.5 * strength, "boats:season": 1.0 * strength}
    summary = (result if strength == 1 else run(**seasons)).summary()
    ratios[f"season x {strength:g}"] = summary.xs("total_biomass", level="quantity")["ratio"]
print("Final biomass over that without closures")
print(pd.DataFrame(ratios).loc[["rule", "random"]].T.round(2))
