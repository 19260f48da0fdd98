"""Studies over designs and true values, with power curves and the cheapest adequate design."""

import hashlib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Model, listing, one_of, suggestion
from ecojax.core.figures import Figure
from ecojax.core.progress import progress_bar
from ecojax.inference import Fit, Result
from ecojax.inference.unknowns import as_mapping
from ecojax.studies.figures import curve_figure
from ecojax.studies.replicates import connected
from ecojax.studies.scores import MEASURES
from ecojax.studies.simulation import Truth
from ecojax.studies.studies import OWN_LABEL, Estimators, Study, study

_MOST_SCENARIOS = 100_000
_RESERVED = ("scenario", "estimator", "name", "cost", "reached", *MEASURES)


def study_grid(
    design: Model | Callable[..., Model],
    truth: Truth,
    *,
    designs: Mapping[str, Sequence[object]] | None = None,
    truths: Mapping[str, Sequence[float]] | None = None,
    replicates: int,
    seed: int,
    estimators: Estimators | Callable[..., Estimators] | None = None,
    path: str | os.PathLike | None = None,
    client: object = None,
    progress: bool | None = None,
    **options: Any,
) -> "StudyGrid":
    """A study for every combination of the values in `designs` and `truths`.

    Args:
        design: A function that builds the model from the names in `designs`, or one model.
        truth: A fit, or true values by name, for the coefficients that `truths` leaves out.
        designs: The values to try for each argument of `design`.
        truths: The true values to try for each coefficient.
        replicates: How many data sets to simulate in each scenario.
        seed: Every scenario uses it, so each is the `study` of its model and truth.
        estimators: As in `study`, or a function that builds them from the names in `designs`.
        path: As in `study`. Each scenario gets a folder in it, so the grid can grow.
        client: As in `study`.
        progress: As in `study`.
        options: Other arguments of `study`.
    """
    designs, truths = _axes(designs, "designs"), _axes(truths, "truths")
    if isinstance(design, Model) == bool(designs):
        raise EcojaxError(
            "Give a model alone, or a function that builds one with designs, as in "
            "ej.study_grid(ej.occupancy.survey, truth, designs={'sites': [50, 99], 'visits': 3})."
        )
    if clashes := designs.keys() & {*truths, *_RESERVED} | truths.keys() & set(_RESERVED):
        raise EcojaxError(f"{listing(sorted(clashes))} would name two columns. Rename it.")
    if np.prod([len(v) for v in (designs | truths).values()], dtype=float) > _MOST_SCENARIOS:
        raise EcojaxError(f"The grid has over {_MOST_SCENARIOS:,} scenarios. Try fewer values.")
    if isinstance(truth, Fit):
        options = vars(truth.options) | options
        truth = truth.coef.to_dict()
    base, plans, values = as_mapping(truth, "truth"), _crossed(designs), _crossed(truths)

    studies = []
    with (
        connected(client) as client,
        progress_bar(len(plans) * len(values), progress, "Scenarios") as advance,
    ):
        for plan in plans:
            model = design if isinstance(design, Model) else design(**plan)
            alternatives = estimators(**plan) if callable(estimators) else estimators
            for value in values:
                where = {"path": _folder(path, plan | value), "client": client, "progress": False}
                call = {"replicates": replicates, "seed": seed, "estimators": alternatives}
                arguments: dict[str, Any] = where | call | options
                studies.append(study(model, {**base, **value}, **arguments))
                advance(1)
    rows = [plan | value for plan in plans for value in values]
    scenarios = pd.DataFrame(rows, pd.RangeIndex(len(rows), name="scenario"))
    title = f"{len(studies):,} studies of {studies[0].replicates:,} replicates, seed {seed}"
    return StudyGrid(scenarios, tuple(studies), tuple(designs), title=title)


@dataclass(frozen=True, eq=False, repr=False)
class StudyGrid(Result):
    """The studies of a grid.

    Attributes:
        scenarios: A row for each, with its design and true values.
        studies: The `Study` of each row.
    """

    scenarios: pd.DataFrame
    studies: tuple[Study, ...]
    _design: tuple[str, ...]

    def summary(self, *, boundary: bool = False) -> pd.DataFrame:
        """`Study.summary` of every scenario, after its design and true values."""
        parts = [study.summary(boundary=boundary) for study in self.studies]
        scores = pd.concat(dict(enumerate(parts)), names=["scenario"])
        settings = self.scenarios.loc[scores.index.get_level_values("scenario")]
        return pd.concat([settings.set_axis(scores.index), scores], axis=1)

    def curve(
        self, name: str, measure: str = "power", *, estimator: str = OWN_LABEL
    ) -> pd.DataFrame:
        """One measure of one name by scenario, with its Monte Carlo error and the failures."""
        scores = self._scores(name, estimator)
        one_of(measure, "measure", MEASURES)
        wanted = [*self.scenarios, measure, f"{measure}_mcse", "fits", "failures"]
        return scores[[column for column in wanted if column in scores]]

    def plot(
        self,
        name: str,
        measure: str = "power",
        *,
        along: str | None = None,
        estimator: str = OWN_LABEL,
    ) -> Figure:
        """`curve` against one setting, by default the first that varies."""
        varying = [key for key in self.scenarios if self.scenarios[key].astype(str).nunique() > 1]
        along = one_of(
            along or next(iter(varying or self.scenarios), ""), "along", list(self.scenarios)
        )
        others = [key for key in varying if key != along]
        return curve_figure(
            self.curve(name, measure, estimator=estimator), name, measure, along, others
        )

    def cheapest(
        self,
        name: str,
        cost: Callable[..., float],
        *,
        rmse: float | None = None,
        cv: float | None = None,
        power: float | None = None,
        failures: float = 0.05,
        estimator: str = OWN_LABEL,
    ) -> pd.DataFrame:
        """For each set of true values, the cheapest design that meets every target given.

        Where none does, `reached` is false and the row is that of the nearest miss.

        Args:
            name: The coefficient or derived quantity to judge by.
            cost: The cost of a design, from the names in `designs`.
            rmse: The greatest root mean squared error.
            cv: The same as a share of the true value.
            power: The least share of all replicates whose interval excludes zero.
            failures: The greatest share of fits that fail to converge.
            estimator: Whose fits to judge.
        """
        if rmse is None and cv is None and power is None:
            raise EcojaxError("Say what the design must reach: give rmse, cv or power.")
        scores = self._scores(name, estimator)
        failed = scores["failures"] / (scores["fits"] + scores["failures"])
        plans = [{key: scores.at[row, key] for key in self._design} for row in scores.index]
        table = scores[list(self.scenarios)].assign(
            cost=[float(cost(**plan)) for plan in plans],
            rmse=scores["rmse"],
            cv=scores["rmse"] / scores["truth"].abs(),
            power=scores["power"] * (1 - failed),
            failures=failed,
        )
        limits = {"rmse": rmse, "cv": cv}
        ratios = [table[key] / limit for key, limit in limits.items() if limit is not None]
        ratios += [] if power is None else [power / table["power"]]
        worst = (
            pd.concat([*ratios, (1 - failures) / (1 - failed)], axis=1).fillna(np.inf).max(axis=1)
        )
        ranked = table.assign(reached=worst <= 1).iloc[np.lexsort([table["cost"], worst.clip(1)])]
        truths = [key for key in self.scenarios if key not in self._design]
        return ranked.drop_duplicates(truths).sort_values(truths) if truths else ranked.head(1)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary()}

    def printed(self) -> dict[str, pd.DataFrame]:
        converged = [(study.table["status"] == "converged").mean() for study in self.studies]
        return {"grid.scenarios": self.scenarios.assign(converged=converged)}

    def _scores(self, name: str, estimator: str) -> pd.DataFrame:
        summary = self.summary()
        for level, wanted in (("estimator", estimator), ("name", name)):
            if wanted not in (known := summary.index.unique(level)):
                raise EcojaxError(
                    f"The grid has no {level} '{wanted}'. {suggestion(wanted, known)}"
                )
            summary = summary.xs(wanted, level=level)
        return summary


def _axes(given: Mapping[str, object] | None, argument: str) -> dict[str, list]:
    axes = {}
    for key, values in as_mapping(given or {}, argument).items():
        many = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        listed = list(values) if many else [values]
        if not listed:
            raise EcojaxError(f"{argument}: '{key}' has no values. Give it at least one.")
        axes[key] = [value.item() if isinstance(value, np.generic) else value for value in listed]
    return axes


def _crossed(axes: Mapping[str, list[object]]) -> list[dict[str, object]]:
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _folder(path: str | os.PathLike | None, settings: Mapping[str, object]) -> Path | None:
    if path is None:
        return None
    return Path(path) / hashlib.sha256(repr(sorted(settings.items())).encode()).hexdigest()[:16]
