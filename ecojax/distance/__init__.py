"""Distance sampling: density and abundance from the distances at which animals are seen."""

from ecojax.distance.diving_setup import availability
from ecojax.distance.goodness import goodness_of_fit
from ecojax.distance.hazard_setup import hazard_probability
from ecojax.distance.key_setup import conventional
from ecojax.distance.recapture_setup import mark_recapture
from ecojax.distance.reports import abundance, size_bias
from ecojax.distance.surface_maps import density_map
from ecojax.distance.surface_setup import density_surface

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
