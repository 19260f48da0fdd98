"""Occupancy with several states, or with false positives."""

from ecojax.occupancy.multistate_models.constructors import false_positive, multistate

__all__ = ["false_positive", "multistate"]
