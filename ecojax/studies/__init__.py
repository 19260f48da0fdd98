"""Simulation, studies and the bootstrap, for any model."""

from ecojax.studies.bootstrapping import Bootstrap, bootstrap
from ecojax.studies.grids import StudyGrid, study_grid
from ecojax.studies.simulation import simulate
from ecojax.studies.studying import Study, study

__all__ = ["Bootstrap", "Study", "StudyGrid", "bootstrap", "simulate", "study", "study_grid"]
