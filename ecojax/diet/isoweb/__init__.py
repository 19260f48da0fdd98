"""IsoWeb: the diets of a whole food web from stable isotopes."""

from ecojax.diet.isoweb import figures, reports  # noqa: F401
