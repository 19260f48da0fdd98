"""Bias and coverage of a community's estimates, from data that NumPy simulates.

python benchmarks/community_recovery.py [REPLICATES [SCENARIO ...]]

Every replicate has new species, new sites and new records. Fits are by Laplace, with defaults.
"""

import sys

import numpy as np
import pandas as pd
from common import pin
from scipy.special import expit

FORMULAS = {"occupancy": "~ forest", "detection": "~ date"}
# Species, sites and visits; then the means and the deviations of the four coefficients.
SCENARIOS = {
    "common": ((30, 100, 4), [-0.5, 0.6, -0.3, 0.4], [1.0, 0.6, 0.7, 0.4]),
    "rare": ((30, 100, 3), [-1.5, 0.6, -1.2, 0.4], [1.2, 0.6, 0.9, 0.4]),
}


def simulated(generator, shape, means, deviations):
    """The table, each species' coefficients, and each site's richness."""
    forest, date = generator.normal(size=shape[1]), generator.normal(size=shape[1:])
    forest, date = forest - forest.mean(), date - date.mean()
    lines = generator.normal(means, deviations, (shape[0], 4)).T
    present = generator.random(shape[:2]) < expit(lines[0, :, None] + lines[1, :, None] * forest)
    detection = expit(lines[2, :, None, None] + lines[3, :, None, None] * date)
    y = present[..., None] & (generator.random(shape) < detection)
    species, site, visit = np.indices(shape).reshape(3, -1)
    columns = {"species": species, "site": site, "visit": visit, "y": 1 * y.ravel()}
    table = pd.DataFrame(columns | {"forest": forest[site], "date": date[site, visit]})
    return table, lines, present.sum(0)


def scored(table, truth):
    covered = (table["lower"] <= truth) & (truth <= table["upper"])
    errors = table["estimate"] - truth
    return pd.DataFrame({"truth": truth, "error": errors, "se": table["se"], "covered": covered})


def recover(name, replicates):
    import ecojax as ej

    (_, means, deviations), scores, statuses = SCENARIOS[name], [], []
    truth = np.concatenate([means[:2], deviations[:2], means[2:], deviations[2:]])
    for seed in range(replicates):
        table, lines, richness = simulated(np.random.default_rng(seed), *SCENARIOS[name])
        fit = ej.fit(ej.occupancy.community(table, **FORMULAS))
        statuses.append(f"{fit.status}{', Laplace called poor' * ('is poor' in fit.message)}")
        if fit.status.at_optimum:
            own = scored(fit.predict("coefficients"), lines.ravel()).groupby("name", sort=False)
            scores += [scored(fit.summary(), truth), own.mean().add_prefix("species' ", 0)]
            for label, averaged in (("richness by site", True), ("the same at the mode", False)):
                sites = fit.predict("richness", bias_correct=averaged)
                scores.append(scored(sites, richness).mean().to_frame(label).T)
    by_name = pd.concat(scores).astype(float).groupby(level=0, sort=False)
    summary = by_name.mean().rename(columns={"error": "bias", "covered": "coverage"})
    summary.insert(2, "se of bias", by_name["error"].sem())
    print(f"{name}: {pd.Series(statuses).value_counts().to_dict()}")
    print("An interval that is missing, as on a boundary, counts as not covering.")
    print(summary.round(3).to_string(), flush=True)


def main(replicates=200, *names):
    pin(1)
    for name in names or SCENARIOS:
        recover(name, int(replicates))


if __name__ == "__main__":
    main(*sys.argv[1:])
