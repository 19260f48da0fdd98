"""Land-cover maps from imagery and labelled points, their accuracy, and covariates from them."""

from ecojax.landcover.accuracy import Accuracy, accuracy
from ecojax.landcover.classify import Classification, classify
from ecojax.landcover.compare_classifiers import Comparison, compare_classifiers
from ecojax.landcover.segment import Segments, segment
from ecojax.landcover.shared.cover_map import CoverMap
from ecojax.landcover.shares import Shares, shares
from ecojax.landcover.simulate_scene import Scene, simulate_scene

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
