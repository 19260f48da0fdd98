"""Stock assessment: models of catches and abundance, and the analyses of their fits."""

from ecojax.fisheries import rules
from ecojax.fisheries.advice import Advice, advice
from ecojax.fisheries.age_validation import AgeValidation, age_validation
from ecojax.fisheries.band_cycle.constructor import band_cycle
from ecojax.fisheries.catch_at_age.constructor import catch_at_age
from ecojax.fisheries.checklist import Checklist, checklist
from ecojax.fisheries.continuous_production.constructor import continuous_production
from ecojax.fisheries.effort_control import EffortControl, effort_control
from ecojax.fisheries.evaluate_strategies.constructor import evaluate_strategies
from ecojax.fisheries.evaluate_strategies.result import Evaluation
from ecojax.fisheries.forecast import Forecast, forecast
from ecojax.fisheries.growth import growth
from ecojax.fisheries.hindcast import Hindcast, hindcast
from ecojax.fisheries.msy import Msy, msy
from ecojax.fisheries.operating_model.constructor import operating_model
from ecojax.fisheries.operating_model.result import OperatingModel
from ecojax.fisheries.per_recruit import PerRecruit, per_recruit
from ecojax.fisheries.production.constructor import production
from ecojax.fisheries.project import Projection, project
from ecojax.fisheries.residuals import Residuals, residuals
from ecojax.fisheries.retrospective import Retrospective, retrospective
from ecojax.fisheries.shared.figures import kobe_plot, trajectory_plot
from ecojax.fisheries.shared.status import kobe_chances, reference_points, trajectory
from ecojax.fisheries.source_profile import SourceProfile, source_profile
from ecojax.fisheries.stock_at_age.constructor import stock_at_age
from ecojax.fisheries.stock_at_age.result import AgeStock
from ecojax.fisheries.stock_mixture.constructor import stock_mixture
from ecojax.fisheries.stock_recruit.constructor import stock_recruit
from ecojax.fisheries.tune_rule import Tuning, tune_rule
from ecojax.fisheries.vpa.constructor import vpa
from ecojax.fisheries.vpa.result import VPA

__all__ = [
    "VPA",
    "Advice",
    "AgeStock",
    "AgeValidation",
    "Checklist",
    "EffortControl",
    "Evaluation",
    "Forecast",
    "Hindcast",
    "Msy",
    "OperatingModel",
    "PerRecruit",
    "Projection",
    "Residuals",
    "Retrospective",
    "SourceProfile",
    "Tuning",
    "advice",
    "age_validation",
    "band_cycle",
    "catch_at_age",
    "checklist",
    "continuous_production",
    "effort_control",
    "evaluate_strategies",
    "forecast",
    "growth",
    "hindcast",
    "kobe_chances",
    "kobe_plot",
    "msy",
    "operating_model",
    "per_recruit",
    "production",
    "project",
    "reference_points",
    "residuals",
    "retrospective",
    "rules",
    "source_profile",
    "stock_at_age",
    "stock_mixture",
    "stock_recruit",
    "trajectory",
    "trajectory_plot",
    "tune_rule",
    "vpa",
]
