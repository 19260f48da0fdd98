"""One simulated data set from stated true values."""

from typing import TypeVar

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from ecojax.core import Model, checked_seed, whole_number
from ecojax.core.runtime import compiled
from ecojax.inference.unknowns import Options, declare
from ecojax.studies.scales import true_values
from ecojax.studies.sources import Source
from ecojax.studies.truths import (
    IncompleteTruthError,
    Truth,
    amended,
    coefficients_of,
    read_truth,
)

__all__ = [
    "IncompleteTruthError",
    "Truth",
    "amended",
    "make_source",
    "observations",
    "simulate",
    "true_values",
]

AnyModel = TypeVar("AnyModel", bound=Model)


def simulate(model: AnyModel, truth: Truth, *, seed: int, replicate: int = 0) -> AnyModel:
    """The model with simulated observations, ready to fit.

    Args:
        model: Gives the design: sites, covariates, effort, and which observations are missing.
        truth: A fit, or the true value of each coefficient by name. "natural(detection)" gives
            an intercept as a probability or a rate. A derived quantity's name is a goal, for which
            one coefficient that is left out, or given as "solve", is solved.
        seed: Seeds the draw.
        replicate: The data are those of this replicate in a study with the same seed.
    """
    source, _ = make_source(model, truth, Options(), seed)
    return model.as_simulated(observations(source, whole_number(replicate, "replicate", 0)))


def make_source(
    model: Model, truth: Truth, options: Options, seed: int, *, resample: bool = False
) -> tuple[Source, pd.Series]:
    """The source of replicates, and its true coefficients. Fixed values fill gaps in `truth`."""
    unknowns = declare(model, Options(fixed=options.fixed))
    model, values = read_truth(model, unknowns, truth)
    model = model if resample else model.sized_for(values)
    source = Source(model.bare(), values, np.int64(checked_seed(seed)), resample)  # type: ignore[arg-type]
    return jax.device_put(source), coefficients_of(unknowns, values)


def observations(source: Source, replicate: int) -> dict[str, PyTree]:
    return jax.device_get(_observations(source, np.uint32(replicate)))


@compiled
def _observations(source: Source, replicate: jax.Array) -> dict[str, PyTree]:
    return source.draw(replicate)[0].observations()
