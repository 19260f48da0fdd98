"""Writes a model's sightings, simulated or not, as a flat file."""

import numpy as np
import pandas as pd
from jaxtyping import Bool

from ecojax.distance.shared.assembly import Details
from ecojax.distance.shared.columns import AREA, EFFORT, STRATUM, TRANSECT
from ecojax.distance.shared.model import DistanceModel


def flat_frame(model: DistanceModel, covariates: pd.DataFrame | None = None) -> pd.DataFrame:
    """A row for each sighting, and one for each transect that has none.

    `covariates` has a row for each row of the model's table, if not its own.
    """
    details: Details = model.info.details
    records = {name: np.asarray(values) for name, values in model.records.items()}
    used = records["weight"] > 0
    columns = {"object": np.cumsum(used), "distance": records["distance"], **model.columns()}
    columns |= {"size": records["size"]} if model.grouped else {}
    frame = pd.DataFrame(columns)[used].reset_index(drop=True).astype({"object": "Int64"})
    frame = frame.rename(columns=details.sheet.name)
    if covariates is None:
        covariates = details.sheet.table.select(details.variables).to_frame()
    frame = _beside(frame, covariates.iloc[records["origin"][used]])
    if (transects := details.transects) is None:
        return frame
    visited = records["transect"][used]
    transect = np.append(visited, np.setdiff1d(np.arange(len(transects.effort)), visited))
    stratum = transects.stratum[transect]
    design = {
        STRATUM: np.array(transects.strata)[stratum],
        AREA: 0.0 if transects.area is None else transects.area[stratum],
        TRANSECT: transects.labels[transect],
        EFFORT: transects.effort[transect],
    }
    if transects.strata == ("Total",):  # the data named no strata
        del design[STRATUM]
    frame = _beside(pd.DataFrame(design).rename(columns=details.sheet.name), frame)
    return frame.iloc[np.argsort(transect, kind="stable")].reset_index(drop=True)


def _beside(frame: pd.DataFrame, more: pd.DataFrame) -> pd.DataFrame:
    """`frame` with the columns of `more` that it lacks."""
    present = {str(name).casefold() for name in frame}
    new = [name for name in more if str(name).casefold() not in present]
    return pd.concat([frame, more[new].reset_index(drop=True)], axis=1)


def observer_frame(model: DistanceModel, seen: Bool[np.ndarray, "2 sightings"]) -> pd.DataFrame:
    """As `flat_frame`, with a row for each of two observers."""
    details: Details = model.info.details
    name, used = details.sheet.name, np.asarray(model.records["weight"]) > 0
    labels = details.specs["mr"][1]["observer"].ravel()
    frames: list[pd.DataFrame] = []
    for label, table, saw in zip(labels, (details.sheet.table, details.second), seen, strict=True):
        assert table is not None
        frame = flat_frame(model, table.select(details.variables).to_frame())
        sighted = frame[name("object")].notna()
        detected = pd.Series(saw[used], np.arange(1, used.sum() + 1), dtype="Int64")
        frame[name("observer")] = pd.Series(label, frame.index).where(sighted)
        frame[name("detected")] = frame[name("object")].map(detected)
        frames.append(frame[sighted] if frames else frame)
    return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)
