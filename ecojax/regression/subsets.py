"""All-subsets selection, and averaging over the best models."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import jax
import pandas as pd

from ecojax import inference
from ecojax.core import EcojaxError, Model, Parameter, listing
from ecojax.core.figures import Figure, literal, panels
from ecojax.core.progress import progress_bar
from ecojax.inference import Fit, Result, constructor
from ecojax.inference.selection import Criterion
from ecojax.predictors import PredictorSpec
from ecojax.regression.glm.dispersion import with_likelihood
from ecojax.regression.glm.model import Regression
from ecojax.tables.cells import fold
from ecojax.tables.names import Names

_MOST_MODELS = 4096
_NO_BEND = 1e-7  # of a smooth's starting sd; its likelihood is then that of no smooth


@dataclass(frozen=True, eq=False)
class Subsets(Result):
    """Every subset of a model's terms, fitted and ranked.

    Attributes:
        table: As from `compare`, best first, with the `cumulative` weight and whether each model
            is `chosen` for averaging.
        terms: Which terms each model has.
        fits: By the labels of `table`. A term that is left out has its coefficients held at zero.
    """

    table: pd.DataFrame
    terms: pd.DataFrame
    fits: Mapping[str, Fit]
    criterion: Criterion
    overdispersion: float

    @property
    def best(self) -> Fit:
        return self.fits[self.table.index[0]]

    @cached_property
    def importance(self) -> pd.Series:
        """The summed weight of all the models that have each term."""
        return (self.table["weight"].fillna(0) @ self.terms.astype(float)).rename("importance")

    def average(self, *, conditional: bool = False) -> pd.DataFrame:
        """Coefficients averaged over the chosen models, with the `weight` of those that have them.

        Args:
            conditional: Average each over the models that have it. Otherwise it counts as zero.
        """
        present = self._average(lambda fit: fit.summary().query("note != 'fixed'"))
        if conditional:
            return present.reindex([name for name in self.best.coef.index if name in present.index])
        full = self._average("coef")
        return full.assign(weight=present["weight"].reindex(full.index, fill_value=0.0))

    def predict(self, *arguments: object, **options: object) -> pd.DataFrame:
        """Predictions averaged over the chosen models. The arguments are those of `Fit.predict`."""
        if "level" in options:
            raise EcojaxError("Averaged predictions have 95% intervals. Leave level out.")
        return self._average(lambda fit: fit.predict(*arguments, **options)).drop(columns="weight")

    def tables(self) -> dict[str, pd.DataFrame]:
        importance = self.importance.rename_axis("term").to_frame()
        return {"models": self.table, "importance": importance, "average": self.average()}

    def plot(self) -> Figure:
        figure, (axes,) = panels(size=(6.5, 1.2 + 0.28 * len(self.importance)))
        ranked = self.importance.sort_values()
        axes.barh([literal(name) for name in ranked.index], ranked)
        axes.set(xlabel=f"Summed {self.criterion} weight", xlim=(0, 1))
        return figure

    def opening(self) -> list[str]:
        chosen = self.table[self.table["chosen"]]
        lines = [
            *repr(self.best.model).splitlines(),
            f"{len(chosen):,} of {len(self.table):,} models hold {chosen['weight'].sum():.1%} of "
            f"the {self.criterion} weight.",
        ]
        if failed := int(self.table["weight"].isna().sum()):
            lines.append(f"Models that reached no optimum, and have no weight: {failed:,}.")
        return lines

    def printed(self) -> dict[str, pd.DataFrame]:
        columns = ["parameters", "loglik", self.criterion, "delta", "weight"]
        chosen = self.table.loc[self.table["chosen"], columns]
        return {"subsets.table": chosen, "subsets.average()": self.average()}

    def _average(self, of: Literal["coef"] | Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
        chosen = {label: self.fits[label] for label in self.table.index[self.table["chosen"]]}
        return inference.average(
            chosen, of, criterion=self.criterion, overdispersion=self.overdispersion
        )


@dataclass(frozen=True)
class _Candidate:
    """A term, the values that remove it, and the terms that it cannot do without."""

    label: str
    removal: Mapping[str, float]
    needs: frozenset[str]


@constructor("regression.subsets", tables=())
def subsets(
    model: Regression | Model,
    *,
    keep: Sequence[str] = (),
    criterion: Criterion | None = None,
    share: float = 0.9,
    overdispersion: float | None = None,
    starts: int = 3,
) -> Subsets:
    """Fit every subset of a model's fixed terms and smooths to the same rows, and rank them.

    Args:
        model: The largest model: a regression, or an occupancy model. Its intercepts, offsets and
            random effects always stay, and an interaction comes only with its main effects.
        keep: Terms that every model has, as in 'depth' or 'zero:depth'.
        criterion: The default is AICc, or QAICc with overdispersion.
        share: The best models that hold this much of the weight are chosen for averaging.
        overdispersion: The c-hat of the Q criteria. A quasi family supplies its own.
        starts: How many starts to try for each model.
    """
    candidates = _candidates(model)
    if not 0 < share <= 1:
        raise EcojaxError(f"share must be above 0 and at most 1, as 0.9 is, not {share!r}.")
    if isinstance(model, Regression) and model.quasi:
        if overdispersion is None:
            overdispersion = max(inference.fit(model).derived.loc["overdispersion", "estimate"], 1)
        model = with_likelihood(model)
    overdispersion = 1.0 if overdispersion is None else float(overdispersion)
    criterion = criterion or ("QAICc" if overdispersion > 1 else "AICc")
    kept = _kept(candidates, [keep] if isinstance(keep, str) else keep)
    choices = _choices(candidates, kept)

    # Holding coefficients is data to the engine, so all the models share one compilation.
    model, fits = jax.device_put(model), {}
    with progress_bar(len(choices), None) as advance:
        for label, terms in choices.items():
            held = {k: v for c in candidates if c.label not in terms for k, v in c.removal.items()}
            fits[label] = inference.fit(model, fixed=held, starts=starts)
            advance(1)
    table = inference.compare(fits, criterion=criterion, overdispersion=overdispersion)
    cumulative = table["weight"].cumsum()
    table = table.assign(cumulative=cumulative, chosen=cumulative - table["weight"] < share)
    has = {c.label: [c.label in choices[label] for label in table.index] for c in candidates}
    return Subsets(table, pd.DataFrame(has, table.index), fits, criterion, overdispersion)


def _candidates(model: Model) -> list[_Candidate]:
    specs = getattr(model.info.details, "specs", {}) if isinstance(model, Model) else {}
    if not (specs and all(isinstance(spec, PredictorSpec) for spec in specs.values())):
        raise EcojaxError("subsets takes a model that glm or an occupancy constructor returned.")
    declared = model.parameters()
    found = [candidate for spec in specs.values() for candidate in _terms_of(spec, declared)]
    if not found:
        raise EcojaxError("The model has no terms to choose among. Give it the largest formula.")
    return found


def _terms_of(spec: PredictorSpec, declared: Mapping[str, Parameter]) -> Iterator[_Candidate]:
    name, terms = spec.formula.name, spec.formula.terms
    if spec.formula.network is not None:  # its inputs have no coefficients to hold at zero
        return
    if terms.fixed.terms and not terms.fixed.intercept:
        raise EcojaxError(f"Without an intercept the {name} terms cannot be left out. Add it back.")
    prefix = "" if name == "mean" else f"{name}:"
    labels = {
        frozenset(term): prefix + ":".join(n.text for n in term) for term in terms.fixed.terms
    }
    for term, label in labels.items():
        columns = [c for c, owner in zip(spec.names, spec.owners, strict=True) if {*owner} == term]
        needs = frozenset(lower for other, lower in labels.items() if other < term)
        yield _Candidate(label, {f"{name}:{column}": 0.0 for column in columns}, needs)
    for smooth in terms.smooths:
        sds = [f"{name}:sd({curve})" for curve, owner in spec.smooths.items() if owner == smooth]
        needs = frozenset(labels[frozenset(term)] for term in smooth.unpenalised)
        removal = {sd: _NO_BEND * declared[sd].start for sd in sds}
        yield _Candidate(prefix + smooth.label, removal, needs)


def _kept(candidates: list[_Candidate], keep: Sequence[str]) -> set[str]:
    """The terms named, and all that they need."""
    known = Names((c.label for c in candidates), lambda text: fold(text).removeprefix("mean:"))
    kept = {known.spellings[known.locate(name, "term", "keep")] for name in keep}
    for candidate in reversed(candidates):  # a term comes after those that it needs
        kept |= candidate.needs if candidate.label in kept else set()
    return kept


def _choices(candidates: list[_Candidate], kept: set[str]) -> dict[str, tuple[str, ...]]:
    choices: list[tuple[str, ...]] = [()]
    for candidate in candidates:
        added = [(*terms, candidate.label) for terms in choices if candidate.needs <= set(terms)]
        choices = added if candidate.label in kept else choices + added
        if len(choices) > _MOST_MODELS:
            raise EcojaxError(
                f"The terms make over {_MOST_MODELS:,} models. Leave some out, or keep= some of: "
                f"{listing(c.label for c in candidates if c.label not in kept)}."
            )
    return {" + ".join(terms) or "1": terms for terms in choices}
