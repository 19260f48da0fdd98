"""The model interface, and what every other layer shares."""

from ecojax.core.errors import EcojaxError
from ecojax.core.flaws import Flaw
from ecojax.core.model import Info, Model, Params, Scalar
from ecojax.core.parameter import LogFlat, Parameter, Quantity, Standardised
from ecojax.core.status import Status

__all__ = [
    "EcojaxError",
    "Flaw",
    "Info",
    "LogFlat",
    "Model",
    "Parameter",
    "Params",
    "Quantity",
    "Scalar",
    "Standardised",
    "Status",
]
