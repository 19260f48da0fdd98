"""The reports that fits and posteriors share, each of which is their model's own."""

from collections.abc import Callable
from functools import partial
from typing import Any, Generic

import pandas as pd
from typing_extensions import TypeVar

from ecojax.core import EcojaxError, Model
from ecojax.core.figures import Figure
from ecojax.core.verbs import GOODNESS_OF_FIT, PLOT, PREDICT, RESIDUALS, Answer, ModelsOwn, Verb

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
    def predict(self, *arguments: object, **options: object) -> pd.DataFrame:
        """Predictions with intervals: `predict(what, data, level=0.95)`."""
        return self.model.predict(self, *arguments, **options)

    @_models_own(PLOT)
    def plot(self, *arguments: object, **options: object) -> Figure:
        """The model's figure, or another by its name: `plot(what)`."""
        model = self.model
        plot = model.plot if _is_overridden(model, PLOT) else partial(Model.plot, model)
        return plot(self, *arguments, **options)

    @_models_own(RESIDUALS)
    def residuals(self, *arguments: object, **options: object) -> pd.DataFrame:
        """A row for each observation, with a column `residual`."""
        return RESIDUALS(self.model, self, *arguments, **options)

    @_models_own(GOODNESS_OF_FIT)
    def goodness_of_fit(self, *arguments: object, **options: object) -> Any:
        """The model's tests of fit, as a result with `tables()` and `plot()`."""
        return GOODNESS_OF_FIT(self.model, self, *arguments, **options)


def model_of(result: object, kind: type[Wanted], refusal: str) -> Wanted:
    """The model of a fit or a posterior, which must be of this class."""
    if isinstance(result, Reported) and isinstance(result.model, kind):
        return result.model
    raise EcojaxError(refusal)
