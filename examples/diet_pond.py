"""Diets in a pond from stable isotopes, and whether perch eat snails. The data are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd

import ecojax as ej

generator = np.random.default_rng(2)
means = {"litter": [-29.0, -1.0], "phytoplankton": [-34.0, 4.0], "periphyton": [-18.0, 2.0]}
diets = {
    "Daphnia": {"phytoplankton": 1.0},
    "isopod": {"litter": 0.8, "periphyton": 0.2},
    "snail": {"litter": 0.15, "periphyton": 0.85},
    "midge": {"litter": 0.4, "phytoplankton": 0.5, "periphyton": 0.1},
    "dragonfly": {"isopod": 0.3, "midge": 0.7},
    "perch": {"Daphnia": 0.2, "snail": 0.55, "dragonfly": 0.25},
}
for consumer, diet in diets.items():
    means[consumer] = sum(
        share * (means[prey] + generator.normal([0.8, 3.4], 0.5)) for prey, share in diet.items()
    )
values = generator.normal(np.repeat(list(means.values()), 8, axis=0), 0.5)
data = pd.DataFrame(values, columns=["d13C", "d15N"]).assign(species=np.repeat(list(means), 8))
web = pd.DataFrame(
    [(consumer, prey) for consumer, diet in diets.items() for prey in diet],
    columns=["consumer", "prey"],
)

posterior = ej.sample(ej.diet.isoweb(data, web), seed=0)
print(posterior.message)
truth = [diets[consumer][prey] for consumer, prey in posterior.predict().index]
print(posterior.predict().assign(truth=truth).round(2))
print("\nHow much of each consumer is made of litter:")
print(posterior.predict("sources").xs("litter", level="source").round(2))
Path("output").mkdir(exist_ok=True)
for kind in ("isotopes", "shares", "sources"):
    posterior.plot(kind).savefig(f"output/pond_{kind}.png")

no_snails = ej.sample(ej.diet.isoweb(data, web.query("prey != 'snail'")), seed=0)
print()
print(ej.diet.compare_webs({"perch eat snails": posterior, "they do not": no_snails}))
