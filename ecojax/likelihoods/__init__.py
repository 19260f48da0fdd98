"""Likelihoods and simulators as plain JAX functions of arrays.

Parameters are on their natural scale. Batch axes come first and broadcast, NaN is a missing
observation, and the result has one log-likelihood for each unit. A wrong shape raises an
`EcojaxError`. So does a wrong value, unless it is traced, when its unit's result is NaN.

Each function checks its arguments and calls the kernel that the built-in model calls. The
subpackages hold those kernels.
"""

from ecojax.likelihoods.abundance import (
    n_mixture,
    royle_nichols,
    simulate_n_mixture,
    simulate_royle_nichols,
)
from ecojax.likelihoods.catch_at_age import (
    AgeData,
    AgeSampling,
    AgeStates,
    AgeStock,
    catch_at_age,
    simulate_catch_at_age,
)
from ecojax.likelihoods.co_occurrence import co_occurrence, simulate_co_occurrence
from ecojax.likelihoods.daily_catch import daily_catch, simulate_daily_catch
from ecojax.likelihoods.ecosim import ecosim, simulate_ecosim
from ecojax.likelihoods.fields.meshes import Mesh
from ecojax.likelihoods.fields.precisions import Precision
from ecojax.likelihoods.gaussian_field import (
    ar1,
    car,
    gaussian_field,
    matern,
    mesh,
    mesh_around,
    neighbour_graph,
    separable,
    simulate_gaussian_field,
    sparse_precisions,
)
from ecojax.likelihoods.hazard_probability import (
    hazard_probability,
    hazard_probability_width,
    simulate_hazard_probability,
)
from ecojax.likelihoods.hmm import hmm, hmm_filter, hmm_smoother, hmm_viterbi, simulate_hmm
from ecojax.likelihoods.kalman import kalman, kalman_smoother, simulate_kalman
from ecojax.likelihoods.line_transect import (
    line_transect,
    line_transect_width,
    simulate_line_transect,
)
from ecojax.likelihoods.occupancy import (
    dynamic_occupancy,
    simulate_dynamic_occupancy,
    simulate_single_season_occupancy,
    single_season_occupancy,
)
from ecojax.likelihoods.production import production, simulate_production
from ecojax.likelihoods.recapture import (
    cormack_jolly_seber,
    multistate_recapture,
    simulate_cormack_jolly_seber,
    simulate_multistate_recapture,
)

__all__ = [
    "AgeData",
    "AgeSampling",
    "AgeStates",
    "AgeStock",
    "Mesh",
    "Precision",
    "ar1",
    "car",
    "catch_at_age",
    "co_occurrence",
    "cormack_jolly_seber",
    "daily_catch",
    "dynamic_occupancy",
    "ecosim",
    "gaussian_field",
    "hazard_probability",
    "hazard_probability_width",
    "hmm",
    "hmm_filter",
    "hmm_smoother",
    "hmm_viterbi",
    "kalman",
    "kalman_smoother",
    "line_transect",
    "line_transect_width",
    "matern",
    "mesh",
    "mesh_around",
    "multistate_recapture",
    "n_mixture",
    "neighbour_graph",
    "production",
    "royle_nichols",
    "separable",
    "simulate_catch_at_age",
    "simulate_co_occurrence",
    "simulate_cormack_jolly_seber",
    "simulate_daily_catch",
    "simulate_dynamic_occupancy",
    "simulate_ecosim",
    "simulate_gaussian_field",
    "simulate_hazard_probability",
    "simulate_hmm",
    "simulate_kalman",
    "simulate_line_transect",
    "simulate_multistate_recapture",
    "simulate_n_mixture",
    "simulate_production",
    "simulate_royle_nichols",
    "simulate_single_season_occupancy",
    "single_season_occupancy",
    "sparse_precisions",
]
