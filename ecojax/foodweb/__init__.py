"""Food webs: Ecopath's mass balance and a differentiable Ecosim and Ecospace."""

from ecojax.foodweb.compare_scenarios import compare_scenarios
from ecojax.foodweb.ecopath.constructor import ecopath
from ecojax.foodweb.ecopath.result import Ecopath
from ecojax.foodweb.ecosim.constructor import ecosim
from ecojax.foodweb.ecosim.result import Ecosim
from ecojax.foodweb.ecosim_model.constructor import ecosim_model
from ecojax.foodweb.ecosim_model.reports import fitted_run
from ecojax.foodweb.ecospace.constructor import ecospace
from ecojax.foodweb.ecospace.result import Ecospace
from ecojax.foodweb.monte_carlo import monte_carlo
from ecojax.foodweb.optimal_effort import optimal_effort
from ecojax.foodweb.sensitivity import sensitivity

__all__ = [
    "Ecopath",
    "Ecosim",
    "Ecospace",
    "compare_scenarios",
    "ecopath",
    "ecosim",
    "ecosim_model",
    "ecospace",
    "fitted_run",
    "monte_carlo",
    "optimal_effort",
    "sensitivity",
]
