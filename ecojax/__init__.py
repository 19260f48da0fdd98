"""A differentiable inference engine for ecology and fisheries."""

from ecojax.core import EcojaxError, Model, Parameter, Quantity, Status
from ecojax.core.runtime import configure
from ecojax.tables import read_table

configure()

__all__ = ["EcojaxError", "Model", "Parameter", "Quantity", "Status", "read_table"]
