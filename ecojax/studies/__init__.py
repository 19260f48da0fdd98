"""Simulation, studies and the bootstrap, for any model."""

from ecojax.studies.bootstrapping import Bootstrap, bootstrap
from ecojax.studies.correcting import Correction, correct_bias
from ecojax.studies.grids import StudyGrid, study_grid
from ecojax.studies.simulation import simulate
from ecojax.studies.studying import Study, study

__all__ = [
    "Bootstrap",
    "Correction",
    "Study",
    "StudyGrid",
    "bootstrap",
    "correct_bias",
    "simulate",
    "study",
    "study_grid",
]
