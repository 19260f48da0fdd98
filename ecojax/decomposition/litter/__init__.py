"""The loss of mass from litter bags."""
