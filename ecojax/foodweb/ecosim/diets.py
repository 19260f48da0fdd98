"""Who ate how much of whom in each year of a run."""

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core.tiers import tiered
from ecojax.foodweb.ecosim.run import Run
from ecojax.likelihoods.webs.arena import Watched
from ecojax.likelihoods.webs.arrays import Setup
from ecojax.likelihoods.webs.dynamics import by_year, integrate_feeding

Yearly = Float[Array, "years watched"]


def links_of(run: Run) -> Watched:
    """Every link of a diet, by predator."""
    predator, prey = np.nonzero(run.web.inputs.diet.T)
    return Watched(prey, predator)


def link_index(run: Run, links: Watched) -> pd.MultiIndex:
    names, years = np.array(run.web.names.prey, dtype=object), run.period.years
    columns = {
        "year": run.period.labels.repeat(len(links.prey)),
        "predator": np.tile(names[links.predator], years),
        "prey": np.tile(names[links.prey], years),
    }
    return pd.MultiIndex.from_frame(pd.DataFrame(columns))


def yearly_feeding(setup: Setup, links: Watched) -> tuple[Yearly, Yearly]:
    """What is eaten, and the mean mortality."""
    feeding = integrate_feeding(setup, links)[1]
    return by_year(feeding.consumption), by_year(feeding.mortality) / 12


def diet_table(run: Run) -> pd.DataFrame:
    """The run is made again, so that one whose diets nobody asks for does not pay for them."""
    links = links_of(run)
    consumption, mortality = jax.device_get(_yearly_feeding(run.setup, links))
    stocked = np.pad(run.annual_biomass.to_numpy() > 0, ((0, 0), (0, 1)))[:, links.prey]
    columns = {"consumption": consumption, "mortality": np.where(stocked, mortality, np.nan)}
    table = pd.DataFrame({name: x.ravel() for name, x in columns.items()}, link_index(run, links))
    shares = table / table.groupby(["year", "predator"]).transform("sum")
    table = table.assign(share=shares["consumption"], preference=shares["mortality"])
    return table[["consumption", "share", "mortality", "preference"]].sort_index()


_yearly_feeding = tiered(yearly_feeding)
