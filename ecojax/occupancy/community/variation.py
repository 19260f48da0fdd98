"""How the coefficients of a formula vary between species.

Independent deviations in an intercept and a slope would depend on where the covariate has its
zero. So each deviation multiplies its column less what the terms within it explain: a covariate
less its mean, a square less its straight line, a product less its factors.
"""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float

from ecojax.core import EcojaxError
from ecojax.occupancy.shared.species.records import Records
from ecojax.predictors import Predictor, PredictorSpec
from ecojax.predictors.effects import Declarations, Keys
from ecojax.predictors.groups import GroupEffects, declare_groups
from ecojax.tables import Formula, Grouping, Term
from ecojax.tables.functions import columns_read
from ecojax.tables.terms import RandomTerm


@dataclass(frozen=True, eq=False)
class Variation:
    """One random term of species. Its `effects` multiply the design's columns times `basis`.

    Attributes:
        own: The columns that read no trait, for which each species has a coefficient.
        means: What each column's coefficient adds to each of those, for each species.
    """

    keys: Keys
    effects: tuple[str, ...]
    correlated: bool
    basis: Float[np.ndarray, "columns effects"]
    own: tuple[int, ...]
    means: Float[np.ndarray, "species own columns"]
    declared: Declarations

    def added_to(self, predictor: Predictor) -> Predictor:
        """The predictor's last axes are the species and the sites."""
        design = _design(predictor)
        columns = tuple(
            None if name == "Intercept" else sum(w * design[k] for k, w in enumerate(weights) if w)
            for name, weights in zip(self.effects, self.basis.T, strict=True)
        )
        codes = np.arange(len(self.means)).reshape(*[1] * (predictor.axes - 2), -1, 1)
        term = GroupEffects(self.keys, codes, columns, self.correlated)  # type: ignore[arg-type]
        return replace(predictor, terms=(*predictor.terms, term))


def without_species(formula: Formula, records: Records) -> tuple[Formula, RandomTerm | None]:
    """The formula less any term such as `(1 + x | species)`, and that term."""
    records.read_by(formula)
    resolve = records.grid.table.resolve
    own = [term for term in formula.random if list(map(resolve, term.groups)) == [records.species]]
    if len(own) > 1:
        raise EcojaxError(
            f"The {formula.name} formula has {len(own)} terms by {records.species}. Join them, "
            "with || for independent effects."
        )
    others = tuple(term for term in formula.random if term not in own)
    return replace(formula, terms=replace(formula.terms, random=others)), next(iter(own), None)


def learn_variation(
    spec: PredictorSpec,
    predictor: Predictor,
    fitted: Bool[np.ndarray, "*visits species sites"],
    records: Records,
    asked: RandomTerm | None,
) -> Variation:
    """All the coefficients vary that can, or only those that the user's term has `asked` for."""
    resolve, name = records.grid.table.resolve, spec.formula.name
    reads = [{resolve(c) for node in term for c in columns_read(node)} for term in spec.owners]
    traits = set(records.traits(set().union(*reads)))
    own = [place for place, read in enumerate(reads) if not read & traits]
    varying = own if asked is None else _asked_for(asked, spec, own)
    design = np.zeros((fitted.sum(), len(reads)))
    for place, column in _design(predictor).items():
        design[:, place] = np.broadcast_to(column, fitted.shape)[fitted]

    basis, constant = np.eye(len(reads))[:, varying], np.zeros(len(reads))
    # Without an intercept, the levels of the first factor add up to one.
    for term in dict.fromkeys(spec.owners[place] for place in own):
        levels = np.array([owner == term for owner in spec.owners], dtype=float)
        constant = levels if (design @ levels == 1).all() else constant
    for effect, place in enumerate(varying):
        within = [
            k
            for k in own
            if reads[k] < reads[place]
            or (reads[k] == reads[place] and k < place and spec.owners[k] != spec.owners[place])
        ]
        lower = np.eye(len(reads))[:, within]
        if constant.any() and not constant[[place, *within]].any():
            lower = np.column_stack([constant, lower])
        basis[:, effect] -= lower @ _regression(design @ lower, design[:, place])
    effects, matrix = tuple(spec.names[place] for place in varying), design @ basis
    if not varying:  # as for a network
        effects, basis, matrix = (
            ("Intercept",),
            np.zeros((len(reads), 1)),
            np.ones((len(design), 1)),
        )

    species = fitted.nonzero()[-2]
    means = np.tile(np.eye(len(reads))[own], (len(records.names), 1, 1))
    for place in set(range(len(reads))) - set(own):
        within = [k for k in own if reads[k] <= reads[place]]
        for code, mean in enumerate(means):
            rows = design[species == code]
            mean[list(map(own.index, within)), place] = _multiples(rows[:, within], rows[:, place])

    keys, declared = Keys(name, records.species), Declarations()
    correlated = asked is not None and asked.correlated and len(effects) > 1
    group = Grouping(records.species, records.names, species, effects, matrix, correlated)
    declare_groups(declared, keys, group, np.ones(len(matrix), dtype=bool))
    return Variation(keys, effects, correlated, basis, tuple(own), means, declared)


def _asked_for(asked: RandomTerm, spec: PredictorSpec, own: list[int]) -> list[int]:
    wanted: list[Term] = [(), *asked.effects.terms][not asked.effects.intercept :]
    for term in wanted:
        if not any(set(term) == set(spec.owners[place]) for place in own):
            if not term and len(wanted) == 1:
                return []
            text = ":".join(node.text for node in term) or "the intercept"
            raise EcojaxError(
                f"In the {spec.formula.name} formula '{spec.formula.text}': {text} cannot vary by "
                f"{asked.name}. It must be among the other terms too, and not be a trait of the "
                "species."
            )
    return [place for place in own if set(spec.owners[place]) in map(set, wanted)]


def _design(predictor: Predictor) -> dict[int, np.ndarray]:
    """Each column by its place, with length one on the axes along which it is constant."""
    blocks = ((block.places, np.asarray(block.columns)) for block in predictor.blocks)
    return {place: column for pair in blocks for place, column in zip(*pair, strict=True)}


def _regression(
    columns: Float[np.ndarray, "rows k"], target: np.ndarray
) -> Float[np.ndarray, " k"]:
    """Least squares by QR, which keeps the digits of raw years and northings."""
    axes, triangle = np.linalg.qr(columns)
    return np.linalg.solve(triangle, axes.T @ target)


def _multiples(columns: Float[np.ndarray, "rows k"], target: np.ndarray) -> Float[np.ndarray, " k"]:
    """What a term with a trait comes to in one species' rows, or NaN if they cannot tell."""
    sizes = np.linalg.norm(columns, axis=0)
    if not sizes.all() or np.linalg.matrix_rank(columns / sizes) < len(sizes):
        return np.full(len(sizes), np.nan)
    found = _regression(columns, target)
    exact = np.allclose(columns @ found, target, 0, 1e-8 * np.abs(target).max())
    return found if exact else np.full(len(sizes), np.nan)
