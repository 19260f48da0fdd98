"""Stock assessment: models of catches and abundance, and the analyses of their fits."""

from ecojax.fisheries.ageing import AgeValidation, age_validation, band_cycle, growth
from ecojax.fisheries.cohorts import VPA, vpa
from ecojax.fisheries.diagnostics import Residuals, residuals
from ecojax.fisheries.equilibrium import (
    AgeStock,
    Msy,
    PerRecruit,
    msy,
    per_recruit,
    stock_at_age,
    stock_recruit,
)
from ecojax.fisheries.figures import kobe_plot, trajectory_plot
from ecojax.fisheries.forecasting import Forecast, forecast
from ecojax.fisheries.integrated import SourceProfile, catch_at_age, source_profile
from ecojax.fisheries.retrospection import Retrospective, retrospective
from ecojax.fisheries.status import reference_points, trajectory
from ecojax.fisheries.strategies import (
    EffortControl,
    Evaluation,
    OperatingModel,
    Projection,
    Tuning,
    effort_control,
    evaluate_strategies,
    operating_model,
    project,
    rules,
    tune_rule,
)
from ecojax.fisheries.surplus.constructors import continuous_production, production

__all__ = [
    "VPA",
    "AgeStock",
    "AgeValidation",
    "EffortControl",
    "Evaluation",
    "Forecast",
    "Msy",
    "OperatingModel",
    "PerRecruit",
    "Projection",
    "Residuals",
    "Retrospective",
    "SourceProfile",
    "Tuning",
    "age_validation",
    "band_cycle",
    "catch_at_age",
    "continuous_production",
    "effort_control",
    "evaluate_strategies",
    "forecast",
    "growth",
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
    "stock_recruit",
    "trajectory",
    "trajectory_plot",
    "tune_rule",
    "vpa",
]
