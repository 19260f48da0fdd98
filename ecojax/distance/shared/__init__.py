"""What the distance-sampling models share."""

from ecojax.distance.shared import goodness, reports  # noqa: F401
