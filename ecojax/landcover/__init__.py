"""Land-cover maps from imagery and labelled points, their accuracy, and covariates from them."""

from ecojax.landcover.assessment import Accuracy, accuracy
from ecojax.landcover.classifying import Classification, classify
from ecojax.landcover.comparing import Comparison, compare_classifiers
from ecojax.landcover.maps import CoverMap
from ecojax.landcover.scenes import Scene, simulate_scene
from ecojax.landcover.segmenting import Segments, segment
from ecojax.landcover.surroundings import Shares, shares

__all__ = [
    "Accuracy",
    "Classification",
    "Comparison",
    "CoverMap",
    "Scene",
    "Segments",
    "Shares",
    "accuracy",
    "classify",
    "compare_classifiers",
    "segment",
    "shares",
    "simulate_scene",
]
