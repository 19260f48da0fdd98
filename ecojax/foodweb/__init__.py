"""Food webs: Ecopath's mass balance and a differentiable Ecosim."""

from ecojax.foodweb.balancing import ecopath
from ecojax.foodweb.calibration import ecosim_model
from ecojax.foodweb.ensemble import monte_carlo
from ecojax.foodweb.policy import optimal_effort
from ecojax.foodweb.run import Ecosim, compare_scenarios
from ecojax.foodweb.sensitivities import sensitivity
from ecojax.foodweb.series_model import fitted_run
from ecojax.foodweb.simulating import ecosim
from ecojax.foodweb.web import Ecopath

__all__ = [
    "Ecopath",
    "Ecosim",
    "compare_scenarios",
    "ecopath",
    "ecosim",
    "ecosim_model",
    "fitted_run",
    "monte_carlo",
    "optimal_effort",
    "sensitivity",
]
