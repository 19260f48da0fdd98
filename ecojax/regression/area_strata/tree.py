"""The search: refit the regression for every cut, take the best, and go on while it pays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError
from ecojax.core.progress import progress_bar
from ecojax.inference.preparation import prepare
from ecojax.inference.quick import HostEvaluator
from ecojax.inference.starts import start_at
from ecojax.inference.unknowns import Options, declare
from ecojax.regression.area_strata.cells import (
    STRATUM,
    Codes,
    Places,
    Split,
    candidates,
    label,
    strata_of,
)
from ecojax.regression.glm.model import Regression

_TOLERANCE = 1e-8  # on twice the log-likelihood that is left to gain
_LEVEL = 1e-4  # the same, beyond which a descent has failed


class Peak(NamedTuple):
    loglik: float  # NaN if the descent found none
    parameters: int
    coef: pd.Series


@dataclass(frozen=True)
class Tree:
    """`peaks` has the fit without strata, that after each split, and the best that was declined."""

    splits: tuple[Split, ...]
    peaks: tuple[Peak, ...]
    declined: Split | None
    tried: int
    refusals: tuple[str, ...]  # why some cuts could not be fitted


def grow(
    model: Regression,
    build: Callable[[Codes], Regression],
    places: Places,
    penalty: float,
    least: int,
    most: int,
) -> Tree:
    """`build` gives the model with these strata, and a parameter costs `penalty` in deviance."""

    def score(found: Peak) -> float:
        return penalty * found.parameters - 2 * found.loglik

    splits: tuple[Split, ...] = ()
    peaks, refusals, tried, declined = [peak(model, None)], [], 0, None
    if np.isnan(peaks[0].loglik):
        raise EcojaxError("The model without strata reaches no optimum. ej.fit(model) says why.")
    while (new := len(splits) + 1) < most:
        codes = strata_of(places, splits)
        cuts, found = list(candidates(places, codes, least)), {}
        with progress_bar(len(cuts), None, f"Split {new}") as advance:
            for cut in cuts:
                try:
                    candidate = build(cut.applied(places, codes, new))
                except EcojaxError as error:  # as when a part lacks a year that it interacts with
                    refusals.append(str(error))
                else:
                    reached = peak(candidate, _inherited(peaks[-1].coef, cut.stratum, new))
                    if np.isnan(reached.loglik):
                        refusals.append("The fit reached no optimum.")
                    else:
                        found[cut] = reached
                advance(1)
        tried += len(cuts)
        if not found:
            break
        best = min(found, key=lambda cut: score(found[cut]))
        peaks.append(found[best])
        if score(peaks[-1]) >= score(peaks[-2]):
            declined = best
            break
        splits += (best,)
    return Tree(splits, tuple(peaks), declined, tried, tuple(refusals))


def peak(model: Regression, start: pd.Series | None) -> Peak:
    """One descent with no Hessian, driven by the host.

    The host multiplies out the design, so one compiled program serves every cut at every depth.
    `ej.fit` would tune a program for each number of strata, once the data or the work are large.
    """
    unknowns = declare(model, Options())
    evaluator = HostEvaluator(prepare(model, unknowns, Options()))
    first = start_at(unknowns, unknowns.starts(start))
    end = evaluator.solve(first._replace(tolerance=_TOLERANCE, check=False))
    gradient = evaluator.evaluate(end.x, end.estimate.effects).gradient
    level = gradient @ end.inverse @ gradient < _LEVEL
    if not level and start is not None:  # as from a coefficient that had run off to infinity
        return peak(model, None)
    values = unknowns.outer.join(unknowns.outer.values(np.asarray(end.estimate.free)))
    coef = pd.Series(values, unknowns.names(unknowns.outer))
    return Peak(-float(end.objective) if level else np.nan, unknowns.n_parameters, coef)


def _inherited(coef: pd.Series, parent: int, new: int) -> pd.Series:
    """The new stratum starts with its parent's coefficients."""
    old, young = (f"{STRATUM}[{label(code)}]" for code in (parent, new))
    own = coef[coef.index.str.contains(old, regex=False)]
    return pd.concat([coef, own.set_axis(own.index.str.replace(old, young, regex=False))])
