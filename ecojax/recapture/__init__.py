"""Capture-recapture models: survival and movement of marked animals that are not always caught."""

from ecojax.recapture.goodness_of_fit import GoodnessOfFit, goodness_of_fit
from ecojax.recapture.multistate import multistate
from ecojax.recapture.shared import figures, reports  # noqa: F401
from ecojax.recapture.survey import survey
from ecojax.recapture.survival import survival

__all__ = ["GoodnessOfFit", "goodness_of_fit", "multistate", "survey", "survival"]
