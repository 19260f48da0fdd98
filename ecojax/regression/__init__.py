"""Regression: generalised linear, mixed and additive models, and their uses in fisheries."""

from ecojax.regression.building import glm
from ecojax.regression.model import Regression

__all__ = ["Regression", "glm"]
