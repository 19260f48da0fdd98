"""The table of a survey of several species that is only planned."""

from collections.abc import Mapping, Sequence
from numbers import Number

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, one_of
from ecojax.core.arguments import as_mapping
from ecojax.occupancy.shared.grid import declared
from ecojax.occupancy.survey import survey
from ecojax.tables import Table, read_table
from ecojax.tables.limits import check_table_size

_NAME = "the planned survey"


def planned_table(
    species: int | Sequence[str],
    most: int,
    covariates: Mapping[str, str] | None,
    design_seed: int,
    **design: object,
) -> Table:
    """The visits of `survey`, with a row for each species on each."""
    names = declared(0 if species is None else species, "species", most) or ()
    if isinstance(species, int | Number):
        names = tuple(f"sp{number:0{len(str(len(names)))}}" for number in range(1, len(names) + 1))
    levels = as_mapping(covariates, "covariates", "names to levels, as in {'elev': 'site'}")
    for name, level in levels.items():
        one_of(level, f"The level of '{name}'", ("site", "visit", "species"))
    # A trait takes a site's place at first, so that `survey` checks its name.
    placed = {name: "site" if level == "species" else level for name, level in levels.items()}
    frame = survey(covariates=placed, design_seed=design_seed, **design).to_frame()  # type: ignore[arg-type]
    if "species" in frame:
        raise EcojaxError("The survey already has a column 'species'. Choose another name.")
    check_table_size(_NAME, len(frame) * len(names), frame.shape[1])
    generator = np.random.RandomState([int(design_seed), 1])
    traits = {
        name: generator.standard_normal(len(names))
        for name, level in levels.items()
        if level == "species"
    }
    kinds = pd.DataFrame({"species": names, **traits})
    return read_table(kinds.merge(frame.drop(columns=["season", *traits]), "cross"), name=_NAME)
