"""Growth, and the validation of ages."""

from ecojax.fisheries.ageing.cycle_setup import band_cycle
from ecojax.fisheries.ageing.growth_setup import growth
from ecojax.fisheries.ageing.validation import AgeValidation, age_validation

__all__ = ["AgeValidation", "age_validation", "band_cycle", "growth"]
