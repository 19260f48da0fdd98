"""Effect sizes, their large-sample variances, and their covariances through a shared control."""

from collections.abc import Callable
from math import exp, lgamma, sqrt
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Values = Float[np.ndarray, " rows"]


class Effects(NamedTuple):
    """Two rows with one control have the covariance sum(s[i] * s[j] for s in `shared`)."""

    sizes: Values
    variances: Values
    shared: tuple[Values, ...] = ()


class Means(NamedTuple):
    mean: Values
    sd: Values
    n: Values


class Counts(NamedTuple):
    events: Values
    nonevents: Values


def log_response_ratio(treatment: Means, control: Means) -> Effects:
    """Hedges, Gurevitch and Curtis (1999), with the covariance of Lajeunesse (2011)."""
    own, common = (group.sd**2 / (group.n * group.mean**2) for group in (treatment, control))
    return Effects(np.log(treatment.mean / control.mean), own + common, (np.sqrt(common),))


def hedges_d(treatment: Means, control: Means) -> Effects:
    """The difference in pooled standard deviations, with the exact correction for small samples.

    A shared control enters through its mean, and through each row's pooled deviation.
    """
    total = treatment.n + control.n
    squares = sum((group.n - 1) * group.sd**2 for group in (treatment, control))
    correction = [exp(lgamma(df / 2) - lgamma((df - 1) / 2)) / sqrt(df / 2) for df in total - 2]
    d = np.array(correction) * (treatment.mean - control.mean) / np.sqrt(squares / (total - 2))
    variances = 1 / treatment.n + 1 / control.n + d**2 / (2 * total)
    return Effects(d, variances, (1 / np.sqrt(control.n), d * np.sqrt(control.n / 2) / total))


def fisher_z(r: Values, n: Values) -> Effects:
    return Effects(np.arctanh(r), 1 / (n - 3))


def log_odds_ratio(treatment: Counts, control: Counts) -> Effects:
    first, second = (np.log(group.events / group.nonevents) for group in (treatment, control))
    own, common = (1 / group.events + 1 / group.nonevents for group in (treatment, control))
    return Effects(first - second, own + common, (np.sqrt(common),))


def log_risk_ratio(treatment: Counts, control: Counts) -> Effects:
    risks = [group.events / (group.events + group.nonevents) for group in (treatment, control)]
    own, common = (1 - risks[0]) / treatment.events, (1 - risks[1]) / control.events
    return Effects(np.log(risks[0] / risks[1]), own + common, (np.sqrt(common),))


class Measure(NamedTuple):
    title: str
    source: str  # "means", "counts" or "correlations"
    compute: Callable[..., Effects]


MEASURES = {
    "log_response_ratio": Measure("Log response ratio", "means", log_response_ratio),
    "hedges_d": Measure("Hedges' d", "means", hedges_d),
    "fisher_z": Measure("Fisher's z", "correlations", fisher_z),
    "log_odds_ratio": Measure("Log odds ratio", "counts", log_odds_ratio),
    "log_risk_ratio": Measure("Log risk ratio", "counts", log_risk_ratio),
}
