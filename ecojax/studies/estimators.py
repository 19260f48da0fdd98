"""Prepares one estimator for a study, and turns its outcomes into tables."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Any

import jax
import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Model
from ecojax.core.constraints import Bounds
from ecojax.core.intervals import ordered_quantities, quantity_names
from ecojax.core.parameter import indexed_names
from ecojax.core.status import STATUSES
from ecojax.inference.fitting import start_at
from ecojax.inference.preparing import prepare
from ecojax.inference.unknowns import Options, declare
from ecojax.studies.kernel import Job, Outcome, Source
from ecojax.studies.running import Runner
from ecojax.studies.simulation import observations

_GPU_LANES = 256
_RESERVED = ("replicate", "estimator", "status", "loglik")


@dataclass(frozen=True, eq=False)
class Results:
    """One estimator's replicates."""

    table: pd.DataFrame
    bounds: dict[str, Bounds]  # of every estimated name
    truth: dict[str, float]  # where it is the same in every replicate
    statistics: pd.DataFrame


class Estimator:
    """A model and its options, ready to be fitted to a source's replicates."""

    def __init__(
        self,
        source: Source,
        true_coefficients: pd.Series,
        model: Model,
        options: Options,
        *,
        rival: bool,
        statistic: Callable[..., Any] | None,
        lanes: int | None,
    ) -> None:
        unknowns = declare(model, options)
        near = start_at(unknowns, unknowns.starts(true_coefficients))
        # A planned survey has no data yet, and the sparsity may depend on them.
        example = model.as_simulated(observations(source, 0)) if unknowns.inner.size else model
        problem = prepare(example, unknowns, options)
        shapes = jax.eval_shape(type(model).derived, model.bare(), unknowns.starts())
        quantities = ordered_quantities(model.quantities(), shapes)
        self._names = {
            key: quantity_names(key, quantity, shapes[key])
            for key, quantity in quantities.items()
            if quantity.scored
        }
        self._bounds = {
            **{n: b.bounds for b in unknowns.coefficients for n in unknowns.names([b])},
            **{n: Bounds.of(quantities[k].constraint) for k in self._names for n in self._names[k]},
        }
        self._columns = [*unknowns.names(unknowns.coefficients), *chain(*self._names.values())]
        _check_distinct(self._columns)
        self._held = set(unknowns.held_names())
        self._true_coefficients = true_coefficients
        job = Job(
            source=source,
            problem=problem,
            coefficients=unknowns.coefficients,
            scored=tuple(self._names),
            rival=rival,
            statistic=statistic,
            lanes=lanes or (1 if jax.default_backend() == "cpu" else _GPU_LANES),
        )
        self._runner = Runner(job, near, start_at(unknowns, unknowns.starts()))

    def run(self, replicates: int, cores: int, advance: Callable[[int], None]) -> Results:
        outcome = self._runner.run(replicates, cores, advance)
        columns: dict[str, Any] = {
            "replicate": np.arange(replicates),
            "status": pd.Categorical.from_codes(outcome.status, [s.value for s in STATUSES]),
            "loglik": outcome.loglik,
            **dict(zip(self._columns, outcome.value.T, strict=True)),
        }
        errors = np.sqrt(outcome.variance, out=np.asarray(outcome.variance))
        columns |= {f"se({name})": se for name, se in zip(self._columns, errors.T, strict=True)}
        columns |= {f"df({name})": df for name, df in self._by_name(outcome.freedom).items()}
        truth = {n: float(v) for n, v in self._true_coefficients.items() if n in self._bounds}
        for name, values in self._by_name(outcome.truth).items():
            if np.allclose(values, values[0], rtol=1e-12, atol=0, equal_nan=True):
                truth[name] = float(values[0])
            else:
                columns[f"truth({name})"] = values
        bounds = {name: bounds for name, bounds in self._bounds.items() if name not in self._held}
        return Results(pd.DataFrame(columns, copy=False), bounds, truth, _statistics(outcome))

    def _by_name(self, arrays: dict[str, Any]) -> dict[str, np.ndarray]:
        """Columns of the arrays that have this estimator's shapes; a rival's may differ."""
        flat = {key: array.reshape(len(array), -1).T for key, array in arrays.items()}
        return {
            name: column
            for key, columns in flat.items()
            if len(columns) == len(self._names[key])
            for name, column in zip(self._names[key], columns, strict=True)
        }


def _check_distinct(names: list[str]) -> None:
    seen = set(_RESERVED)
    for name in names:
        if name in seen:
            raise EcojaxError(f"'{name}' would name two columns of the table. Rename one of them.")
        seen.add(name)


def _statistics(outcome: Outcome) -> pd.DataFrame:
    found = outcome.statistic
    named = found if isinstance(found, dict) else {} if found is None else {"statistic": found}
    return pd.DataFrame(
        {
            name: column
            for key, values in named.items()
            for name, column in zip(
                indexed_names(key, values.shape[1:]), values.reshape(len(values), -1).T, strict=True
            )
        },
        index=pd.RangeIndex(len(outcome.status), name="replicate"),
    )
