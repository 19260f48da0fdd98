"""Says what it means when a regression's parameters end at the edge of their range."""

import jax
import numpy as np

from ecojax.core import Params
from ecojax.core.errors import listing
from ecojax.core.tiers import tiered
from ecojax.regression.families import FAMILIES, Binomial, Rows
from ecojax.regression.glm.model import Regression

_CERTAIN = 1e-6


def advice(model: Regression, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
    specs = model.info.details.specs
    sentences = [sentence for spec in specs.values() for sentence in spec.advice(flat)]
    fixed = {
        name: [column for column in spec.names if f"{name}:{column}" in flat]
        for name, spec in specs.items()
    }
    if any(fixed.values()):
        sentences += _separation(model, params, fixed)
    return sentences + _limits(model.family, params, flat)


def _separation(
    model: Regression, params: dict[str, np.ndarray], fixed: dict[str, list[str]]
) -> list[str]:
    used = ~np.isnan(model.y)
    mean, zero = (values[used] for values in jax.device_get(_fitted(model.bare(), params)))
    sentences = []
    certain = mean < _CERTAIN
    if FAMILIES[model.family] is Binomial:
        certain |= mean > 1 - _CERTAIN
    if fixed["mean"] and model.link != "identity" and certain.any():
        sentences.append(_separated("mean", fixed["mean"], int(certain.sum())))
    if not fixed.get("zero"):
        return sentences
    certain = (zero < _CERTAIN) | (zero > 1 - _CERTAIN)
    if (zero < _CERTAIN).all():
        sentences.append("There are no more zeros than the family explains. Leave out zero=.")
    elif certain.any():
        sentences.append(_separated("zero", fixed["zero"], int(certain.sum())))
    return sentences


def _separated(predictor: str, columns: list[str], rows: int) -> str:
    named = [f"{predictor}:{column}" for column in columns]
    return (
        f"Separation: the outcome of {rows:,} rows is predicted perfectly by {listing(named)}, so "
        "no finite estimate is best. Merge the levels concerned, remove the term, or give it a "
        "prior such as Normal(0, 2.5)."
    )


def _limits(family: str, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
    """The simpler families that the others tend to."""
    large = {name for name in flat if name in params and params[name] > 1}
    if family == "negative_binomial" and "dispersion" in large:
        return ["The counts vary no more than Poisson counts do. Use family='poisson'."]
    if family == "double_negative_binomial" and "extra" in set(flat) - large:
        return ["The counts show no sign of groups. Use family='negative_binomial'."]
    if family == "tweedie" and "power" in flat:
        simpler = "gamma" if params["power"] > 1.5 else "negative_binomial"
        return [f"The Tweedie power is at the end of its range. Try family='{simpler}'."]
    return []


@tiered
def _fitted(model: Regression, params: Params) -> tuple[Rows, Rows]:
    response = model.response(params, model.linear(params))
    return response.family.mean, response.extra_zero
