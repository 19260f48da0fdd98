"""Coefficients on the natural scale: a probability or a rate in place of its logit or log."""

import re
from collections.abc import Callable, Mapping
from math import erfc, inf, log, log1p
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Model, Parameter, listing, number
from ecojax.inference.unknowns import element_names, find

_NATURAL = re.compile(r"\s*natural\(\s*(.*?)\s*\)\s*")
_INTERCEPT = "Intercept"


class _Scale(NamedTuple):
    """A link and its inverse on the host, and the open range of the natural values."""

    linear: Callable[[float], float]
    natural: Callable[[float], float]
    low: float = 0.0
    high: float = 1.0


_SCALES = {
    "identity": _Scale(float, float, -inf, inf),
    "log": _Scale(log, np.exp, 0.0, inf),
    "logit": _Scale(lambda p: log(p / (1 - p)), lambda x: 1 / (1 + np.exp(-x))),
    "cloglog": _Scale(lambda p: log(-log1p(-p)), lambda x: -np.expm1(-np.exp(x))),
    "probit": _Scale(NormalDist().inv_cdf, lambda x: erfc(-x / 2**0.5) / 2),
}


def true_values(model: Model, coefficients: pd.Series) -> pd.DataFrame:
    """Each `coefficient` as it is fitted, its `scale`, and its `natural` value.

    That is the probability, rate or mean that an intercept gives where every covariate and random
    effect is zero. It is NaN for a slope on a link's scale.
    """
    links, scales, naturals = model.coefficient_links(), {}, {}
    for key, parameter in model.parameters().items():
        link = links.get(key, "linear" if _INTERCEPT in (parameter.labels or ()) else "identity")
        for name in () if parameter.random else element_names(key, parameter):
            scales[name] = link if isinstance(link, str) else "multinomial logit"
            value = coefficients.get(name, np.nan)
            with np.errstate(all="ignore"):
                if link == "identity":
                    naturals[name] = value
                elif name == _intercept(key) and isinstance(link, tuple):
                    odds = np.exp([coefficients.get(_intercept(one), 0.0) for one in link])
                    naturals[name] = np.exp(value) / (1 + odds.sum())
                elif name == _intercept(key) and link in _SCALES:
                    naturals[name] = _SCALES[link].natural(value)
    table = {
        "coefficient": coefficients,
        "scale": pd.Series(scales, dtype=object),
        "natural": pd.Series(naturals, dtype=float),
    }
    return pd.DataFrame(table, index=coefficients.index).rename_axis("name")


def natural_coefficient(
    model: Model, parameters: Mapping[str, Parameter], name: str
) -> tuple[str, int] | None:
    """The parameter and the element that `natural(...)` means, or None for any other spelling."""
    if name in parameters or not (match := _NATURAL.fullmatch(str(name))):
        return None
    key, element = find(parameters, match[1], f"truth, in '{name}'")
    names = element_names(key, parameters[key])
    if key not in model.coefficient_links():
        raise EcojaxError(
            f"truth: '{key}' has no link that ecojax knows, so '{name}' has no meaning. "
            f"Give '{match[1]}' as it is fitted."
        )
    if _intercept(key) not in names or element not in (None, names.index(_intercept(key))):
        slopes = names if element is None else [names[element]]
        raise EcojaxError(
            f"truth: only an intercept has a natural scale, and '{name}' is none. "
            f"Give {listing(slopes)} on the scale of the link."
        )
    return key, names.index(_intercept(key))


def linked(
    model: Model, naturals: Mapping[str, object], known: Mapping[str, float]
) -> dict[str, float]:
    """The intercepts that give natural values, both by parameter.

    `known` has the other coefficients by name, of which a multinomial logit needs some.
    """
    links, checked = model.coefficient_links(), {}
    for key, value in naturals.items():
        link = links[key]
        scale = _SCALES[link if isinstance(link, str) else "logit"]
        checked[key] = number(value, f"truth: natural({key})", scale.low, scale.high, ends=False)
    return {
        key: _SCALES[link].linear(value)
        if isinstance(link := links[key], str)
        else log(value / _first_chance(link, checked, known))
        for key, value in checked.items()
    }


def _first_chance(
    row: tuple[str, ...], chances: Mapping[str, float], known: Mapping[str, float]
) -> float:
    """Of the outcome against which a multinomial logit's odds are taken."""
    given = [key for key in row if key in chances]
    logits = {key: known.get(_intercept(key), 0.0) for key in row if key not in chances}
    if lacking := [key for key, value in logits.items() if np.isnan(value)]:
        raise EcojaxError(
            f"truth: natural({given[0]}) depends on {listing(lacking)}, since their chances add "
            "up. Give each of them a value."
        )
    if (total := sum(chances[key] for key in given)) >= 1:
        raise EcojaxError(
            f"truth: the chances of {listing(given)} add up to {total:g}, which leaves none for "
            "the row's other outcomes. Lower them."
        )
    return (1 - total) / (1 + np.exp([logits[key] for key in row if key in logits]).sum())


def _intercept(key: str) -> str:
    return f"{key}:{_INTERCEPT}"
