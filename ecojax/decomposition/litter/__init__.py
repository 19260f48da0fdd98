"""The loss of mass from litter bags."""

from ecojax.decomposition.litter import figures, reports  # noqa: F401
