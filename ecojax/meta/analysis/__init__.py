"""Effect sizes pooled across studies, species and their phylogeny."""

from ecojax.meta.analysis import figures, reports  # noqa: F401
