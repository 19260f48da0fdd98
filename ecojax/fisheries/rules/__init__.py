"""Harvest control rules: each turns what is known in a year into a catch."""

from ecojax.fisheries.rules.constructor import (
    Rule,
    constant_catch,
    constant_F,
    custom,
    hockey_stick,
    level_and_trend,
    pbr,
    refit,
)
from ecojax.fisheries.rules.procedure import Observed

__all__ = [
    "Observed",
    "Rule",
    "constant_F",
    "constant_catch",
    "custom",
    "hockey_stick",
    "level_and_trend",
    "pbr",
    "refit",
]
