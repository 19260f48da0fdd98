import numpy as np
import pandas as pd


def records(generator, names, present, detection, visits=4):
    """`present` is species by sites, and `detection` has each species' chance."""
    species, site, visit = np.indices((*present.shape, visits)).reshape(3, -1)
    y = present[species, site] & (generator.random(len(site)) < detection[species])
    columns = {"species": np.array(names)[species], "site": site, "visit": visit, "y": 1 * y}
    return pd.DataFrame(columns)


def co_occurrence():
    generator = np.random.default_rng(0)
    coyote = generator.random(150) < 0.5
    present = np.array([coyote, generator.random(150) < np.where(coyote, 0.3, 0.6)])
    return {"data": records(generator, ["coyote", "fox"], present, np.array([0.5, 0.6]))}


def community():
    """Species differ in their taste for three kinds of site, which a covariate can then mark."""
    generator, species, sites = np.random.default_rng(0), 14, 60
    tastes = generator.normal(size=(species, 3))[:, np.arange(sites) % 3]
    present = generator.logistic(size=tastes.shape) < tastes + np.linspace(-1, 1, species)[:, None]
    names = [f"bird{number}" for number in range(species)]
    detection = generator.permutation(np.linspace(0.3, 0.8, species))
    return {"data": records(generator, names, present, detection)}


def co_occurrence_survey():
    return {"species": ["coyote", "fox"], "sites": 40, "visits": 3}


def community_survey():
    return {"species": 8, "sites": 20, "visits": 3}


CASES = {
    f"occupancy.{case.__name__}": case
    for case in (co_occurrence, community, co_occurrence_survey, community_survey)
}
