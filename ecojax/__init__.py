"""A differentiable inference engine for ecology and fisheries."""

import gc
import importlib
from types import ModuleType
from typing import TYPE_CHECKING

# JAX and pandas make a million objects that live for good. Walking them while they are imported,
# and again at exit, would add a third to a short script's time.
_COLLECTING = gc.isenabled()
gc.disable()
try:
    from ecojax.core import EcojaxError, Flaw, Model, Parameter, Quantity, Status
    from ecojax.core.figures import label_figure
    from ecojax.core.runtime import configure
    from ecojax.inference import (
        Fit,
        Posterior,
        average,
        compare,
        custom,
        fit,
        likelihood_ratio,
        load,
        sample,
        save,
        term,
    )
    from ecojax.inference.candidate_sets import CandidateSet, candidates
    from ecojax.inference.joint.constructor import joint
    from ecojax.inference.many import Fits, fit_many
    from ecojax.inference.marginal_likelihood import Objective, objective
    from ecojax.inference.optimum import Optimum, solve
    from ecojax.studies import (
        Study,
        StudyGrid,
        bootstrap,
        correct_bias,
        simulate,
        study,
        study_grid,
    )
    from ecojax.tables import Network, read_table, write_table
    from ecojax.tables.ranges import ExtrapolationWarning

    gc.freeze()
finally:
    if _COLLECTING:
        gc.enable()

if TYPE_CHECKING:
    from ecojax import decomposition as decomposition
    from ecojax import diet as diet
    from ecojax import distance as distance
    from ecojax import extinction as extinction
    from ecojax import fisheries as fisheries
    from ecojax import foodweb as foodweb
    from ecojax import kit as kit
    from ecojax import landcover as landcover
    from ecojax import likelihoods as likelihoods
    from ecojax import meta as meta
    from ecojax import occupancy as occupancy
    from ecojax import recapture as recapture
    from ecojax import regression as regression

configure()

_FAMILIES = (
    *("decomposition", "diet", "distance", "extinction", "fisheries"),
    *("foodweb", "kit", "landcover", "likelihoods", "meta", "occupancy", "recapture", "regression"),
)

__all__ = [
    "CandidateSet",
    "EcojaxError",
    "ExtrapolationWarning",
    "Fit",
    "Fits",
    "Flaw",
    "Model",
    "Network",
    "Objective",
    "Optimum",
    "Parameter",
    "Posterior",
    "Quantity",
    "Status",
    "Study",
    "StudyGrid",
    "average",
    "bootstrap",
    "candidates",
    "compare",
    "correct_bias",
    "custom",
    "fit",
    "fit_many",
    "joint",
    "label_figure",
    "likelihood_ratio",
    "load",
    "objective",
    "read_table",
    "sample",
    "save",
    "simulate",
    "solve",
    "study",
    "study_grid",
    "term",
    "write_table",
]


def __getattr__(name: str) -> ModuleType:
    """Import a family when it is first used, so that each pays only for its own libraries."""
    if name in _FAMILIES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, *_FAMILIES]
