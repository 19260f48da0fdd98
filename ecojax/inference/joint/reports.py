"""One part's view of a joint result, and the predictions and figures that come from it."""

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, suggestion
from ecojax.core.figures import Figure
from ecojax.core.verbs import PLOT, PREDICT
from ecojax.inference.fits import Fit
from ecojax.inference.joint.model import Joint
from ecojax.inference.mcmc.posterior import Posterior
from ecojax.inference.reported import model_of
from ecojax.inference.solver import Estimate
from ecojax.inference.unknowns import Options, declare

Whole: TypeAlias = Fit[Joint] | Posterior[Joint]


@PREDICT.register(Joint)
def predict(fit: Whole, part: str | None = None, *given: object, **options: object) -> pd.DataFrame:
    """One part's predictions, as in `fit.predict("a", what, data)`.

    Args:
        part: The name of one of the models. Without it, those of every part are stacked.
        given: The arguments of that model's own `predict`.
        options: Its options, such as `what`, `data` and `level`.
    """
    if part is not None:
        return of_part(fit, part).predict(*given, **options)
    tables = {name: of_part(fit, name).predict(**options) for name in fit.model.names}
    return pd.concat(tables, names=["part"])


@PLOT.register(Joint)
def plot(fit: Whole, part: str | None = None, *given: object, **options: Any) -> Figure:
    """One part's figure, as in `fit.plot("a", what)`.

    Args:
        part: The name of one of the models. Without it, all the coefficients are drawn.
        given: The arguments of that model's own `plot`.
        options: Its options, such as `what`.
    """
    if part is None:
        return fit.plot_coefficients(**options)
    return of_part(fit, part).plot(*given, **options)


def of_part(result: Fit | Posterior, name: str) -> Fit | Posterior:
    """The result as that part would hold it, with the uncertainty of the whole."""
    whole = model_of(result, Joint, "Only a joint model has parts.")
    if not isinstance(name, str) or name not in whole.names:
        raise EcojaxError(
            "Name one of the joint model's parts first, as in fit.predict('a', ...). "
            f"{suggestion(name if isinstance(name, str) else '', whole.names)}"
        )
    model = whole.part(name)
    if isinstance(result, Posterior):
        leading = result.sampler["diverging"].shape
        samples = whole.own(name, result.samples, np, leading)
        return replace(result, model=model, options=Options(), samples=samples, recorded=None)
    if result.options.reml:
        raise EcojaxError("REML ties the parts together. Fit without it, or use fit.delta.")
    unknowns, joined = declare(model, Options()), result._unknowns
    outer, inner = (
        own.join(whole.own(name, all_of.split(np.arange(all_of.size)), np), int)
        for all_of, own in ((joined.outer, unknowns.outer), (joined.inner, unknowns.inner))
    )
    free, effects, axes, spread, flat = result.estimate
    estimate = Estimate(free[outer], effects[inner], axes[outer], spread, flat)
    return replace(result, model=model, options=Options(), estimate=estimate)
