"""Two-state occupancy, over many seasons or one."""

from ecojax.occupancy.dynamic import figures, reports  # noqa: F401
