"""Food webs: Ecopath's mass balance and a differentiable Ecosim."""

from ecojax.foodweb.balancing import ecopath
from ecojax.foodweb.run import Ecosim, compare_scenarios
from ecojax.foodweb.simulating import ecosim
from ecojax.foodweb.web import Ecopath

__all__ = ["Ecopath", "Ecosim", "compare_scenarios", "ecopath", "ecosim"]
