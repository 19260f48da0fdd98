"""Simulation, studies and the bootstrap, for any model."""

from ecojax.studies.bootstraps import Bootstrap, bootstrap
from ecojax.studies.correction.constructor import correct_bias
from ecojax.studies.correction.result import Correction
from ecojax.studies.grids import StudyGrid, study_grid
from ecojax.studies.simulation import simulate
from ecojax.studies.studies import Study, study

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
