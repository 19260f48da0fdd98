"""Why an optimum can mean nothing, though the likelihood is level and curved there."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
from jaxtyping import Array, Bool

from ecojax.core.status import Status


class Flaw(eqx.Module):
    """One thing that `Model.flaws` looks for. It is ignored if all that it blames is fixed.

    Attributes:
        found: Whether these estimates have it.
        message: The cause and the remedy, in whole sentences. Where they need labels from `info`,
            give a module's function that takes the model and returns them.
        blamed: The parameters concerned.
        status: `DEGENERATE` where another peak may be sound, and `NOT_IDENTIFIED` where the data
            cannot determine the blamed parameters at any peak.
    """

    found: Bool[Array, ""]
    message: str | Callable[[Any], str] = eqx.field(static=True)
    blamed: tuple[str, ...] = eqx.field(static=True)
    status: Status = eqx.field(static=True, default=Status.DEGENERATE)
