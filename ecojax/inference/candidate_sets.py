"""`candidates`: several forms of one model, fitted to the same rows and ranked."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, Literal

import pandas as pd

from ecojax.core import EcojaxError, Model, listing, suggestion
from ecojax.core.figures import Figure, literal, panels
from ecojax.inference.analysis import Result
from ecojax.inference.averages import average
from ecojax.inference.fits import Fit, measured_overdispersion
from ecojax.inference.many import fit_many
from ecojax.inference.recipes import find_constructor
from ecojax.inference.report import notebook_html, paragraph, table_text
from ecojax.inference.selection import Criterion, Ranking, compare
from ecojax.tables import Formula, Table
from ecojax.tables.cells import fold
from ecojax.tables.ranges import warning_of_extrapolation

_MOST_MODELS = 4096

Arguments = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class CandidateSet(Result):
    """Fits of the same rows, and what they say together.

    Attributes:
        table: As from `compare`, best first.
        fits: By the labels of `table`. Their errors include the overdispersion.
        test: The test of fit from which the overdispersion was estimated, if it was.
    """

    table: Ranking
    fits: Mapping[str, Fit]
    criterion: Criterion
    overdispersion: float
    test: Result | None = None

    @property
    def best(self) -> Fit:
        return self.fits[self.table.index[0]]

    @property
    def largest(self) -> Fit:
        """The fit with the most parameters, which is the one whose goodness of fit is tested."""
        return _largest(self.fits)

    def average(self, *, conditional: bool = False) -> pd.DataFrame:
        """Averaged coefficients, with the `weight` of the models that have them.

        Args:
            conditional: Average each over the models that have it. Otherwise it counts as zero.
        """
        return self._average("coef", conditional)

    def predict(self, *arguments: object, **options: object) -> pd.DataFrame:
        """Averaged predictions. The arguments are those of `Fit.predict`."""
        if "level" in options:
            raise EcojaxError("Averaged predictions have 95% intervals. Leave level out.")
        options = {"keep_columns": True} | options
        with warning_of_extrapolation(stacklevel=3):
            found = self._average(lambda fit: fit.predict(*arguments, **options))
        return found.drop(columns="weight")

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"models": self.table, "average": self.average()}

    def plot(self) -> Figure:
        """The weights of the best twenty models."""
        weights = self.table["weight"].dropna().head(20)
        figure, (axes,) = panels(size=(6.5, 1.2 + 0.28 * len(weights)))
        axes.barh([literal(label) for label in weights.index], weights)
        axes.set(xlabel=f"{self.criterion} weight", xlim=(0, 1), ylim=(len(weights) - 0.4, -0.6))
        return figure

    def opening(self) -> list[str]:
        kind = self.best.model.info.title.partition(":")[0]
        lines = [f"{kind}: {len(self.fits):,} models of the same rows, ranked by {self.criterion}"]
        if self.overdispersion > 1:
            lines.append(f"Ranks and errors allow for a c-hat of {self.overdispersion:.3g}.")
        return [*lines, *self.notes]

    def __repr__(self) -> str:
        opening, average = map(paragraph, self.opening()), table_text(self.average(), "average()")
        return "\n\n".join(["\n".join(opening), repr(self.table), f"Averaged\n{average}"])

    def _repr_html_(self) -> str:
        tables = {"table": self.table.shown(), "average()": self.average()}
        return notebook_html(self.opening(), tables)

    def _average(
        self, of: Literal["coef"] | Callable[[Fit], pd.DataFrame], conditional: bool = False
    ) -> pd.DataFrame:
        return average(self.fits, of, conditional=conditional, criterion=self.criterion)


def candidates(
    model: Model,
    changes: Mapping[str, Arguments] | None = None,
    *,
    criterion: Criterion | None = None,
    overdispersion: float | Literal["estimate"] = 1.0,
    fitting: Arguments | None = None,
    testing: Arguments | None = None,
    **choices: Sequence[object],
) -> CandidateSet:
    """Fit several forms of a model to the rows that all of them can use, and rank them.

    Args:
        model: What a constructor returned. Each candidate is that call with arguments changed.
        changes: The changed arguments of each candidate, by its label, as in
            `{"null": {}, "forest": {"occupancy": "~ forest"}}`.
        criterion: What ranks them. The default is AIC, or QAIC with overdispersion.
        overdispersion: The c-hat of the ranks and errors, or "estimate" to take it from the
            goodness of fit of the candidate with the most parameters.
        fitting: Arguments of `fit`, for them all.
        testing: Arguments of that `goodness_of_fit`.
        choices: Lists of an argument's values, as in `detection=["~ 1", "~ date"]`. Every
            combination is a candidate, and is crossed with `changes`.
    """
    if not isinstance(model, Model) or model.info.recipe is None:
        raise EcojaxError(
            "candidates takes what a constructor returned, such as ej.occupancy.dynamic(data). "
            "For fits of your own models, use ej.compare."
        )
    calls = _calls(model.info.recipe.arguments, changes, choices)
    models = _on_common_rows(model, calls)
    many = fit_many(dict(models.items()), **(fitting or {}))
    for label, reason in many.refused.items():
        raise EcojaxError(f"Candidate '{label}': {reason}")
    fits, test = {label: many[label] for label in models}, None
    if overdispersion == "estimate":
        test = _largest(fits).goodness_of_fit(**(testing or {}))
        overdispersion = measured_overdispersion(test)
    if overdispersion != 1:
        fits = {label: fit.with_overdispersion(overdispersion) for label, fit in fits.items()}
    table = compare(fits, criterion=criterion)
    notes = [*_largest(fits).model.info.notes]
    if doubtful := [label for label, fit in fits.items() if not fit.converged]:
        notes.append(f"See the message of each fit that did not converge: {listing(doubtful)}.")
    ranked_by = table.attrs["criterion"]
    return CandidateSet(table, fits, ranked_by, float(overdispersion), test, notes=tuple(notes))


def _largest(fits: Mapping[str, Fit]) -> Fit:
    return max(fits.values(), key=lambda fit: (fit.status.at_optimum, fit.n_parameters))


def _calls(
    base: Arguments,
    changes: Mapping[str, Arguments] | None,
    choices: Mapping[str, Sequence[object]],
) -> dict[str, Arguments]:
    named: object = {"": {}} if changes is None else changes
    if not (isinstance(named, Mapping) and all(isinstance(c, Mapping) for c in named.values())):
        raise EcojaxError("Give each candidate a label and its arguments: {'null': {}, ...}.")
    for name in (name for given in (*named.values(), choices) for name in given):
        if name not in base:
            raise EcojaxError(f"This model has no argument '{name}'. {suggestion(name, base)}")
        if name in choices and any(name in changed for changed in named.values()):
            raise EcojaxError(f"{name} is given for a candidate and as a list. Keep one.")
    lists = {k: v if isinstance(v, list | tuple) else [v] for k, v in choices.items()}
    if not 2 <= (count := len(named) * prod(map(len, lists.values()))) <= _MOST_MODELS:
        raise EcojaxError(
            f"There must be from 2 to {_MOST_MODELS:,} candidates, not {count:,}. Give lists, as "
            "in detection=['~ 1', '~ date'], or changes by label."
        )
    calls: dict[str, Arguments] = {}
    for (label, changed), values in product(named.items(), product(*lists.values())):
        chosen = dict(zip(lists, values, strict=True))
        parts = (_label(name, value) for name, value in chosen.items() if len(lists[name]) > 1)
        if (label := " ".join([str(label), *parts]).strip()) in calls:
            raise EcojaxError(f"The candidate '{label}' is there twice. Remove one.")
        calls[label] = {**base, **changed, **chosen}
    return calls


def _label(name: str, value: object) -> str:
    """As in MARK: detection(date), or detection(.) for a constant."""
    text = " ".join(str(value).strip().removeprefix("~").split())
    return f"{name}({'.' if text == '1' and isinstance(value, str) else text})"


def _on_common_rows(model: Model, calls: Mapping[str, Arguments]) -> dict[str, Model]:
    """Each formula also asks, through `complete()`, for what the others in its place read."""
    assert model.info.recipe is not None
    constructor = find_constructor(model.info.recipe.name).function
    formulas = {label: _formulas(call, calls) for label, call in calls.items()}
    read: dict[str, dict[str, None]] = {}
    for name, formula in (item for own in formulas.values() for item in own.items()):
        read.setdefault(name, {}).update(dict.fromkeys(formula.required))
    tables = [value for value in model.info.recipe.arguments.values() if isinstance(value, Table)]
    gappy = [fold(c) for table in tables for c in table.columns if table.missing(c).any()]

    def built(label: str, wanted: Callable[[str], bool]) -> Model:
        call, own = dict(calls[label]), formulas[label]
        for name, columns in read.items() if own else ():
            place = name if name in own else next(iter(own))
            if more := [c for c in columns if wanted(c) and c not in own[place].required]:
                quoted = (c if c.isidentifier() else f"`{c}`" for c in more)
                call[place] += f" + complete({', '.join(quoted)})"
        try:
            made = constructor(**call)
        except EcojaxError as error:
            raise EcojaxError(f"Candidate '{label}': {error}") from error
        return made.as_simulated(model.observations()) if model.info.simulated else made

    # A covariate can also be missing with no empty cell, as in a season that has no row.
    for wanted in (lambda column: any(fold(column) in one for one in gappy), lambda _: True):
        models = {label: built(label, wanted) for label in calls}
        if len({one.info.observations for one in models.values()}) == 1:
            break
    return models


def _formulas(call: Arguments, calls: Mapping[str, Arguments]) -> dict[str, Formula]:
    found = {}
    for name, text in call.items():
        if any(isinstance(one[name], str) and "~" in one[name] for one in calls.values()):
            with suppress(EcojaxError):  # the constructor says what is wrong, or has its own syntax
                found[name] = Formula.parse(
                    text if isinstance(text, str) else "", name=name, computed=True
                )
    return found
