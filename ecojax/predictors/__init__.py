"""From formulas to linear predictors, for every family."""

from ecojax.predictors.building import PredictorSpec, learn_predictor
from ecojax.predictors.linear import Predictor
from ecojax.predictors.links import LINKS, Link

__all__ = ["LINKS", "Link", "Predictor", "PredictorSpec", "learn_predictor"]
