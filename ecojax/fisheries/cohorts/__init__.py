"""Virtual population analysis."""

from ecojax.fisheries.cohorts.constructor import vpa
from ecojax.fisheries.cohorts.result import VPA

__all__ = ["VPA", "vpa"]
