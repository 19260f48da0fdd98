"""Meta-analysis: effect sizes pooled across studies, species and their phylogeny."""

from ecojax.meta.constructor import analysis
from ecojax.meta.effect_table import effect_sizes
from ecojax.meta.reports import group_effects

__all__ = ["analysis", "effect_sizes", "group_effects"]
