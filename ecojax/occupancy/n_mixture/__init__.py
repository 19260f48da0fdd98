"""Abundance from repeated counts."""

from ecojax.occupancy.n_mixture import figures, reports  # noqa: F401
