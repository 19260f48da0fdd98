"""Futures of a stock: projections, harvest rules in a closed loop, and closures of a fishery."""

from ecojax.fisheries.strategies import rules
from ecojax.fisheries.strategies.effort import EffortControl, effort_control
from ecojax.fisheries.strategies.evaluation import Evaluation, evaluate_strategies
from ecojax.fisheries.strategies.operating import OperatingModel, operating_model
from ecojax.fisheries.strategies.projection import Projection, project
from ecojax.fisheries.strategies.tuning import Tuning, tune_rule

__all__ = [
    "EffortControl",
    "Evaluation",
    "OperatingModel",
    "Projection",
    "Tuning",
    "effort_control",
    "evaluate_strategies",
    "operating_model",
    "project",
    "rules",
    "tune_rule",
]
