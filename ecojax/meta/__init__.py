"""Meta-analysis: effect sizes pooled across studies, species and their phylogeny."""

from ecojax.meta.analysis.constructor import analysis
from ecojax.meta.analysis.reports import group_effects
from ecojax.meta.effect_sizes import effect_sizes

__all__ = ["analysis", "effect_sizes", "group_effects"]
