"""A model's labels and tables, and its sightings, simulated or not, as a flat file."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Int

from ecojax.core import Info
from ecojax.distance.shared.columns import AREA, EFFORT, STRATUM, TRANSECT, Sheet
from ecojax.distance.shared.population import Records
from ecojax.distance.shared.transects import Transects
from ecojax.predictors import PredictorSpec
from ecojax.tables import Table

# Columns that are set, in every combination, for each row: the observer, for instance.
Crossing = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Details:
    """What only the host needs. `rows` has one row of the table for each profile."""

    name: str
    sheet: Sheet
    transects: Transects | None
    variables: tuple[str, ...]
    rows: Int[np.ndarray, " profiles"]
    specs: Mapping[str, tuple[PredictorSpec, Crossing]]
    second: Table | None
    coverage: float  # as in `Survey`, which a model without transects lacks
    multipliers: Table | None = None

    @property
    def reported(self) -> list[str]:
        """The labels of what is estimated by stratum and in total."""
        return ["Total"] if self.transects is None else self.transects.reported

    def describe(self, info: "Info[Details]", sightings: int) -> "Info[Details]":
        planned = not (sightings or info.simulated)
        title = f"{self.name}: {'planned' if planned else _counted(sightings, 'sighting')}"
        if self.transects is not None:
            title += f" on {_counted(len(self.transects.effort), 'transect')}"
            calendar, strata = self.transects.calendar, len(self.transects.strata)
            times = 1 if calendar is None else len(calendar.times)
            title += f" in {strata} strata" if strata > times else ""
            title += f" at {times} times" if calendar else ""
        return dataclasses.replace(info, title=title, sample_size=sightings, observations=sightings)

    def flat_frame(
        self, records: Records, own: Mapping[str, np.ndarray], table: Table
    ) -> pd.DataFrame:
        """A row for each sighting, and one for each transect that has none.

        `own` are the model's further columns, and `table` has the covariates of each row.
        """
        records = {name: np.asarray(values) for name, values in records.items()}
        used = records["weight"] > 0
        columns = {"object": np.cumsum(used), "distance": records["distance"], **own}
        columns |= {"size": records["size"]} if self.sheet.has("size") else {}
        frame = pd.DataFrame(columns)[used].reset_index(drop=True).astype({"object": "Int64"})
        frame = frame.rename(columns=self.sheet.name)
        covariates = table.select(self.variables).to_frame()
        frame = _beside(frame, covariates.iloc[records["origin"][used]])
        if (transects := self.transects) is None:
            return frame
        visited = records["transect"][used]
        transect = np.append(visited, np.setdiff1d(np.arange(len(transects.effort)), visited))
        stratum = transects.stratum[transect]
        calendar = transects.calendar
        regions = np.array(transects.strata) if calendar is None else calendar.regions
        design = {
            STRATUM: regions[stratum],
            AREA: 0.0 if transects.area is None else transects.area[stratum],
            TRANSECT: transects.labels[transect],
            EFFORT: transects.effort[transect],
        }
        if set(regions) == {"Total"}:  # the data named no strata
            del design[STRATUM]
        layout = pd.DataFrame(design).rename(columns=self.sheet.name)
        if calendar is not None:
            layout = _beside(
                layout, pd.DataFrame({calendar.column: calendar.of_transects(stratum)})
            )
        frame = _beside(layout, frame)
        return frame.iloc[np.argsort(transect, kind="stable")].reset_index(drop=True)


def _beside(frame: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    """`frame` with the columns of `more` that it lacks."""
    present = {str(name).casefold() for name in frame}
    new = [name for name in more if str(name).casefold() not in present]
    return pd.concat([frame, more[new].reset_index(drop=True)], axis=1)


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
