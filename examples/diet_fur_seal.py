"""Food preference of a northern fur seal. The data are Okamura's: see data/fur_seal.md."""

from pathlib import Path

import ecojax as ej

DATA = Path(__file__).parent / "data"

# The table holds totals of three trials. The single trials' sum of squares was published as 1.145.
amounts = ej.diet.preference(DATA / "fur_seal_amounts.csv", trials=3)
fit = ej.fit(amounts, fixed={"sigma": (1.145 / 63) ** 0.5})
print(ej.diet.compare_foods(fit))

wins = ej.fit(ej.diet.preference(DATA / "fur_seal_wins.csv", family="binomial"))
print("\nFrom the wins alone, the ratings are far less certain:")
print(wins.predict("ratings"))

invented_biomass = {"walleye pollock": 12, "Pacific sand lance": 20, "common mackerel": 3}
print()
print(ej.diet.expected_diet(fit, invented_biomass, predator="fur seal"))

Path("output").mkdir(exist_ok=True)
fit.plot().savefig("output/fur_seal_ratings.png")
fit.plot("fit").savefig("output/fur_seal_residuals.png")
