"""Simulation studies: simulate, refit and score."""

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd

from ecojax.core import (
    EcojaxError,
    Model,
    Params,
    Scalar,
    Status,
    listing,
    suggestion,
    whole_number,
)
from ecojax.core.code_digests import shapes_of
from ecojax.core.devices import Devices
from ecojax.core.figures import Figure
from ecojax.core.intervals import quantile
from ecojax.inference import Fit, Result
from ecojax.inference.unknowns import Options, declare
from ecojax.studies import comparisons
from ecojax.studies import scores as scoring
from ecojax.studies.designs import Sizes
from ecojax.studies.estimands import Derived, Estimands, estimands_of
from ecojax.studies.estimators import Estimator
from ecojax.studies.figures import study_figure
from ecojax.studies.hypotheses import Hypothesis, Nulls, Sides, checked_nulls, hypotheses
from ecojax.studies.replicates import Driver
from ecojax.studies.results import Results
from ecojax.studies.simulation import Truth, make_source, true_values
from ecojax.studies.sources import Source, Statistic
from ecojax.studies.store import EstimatorShelf, read_store

Estimators = Mapping[str, Model | tuple[Model, Mapping[str, Any]]]

OWN_LABEL = "model"
_SHOWN = ["truth", "mean", "bias", "sd", "mean_se", "rmse", "coverage", "power"]


def study(
    model: Model,
    truth: Truth,
    *,
    replicates: int,
    seed: int,
    estimators: Estimators | None = None,
    derived: Derived | None = None,
    null: Nulls | None = None,
    alternative: Sides | None = None,
    path: str | os.PathLike | None = None,
    client: object = None,
    fixed: Mapping[str, Any] | None = None,
    priors: Mapping[str, Any] | None = None,
    covariance: Literal["hessian", "scores"] | None = None,
    reml: Any = None,
    quadrature: int | bool | None = None,
    level: float = 0.95,
    statistic: Statistic | None = None,
    cores: int | None = None,
    lanes: int | None = None,
    devices: Devices = None,
    pad_to: Sizes | None = None,
    progress: bool | None = None,
) -> "Study":
    """Simulate from a model many times, and fit each data set.

    Args:
        model: Simulates the data, and is fitted to them under the label "model".
        truth: A fit, or the true value of each coefficient by name.
        replicates: How many data sets to simulate.
        seed: Replicate k depends on this and on k alone.
        estimators: Other models to fit to the same data, by label. Give `(model, options)` for
            one with its own `fixed`, `priors`, `covariance`, `reml` or `quadrature`.
        derived: More quantities to score, by name: JAX functions of `(model, params)`, or text such
            as "projected[5] / projected[1]". Give `(function, "positive")` for one with a range.
        null: The value of no effect for any name, which power is measured against. By default it
            is 1 for `change`, and 0 for whatever can have either sign.
        alternative: "two-sided", "less" or "greater": by name, or for the names in `null`, or
            with no `null` for every name.
        path: A folder in which to keep finished replicates. The same call goes on from them,
            and a larger `replicates` adds to them.
        client: Run on Dask: "local", a number of local workers, a scheduler's address or a client.
        fixed: As in `fit`. This and the next four default to the choices of a fit given as truth.
        priors: As in `fit`.
        covariance: As in `fit`.
        reml: As in `fit`.
        quadrature: As in `fit`.
        level: The nominal coverage of the intervals that are scored.
        statistic: A JAX function of each replicate's `(model, params)` that returns an array or a
            dict of them. Its values are in `statistics`.
        cores: How many streams to run. The default is one for each core.
        lanes: Replicates computed side by side in a stream: 1 on a CPU, and on a GPU what fits.
        devices: Share the replicates between this many of JAX's devices, or a list of them.
        pad_to: Sizes at which to compile, so that designs share a program. `study_grid` sets it.
        progress: Whether to show a progress bar. By default it shows in terminals and notebooks.
    """
    replicates = whole_number(replicates, "replicates")
    quantile(level)
    given: dict[str, object] = {"fixed": fixed, "priors": priors, "covariance": covariance}
    given |= {"reml": reml, "quadrature": quadrature}
    inherited = vars(truth.options) if isinstance(truth, Fit) else {}
    options = Options.of(**inherited | {k: v for k, v in given.items() if v is not None})
    source, coefficients = make_source(model, truth, options, seed)
    entries = {OWN_LABEL: (model, options)} | _alternatives(estimators or {}, source, model)
    if model.sweeps and estimators:  # it can only simulate
        del entries[OWN_LABEL]
    if not entries or any(fitted.sweeps for fitted, _ in entries.values()):
        raise EcojaxError(
            "This model has discrete states that cannot be summed out, so a study cannot fit it. "
            "Simulate from it, and give the models to fit with estimators=."
        )
    driver, lanes = Driver.of(cores, devices, client), lanes and whole_number(lanes, "lanes")
    header = {"title": model.info.title, "seed": int(seed), "level": level}
    header["truth"] = coefficients.to_dict()
    shelves = {} if path is None else EstimatorShelf.open(path, header, list(entries))

    wanted = checked_nulls(null)
    asked = {}
    for label, (fitted, settings) in entries.items():
        stored = shelves[label].names() if shelves else None
        asked[label] = estimands_of(fitted, settings, model, derived, wanted, stored)
    tests = _hypotheses(asked, wanted, alternative)
    true_table = _echo(model, truth, coefficients)

    results, seconds = {}, 0.0
    with driver.started(replicates * len(entries), progress) as driver:
        for label, (fitted, settings) in entries.items():
            estimator = Estimator(
                source,
                coefficients,
                fitted,
                settings,
                alternative=fitted is not model,
                statistic=statistic,
                lanes=lanes,
                replicates=None if shelves or driver.client else replicates,
                total=replicates,
                mesh=driver.mesh,
                estimands=asked[label],
                pad_to=pad_to,
            )
            footing = estimator.footing() if estimators or shelves else None
            if footing and shelves:
                estimator.claim(shelves[label])
                shelves[label].keep_scoring(tests[label], footing, true_table)
            began = time.perf_counter()
            found = estimator.run(replicates, driver, shelves.get(label))
            seconds += time.perf_counter() - began
            results[label] = replace(found, hypotheses=tests[label], footing=footing)
    return Study(
        replicates, seed, level, seconds, results, truth=true_table, title=model.info.title
    )


@dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """The replicates of a study.

    Attributes:
        seconds: The wall time of the replicates, without compilation on this machine.
        truth: Each true coefficient, on its own scale and on the natural one.
    """

    replicates: int
    seed: int
    level: float
    seconds: float
    _results: Mapping[str, Results]
    truth: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)

    @staticmethod
    def load(path: str | os.PathLike) -> "Study":
        """All that a study with this `path` has finished. The model is not needed."""
        header, truth, results = read_store(path)
        count = max(len(found.table) for found in results.values())
        seed, level, title = header["seed"], header["level"], header["title"]
        return Study(count, seed, level, 0.0, results, truth=truth, title=title)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each replicate and estimator: `status`, `loglik`, `<name>` and `se(<name>)`.

        `truth(<name>)` is there if it varies by replicate, and `df(<name>)` if intervals use t.
        """
        table = pd.concat([results.table for results in self._results.values()], ignore_index=True)
        counts = [len(results.table) for results in self._results.values()]
        codes = np.repeat(np.arange(len(counts)), counts)
        labels = pd.Series(pd.Categorical.from_codes(codes, list(self._results)), name="estimator")
        return pd.concat([table.iloc[:, :1], labels, table.iloc[:, 1:]], axis=1)

    @property
    def statistics(self) -> pd.DataFrame:
        """The values of `statistic`, by estimator and replicate."""
        tables = {label: results.statistics for label, results in self._results.items()}
        return pd.concat(tables, names=["estimator"])

    def summary(
        self, *, boundary: bool = False, null: Nulls | None = None, alternative: Sides | None = None
    ) -> pd.DataFrame:
        """Bias, RMSE, coverage and power by estimator and name, with Monte Carlo errors.

        Args:
            boundary: Also score fits on a boundary. By default only converged fits are scored,
                and the others are counted in `failures`.
            null: As in `study`, over what was given there. Nothing is fitted again.
            alternative: Likewise.
        """
        statuses = [Status.CONVERGED, *([Status.BOUNDARY] if boundary else [])]
        bounds = {label: results.bounds for label, results in self._results.items()}
        known = {label: results.hypotheses for label, results in self._results.items()}
        tests = hypotheses(bounds, known, null, alternative)
        tables = {
            label: scoring.summarise(results, tests[label], statuses, self.level)
            for label, results in self._results.items()
        }
        return pd.concat(tables, names=["estimator"])

    def likelihood_ratio(
        self, null: str, full: str = OWN_LABEL, *, boundary: bool = False
    ) -> pd.Series:
        """The power of the likelihood-ratio test of one estimator against another, at `level`.

        Args:
            null: The label of the simpler estimator.
            full: That of the one in which it is nested.
            boundary: As in `ej.likelihood_ratio`.

        Returns:
            `df`, `power` and its Monte Carlo error, the `fits` in which both reached an optimum,
            and the `failures`.
        """
        return comparisons.ratio_test(self._results, null, full, self.level, boundary)

    def selection(self, criterion: comparisons.Criterion = "AIC") -> pd.DataFrame:
        """How often the criterion picks each estimator, and its mean weight.

        As in `ej.compare`, a fit that reached no optimum is passed over. Ties are shared.
        """
        return comparisons.selection(self._results, criterion)

    def plot(self, names: list[str] | None = None) -> Figure:
        """The spread of the estimates around the truth, for `names` or the first twelve."""
        return study_figure(self._results, self.summary(), names)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary(), "table": self.table, "truth": self.truth}

    def opening(self) -> list[str]:
        counts = [f"{k}: {scoring.status_counts(v.table)}" for k, v in self._results.items()]
        heading = f"Study of {self.replicates:,} replicates, seed {self.seed}"
        return [heading, *filter(None, [self.title]), *counts, *self._tests()]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"study.truth": self.truth, "study.summary()": self.summary()[_SHOWN]}

    def _tests(self) -> list[str]:
        """What power is of, where that is not a difference from zero."""
        tests = {k: v for found in self._results.values() for k, v in found.hypotheses.items()}
        stated = [one.text(name) for name, one in tests.items() if one.is_unusual]
        return [f"Power is to show that {listing(stated)}."] if stated else []


def _echo(model: Model, truth: Truth, coefficients: pd.Series) -> pd.DataFrame:
    """With the goals that change the plan itself, and so show in no coefficient."""
    table = true_values(model, coefficients)
    given = {} if isinstance(truth, Fit) else truth
    for name in (name for name in model.planned_quantities() if name in given):
        table.loc[name] = {"coefficient": np.nan, "scale": "goal", "natural": given[name]}
    return table.infer_objects()


def _hypotheses(
    asked: Mapping[str, Estimands], null: Nulls, alternative: Sides | None
) -> dict[str, dict[str, Hypothesis]]:
    """Raise too for a quantity of the user's that no estimator has."""
    first, *others = asked.values()
    for name, reason in first.lacking.items():
        if all(name in other.lacking for other in others):
            raise EcojaxError(reason)
    bounds = {label: own.estimated for label, own in asked.items()}
    known = {k: {n: Hypothesis(v) for n, v in own.null.items()} for k, own in asked.items()}
    return hypotheses(bounds, known, null, alternative)


def _alternatives(
    estimators: Estimators, source: Source, model: Model
) -> dict[str, tuple[Model, Options]]:
    if not isinstance(estimators, Mapping):
        raise EcojaxError("estimators must map labels to models, as in {'naive': other_model}.")
    alternatives = {}
    for label, entry in estimators.items():
        alternative, given = entry if isinstance(entry, tuple) else (entry, {})
        if label == OWN_LABEL and alternative is not model:
            raise EcojaxError(f"'{OWN_LABEL}' labels the simulating model. Use another label.")
        if not isinstance(alternative, Model):
            raise EcojaxError(
                f"Estimator '{label}' must be a model, not a {type(alternative).__name__}."
            )
        for name in given.keys() - vars(Options()).keys():
            raise EcojaxError(
                f"Estimator '{label}' has no option '{name}'. {suggestion(name, vars(Options()))}"
            )
        _check_design(label, alternative, source)
        alternatives[label] = alternative, Options.of(**given)
    return alternatives


def _check_design(label: str, alternative: Model, source: Source) -> None:
    def density(alternative: Model, source: Source, params: Params) -> Scalar:
        simulated = source.draw(jnp.uint32(0))[0].observations()
        return alternative.with_observations(simulated).log_density(params)

    try:
        shapes_of(density, alternative.bare(), source, declare(alternative, Options()).starts())
    except EcojaxError as error:
        raise EcojaxError(f"Estimator '{label}': {error}") from error
    except (KeyError, TypeError, ValueError) as error:
        raise EcojaxError(
            f"Estimator '{label}' cannot take the simulated observations. "
            "Build it from the same table as the simulating model."
        ) from error
