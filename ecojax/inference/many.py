"""`fit_many`: the same analysis of many species or stocks."""

import warnings
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Model, listing
from ecojax.core.interrupts import Threads
from ecojax.core.progress import progress_bar
from ecojax.core.runtime import stream_count
from ecojax.core.tiers import expecting
from ecojax.inference.analysis import Result
from ecojax.inference.fits import Fit, fit
from ecojax.inference.report import table_text

REFUSED = "refused"


@dataclass(frozen=True, eq=False, repr=False)
class Fits(Result, Mapping[Hashable, Fit]):
    """A `Fit` for each name, but for those that were `refused`."""

    results: Mapping[Hashable, Fit | str]

    @cached_property
    def refused(self) -> dict[Hashable, str]:
        """The reason, for each model that `fit` would not take."""
        return {name: one for name, one in self.results.items() if isinstance(one, str)}

    def __getitem__(self, name: Hashable) -> Fit:
        if isinstance(found := self.results[name], str):
            raise KeyError(f"{name} was not fitted: {found}")
        return found

    def __iter__(self) -> Iterator[Hashable]:
        return (name for name in self.results if name not in self.refused)

    def __len__(self) -> int:
        return len(self.results) - len(self.refused)

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each model: status, log-likelihood, AIC, coefficients, errors and message."""
        rows = [_row(one) for one in self.results.values()]
        table = pd.DataFrame(rows, pd.Index(list(self.results), tupleize_cols=False, name="name"))
        return table[[*table.columns.drop("message"), "message"]]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"fits": self.table}

    def __repr__(self) -> str:  # with fewer rows than other results print
        counts = Counter(self.table["status"])
        heading = ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
        shown = self.table.filter(regex=r"^(?!se\(|message$)")
        return f"{len(self.results):,} models: {heading}\n{table_text(shown, 'fits.table', 20)}"


def fit_many(
    models: Mapping[Hashable, Model],
    *,
    cores: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Fits:
    """Fit each model as `fit` would. Those of one shape share one compiled program.

    A model that `fit` refuses does not stop the rest: see `refused`, and the `table`.

    Args:
        models: The models, by name.
        cores: How many to fit at once. The default is one for each core.
        progress: Whether to show a bar. By default it shows where a person is watching.
        options: Arguments of `fit`, for them all.
    """
    if not isinstance(models, Mapping) or not models:
        raise EcojaxError("ej.fit_many takes models by name, as in {'wren': model, ...}.")
    for name, model in models.items():
        if not isinstance(model, Model):
            raise EcojaxError(f"{name!r} is a {type(model).__name__}. Give a model, not fitted.")
    shapes = {name: _shape(model) for name, model in models.items()}
    alike = Counter(shapes.values())

    def one(name: Hashable) -> Fit | str:
        try:
            with expecting(alike[shapes[name]]):
                return fit(models[name], **options)
        except EcojaxError as error:
            return str(error)
        finally:
            advance(1)

    with progress_bar(len(models), progress) as advance, Threads(stream_count(cores)) as pool:
        fits = Fits(dict(zip(models, pool.map(one, models), strict=True)))
    if not fits:
        raise EcojaxError(next(iter(fits.refused.values())))
    if fits.refused:
        names = listing(map(str, fits.refused))
        warnings.warn(f"Not fitted: {names}. See fits.refused for the reasons.", stacklevel=2)
    return fits


def _shape(model: Model) -> Hashable:
    leaves, tree = jax.tree.flatten(model.bare())
    return tree, tuple(map(np.shape, leaves))


def _row(result: Fit | str) -> dict[str, object]:
    if isinstance(result, str):
        return {"status": REFUSED, "message": result}
    own = {"status": result.status.value, "loglik": result.loglik, "aic": result.aic}
    own["message"] = result.message
    coefficients = {f"coef({k})" if k in own else k: value for k, value in result.coef.items()}
    return own | coefficients | {f"se({name})": value for name, value in result.se.items()}
