"""Tables of diets, sources, trophic levels, true isotope means and enrichments."""

from collections.abc import Callable
from typing import Literal, get_args

import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import Params, one_of
from ecojax.core.constraints import Constraint
from ecojax.core.intervals import total_variance_table
from ecojax.core.verbs import PREDICT
from ecojax.diet.isoweb.likelihood import Conditional, conditional
from ecojax.diet.isoweb.model import IsoWeb
from ecojax.inference import Fitted

What = Literal["shares", "sources", "trophic_levels", "isotopes", "enrichment"]
Function = Callable[[IsoWeb, Params], Array]


@PREDICT.register(IsoWeb)
def predict(fit: Fitted[IsoWeb], what: What = "shares", *, level: float = 0.95) -> pd.DataFrame:
    """One of the web's tables, with intervals.

    Args:
        what: "shares" of the prey in each diet, the shares of basal "sources", "trophic_levels",
            each species' true mean "isotopes", or each link's "enrichment".
        level: The coverage of the intervals.
    """
    model, details = fit.model, fit.model.info.details

    def table(function: Function, constraint: Constraint, **margins: Array) -> pd.DataFrame:
        index = pd.MultiIndex.from_arrays(list(map(model.named, margins.values())), names=margins)
        found = fit.delta(function, constraint=constraint, level=level)
        found = found.set_axis(index if len(margins) > 1 else index.get_level_values(0))
        return found[np.asarray(margins["consumer"]) < len(details.species)]

    match one_of(what, "what", get_args(What)):
        case "shares":
            return table(_shares, "unit", consumer=model.links[0], prey=model.links[1])
        case "sources":
            return table(_sources, "unit", consumer=model.chains[0], source=model.chains[1])
        case "trophic_levels":
            return table(_trophic_levels, "real", consumer=model.consumers)
        case "isotopes":
            index = pd.MultiIndex.from_product(
                [details.isotopes, details.species], names=["isotope", "species"]
            )
            return total_variance_table(fit.delta(mean_moments), index, level)
    links = list(zip(*map(model.named, model.links), strict=True))
    index = pd.MultiIndex.from_tuples(
        [(isotope, *link) for isotope in details.isotopes for link in links],
        names=["isotope", "consumer", "prey"],
    )
    used = np.tile(np.asarray(model.links[0]) < len(details.species), len(details.isotopes))
    return total_variance_table(fit.delta(link_moments), index, level)[used]


def _shares(model: IsoWeb, params: Params) -> Array:
    return model.derived(params)["share"]


def _sources(model: IsoWeb, params: Params) -> Array:
    return model.derived(params)["source_share"]


def _trophic_levels(model: IsoWeb, params: Params) -> Array:
    return model.derived(params)["trophic_level"]


def _conditional(model: IsoWeb, params: Params) -> Conditional:
    mixture, log_sd = model.mixture(params), model.log_sd(params)
    return conditional(model.samples, mixture, log_sd, params["enrichment_sd"])


def mean_moments(model: IsoWeb, params: Params) -> Array:
    return _conditional(model, params).isotopes.ravel()


def link_moments(model: IsoWeb, params: Params) -> Array:
    moments = _conditional(model, params).departures.at[0].add(model.enrichment)
    return moments.at[:, :, model.links[0], model.links[1]].get(mode="fill", fill_value=0).ravel()
