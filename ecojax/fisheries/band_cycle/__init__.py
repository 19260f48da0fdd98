"""The yearly cycle of a growth band."""

from ecojax.fisheries.band_cycle import figures, reports  # noqa: F401
