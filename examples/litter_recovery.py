"""Can ten years of litter bags at 26 sites recover the decay rate and its climate responses?

python examples/litter_recovery.py [OUTPUT_FOLDER]

The design, the sugar maple estimates and the priors are those of Nishina (2016), who also lists
the LIDET sites' latitudes and annual climates (Harmon 2013). The seasonal cycles of that climate
and all masses are simulated.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from numpyro.distributions import Uniform

import ecojax as ej

# Latitude, mean temperature in Celsius, and rain in millimetres a year.
SITES = {
    "AND": (44, 8.6, 2309), "ARC": (68, -7.0, 327), "BCI": (9, 25.6, 2692),
    "BNZ": (64, -5.0, 403), "BSF": (38, 14.4, 1244), "CDR": (45, 5.5, 823),
    "CPR": (40, 8.9, 440), "CWT": (35, 12.5, 1906), "GSF": (17, 26.3, 508),
    "HBR": (43, 5.0, 1396), "HFR": (42, 7.1, 1152), "JRN": (32, 14.6, 298),
    "JUN": (58, 4.4, 2878), "KBS": (42, 9.0, 811), "KNZ": (39, 12.8, 791),
    "LBS": (10, 25.0, 4099), "LUQ": (18, 23.0, 3363), "LVW": (40, 1.6, 1096),
    "MTV": (10, 17.7, 2685), "NIN": (33, 18.1, 1491), "NLK": (46, 4.4, 677),
    "NWT": (40, -3.7, 1249), "OLY": (47, 10.0, 1531), "SEV": (34, 16.0, 254),
    "UFL": (29, 21.0, 1238), "VCR": (37, 15.0, 1138),
}  # fmt: skip
TRUTH = {"k": 0.17, "q10": 2.3, "c": 0.08, "d": 0.44}
TRUTH |= {"site_sd": 0.55, "process_sd": 0.54, "observation_sd": 0.31}
INITIAL, INITIAL_SD, PLACED = 10.0, 0.029, 10
PRIORS = {"k": Uniform(0, 1), "q10": Uniform(1, 10), "c": Uniform(0.01, 0.5), "d": Uniform(0.01, 1)}
PRIORS |= dict.fromkeys(["site_sd", "process_sd", "observation_sd"], Uniform(0, 2))


def design():
    """Empty bags and monthly normals. Ten collections: quarterly in the tropics, else yearly."""
    generator, angle = np.random.default_rng(0), np.arange(12) * np.pi / 6
    bags, climate = [], []
    for site, (latitude, mean, total) in SITES.items():
        wet = np.exp(1.2 * np.cos(angle - generator.uniform(0, 2 * np.pi)))
        normals = mean - 0.25 * latitude * np.cos(angle), total * wet / wet.sum()
        climate += zip([site] * 12, range(1, 13), *normals, strict=True)
        months = np.arange(1, 11) * (3 if latitude < 23 else 12)
        bags += [(site, replicate, month, np.nan) for replicate in range(4) for month in months]
    return (
        pd.DataFrame(bags, columns=["site", "replicate", "month", "mass"]),
        pd.DataFrame(climate, columns=["site", "month", "temperature", "rain"]),
    )


def planned():
    bags, climate = design()
    return ej.decomposition.litter(
        bags, climate=climate, placed=PLACED, initial=INITIAL, initial_sd=INITIAL_SD
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("output/litter_recovery"))
    parser.add_argument("--replicates", type=int, default=100)
    arguments = parser.parse_args()
    plan = planned()

    # The two numbers that shape the rain response trade off, so maximum likelihood holds one.
    held = {"d": TRUTH["d"]}
    study = ej.study(plan, TRUTH, fixed=held, replicates=arguments.replicates, seed=0)
    # Yearly weighings say little of the observation error, so it is often estimated as zero.
    summary = study.summary(boundary=True).loc["model"]
    print(study.table["status"].value_counts().to_string())
    print(summary[["truth", "mean", "sd", "mean_se", "coverage"]].round(3).to_string())

    posterior = ej.sample(ej.simulate(plan, TRUTH, seed=0), priors=PRIORS, target_accept=0.95)
    print("\nOne data set, with every parameter sampled under the published priors:")
    print(posterior.summary().assign(truth=pd.Series(TRUTH)).round(3).to_string())

    arguments.folder.mkdir(parents=True, exist_ok=True)
    ej.write_table(summary, arguments.folder / "summary.csv")
    ej.write_table(posterior.predict("turnover"), arguments.folder / "turnover.csv")
    for what in ("remaining", "turnover", "responses"):
        posterior.plot(what).savefig(arguments.folder / f"{what}.png", dpi=110)
    print(f"\nResults are in {arguments.folder}.")
