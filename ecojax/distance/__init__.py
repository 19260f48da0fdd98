"""Distance sampling: density and abundance from the distances at which animals are seen."""

from ecojax.distance.availability import availability
from ecojax.distance.conventional import conventional
from ecojax.distance.density_surface.constructor import density_surface
from ecojax.distance.density_surface.reports import density_map
from ecojax.distance.hazard_probability.constructor import hazard_probability
from ecojax.distance.mark_recapture import mark_recapture
from ecojax.distance.shared.abundance import abundance, size_bias
from ecojax.distance.shared.goodness import goodness_of_fit

__all__ = [
    "abundance",
    "availability",
    "conventional",
    "density_map",
    "density_surface",
    "goodness_of_fit",
    "hazard_probability",
    "mark_recapture",
    "size_bias",
]
