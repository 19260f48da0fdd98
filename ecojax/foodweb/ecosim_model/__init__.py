"""Ecosim as a model of time series."""

from ecojax.foodweb.ecosim_model import figures, reports  # noqa: F401
