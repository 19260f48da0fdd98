"""Many species, whose coefficients scatter about those of their community."""

from ecojax.occupancy.community import figures, reports  # noqa: F401
from ecojax.occupancy.shared.species import goodness  # noqa: F401
