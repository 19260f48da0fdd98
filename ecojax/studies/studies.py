"""Simulation studies: simulate, refit and score."""

import os
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Model, Params, Scalar, Status, suggestion, whole_number
from ecojax.core.code_digests import shapes_of
from ecojax.core.devices import Devices
from ecojax.core.figures import Figure
from ecojax.core.intervals import quantile
from ecojax.inference import Fit, Result
from ecojax.inference.unknowns import Options, declare
from ecojax.studies import scores as scoring
from ecojax.studies.estimators import Estimator
from ecojax.studies.figures import study_figure
from ecojax.studies.replicates import Driver
from ecojax.studies.results import Results
from ecojax.studies.simulation import Truth, make_source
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
        lanes: Replicates computed side by side in a stream: 1 on a CPU and 256 elsewhere.
        devices: Share the replicates between this many of JAX's devices, or a list of them.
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
                mesh=driver.mesh,
            )
            began = time.perf_counter()
            results[label] = estimator.run(replicates, driver, shelves.get(label))
            seconds += time.perf_counter() - began
    return Study(replicates, seed, level, seconds, results, title=model.info.title)


@dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """The replicates of a study.

    Attributes:
        seconds: The wall time of the replicates, without compilation on this machine.
    """

    replicates: int
    seed: int
    level: float
    seconds: float
    _results: Mapping[str, Results]

    @staticmethod
    def load(path: str | os.PathLike) -> "Study":
        """All that a study with this `path` has finished. The model is not needed."""
        header, results = read_store(path)
        count = max(len(found.table) for found in results.values())
        return Study(count, header["seed"], header["level"], 0.0, results, title=header["title"])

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

    def summary(self, *, boundary: bool = False) -> pd.DataFrame:
        """Bias, RMSE, coverage and power by estimator and name, with Monte Carlo errors.

        Args:
            boundary: Also score fits on a boundary. By default only converged fits are scored,
                and the others are counted in `failures`.
        """
        statuses = [Status.CONVERGED, *([Status.BOUNDARY] if boundary else [])]
        tables = {
            label: scoring.summarise(results, statuses, self.level)
            for label, results in self._results.items()
        }
        return pd.concat(tables, names=["estimator"])

    def plot(self, names: list[str] | None = None) -> Figure:
        """The spread of the estimates around the truth, for `names` or the first twelve."""
        return study_figure(self._results, self.summary(), names)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary(), "table": self.table}

    def opening(self) -> list[str]:
        counts = [f"{k}: {scoring.status_counts(v.table)}" for k, v in self._results.items()]
        heading = f"Study of {self.replicates:,} replicates, seed {self.seed}"
        return [heading, *filter(None, [self.title]), *counts]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"study.summary()": self.summary()[_SHOWN]}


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
