"""A few species whose occupancy depends on one another's."""

from ecojax.occupancy.co_occurrence import figures, reports  # noqa: F401
from ecojax.occupancy.shared.species import goodness  # noqa: F401
