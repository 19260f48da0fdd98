"""Whether fleets, ageing error and selectivity by length are recovered from stocks that NumPy
simulates, and what a model without each makes of the same data.

python benchmarks/catch_at_age_fleets.py [REPLICATES] [fleets] [ageing] [lengths]
"""

import sys

import numpy as np
import pandas as pd
from catch_at_age_recovery import AGES, BINS, LEVEL, MATURITY, WEIGHT, YEARS, M, steady
from common import report

import ecojax as ej

GROWTH = {"Linf": 80, "K": 0.3, "t0": -0.2, "cv": 0.1}
MID_LENGTH = 80 * (1 - np.exp(-0.3 * (AGES + 0.7)))
BIOLOGY = {"weight": WEIGHT, "maturity": MATURITY, "natural_mortality": M}
RECRUITMENT_SD, SAMPLE = 0.4, 200


def logistic(x, half, width):
    return 1 / (1 + 19 ** ((half - x) / width))


def fished(random, *fleets):
    """Each fleet's catch at age, the arguments that all models share, and the truth."""
    fishing = sum(fleets)
    unfished = steady(np.full(len(AGES), M)) @ (WEIGHT * MATURITY)
    rows = [steady(fishing[0] + M) * random.lognormal(0, RECRUITMENT_SD, len(AGES))]
    for year in fishing[:-1]:
        left, alive = rows[-1] @ (WEIGHT * MATURITY) / unfished, rows[-1] * np.exp(-year - M)
        recruits = 1000 * 2.8 * left / (0.3 + 2.5 * left) * random.lognormal(0, RECRUITMENT_SD)
        rows.append(np.array([recruits, *alive[:-2], alive[-2:].sum()]))
    numbers = np.array(rows)
    dead = numbers * (1 - np.exp(-fishing - M)) / (fishing + M)
    index = 0.01 * numbers @ WEIGHT * random.lognormal(0, 0.15, len(YEARS))
    shared = BIOLOGY | {"indices": pd.Series(index, YEARS), "index_kind": "biomass"}
    truth = {"current_B": numbers[-1] @ (WEIGHT * MATURITY), "current_F": fishing[-1].max()}
    return [dead * own for own in fleets], shared, truth | {"recruitment_sd": RECRUITMENT_SD}


def landed(random, weight):
    return pd.Series(weight * random.lognormal(0, 0.05, len(YEARS)), YEARS)


def counted(samples, bins):
    counts = [np.bincount(np.digitize(one, bins[1:]), minlength=len(bins)) for one in samples]
    return pd.DataFrame(counts, YEARS, bins)


def drawn_ages(random, caught):
    return [random.choice(AGES, SAMPLE, p=year / year.sum()) for year in caught]


def fleets(random):
    """A fleet that takes young fish grows, as one that takes old fish declines."""
    young = np.outer(np.linspace(0.03, 0.3, len(YEARS)), logistic(AGES, 1.5, 1))
    old = np.outer(0.7 * LEVEL, logistic(AGES, 4, 1.5))
    (seine, line), shared, truth = fished(random, young, old)
    at_age = pd.DataFrame(seine * random.lognormal(0, 0.2, seine.shape), YEARS, AGES)
    total, aged = landed(random, line @ WEIGHT), counted(drawn_ages(random, line), AGES)
    full = {"catch": {"seine": at_age, "line": total}, "age_compositions": {"line": aged}}
    raised = aged.mul(total / (aged @ WEIGHT), axis=0)
    truth |= {"age50:seine": 1.5, "age50:line": 4, "fleet_F[seine 2020]": young[-1].max()}
    return shared | {"selectivity": "logistic"}, full, {"catch": at_age + raised}, truth


def ageing(random):
    (caught,), shared, truth = fished(random, np.outer(LEVEL, logistic(AGES, 3, 1.5)))
    read = [np.round(random.normal(ages, 0.2 * ages)) for ages in drawn_ages(random, caught)]
    shared |= {"catch": landed(random, caught @ WEIGHT), "age_compositions": counted(read, AGES)}
    return shared, {"ageing_error": 0.2 * AGES}, {}, truth | {"age50": 3, "width": 1.5}


def lengths(random):
    """Each age is a crowd of fish, of which the gear keeps some."""
    crowd = MID_LENGTH[:, None] * random.normal(1, 0.1, (len(AGES), 50_000))
    kept = logistic(crowd, 45, 8)
    (caught,), shared, truth = fished(random, np.outer(LEVEL, kept.mean(1)))
    heavier = np.average(crowd**3, 1, kept) / (crowd**3).mean(1)
    pools = [one[random.random(len(one)) < p / p.max()] for one, p in zip(crowd, kept, strict=True)]
    samples = [[random.choice(pools[a - 1]) for a in year] for year in drawn_ages(random, caught)]
    shared |= {"catch": landed(random, caught @ (WEIGHT * heavier)), "growth": GROWTH}
    shared |= {"length_compositions": counted(samples, BINS), "ages": (1, 8)}
    truth |= {"length50": 45, "length_width": 8}
    return shared, {"selectivity": "length_logistic"}, {}, truth


def scored(arguments, truth):
    fit = ej.fit(ej.fisheries.catch_at_age(**arguments), starts=1, fixed={"steepness": 0.7})
    if not fit.converged:
        return None
    rows = pd.concat([fit.summary(), fit.derived]).reindex(truth.index).dropna(subset="estimate")
    truth = truth[rows.index]
    covered = (rows["lower"] < truth) & (truth < rows["upper"])
    return pd.DataFrame({"error": rows["estimate"] / truth - 1, "covered": covered})


def main(replicates, designs):
    for design in designs:
        found = {"with": [], "without": []}
        for seed in range(replicates):
            shared, full, plain, truth = design(np.random.default_rng(seed))
            for kind, own in zip(found, (full, plain), strict=True):
                found[kind].append(scored(shared | own, pd.Series(truth)))
        tables = {}
        for kind, scores in found.items():
            groups = pd.concat(scores).groupby(level=0, sort=False)
            errors, covered = groups["error"], groups["covered"]
            columns = {"bias": errors.mean(), "mcse": errors.sem(), "covered": covered.sum()}
            tables[kind] = pd.DataFrame(columns | {"fits": covered.size()})
        print(design.__name__, pd.concat(tables).round(3), sep="\n")
        ours = tables["with"]
        fits, bias = ours["fits"].min(), ours.loc[["current_B", "current_F"], "bias"].abs().max()
        report("fits converge", f"{fits} of {replicates}", fits >= 0.95 * replicates)
        report("the last biomass and F are within 5% on average", f"{bias:.1%}", bias < 0.05)


if __name__ == "__main__":
    known = {design.__name__: design for design in (fleets, ageing, lengths)}
    main(int(sys.argv[1]) if sys.argv[1:] else 50, [known[name] for name in sys.argv[2:] or known])
