"""Decomposition: the loss of mass from litter bags, and its response to the climate."""

from ecojax.decomposition.constructors import litter

__all__ = ["litter"]
