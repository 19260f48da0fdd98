"""The model interface, and what every other layer shares."""

from ecojax.core.arguments import checked_seed, number, numbers, one_of, positive, whole_number
from ecojax.core.density import Params, Scalar
from ecojax.core.errors import EcojaxError, listing, suggestion
from ecojax.core.flaws import Flaw
from ecojax.core.info import Info
from ecojax.core.model import Model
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
    "checked_seed",
    "listing",
    "number",
    "numbers",
    "one_of",
    "positive",
    "suggestion",
    "whole_number",
]
