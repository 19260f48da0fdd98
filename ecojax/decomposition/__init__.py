"""Decomposition: the loss of mass from litter bags, and its response to the climate."""

from ecojax.decomposition.litter.constructor import litter

__all__ = ["litter"]
