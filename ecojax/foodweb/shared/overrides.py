"""Puts a vector of values in place of chosen inputs, under a trace."""

import dataclasses
from typing import TypeAlias, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ecojax.likelihoods.webs.arrays import Inputs, Settings, Setup
from ecojax.likelihoods.webs.balance import shares_of

# For fields of `Inputs` and `Settings`, each element's position in the vector; -1 if it has none.
Places: TypeAlias = dict[str, Int[np.ndarray, "..."]]
Values: TypeAlias = Float[Array, " chosen"]
Fields = TypeVar("Fields", Inputs, Settings)

# Shares keep their sum along this axis, so that raising one lowers the others in proportion.
_SHARES = {"diet": 0, "fate": 1, "discard_fate": 1}


def varied(setup: Setup, places: Places, values: Values) -> Setup:
    return dataclasses.replace(
        setup,
        inputs=assigned(setup.inputs, places, values),
        settings=assigned(setup.settings, places, values),
    )


def assigned(fields: Fields, places: Places, values: Values) -> Fields:
    changes = {}
    for name, place in places.items():
        if name in fields._fields:
            old = getattr(fields, name)
            new = jnp.where(place >= 0, jnp.asarray(values)[place], old)
            if name in _SHARES:
                new = shares_of(new, _SHARES[name]) * old.sum(_SHARES[name], keepdims=True)
            changes[name] = new
    return fields._replace(**changes)
