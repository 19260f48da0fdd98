"""From simulated logbooks to a standardised index, and on to a production model."""

import numpy as np
import pandas as pd

import ecojax as ej

generator = np.random.default_rng(1)
years = np.arange(2000, 2024)
catches = np.interp(years, [2000, 2010, 2014, 2023], [40, 150, 60, 70])
biomass = [1000.0]
for catch in catches[:-1]:
    biomass.append(biomass[-1] + 0.4 * biomass[-1] * (1 - biomass[-1] / 1000) - catch)

# The fleet learns to fish at the best depth, so the raw catch rate hides the decline.
year = np.repeat(np.arange(len(years)), 100)
vessel, hours = generator.integers(15, size=len(year)), generator.uniform(1, 6, len(year))
depth = generator.normal(80 + 3 * year, 35)
rate = np.array(biomass)[year] / 50 * np.exp(-(((depth - 160) / 70) ** 2))
rate *= generator.lognormal(0, 0.3, 15)[vessel]
kg = generator.gamma(2, rate * hours / 2) * (generator.random(len(year)) < 0.8)
hauls = pd.DataFrame(
    {"year": years[year], "vessel": vessel, "depth": depth, "hours": hours, "kg": kg}
)

model = ej.regression.glm(
    "kg ~ factor(year) + s(depth) + (1 | vessel) + offset(log(hours))",
    hauls,
    family="gamma",
    zero="~ factor(year)",
)
index = ej.regression.cpue_index(model, catches=pd.DataFrame({"year": years, "catch": catches}))
print(index, end="\n\n")
print("The true r is 0.4, and K is 1000.")
print(ej.fit(ej.fisheries.production(index.table, index_cv="cv")).summary())
