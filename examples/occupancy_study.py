"""How well would ten seasons of three visits to 250 sites measure the effects of habitat?

python examples/occupancy_study.py [OUTPUT_FOLDER]

All data are simulated.
"""

import argparse
from pathlib import Path

import ecojax as ej

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("folder", nargs="?", type=Path, default=Path("output/occupancy_study"))
parser.add_argument("--replicates", type=int, default=10_000)
arguments = parser.parse_args()

plan = ej.occupancy.survey(
    sites=250,
    seasons=10,
    visits=3,
    covariates={"habitat": "site", "effort": "visit"},
    occupancy="~ habitat",
    colonization="~ habitat",
    extinction="~ habitat",
    detection="~ effort",
)
truth = {
    "occupancy:Intercept": 0.0,
    "occupancy:habitat": 0.8,
    "colonization:Intercept": -1.2,
    "colonization:habitat": 0.5,
    "extinction:Intercept": -1.0,
    "extinction:habitat": -0.5,
    "detection:Intercept": 0.0,
    "detection:effort": 0.6,
}
study = ej.study(plan, truth, replicates=arguments.replicates, seed=0)
print(study)

arguments.folder.mkdir(parents=True, exist_ok=True)
ej.write_table(study.table, arguments.folder / "table.csv", index=False)
ej.write_table(study.summary(), arguments.folder / "summary.csv")
study.plot(list(truth)).savefig(arguments.folder / "study.png", dpi=150)
print(f"\n{study.replicates:,} fits took {study.seconds:.1f} s. Results are in {arguments.folder}.")
