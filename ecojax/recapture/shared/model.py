"""Marked animals that survive, move between states, and may be caught."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from ecojax.core import (
    EcojaxError,
    Flaw,
    Parameter,
    Params,
    Quantity,
    Scalar,
    Standardised,
    Status,
    listing,
)
from ecojax.core.changes import changes
from ecojax.core.linear import padded_rows
from ecojax.likelihoods.animals import histories
from ecojax.likelihoods.animals.histories import Histories, Rates
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.predictors import Predictor, PredictorModel, PredictorSpec, effect_pairs
from ecojax.predictors.model import by_occasion
from ecojax.recapture.shared.chances import Linear, by_outcome, by_row
from ecojax.recapture.shared.details import PLANNED, Details
from ecojax.recapture.shared.discrepancies import discrepancies
from ecojax.recapture.shared.parts import LARGE
from ecojax.recapture.shared.ridges import products
from ecojax.recapture.shared.states import Scheme

Sums = TypeVar("Sums")
Cells = TypeVar("Cells", np.ndarray, Array)

STEPS = "survival", "transition"  # the parts that belong to intervals, and not to occasions
_BLOCK_CELLS = 2**15  # so that a block's arrays stay in the processor's cache
_MOST_CELLS = 2 * 10**8  # of a simulation
_PRIOR_SD = 2.0
_NO_RECAPTURES = "No animal was caught again, so nothing can be estimated."
_SWAPPED = (
    "Two states are mistaken for each other more often than not, so their names have changed "
    "places. Start or fix the errors of assignment at low values."
)


def fitted_cells(y: Cells, intervals: Cells) -> dict[str, Cells]:
    """The cells of each part that bear on a record, given the first captures and the gaps."""
    marked, surveyed = (y > 0).cumsum(0) > 0, y != MISSING
    first = marked & (marked.cumsum(0) == 1)
    steps = (marked & (surveyed.cumsum(0) < surveyed.sum(0)))[:-1] & (intervals[:, None] > 0)
    seen = marked & surveyed
    return dict.fromkeys(STEPS, steps) | {
        "capture": seen & ~first,
        "assignment": seen,
        "initial": first,
    }


class Recapture(PredictorModel[Details]):
    """An "animal" on the last axis may stand for several with one history.

    Attributes:
        profiles: For a predictor whose last axis holds kinds of animal, the kind of each.
        y: The histories, which are missing after a loss on capture.
        design: The first captures, and the gaps that a simulation keeps.
        losses: The share of each occasion's recaptures that a simulation removes.
        final: The last occasion with a survey.
        examples: An animal for each confounded product, if there are any.
        individuals: The sum of `count`, unless every count is one.
        even: Whether every interval has length one.
        trending: Whether survival varies with time alone, and so has a change and a trend.
    """

    predictors: dict[str, Predictor]
    profiles: dict[str, Int[Array, " animals"]]
    y: Histories
    design: Histories
    count: Float[Array, " animals"]
    used: Bool[Array, " animals"]
    intervals: Float[Array, " steps"]
    losses: Float[Array, " occasions"]
    final: Int[Array, ""]
    examples: Int[Array, " products"] | None
    scheme: Scheme = eqx.field(static=True)
    individuals: int | None = eqx.field(static=True)
    even: bool = eqx.field(static=True)
    trending: bool = eqx.field(static=True)

    observed = ("y", "count", "used")

    @property
    def weights(self) -> Float[Array, " animals"]:
        return self.count * self.used

    def linear(self, name: str, params: Params) -> Linear | None:
        if name not in self.predictors:
            return None
        linear = self.predictors[name](params)
        alike = name not in self.profiles or linear.shape[-1] == 1
        return linear if alike else jnp.take(linear, self.profiles[name], -1, mode="clip")

    def rates(self, params: Params) -> Rates:
        scheme, lengths = self.scheme, self.intervals[:, None]
        survival, moves, capture, records = (
            by_row(scheme, name, self.linear(name, params))
            for name in (*STEPS, "capture", "assignment")
        )
        stays = [row[state] for state, row in enumerate(survival)]
        if not self.even:
            stays = [jnp.exp(lengths * jnp.log(chance)) for chance in stays]
            moves = [
                {to: jnp.where(lengths > 0, chance, to == state) for to, chance in row.items()}
                for state, row in enumerate(moves)
            ]
        hidden = scheme.states - scheme.observable
        caught = [*(row[state] for state, row in enumerate(capture)), *[jnp.zeros((1, 1))] * hidden]
        records = [{1 + k: chance for k, chance in row.items()} for row in records] + [{}] * hidden
        initial = by_row(scheme, "initial", self.linear("initial", params))[0]
        return Rates(stays, moves, caught, records, initial if scheme.errors else None)

    def each(self, params: Params) -> Float[Array, " animals"]:
        """The log-likelihood of one animal with each history."""
        return jnp.where(self.weights > 0, histories.log_likelihood(self.rates(params), self.y), 0)

    def pointwise(self, params: Params) -> Float[Array, " animals"]:
        return self.count * self.each(params)

    def score_terms(self, params: Params) -> Float[Array, " animals"]:
        return jnp.sqrt(self.count) * self.each(params)

    def held_out(self, params: Params) -> Float[Array, " individuals"]:
        return self.singly().pointwise(params)

    def log_density(self, params: Params) -> Scalar:
        return self.add_effects(params, self.summed(lambda block: block.pointwise(params).sum()))

    def summed(self, function: Callable[[Self], Sums]) -> Sums:
        """Over blocks of animals, which derivatives compute again instead of keeping."""
        animals, size = len(self.count), max(1, _BLOCK_CELLS // len(self.y))
        if animals <= 4 * size:
            return function(self)

        def of_block(wanted: Array) -> Sums:
            start = jnp.minimum(wanted, animals - size)
            block = self.at(lambda cells: jax.lax.dynamic_slice_in_dim(cells, start, size, -1))
            return function(block.replace(used=block.used & (jnp.arange(size) >= wanted - start)))

        sums = jax.lax.map(jax.checkpoint(of_block), jnp.arange(0, animals, size))
        return jax.tree.map(lambda blocks: blocks.sum(0), sums)

    def at(self, select: Callable[[Array], Any]) -> Self:
        """The model of the animals that `select` takes from the last axis of an array."""
        own = {name: select(getattr(self, name)) for name in (*self.observed, "design")}
        chosen = self.replace(predictors=_without(self.predictors, self.profiles)).predictors_at
        return self.replace(
            predictors=self.predictors | chosen(select),
            profiles=jax.tree.map(select, self.profiles),
            individuals=None,
            **own,
        )

    def singly(self) -> Self:
        """With a history of its own for every animal, as a simulation needs."""
        if self.individuals is None:
            return self
        if self.individuals * len(self.y) > _MOST_CELLS:
            raise EcojaxError(f"{self.individuals:,} animals are too many to take one by one.")
        ends = self.count.cumsum().astype(int)
        xp = ends.__array_namespace__()
        origins = xp.searchsorted(ends, xp.arange(self.individuals), side="right")
        model = self.at(lambda cells: xp.take(cells, origins, axis=-1))
        examples = None if self.examples is None else xp.take(ends, self.examples) - 1
        return model.replace(count=xp.ones(self.individuals), examples=examples)

    def predictor_specs(self) -> dict[str, PredictorSpec]:
        return {name: part.spec for name, part in self.info.details.parts.items()}

    def parameters(self) -> dict[str, Parameter]:
        return self.predictor_parameters(self.info.details.levels)

    def coefficient_links(self) -> dict[str, str]:
        """A multinomial logit is a plain one where no state has two alternatives."""
        rows = {name: [row for row, _ in self.scheme.outcomes(name)] for name in self.predictors}
        return {name: "logit" for name, own in rows.items() if len(set(own)) == len(own)}

    def default_priors(self) -> dict[str, object]:
        """Where intervals are not 1, even odds of survival depend on the unit of time."""
        own = {
            name: Standardised(_PRIOR_SD, around_start=name == "survival" and not self.even)
            for name in self.with_coefficients()
        }
        return super().default_priors() | own

    def sparsity(self) -> tuple[np.ndarray, np.ndarray]:
        slices = []
        for name, predictor in self.predictors.items():
            terms = replace(predictor, blocks=(), offset=None, network=None)
            terms = terms.take(np.asarray(self.profiles[name])) if name in self.profiles else terms
            slices += by_occasion(terms)
        return effect_pairs(self.parameters(), [slices])

    def shared(self) -> Self | None:
        if self.y.size * self.scheme.states > LARGE:
            return None
        rows = padded_rows(len(self.count))
        model = self.at(lambda cells: cells[..., rows])
        spanned = {
            name: own.spanning(
                (len(self.y) - (name in STEPS), len(self.scheme.outcomes(name)), len(rows))
            )
            for name, own in model.predictors.items()
        }
        return model.replace(predictors=spanned, used=model.used & (np.arange(len(rows)) == rows))

    def unit_count(self) -> int:
        return len(self.count)

    def subset(self, units: Int[Array, " chosen"]) -> Self:
        return self.at(lambda cells: cells[..., units])

    def priced_units(self) -> dict[str, int]:
        return {"animal": int(self.weights.sum()), "occasion": len(self.y)}

    def sized_for(self, truth: Mapping[str, np.ndarray]) -> Self:
        return self.singly()

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        model, params = self.singly(), self.redraw(params, key, sorted(self.predictors))
        catching, removing = jax.random.split(jax.random.fold_in(key, 0))
        y = histories.simulate(catching, model.rates(params), model.design)
        again = (y > 0) & ((y > 0).cumsum(0) > 1)
        lost = again & (jax.random.uniform(removing, y.shape) < model.losses[:, None])
        return model.replace(y=jnp.where(lost.cumsum(0) > lost, MISSING, y)), params

    def resample(self, key: PRNGKeyArray) -> Self:
        """As many animals as are in use, drawn from those in use."""
        if self.shares_effects:
            raise self._lacks("independent animals to resample", "Use method='parametric'.")
        ends, most = self.weights.cumsum(), self.individuals or len(self.count)
        picks = jnp.searchsorted(ends, jax.random.uniform(key, (most,)) * ends[-1], side="right")
        counts = jnp.zeros_like(ends).at[picks].add(1.0 * (jnp.arange(most) < ends[-1]))
        return self.replace(count=counts)

    def with_observations(self, observations: Mapping[str, Array]) -> Self:
        y = observations["y"]
        model = self.singly() if y.shape[-1] == self.individuals else self
        if y.shape != model.y.shape:
            raise EcojaxError(
                f"it has {model.y.shape} occasions and animals, but the data have {y.shape}. "
                "Build both models from the same table."
            )
        # What either model masks stays masked.
        xp = np if isinstance(y, np.ndarray) and isinstance(model.y, np.ndarray) else jnp
        y, used = xp.where(model.design == MISSING, model.y, y), model.used & observations["used"]
        return model.replace(y=y, count=observations["count"], used=used)

    def as_simulated(self, observations: Mapping[str, Array]) -> Self:
        model = super().as_simulated(observations)
        stale = PLANNED, "Animals not released"
        notes = tuple(note for note in model.info.notes if not note.startswith(stale))
        return model.replace(info=replace(model.info, notes=notes, **model.sizes()))

    def sizes(self) -> dict[str, Any]:
        """The n of AICc is the number of releases that could be followed by a recapture."""
        y, weights = np.asarray(self.y), np.asarray(self.weights)
        cells = fitted_cells(y, np.ones(len(y) - 1))
        releases = (cells["survival"] & (y[:-1] > 0)).sum(0) @ weights
        return {
            "sample_size": int(releases),
            "observations": int(cells["capture"].sum(0) @ weights),
        }

    def derived(self, params: Params) -> dict[str, Array]:
        """Means over the animals marked by then, and then over the occasions."""
        found, occasions = {}, jnp.arange(len(self.y))
        for name, (sums, counts) in self.summed(lambda block: block._sums(params)).items():
            counted = counts > 0
            if self.examples is not None and name in (*STEPS, "capture") and len(self.y) > 2:
                counted &= occasions[: len(counts)] != self.final - (name in STEPS)
            series = sums / jnp.where(counts > 0, counts, 1)
            means = (series * counted).sum(1) / counted.sum()
            found[f"mean_{name}"] = means if self.scheme.states > 1 else means[0]
            if name == "survival" and self.trending:
                order = jnp.argsort(~counted, stable=True)
                times = (self.intervals.cumsum() - self.intervals)[order]
                found |= changes(series[0, order], times, last=counted.sum() - 1)
        if self.examples is not None:
            found["last_product"] = self.subset(self.examples)._last_products(params)
        return found | super().derived(params)

    def _sums(self, params: Params) -> dict[str, tuple[Array, Array]]:
        cells, found = fitted_cells(self.design, self.intervals), {}
        for name in self.predictors:
            linear, weights = self.linear(name, params), cells[name] * self.weights
            assert linear is not None
            sums = [(own * weights).sum(1) for own in by_outcome(self.scheme, name, linear)]
            found[name] = jnp.stack(sums), weights.sum(1)
        return found

    def _last_products(self, params: Params) -> Float[Array, "..."]:
        rates = self.rates(params)

        def at(rows: Array, occasion: Array) -> Array:
            return jnp.take(rows, occasion, 0, mode="clip") * jnp.ones(len(self.count))

        found = [
            at(rates.survival[i] * rates.transition[i][j], self.final - 1)
            * at(rates.capture[j], self.final)
            for i, j in products(self.scheme)
        ]
        return jnp.concatenate(found).squeeze()

    def quantities(self) -> dict[str, Quantity]:
        return self.info.details.quantities() | super().quantities()

    def discrepancies(self, params: Params) -> dict[str, Array]:
        return discrepancies(self.rates(params), self.y, self.weights)

    def confounded(self, free: Collection[str]) -> tuple[Sequence[str], int]:
        ridges = self.info.details.ridges
        return ((), 0) if ridges is None else ridges.among(free)

    def flaws(self, params: Params, unaided: Mapping[str, Array]) -> list[Flaw]:
        barren = ~(((self.y > 0).sum(0) > 1) & (self.weights > 0)).any()
        found = [Flaw(barren, _NO_RECAPTURES, ("survival", "capture"), Status.NOT_IDENTIFIED)]
        errors = self.scheme.errors
        if mutual := [(i, j) for i, j in errors if i < j and (j, i) in errors]:
            pairs = self.scheme.outcomes("assignment", own=True)
            mean = dict(zip(pairs, self.derived(params)["mean_assignment"], strict=True))
            swapped = [mean[i, j] * mean[j, i] > mean[i, i] * mean[j, j] for i, j in mutual]
            found.append(Flaw(jnp.array(swapped).any(), _SWAPPED, ("assignment",)))
        return found

    def check_fittable(self) -> None:
        if PLANNED in self.info.notes:
            captures = self.info.details.captures
            message = "no animal was caught again, so there is nothing to fit. Treat this as a"
            remedy = "planned survey, with ej.simulate or ej.study."
            raise captures.table.error(None, captures.column, f"{message} {remedy}")

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        advice = super().advice(params, flat)
        if flat and self.scheme.observable < self.scheme.states:
            advice.append(
                "An unobservable state needs constraints, such as the survival of the others, or "
                "several occasions with intervals of 0 between them."
            )
        if flat and (np.asarray(self.design)[1 : int(self.final)] == MISSING).all(1).any():
            advice.append("Across an occasion with no survey, only the product of survival shows.")
        return advice

    def cautions(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        cautions, (names, count) = super().cautions(params, flat), self.confounded(flat)
        if count:
            cautions.append(
                f"Confounded: {listing(names)}. On the last occasion a death looks like a miss, so "
                f"only last_product can be estimated, and AIC counts {count} fewer."
            )
        return cautions

    def to_frame(self) -> pd.DataFrame:
        if not self.info.simulated:
            return self.info.details.captures.table.unchecked_frame()
        return self.info.details.frame(*map(np.asarray, (self.y, self.design, self.weights)))


def _without(predictors: dict[str, Predictor], names: Collection[str]) -> dict[str, Predictor]:
    return {name: predictor for name, predictor in predictors.items() if name not in names}
