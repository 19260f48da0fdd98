"""Statistical catch-at-age models, which fit catches, indices and compositions together."""

from ecojax.fisheries.integrated.conflicts import SourceProfile, source_profile
from ecojax.fisheries.integrated.constructor import catch_at_age

__all__ = ["SourceProfile", "catch_at_age", "source_profile"]
