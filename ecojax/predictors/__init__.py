"""From formulas to linear predictors, for every family."""

from ecojax.predictors import figures, reports  # noqa: F401
from ecojax.predictors.base import PredictorModel
from ecojax.predictors.linear import Predictor
from ecojax.predictors.links import LINKS, Link
from ecojax.predictors.sparsity import effect_pairs
from ecojax.predictors.specs import PredictorSpec, learn_predictor

__all__ = [
    "LINKS",
    "Link",
    "Predictor",
    "PredictorModel",
    "PredictorSpec",
    "effect_pairs",
    "learn_predictor",
]
