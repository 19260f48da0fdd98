"""The parameters of a regression, with starts from the moments of its responses."""

from math import log, sqrt
from typing import TYPE_CHECKING

import numpy as np

from ecojax.core import Parameter
from ecojax.predictors import LINKS
from ecojax.regression.families import FAMILIES

if TYPE_CHECKING:
    from ecojax.regression.glm.model import Regression


def parameters(model: "Regression") -> dict[str, Parameter]:
    specs, kind = model.info.details.specs, FAMILIES[model.family]
    used = ~np.isnan(model.y)
    y = np.asarray(model.y)[used]
    if model.trials is not None:
        y = y / np.asarray(model.trials)[used]
    zeros = float(np.mean(y == 0))
    if model.hurdle and y.any():
        y = y[y != 0]
    mean = float(y.mean())
    variance = float(y.var()) or mean**2 or 1.0
    if model.link == "identity":
        found = specs["mean"].parameters(mean, sqrt(variance))
    elif model.link == "log":
        mean = mean if mean > 0 else sqrt(variance) / len(y)
        found = specs["mean"].parameters(log(mean))
    else:
        found = specs["mean"].parameters(LINKS[model.link].linear(_inside(mean, len(y))))
    if "zero" in specs:
        share = _inside(zeros if model.hurdle else zeros / 2, int(used.sum()))
        found |= specs["zero"].parameters(LINKS["logit"].linear(share))
    return found | kind.parameters(mean, variance)


def _inside(share: float, count: int) -> float:
    return (share * count + 0.5) / (count + 1)
