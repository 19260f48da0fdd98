"""The reports that fits and posteriors share, each of which is their model's own."""

import inspect
import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from functools import partial
from typing import Any, Generic

import numpy as np
import pandas as pd
from typing_extensions import TypeVar

from ecojax.core import EcojaxError, Model
from ecojax.core.figures import Figure, label_figure
from ecojax.core.verbs import (
    GOODNESS_OF_FIT,
    PLOT,
    PREDICT,
    RESIDUALS,
    Answer,
    ModelsOwn,
    Verb,
    is_word,
)
from ecojax.tables import Table, read_table
from ecojax.tables.ranges import warning_of_extrapolation

Kind = TypeVar("Kind", bound=Model, default=Model, covariant=True)
Wanted = TypeVar("Wanted", bound=Model)


def _is_overridden(model: Model, verb: Verb) -> bool:
    """Whether a user's class has its own method in place of a registered function."""
    method = getattr(type(model), verb.name) if hasattr(Model, verb.name) else None
    return method is not None and not method.__module__.startswith("ecojax.")


def _models_own(verb: Verb) -> Callable[[Callable[..., Answer]], ModelsOwn[Answer]]:
    def report(model: Model) -> object:
        own = _is_overridden(model, verb)
        return getattr(model, verb.name).__wrapped__ if own else verb.function(model)

    return lambda method: ModelsOwn(method, report)


class Reported(Generic[Kind]):
    """`help(fit.predict)` lists the options of that fit's model, and so for the others."""

    model: Kind

    @_models_own(PREDICT)
    def predict(
        self, *arguments: object, keep_columns: bool = False, **options: object
    ) -> pd.DataFrame:
        """Predictions with intervals: `predict(what, data, level=0.95, keep_columns=False)`."""
        given = [*arguments, options.get("data"), options.get("newdata")]
        data = next(filter(_is_data, given), None)
        with nullcontext() if data is None else warning_of_extrapolation(stacklevel=4):
            found = self.model.predict(self, *arguments, **options)
        return _beside(found, data) if keep_columns and data is not None else found

    @_models_own(PLOT)
    def plot(
        self,
        *arguments: object,
        labels: Mapping[str, str] | None = None,
        letters: bool = False,
        **options: object,
    ) -> Figure:
        """The model's figure, or another: `plot(what)`. `ej.label_figure` explains the rest."""
        model = self.model
        plot = model.plot if _is_overridden(model, PLOT) else partial(Model.plot, model)
        if labels is not None and _is_overridden(model, PLOT) and _takes(model.plot, "labels"):
            options, labels = options | {"labels": labels}, None
        figure = plot(self, *arguments, **options)
        return label_figure(figure, labels, letters=letters) if labels or letters else figure

    @_models_own(RESIDUALS)
    def residuals(self, *arguments: object, **options: object) -> pd.DataFrame:
        """A row for each observation, with a column `residual`."""
        return RESIDUALS(self.model, self, *arguments, **options)

    @_models_own(GOODNESS_OF_FIT)
    def goodness_of_fit(self, *arguments: object, **options: object) -> Any:
        """The model's tests of fit, as a result with `tables()` and `plot()`."""
        return GOODNESS_OF_FIT(self.model, self, *arguments, **options)


def _takes(method: Callable[..., object], option: str) -> bool:
    """A user's own method may have an option of the same name as one of ours."""
    return option in inspect.signature(method).parameters


def _is_data(argument: object) -> bool:
    is_path = isinstance(argument, str | os.PathLike) and not is_word(argument)
    return is_path or isinstance(argument, Mapping | Table) or hasattr(argument, "columns")


def _beside(found: pd.DataFrame, data: Any) -> pd.DataFrame:
    """The input's columns, and then the predictions. A row may have several, under its label."""
    if isinstance(data, Mapping):
        columns = np.broadcast_arrays(*(np.atleast_1d(np.asanyarray(v)) for v in data.values()))
        data = pd.DataFrame(dict(zip(data, columns, strict=True)))
    rows = data if isinstance(data, pd.DataFrame) else read_table(data).unchecked_frame()
    labels = found.index
    if labels.nlevels > rows.index.nlevels:
        labels = labels.droplevel(list(range(rows.index.nlevels, labels.nlevels)))
    if not labels.equals(rows.index):
        each, rest = divmod(len(found), len(rows))
        if rest or not labels.equals(rows.index.repeat(each)):
            raise EcojaxError(
                "These predictions are not by row of the data. Leave out keep_columns."
            )
        rows = rows.iloc[np.arange(len(rows)).repeat(each)]
    taken = {*found.columns, *found.index.names}
    kept = rows.loc[:, ~rows.columns.isin(taken)].set_axis(found.index)
    return pd.concat([kept, found], axis=1)


def model_of(result: object, kind: type[Wanted], refusal: str) -> Wanted:
    """The model of a fit or a posterior, which must be of this class."""
    if isinstance(result, Reported) and isinstance(result.model, kind):
        return result.model
    raise EcojaxError(refusal)
