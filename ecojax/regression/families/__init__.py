"""The distributions of a response, as pure functions of arrays."""

from ecojax.regression.families.base import Family, Rows, Summary
from ecojax.regression.families.continuous import Gamma, Gaussian, Lognormal, Tweedie
from ecojax.regression.families.counts import (
    Binomial,
    DoubleNegativeBinomial,
    NegativeBinomial,
    Poisson,
)
from ecojax.regression.families.zeros import Response

FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "gamma": Gamma,
    "lognormal": Lognormal,
    "tweedie": Tweedie,
    "double_negative_binomial": DoubleNegativeBinomial,
    "quasipoisson": Poisson,
    "quasibinomial": Binomial,
}

__all__ = ["FAMILIES", "Binomial", "Family", "Gamma", "Response", "Rows", "Summary"]
