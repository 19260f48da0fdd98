"""IsoWeb: the diets of a whole food web from stable isotopes."""
