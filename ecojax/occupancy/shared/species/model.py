"""What every model of several species at the same sites gives the engine."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from ecojax.core import Params, Quantity, Scalar
from ecojax.likelihoods.sites import species
from ecojax.likelihoods.sites.species import BySpecies, ByVisit
from ecojax.numerics.logistic import logistic
from ecojax.occupancy.shared.model import PLANNED
from ecojax.occupancy.shared.species.records import Records
from ecojax.predictors import Predictor
from ecojax.predictors.model import FormulaModel, Values
from ecojax.predictors.parts import Part

Evidence: TypeAlias = tuple[BySpecies, BySpecies]  # weights of absence, and of presence


@dataclass(frozen=True, eq=False)
class Survey:
    """The host's side of a model, in `info.details.extra`."""

    records: Records


class SpeciesModel(FormulaModel):
    """Sites at which each species is present or absent, and is missed on some visits.

    The methods that take `values` give their results with the sites first, as tables have them.
    """

    y: Float[Array, "sites species visits"]

    observed = ("y",)

    @abstractmethod
    def logits(self, values: Values, part: str) -> Float[Array, "*#visits species sites"]:
        """The linear predictors of "occupancy" or of "detection"."""

    @abstractmethod
    def presence(self, values: Values, known: Evidence | None = None) -> BySpecies:
        """Each species' chance of being present, given any evidence."""

    @abstractmethod
    def richness_variance(self, values: Values, known: Evidence) -> Float[Array, " sites"]: ...

    @abstractmethod
    def association(self, values: Values) -> Scalar:
        """A chi-square that is large if species are seen together otherwise than expected."""

    @classmethod
    def of(
        cls,
        kind: str,
        records: Records,
        parts: Mapping[str, Part],
        quantities: Mapping[str, Quantity],
    ) -> Self:
        richness = {"mean_richness": Quantity((0.0, float(len(records.names))))}
        model = cls.build(
            kind,
            records.grid,
            parts,
            {"y": records.y},
            columns={"y": records.columns.y},
            quantities={**quantities, **richness},
            notes=records.notes,
            extra=Survey(records),
        )
        used = np.asarray(model.used)
        records.refuse_unsurveyed(used)
        notes = [note.replace("Units masked", "Sites masked") for note in model.info.notes]
        if gaps := int(np.isnan(records.y[used]).all(2).sum()):
            notes.append(f"Times that a species was not surveyed at a site: {gaps:,}.")
        if records.planned:
            notes = [*(note for note in notes if not note.startswith("Empty cells")), PLANNED]
        sizes = f"{len(records.names):,} species, {used.sum():,} sites"
        title = f"{kind}: {sizes}, {model.info.observations:,} records"
        info = replace(model.info, title=title, notes=tuple(notes))
        fitted = {
            name: cells.any(-1, keepdims=True) if _is_steady(model.predictors[name]) else cells
            for name, cells in model.fitted.items()
        }
        return model.replace(info=info, fitted=fitted)

    @property
    def records(self) -> Records:
        return self.info.details.extra.records

    @property
    def seen(self) -> Bool[Array, "species sites"]:
        return (self.y.T == 1).any(0)

    def with_species_effects(self, name: str, predictor: Predictor) -> Predictor:
        """A formula's predictor, whose last axes are species and sites, as the model uses it."""
        return predictor

    def weights(self, values: Values, known: Evidence | None) -> Evidence:
        """Of each species' absence and presence, were it alone."""
        logits = self.logits(values, "occupancy")
        absent, present = logistic(-logits), logistic(logits)
        if known is None:
            return absent, present
        # A state that is certain gets the weight one, since its own may be too small to divide by.
        return (
            jnp.where(known[1] == 0, 1, absent * known[0]),
            jnp.where(known[0] == 0, 1, present * known[1]),
        )

    def log_if_present(self, values: Values) -> BySpecies:
        return species.log_if_present(self.logits(values, "detection"), self.y.T)

    def evidence(self, values: Values) -> Evidence:
        return species.evidence(self.seen, jnp.exp(self.log_if_present(values)))

    def miss_chance(self, values: Values) -> BySpecies:
        """Of a species that is present, on all the visits that were made."""
        return jnp.exp(species.log_if_present(self.logits(values, "detection"), 0 * self.y.T))

    def detection_chances(self, values: Values) -> ByVisit:
        return jnp.broadcast_to(logistic(self.logits(values, "detection")), self.y.T.shape)

    def occupancy(self, values: Values, given: Evidence | None = None) -> Array:
        return self.presence(values, given).T

    def detection(self, values: Values) -> Float[Array, "sites species visits"]:
        return self.detection_chances(values).T

    def smoothed(self, values: Values) -> Float[Array, "sites species"]:
        return self.presence(values, self.evidence(values)).T

    def mean_occupancy(self, values: Values, given: Evidence | None = None) -> Array:
        return jnp.where(self.used, self.presence(values, given), 0).sum(1) / self.used.sum()

    def mean_detection(self, values: Values) -> Float[Array, " species"]:
        made = ~jnp.isnan(self.y.T) & self.used
        return jnp.where(made, self.detection_chances(values), 0).sum((0, 2)) / made.sum((0, 2))

    def expected_richness(self, values: Values) -> Float[Array, " sites"]:
        return self.presence(values).sum(0)

    def richness(self, values: Values) -> Float[Array, "2 sites"]:
        """The mean and the variance of the number of species present, given the records."""
        known = self.evidence(values)
        mean = self.presence(values, known).sum(0)
        return jnp.stack([mean, self.richness_variance(values, known)])

    def derive(self, values: Values) -> dict[str, Array]:
        return {"mean_richness": self.mean_occupancy(values).sum()}

    def discrepancies(self, params: Params) -> dict[str, Array]:
        seen = self.seen & self.used
        return super().discrepancies(params) | {
            "visits with a detection": ((self.y.T == 1) & self.used).sum(),
            "species seen, over all sites": seen.sum(),
            "species seen together": self.association(self.values(params)),
        }

    def priced_units(self) -> dict[str, int]:
        """One visit serves every species."""
        visits = (~np.isnan(self.y)).sum(2).max(1)[np.asarray(self.used)]
        return {"site": len(visits), "visit": int(visits.sum())}

    def check_fittable(self) -> None:
        if PLANNED in self.info.notes:
            message = "this is a planned survey, with no detections. Use ej.simulate or ej.study."
            raise self.records.grid.table.error(None, self.records.columns.y, message)

    def as_simulated(self, observations: Mapping[str, PyTree]) -> Self:
        unplanned = replace(self.info, notes=tuple(n for n in self.info.notes if n != PLANNED))
        return FormulaModel.as_simulated(self.replace(info=unplanned), observations)


def _is_steady(predictor: Predictor) -> bool:
    """Whether it is detection that is alike on a site's visits, and so needs only one value."""
    lengths = {1}
    predictor.map_cells(lambda cells: lengths.add(cells.shape[-predictor.axes]) or cells)  # type: ignore[func-returns-value]
    return predictor.name.startswith("detection") and lengths == {1}


def share(own: Array, rest: Array) -> Array:
    """own / (own + rest). What is certain has no derivative."""
    return jnp.where(rest == 0, 1, own / (own + rest))


def naive_rates(y: Float[np.ndarray, "*cells visits"]) -> tuple[float, float]:
    """Occupancy and detection if nothing present were ever missed, kept away from 0 and 1."""
    made, seen = ~np.isnan(y), (y == 1).any(-1)
    counts = (seen.sum(), made.any(-1).sum()), ((y == 1).sum(), made[seen].sum())
    first, second = (float(np.clip((k + 1) / (n + 2), 0.05, 0.9)) for k, n in counts)
    return first, second
