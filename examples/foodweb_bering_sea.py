"""Fit Ecosim to the eastern Bering Sea's survey series, 1982-2021, driven by its catches.

    python examples/foodweb_bering_sea.py FOLDER

FOLDER holds ebs_timeseries_{survey,catch,rates,diet}.csv: the data set `eastern_bering_sea` of
the R package ecostate (Thorson et al. 2025), which does not ship with ecojax. Without arguments
this does nothing.
"""

import sys
from pathlib import Path

import pandas as pd

import ecojax as ej

FIRST, LAST = 1982, 2021
FISHED = ["Pollock", "Cod", "Arrowtooth"]
STARTS = {"Cod": 1.0, "Arrowtooth": 0.5, "NFS": 0.02}  # million t; the others follow from EE
EE = {"Chloro": 0.4}  # assumed, like 0.9 for the rest: the benthos lives on ungrazed algae

if len(sys.argv) != 2:
    print(__doc__)
    sys.exit()
survey, catch, rates, diet = (
    pd.read_csv(Path(sys.argv[1]) / f"ebs_timeseries_{name}.csv")
    for name in ("survey", "catch", "rates", "diet")
)
survey = survey[survey["taxon"].isin(rates["taxon"])]  # capelin is surveyed, but not in the web
catch = catch.pivot(index="year", columns="taxon", values="mass").loc[FIRST:LAST]

# The balance is the unfished sea. Each fished group starts 1982 at a level that is estimated.
groups = rates.assign(
    type=rates["taxon"].map({"Chloro": "producer", "Detritus": "detritus"}).fillna("consumer"),
    B=rates["taxon"].map(STARTS),
    EE=[None if taxon in (*STARTS, "Detritus") else EE.get(taxon, 0.9) for taxon in rates["taxon"]],
)
web = ej.foodweb.ecopath(groups, diet, rescale_diets=True)
print(web)

run = ej.foodweb.ecosim(
    web, first_year=FIRST, years=LAST - FIRST + 1, forced_catch=catch, steps_per_year=96
)
model = ej.foodweb.ecosim_model(
    run,
    survey,
    vulnerabilities=[*FISHED, "NFS"],
    vulnerability_sd=1.5,
    inputs=["B:Cod", "B:Arrowtooth", "B:NFS", *(f"initial:{name}" for name in [*FISHED, "NFS"])],
    absolute=["Cod", "Arrowtooth", "NFS"],
)
fit = ej.fit(model, starts=1)
print(fit)

Path("output").mkdir(exist_ok=True)
fit.plot().savefig("output/bering_sea_fit.png")
print("The fit is drawn in output/bering_sea_fit.png")
