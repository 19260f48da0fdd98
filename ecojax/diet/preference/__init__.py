"""Preference among foods, from trials that offer two at a time."""

from ecojax.diet.preference import figures, reports  # noqa: F401
