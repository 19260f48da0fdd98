"""Prepares one estimator for a study, and turns its outcomes into tables."""

from dataclasses import replace
from itertools import compress
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax.sharding import Mesh

from ecojax.core import Model, Status
from ecojax.core.parameter import indexed_names
from ecojax.inference.fits import start_at
from ecojax.inference.preparation import prepare
from ecojax.inference.unknowns import Options
from ecojax.studies.chunks import Runner
from ecojax.studies.comparisons import footing_of
from ecojax.studies.designs import Sizes, padded
from ecojax.studies.estimands import Estimands, estimands_of
from ecojax.studies.fingerprints import check_code
from ecojax.studies.kernel import Outcome, Task
from ecojax.studies.replicates import Collector, Driver
from ecojax.studies.results import LOGLIK, STATUS, Columns, Footing, Results, results_of
from ecojax.studies.simulation import observations
from ecojax.studies.sources import Source, Statistic
from ecojax.studies.store import EstimatorShelf

_SHORT = 500  # replicates, which plain code fits in about the time that tuning would take


class Estimator:
    """A model and its options, ready to be fitted to a source's replicates.

    `replicates` is given where that many will be fitted in this process, and none kept for later.
    `total` is their number wherever they run, which bounds the lanes.
    """

    def __init__(
        self,
        source: Source,
        true_coefficients: pd.Series,
        model: Model,
        options: Options,
        *,
        alternative: bool,
        statistic: Statistic | None,
        lanes: int | None,
        mesh: Mesh | None = None,
        replicates: int | None = None,
        total: int | None = None,
        estimands: Estimands | None = None,
        pad_to: Sizes | None = None,
    ) -> None:
        self._estimands = estimands = estimands or estimands_of(model, options)
        unknowns = estimands.unknowns
        near = start_at(unknowns, unknowns.starts(true_coefficients))
        # A planned survey has no data yet, and the sparsity may depend on them.
        example = model.as_simulated(observations(source, 0)) if unknowns.inner.size else model
        problem = prepare(example, unknowns, options)
        self._truth = {n: float(v) for n, v in true_coefficients.items() if n in estimands.bounds}
        self._task = task = Task(
            source=source,
            problem=problem,
            coefficients=unknowns.coefficients,
            scored=estimands.scored,
            alternative=alternative,
            statistic=statistic,
        )
        # The user's own functions would see the padding.
        if pad_to and not (unknowns.inner.size or statistic or estimands.reads_data):
            task = _padded(task, pad_to)
        default = start_at(unknowns, unknowns.starts())
        short = not lanes and replicates is not None and replicates <= _SHORT
        self._runner = Runner(
            task, near, default, unknowns.variances, mesh, short, lanes, total or replicates
        )
        self._source, self._model = source, model
        self._unaided = list(compress(unknowns.names(unknowns.outer), problem.unaided()))

    def footing(self) -> Footing:
        example = self._model.as_simulated(observations(self._source, 0))
        return footing_of(example, self._estimands.unknowns)

    def claim(self, shelf: EstimatorShelf) -> None:
        """Raise if the shelf holds another estimator. It must come before `run`."""
        shelf.claim(self._estimands.estimated, self._truth, self._as_columns(self._runner.example))

    def run(self, replicates: int, driver: Driver, shelf: EstimatorShelf | None = None) -> Results:
        """Those replicates that `shelf` lacks are computed."""
        collector = Collector(self._as_columns(self._runner.example), replicates)
        if shelf is not None:
            shelf.fill(collector)
            check_code(shelf, self._task, self._run_here, replicates)
            driver.advance(int(collector.filled.sum()))
        driver.run(self._runner, collector, lambda rows: rows, self._finished, shelf)
        return results_of(collector, self._estimands.estimated, self._truth)

    def _run_here(self, rows: range) -> Columns:
        return self._finished(rows, self._runner.chunk(rows))

    def _finished(self, rows: range, outcome: Outcome) -> Columns:
        """A user's `Model.unidentified` cannot be traced, so it sees each replicate here."""
        if type(self._model).unidentified is not Model.unidentified:
            models = (self._model.as_simulated(observations(self._source, row)) for row in rows)
            refused = np.array([bool(model.unidentified(self._unaided)) for model in models])
            status: Any = np.where(refused, Status.NOT_IDENTIFIED.code, outcome.status)
            variance: Any = np.where(refused[:, None], np.nan, outcome.variance)
            outcome = outcome._replace(status=status, variance=variance)
        return self._as_columns(outcome)

    def _as_columns(self, outcome: Outcome) -> Columns:
        roles = {
            "estimate": dict(zip(self._estimands.bounds, outcome.value.T, strict=True)),
            "se": dict(zip(self._estimands.bounds, np.sqrt(outcome.variance).T, strict=True)),
            "df": self._by_name(outcome.freedom),
            "truth": self._by_name(outcome.truth),
            "statistic": _statistics(outcome),
        }
        named = {(role, name): column for role in roles for name, column in roles[role].items()}
        return {STATUS: outcome.status.astype(np.int8), LOGLIK: outcome.loglik, **named}

    def _by_name(self, arrays: dict[str, jax.Array]) -> dict[str, np.ndarray]:
        """Columns of the arrays that have this estimator's shapes; an alternative's may differ."""
        flat = {key: array.reshape(len(array), -1).T for key, array in arrays.items()}
        return {
            name: column
            for key, columns in flat.items()
            if len(columns) == len(self._estimands.names[key])
            for name, column in zip(self._estimands.names[key], columns, strict=True)
        }


def _padded(task: Task, sizes: Sizes) -> Task:
    simulating, fitted = padded(task.source.model, sizes), padded(task.problem.model, sizes)
    if simulating is None or fitted is None:
        return task
    source, problem = replace(task.source, model=simulating), replace(task.problem, model=fitted)
    return replace(task, source=source, problem=problem)


def _statistics(outcome: Outcome) -> dict[str, np.ndarray]:
    found = outcome.statistic
    named = found if isinstance(found, dict) else {} if found is None else {"statistic": found}
    return {
        name: column
        for key, values in named.items()
        for name, column in zip(
            indexed_names(key, values.shape[1:]), values.reshape(len(values), -1).T, strict=True
        )
    }
