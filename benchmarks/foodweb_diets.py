"""Are the vulnerabilities of links recovered from diets alone, and from paired trials alone?

python benchmarks/foodweb_diets.py [REPLICATES]

Two links are fitted, to 12 yearly diets or to trials in four years. Estimates of a large
vulnerability are skewed.
"""

import sys
from itertools import combinations

import numpy as np
import pandas as pd
from common import HERE, report

import ecojax as ej

replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 200
data = HERE.parent / "examples" / "data"
web = ej.foodweb.ecopath(data / "invented_sea_groups.csv", data / "invented_sea_diet.csv")
history = {"years": 12, "effort": {"trawlers": [3] * 6 + [0] * 6}}
links = {"sardine>cod": 5.0, "krill>cod": 1.4}
run = ej.foodweb.ecosim(web, **history)
cod = ej.foodweb.ecosim(web, vulnerability=links, **history).diets.xs("cod", level="predator")
generator = np.random.default_rng(0)


def stomachs():
    """A diet in every year, with a precision of 1,000."""
    shares = [generator.dirichlet(1000 * year["share"]) for _, year in cod.groupby("year")]
    return {"diets": cod.assign(share=np.concatenate(shares), predator="cod").reset_index()}


def trials():
    """In four years, ten trials of each pair of four foods, with an error of 0.03 in the share."""
    foods = ["sardine", "krill", "benthos", "mackerel"]
    pairs, fits = pd.DataFrame([*combinations(foods, 2)] * 10, columns=["food1", "food2"]), {}
    for year in (1, 5, 6, 12):
        first, second = (pairs[side].map(cod.loc[year, "preference"]) for side in pairs)
        share = first / (first + second) + generator.normal(0, 0.03, len(pairs))
        model = ej.diet.preference(pairs.assign(amount1=share, amount2=1 - share))
        fits[f"cod:{year}"] = ej.fit(model, starts=1)
    return {"preference": fits}


for observe in (stomachs, trials):
    summaries = []
    for _ in range(replicates):
        model = ej.foodweb.ecosim_model(run, vulnerabilities=list(links), **observe())
        if (fit := ej.fit(model, starts=1)).converged:
            summaries.append(fit.summary())
    print(f"{observe.__name__}: {len(summaries)} of {replicates} fits converged")
    for link, truth in links.items():
        rows = pd.DataFrame([summary.loc[f"vulnerability:{link}"] for summary in summaries])
        errors = rows["estimate"] / truth - 1
        coverage = ((rows["lower"] < truth) & (truth < rows["upper"])).mean()
        met = abs(errors.mean()) < 0.05 and coverage > 0.95 - 3 * np.sqrt(0.05 * 0.95 / replicates)
        figure = f"bias {errors.mean():+.1%} (median {errors.median():+.1%}), CV {errors.std():.0%}"
        report(f"{link} = {truth} is recovered", f"{figure}, coverage {coverage:.1%}", met)
