"""Studies over designs and true values, with power curves and the cheapest adequate design."""

import hashlib
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Model, listing, one_of, suggestion, whole_number
from ecojax.core.figures import Figure
from ecojax.core.progress import progress_bar
from ecojax.inference import Fit, Result
from ecojax.inference.unknowns import as_mapping
from ecojax.studies.comparisons import Criterion
from ecojax.studies.designs import Cost, Sizes, cost_of, shared_sizes
from ecojax.studies.estimands import Derived
from ecojax.studies.figures import curve_figure
from ecojax.studies.hypotheses import Nulls, Sides
from ecojax.studies.replicates import connected
from ecojax.studies.scores import MEASURES
from ecojax.studies.simulation import Truth, amended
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
    derived: Derived | None = None,
    null: Nulls | None = None,
    alternative: Sides | None = None,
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
        truths: The true values to try for each coefficient or goal.
        replicates: How many data sets to simulate in each scenario.
        seed: Every scenario uses it, so each is the `study` of its model and truth.
        estimators: As in `study`, or a function that builds them from the names in `designs`.
        derived: As in `study`.
        null: As in `study`.
        alternative: As in `study`.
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

    models = [design if isinstance(design, Model) else design(**plan) for plan in plans]
    for other in (model for model in models if not isinstance(model, Model)):
        raise EcojaxError(f"design must return a model, not a {type(other).__name__}.")
    paddings = shared_sizes(models, whole_number(replicates, "replicates") * len(values))
    common = {"replicates": replicates, "seed": seed, "progress": False}
    question = {"derived": derived, "null": null, "alternative": alternative}
    studies = []
    with (
        connected(client) as client,
        progress_bar(len(plans) * len(values), progress, "Scenarios") as advance,
    ):
        for plan, model, sizes in zip(plans, models, paddings, strict=True):
            alternatives = estimators(**plan) if callable(estimators) else estimators
            for value in values:
                own = {"path": _folder(path, plan | value), "client": client, "pad_to": sizes}
                arguments: dict[str, Any] = common | question | own | options
                true = amended(model, base, value)
                studies.append(study(model, true, estimators=alternatives, **arguments))
                advance(1)
    rows = [plan | value for plan in plans for value in values]
    scenarios = pd.DataFrame(rows, pd.RangeIndex(len(rows), name="scenario"))
    title = f"{len(studies):,} studies of {studies[0].replicates:,} replicates, seed {seed}"
    efforts = tuple(effort for model in models for effort in [model.priced_units()] * len(values))
    return StudyGrid(scenarios, tuple(studies), tuple(designs), efforts, title=title)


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
    _efforts: tuple[Sizes, ...] = ()

    @property
    def truth(self) -> pd.DataFrame:
        """`Study.truth` of every scenario."""
        return pd.concat(dict(enumerate(one.truth for one in self.studies)), names=["scenario"])

    def summary(
        self, *, boundary: bool = False, null: Nulls | None = None, alternative: Sides | None = None
    ) -> pd.DataFrame:
        """`Study.summary` of every scenario, after its design and true values."""
        scoring: dict[str, Any] = {"boundary": boundary, "null": null, "alternative": alternative}
        return self._by_scenario([one.summary(**scoring) for one in self.studies])

    def likelihood_ratio(
        self, null: str, full: str = OWN_LABEL, *, boundary: bool = False
    ) -> pd.DataFrame:
        """`Study.likelihood_ratio` of every scenario."""
        tests = [one.likelihood_ratio(null, full, boundary=boundary) for one in self.studies]
        counts = dict.fromkeys(("df", "fits", "failures"), int)
        return self.scenarios.join(pd.DataFrame(tests).astype(counts))

    def selection(self, criterion: Criterion = "AIC") -> pd.DataFrame:
        """`Study.selection` of every scenario."""
        return self._by_scenario([one.selection(criterion) for one in self.studies])

    def curve(
        self, name: str, measure: str = "power", *, estimator: str = OWN_LABEL
    ) -> pd.DataFrame:
        """One measure of one name by scenario, with its Monte Carlo error and the failures.

        The label of a simpler estimator, as `name`, gives the power of the likelihood-ratio test.
        """
        scores = self._scores(name, estimator, [one_of(measure, "measure", MEASURES)])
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

    def costs(self, cost: Cost) -> pd.Series:
        """Of each scenario's design. `cost` is as in `cheapest`."""
        rows = self.scenarios.index
        plans = [{key: self.scenarios.at[row, key] for key in self._design} for row in rows]
        found = [
            cost_of(cost, *pair)
            for pair in zip(plans, self._efforts or [{}] * len(rows), strict=True)
        ]
        return pd.Series(found, rows, name="cost")

    def cheapest(
        self,
        name: str,
        cost: Cost,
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
            name: What to judge by, as in `curve`.
            cost: Prices, as in {"site": 200, "visit": 30}, or a function or text of the names in
                `designs`.
            rmse: The greatest root mean squared error.
            cv: The same as a share of the true value.
            power: The least share of all replicates that reject the null value.
            failures: The greatest share of fits that fail to converge.
            estimator: Whose fits to judge.
        """
        if rmse is None and cv is None and power is None:
            raise EcojaxError("Say what the design must reach: give rmse, cv or power.")
        wanted = ["rmse"] * (rmse is not None or cv is not None) + ["power"] * (power is not None)
        scores = self._scores(name, estimator, wanted)
        failed = scores["failures"] / (scores["fits"] + scores["failures"])
        table = scores[list(self.scenarios)].assign(
            cost=self.costs(cost),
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
        return {"summary": self.summary(), "truth": self.truth}

    def printed(self) -> dict[str, pd.DataFrame]:
        converged = [(study.table["status"] == "converged").mean() for study in self.studies]
        # Designs mostly share their truths, which are then shown once.
        truth = self.truth
        repeated = truth.droplevel("scenario").reset_index().round(10).duplicated().to_numpy()
        scenarios = self.scenarios.assign(converged=converged)
        return {"grid.scenarios": scenarios, "grid.truth": truth[~repeated]}

    def _by_scenario(self, parts: Sequence[pd.DataFrame]) -> pd.DataFrame:
        scores = pd.concat(dict(enumerate(parts)), names=["scenario"])
        settings = self.scenarios.loc[scores.index.get_level_values("scenario")]
        return pd.concat([settings.set_axis(scores.index), scores], axis=1)

    def _scores(self, name: str, estimator: str, measures: Sequence[str]) -> pd.DataFrame:
        summary = self.summary()
        if name in summary.index.unique("estimator") and name not in summary.index.unique("name"):
            if set(measures) != {"power"}:
                raise EcojaxError(f"'{name}' is an estimator, whose test has only a power.")
            return self.likelihood_ratio(name, estimator).assign(rmse=np.nan, truth=np.nan)
        for level, wanted in (("estimator", estimator), ("name", name)):
            if wanted not in (known := summary.index.unique(level)):
                raise EcojaxError(
                    f"The grid has no {level} '{wanted}'. {suggestion(wanted, known)}"
                )
            summary = summary.xs(wanted, level=level)
        if "power" in measures and summary["null"].isna().all():
            warnings.warn(
                f"'{name}' has no null value, so it has no power. Give the grid one, as in "
                f"null={{'{name}': 0.5}}.",
                stacklevel=3,
            )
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
