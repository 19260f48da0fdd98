"""Predictions for each species, and of their number, at the surveyed sites or at new ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Array, Int, PyTree

from ecojax.core import EcojaxError, Params, one_of
from ecojax.core.constraints import Constraint
from ecojax.core.intervals import total_variance_table
from ecojax.inference import Fit, Fitted
from ecojax.occupancy.shared.grid import typed
from ecojax.occupancy.shared.reports import NewRows, new_rows
from ecojax.occupancy.shared.species.model import SpeciesModel
from ecojax.tables import Table

PRESENCE = ("occupancy", "interaction")
_UNSEEN = "Correct it, or leave out the column to predict for a typical group."
_BLOCK = 5000  # values, of which a posterior holds every draw at once


class Target(NamedTuple):
    """A method of the model, whose result has sites, `outcomes` and visits as its axes, or some.

    Attributes:
        parts: The kinds of formula that it reads. With none, it reads the records too.
        averaged: Whether a fit gives its mean over the random effects, and not its value at their
            mode. At the mode, rare species seem easier to detect than they are.
    """

    method: str
    parts: tuple[str, ...]
    outcomes: pd.Index | None
    constraint: Constraint = "unit"
    by_site: bool = True
    averaged: bool = False


def targets(model: SpeciesModel) -> dict[str, Target]:
    species = model.records.grid.labels[1]
    counts = 0.0, float(len(species))
    found = (
        Target("occupancy", PRESENCE, species),
        Target("detection", ("detection",), species),
        Target("smoothed", (), species),
        Target("mean_occupancy", PRESENCE, species, by_site=False),
        Target("mean_detection", ("detection",), species, by_site=False),
        Target("richness", (), None, "real", averaged=True),
        Target("expected_richness", PRESENCE, None, counts),
    )
    return {target.method: target for target in found}


def chosen(what: str, choices: Mapping[str, object]) -> str:
    if not isinstance(what, str):
        raise EcojaxError("Say what to predict first, as in fit.predict('occupancy', data).")
    return one_of(what, "what", choices)


def estimates(
    fit: Fitted[SpeciesModel],
    target: Target,
    data: NewRows | None,
    level: float,
    *arguments: PyTree,
    fields: bool = True,
) -> pd.DataFrame:
    """The target's table. Without `fields`, new rows are at a typical place."""
    model, new = fit.model, None
    sites = model.records.grid.labels[0]
    if data is not None:
        if not target.parts:
            raise EcojaxError(
                f"Only surveyed sites have '{target.method}', which reads their detections. Leave "
                "out data, or predict 'occupancy' or 'expected_richness'."
            )
        table, sites = new_rows(data)
        new = _at_new_sites(model, table, target.parts, fields)
    used = np.asarray(model.used if new is None else new.used)
    if target.method == "richness":
        return _richness(fit, target, level)
    if target.method == "detection" and new is None:
        return _by_visit(fit, target, level)
    if not target.by_site:
        assert target.outcomes is not None
        places = np.arange(len(target.outcomes))
        return _delta(fit, target, new, places, level, arguments).set_axis(target.outcomes)
    width = 1 if target.outcomes is None else len(target.outcomes)
    shown = np.flatnonzero(used | (new is not None))
    site, outcome = np.repeat(shown, width), np.tile(np.arange(width), len(shown))
    found = _delta(fit, target, new, site * width + outcome, level, arguments)
    found.loc[~used[site]] = np.nan
    if target.outcomes is None:
        return found.set_axis(sites[site])
    return found.set_axis(_joined(sites[site], target.outcomes[outcome]))


def _by_visit(fit: Fitted[SpeciesModel], target: Target, level: float) -> pd.DataFrame:
    records = fit.model.records
    made = ~np.isnan(records.y) & np.asarray(fit.model.used)[:, None, None]
    keys = [labels[at] for labels, at in zip(records.grid.labels, made.nonzero(), strict=True)]
    if records.columns.visit:
        visits = records.grid.table.labels(records.columns.visit)
        keys[2] = typed(visits.levels)[visits.codes[records.grid.rows[made]]].rename("visit")
    return _delta(fit, target, None, np.flatnonzero(made), level).set_axis(_joined(*keys))


def _richness(fit: Fitted[SpeciesModel], target: Target, level: float) -> pd.DataFrame:
    """The number of species at each site is uncertain even if the parameters are known."""
    used, labels = np.asarray(fit.model.used), fit.model.records.grid.labels
    moments = _delta(fit, target, None, np.flatnonzero([used, used]), level)
    table = total_variance_table(moments, labels[0][used], level)
    observed = (np.asarray(fit.model.y)[used] == 1).any(2).sum(1)
    table[["lower", "upper"]] = table[["lower", "upper"]].round()
    for column in ("estimate", "lower", "upper"):
        table[column] = np.clip(table[column], observed, len(labels[1]))
    return table.assign(observed=observed)


def _joined(*indexes: pd.Index) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays(
        [index.get_level_values(depth) for index in indexes for depth in range(index.nlevels)]
    )


def _at_new_sites(
    model: SpeciesModel, table: Table, kinds: tuple[str, ...], fields: bool
) -> SpeciesModel:
    """The model of one visit to each row's site, for every species."""
    records, parts = model.records, model.info.details.parts
    names = [name for name in parts if name.startswith(kinds)]
    read = {column for name in names for column in records.read_by(parts[name].spec.formula)}
    traits = records.traits(sorted({records.species, *read}))
    for column in filter(table.has, traits):
        message = "each row is predicted for every species, with its own value of this column."
        raise table.error(None, column, f"{message} Leave it out.")
    if not len(table):
        raise table.error(None, None, "there are no rows. Give one for each site.")
    species, sites = len(records.names), len(table)
    long = table.take(np.tile(np.arange(sites), species))
    long = long.assign({column: values.repeat(sites) for column, values in traits.items()})
    predictors, fitted, used = {}, {}, np.ones(sites, dtype=bool)
    for name in names:
        spec = parts[name].spec if fields else parts[name].spec.without_fields()
        own = long
        cells: np.ndarray = np.arange(len(long)).reshape(species, sites)
        kind, _, label = name.partition("[")
        if label:  # the part is of one species, or of a pair, which reads no trait
            place = 0 if kind == "interaction" else records.names.index(label[:-1])
            own, cells = long.take(cells[place]), np.arange(sites)
        cells = cells[None] if kind == "detection" else cells
        predictor, complete = spec.predictor(own, cells, _UNSEEN)
        used &= complete.reshape(-1, sites).all(0)
        predictors[name] = model.with_species_effects(name, predictor)
        fitted[name] = np.ones(cells.T.shape, dtype=bool)
    return model.bare().replace(
        y=np.zeros((sites, species, 1)),
        used=used,
        predictors=predictors,
        fitted=fitted,
        links=tuple(link for link in model.links if link[0] in names),
    )


def _delta(
    fit: Fitted[SpeciesModel],
    target: Target,
    new: SpeciesModel | None,
    places: Int[np.ndarray, " wanted"],
    level: float,
    arguments: tuple[PyTree, ...] = (),
) -> pd.DataFrame:
    """At these flat places of the method's result."""
    blocks = 1 if isinstance(fit, Fit) else -(-len(places) // _BLOCK)
    delta = partial(
        fit.delta, constraint=target.constraint, level=level, bias_correct=target.averaged
    )
    padded = np.resize(places, (blocks, -(-len(places) // blocks)))
    tables = [delta(_Method(target.method), new, block, arguments) for block in padded]
    return pd.concat(tables, ignore_index=True).iloc[: len(places)].copy()


@dataclass(frozen=True)
class _Method:
    """Equal names share their compiled code."""

    name: str

    def __call__(
        self,
        model: SpeciesModel,
        params: Params,
        new: SpeciesModel | None,
        places: Int[Array, " wanted"],
        arguments: tuple[PyTree, ...],
    ) -> Array:
        own = model if new is None else new
        return getattr(own, self.name)(own.values(params), *arguments).ravel()[places]
