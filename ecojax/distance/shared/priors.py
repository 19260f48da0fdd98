"""The sampler's default priors."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ecojax.core import Parameter, Standardised

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


def weak_priors(parameters: Mapping[str, Parameter]) -> dict[str, "Distribution | Standardised"]:
    """Flat priors would not do: the likelihood levels off as a scale shrinks or grows."""
    from numpyro.distributions import LogNormal, Normal

    named = {
        "adjustment": Normal(0, 1),
        "shape": Normal(1, 0.5),
        "gamma": LogNormal(np.log(2), 0.5),
        "school_dispersion": LogNormal(0, 1),
    }
    return {
        key: named.get(key, Standardised(1.5, around_start=True))
        for key, parameter in parameters.items()
        if key in named or (parameter.constraint == "real" and not parameter.random)
    }
