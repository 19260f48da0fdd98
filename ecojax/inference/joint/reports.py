"""One part's view of a joint result, and the predictions and figures that come from it."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError
from ecojax.core.errors import suggestion
from ecojax.inference.mcmc.posterior import Posterior
from ecojax.inference.result import Fit
from ecojax.inference.solver import Estimate
from ecojax.inference.unknowns import Options, declare

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def predict(result: Fit | Posterior, part: Any = None, *given: Any, **options: Any) -> pd.DataFrame:
    """One part's predictions, or without a name those of every part."""
    if part is not None:
        return of_part(result, part).predict(*given, **options)
    names = result.model.names  # type: ignore[attr-defined]
    return pd.concat({n: of_part(result, n).predict(**options) for n in names}, names=["part"])


def plot(result: Fit | Posterior, part: Any = None, *given: Any, **options: Any) -> "Figure":
    if part is None:
        return result.plot_coefficients(**options)
    return of_part(result, part).plot(*given, **options)


def of_part(result: Fit | Posterior, name: str) -> Fit | Posterior:
    """The result as that part would hold it, with the uncertainty of the whole."""
    whole: Any = result.model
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
        _places(whole.own(name, all_of.split(np.arange(all_of.size)), np), own)  # type: ignore[arg-type]
        for all_of, own in ((joined.outer, unknowns.outer), (joined.inner, unknowns.inner))
    )
    free, effects, axes, spread, flat = result.estimate
    estimate = Estimate(free[outer], effects[inner], axes[outer], spread, flat)
    return replace(result, model=model, options=Options(), estimate=estimate)


def _places(by_key: dict[str, np.ndarray], layout: Any) -> np.ndarray:
    return np.concatenate([np.zeros(0, int), *(np.ravel(by_key[block.name]) for block in layout)])
