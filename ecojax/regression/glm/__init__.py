"""Generalised linear, mixed and additive models."""

from ecojax.regression.glm import dispersion, figures, reports, residuals  # noqa: F401
