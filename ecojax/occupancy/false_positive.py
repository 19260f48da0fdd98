"""Two-state occupancy with false detections, on the matrices of the multistate model."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, Literal, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ecojax.core import EcojaxError, Params, Quantity, Scalar, listing, one_of
from ecojax.inference import constructor
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.dynamic.likelihood import TwoStates
from ecojax.occupancy.dynamic.model import TwoStateModel
from ecojax.occupancy.multistate import records
from ecojax.occupancy.multistate.constructor import gather_by_method
from ecojax.occupancy.multistate.likelihood import Misclassified, Row, Structure, predictors_of
from ecojax.occupancy.multistate.matrices import is_constant
from ecojax.occupancy.multistate.model import starting_levels
from ecojax.occupancy.shared.assembly import Records, detections
from ecojax.occupancy.shared.grid import Columns, Grid
from ecojax.occupancy.shared.model import Labels
from ecojax.predictors import LINKS
from ecojax.tables import TableSource

Kind: TypeAlias = Literal["certain", "uncertain", "mixed"]
Kinds: TypeAlias = Kind | Mapping[str, Kind] | None

_ERRORS = ("false_positive", "certainty")
_FALSE, _TRUE = Row((0, 1), ("false_positive",)), Row((0, 1), ("detection",))
# What each kind of method records at an empty site and at an occupied one.
_KINDS = {
    "certain": (Row((0,)), _TRUE),
    "uncertain": (_FALSE, _TRUE),
    "mixed": (_FALSE, Row((0, 1, 2), ("detection", "certainty"), conditional=True)),
}
_NUMBERED_KINDS = {str(number): kind for number, kind in enumerate(_KINDS, 1)}


class Fallible(Misclassified, TwoStates):
    """Occupied or empty sites, where a visit may also record a species that is absent."""


class FalsePositive(TwoStateModel):
    """Two-state occupancy in which some detections are false."""

    process: Fallible

    def levels(self) -> dict[str, float]:
        return starting_levels(self, self.process)

    def log_prior(self, params: Params) -> Scalar:
        """Zero while true detections are likelier than false ones (Royle and Link 2006).

        With no certain detections, occupied and empty could otherwise swap their meanings.
        """
        if not self.process.structure.detectable().all():
            return jnp.zeros(())
        made, predictors = self.y != MISSING, self.process.predictors
        wrong, right = (predictors[n].without_effects()(params) for n in (_ERRORS[0], "detection"))
        return -(jnp.maximum(jnp.where(made, wrong - right, 0).sum(), 0) ** 2) / made.sum()

    def sums(self, params: Params) -> dict[str, tuple[Array, Array]]:
        found, made = super().sums(params), (self.y != MISSING) & self.known[0]
        for name in filter(self.process.predictors.__contains__, _ERRORS):
            methods = self.process.structure.methods_with(name)
            visits = (made & jnp.asarray(methods)[self.process.method]).astype(float)
            total = (self.process.probability(name, params) * visits).sum()
            found[f"mean_{name}"] = total, visits.sum()
        return found

    def quantities(self) -> dict[str, Quantity]:
        means = {f"mean_{name}": Quantity("unit", scored=False) for name in _ERRORS}
        return super().quantities() | means


@constructor("occupancy.false_positive")
def false_positive(
    data: TableSource,
    *,
    occupancy: str = "~1",
    colonization: str = "~1",
    extinction: str = "~1",
    detection: str = "~1",
    false_positive: str = "~1",
    certainty: str = "~1",
    method: str | None = "method",
    methods: Kind | Mapping[str, Kind] | None = None,
    site: str = "site",
    season: str = "season",
    visit: str = "visit",
    y: str = "y",
    seasons: Sequence[str] | None = None,
    visits_per_season: int | None = None,
    planned: bool = False,
) -> FalsePositive:
    """Occupancy where a visit may record a species that is absent, in one season or many.

    The models are those of Royle and Link (2006) and Miller et al. (2011, 2013). A survey method is
    "certain" (no false positives), "uncertain" (any detection may be false) or "mixed" (a
    detection is written 1 if it may be false, and 2 if it is certain).

    Args:
        data: A row for each visit, or a row for each site with a column for each visit.
        occupancy: Formula for the chance that a site is occupied in the first season.
        colonization: Formula for the chance that an empty site is occupied in the next season.
        extinction: Formula for the chance that an occupied site is empty in the next season.
        detection: Formula for the chance of a detection on a visit to an occupied site.
        false_positive: Formula for the chance of a detection on a visit to an empty site.
        certainty: Formula for the chance that a mixed method's true detection is certain.
        method: The column of survey methods, if there is one; None ignores it. Without it all
            visits are uncertain, or mixed if any detection is 2.
        methods: The kind of each method, or one kind for every visit. By default the column holds
            the kinds themselves, or 1, 2 and 3 for certain, uncertain and mixed.
        site: The column that names the site.
        season: The column that numbers the season. With one season or none, nothing changes.
        visit: The column that tells a site's visits in one season apart.
        y: The column of detections (0, 1, 2 or empty), or a pattern such as "det{season}{visit}".
        seasons: Every season in order of time, if their labels do not show it.
        visits_per_season: For columns numbered straight through the seasons, as y.1 to y.27 are.
        planned: The detections are yet to be simulated, and their column may be absent.
    """
    texts = {
        "occupancy": occupancy,
        "colonization": colonization,
        "extinction": extinction,
        "detection": detection,
        "false_positive": false_positive,
        "certainty": certainty,
    }
    columns = Columns(site, season, visit, y)
    grid = records.read_visits(data, columns, texts, method, seasons, visits_per_season, 2, planned)
    return _assemble(grid, texts, method, methods)


def _assemble(
    grid: Grid, texts: Mapping[str, str], method: str | None, methods: Kinds
) -> FalsePositive:
    y = detections(grid, highest=2)
    kinds, codes, note = _kinds(grid, y, method, methods)
    mixed = np.array([kind == "mixed" for kind in kinds])
    if (stray := (y == 2) & ~mixed[codes]).any():
        row = int(grid.rows[stray].min())
        kind = kinds[grid.gather(np.broadcast_to(codes, y.shape))[row]]
        raise grid.table.error(
            row,
            grid.columns.y,
            f"2 is impossible at site {grid.table.cell(row, grid.columns.site)}, because a method "
            f"of the kind '{kind}' records only 0 and 1 ({stray.sum():,} such visits in all). "
            "Write 1, or make the method 'mixed' with methods=.",
        )
    if kinds == ("certain",):
        message = "every method is certain, so there are no false positives."
        raise grid.table.error(None, None, f"{message} Use occupancy.single_season or .dynamic.")
    if not mixed.any() and not is_constant(texts["certainty"]):
        raise EcojaxError(
            "No method records both uncertain (1) and certain (2) detections, so certainty cannot "
            "have a formula. Leave it out, or make a method 'mixed' with methods=."
        )
    moves = Row((0, 1), ("colonization",)), Row((1, 0), ("extinction",))
    structure = Structure(
        Row((0, 1), ("occupancy",)),
        moves if len(grid.seasons) > 1 else (),
        tuple(_KINDS[kind] for kind in kinds),
        (0, 1, 1) if mixed.any() else (0, 1),
    )
    needed = predictors_of([structure.initial, *structure.transition, *chain(*structure.detection)])
    texts = {name: text for name, text in texts.items() if name in needed}
    notes = [note, *records.unread_methods(grid, method, texts)]
    if kinds == ("uncertain",):
        notes.append("With no certain detections, true ones are taken to be likelier than false.")
    found = Records(y, Labels(categories=("0", "1", "2"), methods=kinds), notes=tuple(notes))
    parts = gather_by_method(grid, texts, found, structure, codes, "occupancy with false positives")
    arrays: Any = codes
    links = tuple((name, LINKS["logit"]) for name in texts)
    process = Fallible(predictors=parts.predictors, links=links, structure=structure, method=arrays)
    return FalsePositive(process, parts.y, parts.known, info=parts.info)


def _kind(given: object, argument: str) -> str:
    return _NUMBERED_KINDS.get(str(given)) or one_of(given, argument, _KINDS)


def _kinds(
    grid: Grid, y: np.ndarray, method: str | None, methods: Kinds
) -> tuple[tuple[str, ...], records.Methods, str]:
    """The kinds of method in use, each visit's kind, and a note that says how they were read."""
    if methods is None and not records.has_methods(grid, method):
        methods = "mixed" if (y == 2).any() else "uncertain"
    if not isinstance(methods, Mapping | None):
        kind = _kind(methods, "methods")
        return (kind,), records.ONE_METHOD, f"Every visit has a method of the kind '{kind}'."
    if method is None:
        raise EcojaxError("methods= maps the labels of a column. Name that column with method=.")
    labels, codes = records.read_methods(grid, method, y)
    known = {kind: kind for kind in _KINDS} | _NUMBERED_KINDS
    if methods is not None:
        known = {
            str(label).strip().casefold(): _kind(kind, f"The kind of method '{label}'")
            for label, kind in methods.items()
        }
    for code, label in enumerate(labels):
        if label.casefold() not in known:
            raise grid.table.error(
                int(grid.rows[(codes == code) & (y >= 0)].min()),
                method,
                f"the kind of method '{label}' is not known. Say for each of {listing(labels)} "
                f"whether it is 'certain', 'uncertain' or 'mixed', as in "
                f"methods={{'{label}': 'uncertain'}}.",
            )
    own = [known[label.casefold()] for label in labels]
    kinds = tuple(kind for kind in _KINDS if kind in own)
    note = listing(f"{label} is {kind}" for label, kind in zip(labels, own, strict=True))
    return kinds, np.array([kinds.index(kind) for kind in own], np.int32)[codes], f"Method {note}."
