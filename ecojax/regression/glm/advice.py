"""Says what it means when a regression's parameters end at the edge of their range."""

import numpy as np

from ecojax.core import listing
from ecojax.regression.shared.columns import Column
from ecojax.regression.shared.families import FAMILIES, Binomial

_CERTAIN = 1e-6


def separation(
    family: str, link: str, fixed: dict[str, list[str]], mean: Column, zero: Column
) -> list[str]:
    """`fixed` has each predictor's flat coefficients, and `mean` and `zero` the fitted rows."""
    sentences = []
    certain = mean < _CERTAIN
    if FAMILIES[family] is Binomial:
        certain |= mean > 1 - _CERTAIN
    if fixed["mean"] and link != "identity" and certain.any():
        sentences.append(_separated(fixed["mean"], int(certain.sum())))
    if not fixed.get("zero"):
        return sentences
    certain = (zero < _CERTAIN) | (zero > 1 - _CERTAIN)
    if (zero < _CERTAIN).all():
        sentences.append("There are no more zeros than the family explains. Leave out zero=.")
    elif certain.any():
        sentences.append(_separated(fixed["zero"], int(certain.sum())))
    return sentences


def _separated(named: list[str], rows: int) -> str:
    return (
        f"Separation: the outcome of {rows:,} rows is predicted perfectly by {listing(named)}, so "
        "no finite estimate is best. Merge the levels concerned, remove the term, or give it a "
        "prior such as Normal(0, 2.5)."
    )


def limits(family: str, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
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
