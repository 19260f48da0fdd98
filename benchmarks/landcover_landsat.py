"""The five classifiers on real data: the Statlog Landsat samples, from R's package mlbench.

python benchmarks/landcover_landsat.py [--trees 100]
"""

import argparse
import sys

import pandas as pd
from common import BUILD, has_r_package, report, run_r

from ecojax import landcover

TRAINING = 4435  # the data set's own split

parser = argparse.ArgumentParser()
parser.add_argument("--trees", type=int, default=100)
options = parser.parse_args()
if not has_r_package("mlbench"):
    print("Skipped: the data come from R's package mlbench, which is not installed.")
    sys.exit()

peers = run_r("landcover_landsat.R", TRAINING, options.trees) or {}
samples = pd.read_csv(BUILD / "landsat.csv")
# Each sample is a block of 3 x 3 cells in four bands, and its class is that of the middle cell.
result = landcover.compare_classifiers(
    samples[:TRAINING],
    validation=samples[TRAINING:],
    label="classes",
    features={"middle cell": samples.columns[16:20], "3 x 3 cells": samples.columns[:36]},
    trees=options.trees,
)
print(result, end="\n\n")

table = result.table.loc["3 x 3 cells"]
kappa = table["kappa"]
report(
    "CART is the least accurate",
    f"kappa {kappa['cart']:.3f}, against {kappa.drop('cart').min():.3f} for the next",
    kappa.idxmin() == "cart",
)
for method in ("cart", "random_forest", "svm"):
    if method not in peers:
        print(f"Skipped: R's package for {method} is not installed.")
        continue
    peer = peers[method]
    report(
        f"{method} is within two standard errors of R's {peer['package']}",
        f"kappa {kappa[method]:.3f} against {peer['kappa']:.3f}",
        abs(kappa[method] - peer["kappa"]) < 2 * table["se"][method],
    )
