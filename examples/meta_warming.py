"""A phylogenetic meta-analysis of warming experiments. The data and the tree are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd

import ecojax as ej

generator = np.random.default_rng(1)


def clade(species, height):
    """Newick text for these species, and a trait that drifts along the branches."""
    if len(species) == 1:
        return f"{species[0]}:{height}", {species[0]: generator.normal(0, 0.2 * height**0.5)}
    branch, split = height * generator.uniform(0.2, 0.5), generator.integers(1, len(species))
    left, right = (clade(part, height - branch) for part in (species[:split], species[split:]))
    drift = generator.normal(0, 0.2 * branch**0.5)
    traits = {name: value + drift for name, value in (left[1] | right[1]).items()}
    return f"({left[0]},{right[0]}):{branch}", traits


tree, response = clade([f"Planta_{number}" for number in range(25)], 1.0)
rows = []
for study in range(45):
    species, departure = generator.choice(list(response)), generator.normal(0, 0.1)
    control = generator.lognormal(2, 0.2, 12)
    for warming in (1, 3):  # both treatments are compared with the one control
        effect = 0.08 * warming + response[species] + departure + generator.normal(0, 0.08)
        row = {"study": f"Study {study + 1}", "species": species, "warming": warming}
        warmed = generator.lognormal(2 + effect, 0.2, 12)
        for arm, plots in (("treatment", warmed), ("control", control)):
            row |= {f"{arm}_mean": plots.mean(), f"{arm}_sd": plots.std(ddof=1), f"{arm}_n": 12}
        rows.append(row)

model = ej.meta.analysis(
    pd.DataFrame(rows),
    measure="log_response_ratio",
    shared_control="study",
    moderators="~ warming",
    random=["study", "row"],
    tree=tree,
)
fit = ej.fit(model)
print(fit)
print("\nBiomass as a ratio to the control, at 1 and 3 degrees of warming:")
print(fit.predict(pd.DataFrame({"warming": [1, 3]}), transform=np.exp))
print(ej.meta.group_effects(fit, "phylogeny").head())

Path("output").mkdir(exist_ok=True)
fit.plot("forest", label=["study", "warming"]).savefig("output/warming_forest.png")
fit.plot("funnel").savefig("output/warming_funnel.png")
