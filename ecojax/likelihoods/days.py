"""Which parts of a day in a fishery arise: a closure, fishing, boats and a catch."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


def outcomes(licensed: Array, records: Mapping[str, Any], xp: Any = jnp) -> dict[str, Any]:
    """Each part's response, with NaN on the days when it does not arise or is unknown."""
    closed, boats, catch = records["closed"], records["boats"], records["catch"]
    fished = xp.sign(xp.where(xp.isnan(catch), boats, catch))
    return {
        "closure": closed,
        "fishing": xp.where(closed == 0, fished, np.nan),
        "boats": xp.where((boats > 0) & (licensed > 0), boats - 1, np.nan),
        "catch": xp.where(catch > 0, catch, np.nan),
    }
