"""Stock assessment: models of catches and abundance, and the analyses of their fits."""

from ecojax.fisheries.diagnostics import Residuals, residuals
from ecojax.fisheries.figures import kobe_plot, trajectory_plot
from ecojax.fisheries.forecasting import Forecast, forecast
from ecojax.fisheries.retrospection import Retrospective, retrospective
from ecojax.fisheries.status import reference_points, trajectory
from ecojax.fisheries.surplus.constructors import continuous_production, production

__all__ = [
    "Forecast",
    "Residuals",
    "Retrospective",
    "continuous_production",
    "forecast",
    "kobe_plot",
    "production",
    "reference_points",
    "residuals",
    "retrospective",
    "trajectory",
    "trajectory_plot",
]
