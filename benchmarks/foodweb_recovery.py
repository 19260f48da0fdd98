"""Are vulnerabilities recovered from simulated series of the invented web?

python benchmarks/foodweb_recovery.py [REPLICATES]

Each replicate has 30 years of three biomass indices, with a log error of 0.1.
"""

import sys

import numpy as np
from common import HERE, report, timed

import ecojax as ej

replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 200
data = HERE.parent / "examples" / "data"
web = ej.foodweb.ecopath(data / "invented_sea_groups.csv", data / "invented_sea_diet.csv")
effort = {"trawlers": np.repeat([2.2, 0.3, 1.5], 10), "seiners": np.repeat([0.3, 2.2], 15)}
run = ej.foodweb.ecosim(web, years=30, effort=effort)

vulnerabilities = {"cod": 4.0, "mackerel": 1.5, "sardine": 2.5}
surveyed = list(vulnerabilities)
model = ej.foodweb.ecosim_model(
    run, run.annual_biomass[surveyed], vulnerabilities=surveyed, shared_sigma=True
)
names = [f"vulnerability:{name}" for name in surveyed]
truth = dict(zip(names, vulnerabilities.values(), strict=True)) | {
    "catchability": 0.5,
    "sigma": 0.1,
}
seconds, study = timed(lambda: ej.study(model, truth, replicates=replicates, seed=0))
summary = study.summary().droplevel("estimator").loc[names]
print(summary.to_string(), f"{replicates} replicates in {seconds:.0f} s", sep="\n")
for name in names:
    bias, coverage = summary.loc[name, "bias"] / truth[name], summary.loc[name, "coverage"]
    met = abs(bias) < 0.05 and coverage > 0.95 - 3 * np.sqrt(0.05 * 0.95 / replicates)
    report(
        f"{name} = {truth[name]} is recovered", f"bias {bias:+.1%}, coverage {coverage:.1%}", met
    )
