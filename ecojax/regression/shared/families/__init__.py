"""The distributions of a response, as pure functions of arrays."""

from ecojax.regression.shared.families.base import Family, Rows, Summary
from ecojax.regression.shared.families.continuous import Beta, Gamma, Gaussian, Lognormal, Tweedie
from ecojax.regression.shared.families.counts import (
    Binomial,
    DoubleNegativeBinomial,
    NegativeBinomial,
    Poisson,
)
from ecojax.regression.shared.families.zeros import Response

FAMILIES: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "binomial": Binomial,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "gamma": Gamma,
    "lognormal": Lognormal,
    "beta": Beta,
    "tweedie": Tweedie,
    "double_negative_binomial": DoubleNegativeBinomial,
    "quasipoisson": Poisson,
    "quasibinomial": Binomial,
}

__all__ = ["FAMILIES", "Beta", "Binomial", "Family", "Gamma", "Response", "Rows", "Summary"]
