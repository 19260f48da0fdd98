"""Occupancy with several states, and visits that may record the wrong one."""

from ecojax.occupancy.multistate import figures, reports  # noqa: F401
