"""Marginal, conditional and joint occupancy from a fit of co-occurrence."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError
from ecojax.core.arguments import as_mapping
from ecojax.core.verbs import PREDICT
from ecojax.inference import Fitted
from ecojax.likelihoods.sites.species import combinations
from ecojax.occupancy.co_occurrence.model import CoOccurrence
from ecojax.occupancy.shared.reports import NewRows
from ecojax.occupancy.shared.species.reports import PRESENCE, Target, chosen, estimates, targets
from ecojax.tables.names import Names


@PREDICT.register(CoOccurrence)
def predict(
    fit: Fitted[CoOccurrence],
    what: str = "occupancy",
    data: NewRows | None = None,
    *,
    given: Mapping[str, bool] | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Estimates with errors and intervals. A row of `data` that lacks a covariate gets NaN.

    Args:
        fit: A fit or a posterior.
        what: By site and species: "occupancy", whatever other species are there; "detection"; or
            "smoothed", the chance of presence given the site's records. By species:
            "mean_occupancy" or "mean_detection". By site: "interaction", each pair's odds ratio;
            "combinations", the chance of each set of species; "richness", their number given the
            records; or "expected_richness", from the covariates alone.
        data: A row of covariates for each new site. By default, the surveyed sites.
        given: Makes occupancy or its mean conditional on species that are present or absent, as
            in {"coyote": True}.
        level: The coverage of the intervals.
    """
    labels, names = fit.model.records.grid.labels[1], fit.model.records.names
    pairs = pd.Index(fit.model.quantities()["odds_ratio"].labels, name="pair")
    sets = pd.MultiIndex.from_arrays(combinations(len(names)).T.astype(int), names=names)
    choices = targets(fit.model) | {
        "interaction": Target("interaction", ("interaction",), pairs, "positive"),
        "combinations": Target("combinations", PRESENCE, sets),
    }
    target = choices[chosen(what, choices)]
    if not (known := as_mapping(given, "given", "species to True or False, as in {'fox': True}")):
        return estimates(fit, target, data, level)
    if what not in ("occupancy", "mean_occupancy"):
        raise EcojaxError("Only 'occupancy' and 'mean_occupancy' are conditional. Leave out given.")
    possible = np.ones((2, len(names), 1))
    for name, present in known.items():
        place = Names(names).locate(name, "species", "given")
        if not (np.ndim(present) == 0 and present in (0, 1)):
            raise EcojaxError(f"given: '{name}' must be True or False, not {present!r}.")
        if not possible[:, place].all():
            raise EcojaxError(f"given names '{names[place]}' twice. Keep one.")
        possible[1 - int(present), place] = 0
    if not (free := possible.all((0, 2))).any():
        raise EcojaxError("given names every species. Leave out those to predict.")
    table = estimates(fit, target, data, level, tuple(possible))
    return table[table.index.get_level_values(-1).isin(labels[free])]
