"""One simulated data set from stated true values."""

from collections.abc import Mapping
from typing import TypeAlias, TypeVar

import jax
import numpy as np
import pandas as pd
from jaxtyping import PyTree

from ecojax.core import EcojaxError, Model, checked_seed, listing, whole_number
from ecojax.core.runtime import compiled
from ecojax.inference import Fit
from ecojax.inference.unknowns import Options, as_mapping, assignments, declare
from ecojax.studies.sources import Source

Truth: TypeAlias = Fit | Mapping[str, object]
AnyModel = TypeVar("AnyModel", bound=Model)


class IncompleteTruthError(EcojaxError):
    """Some coefficient has no true value."""


def simulate(model: AnyModel, truth: Truth, *, seed: int, replicate: int = 0) -> AnyModel:
    """The model with simulated observations, ready to fit.

    Args:
        model: Gives the design: sites, covariates, effort, and which observations are missing.
        truth: A fit, or the true value of each coefficient by name.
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
    values = unknowns.starts()
    for block in unknowns.outer:
        values[block.name][~unknowns.held[block.span].reshape(block.shape)] = np.nan
    if isinstance(truth, Fit):
        given = truth.coef.to_dict()
        theirs = truth.params
        given |= {
            block.name: theirs[block.name]
            for block in unknowns.inner
            if block.name in theirs and theirs[block.name].shape == block.shape
        }
    else:
        given = dict(as_mapping(truth, "truth"))
    for key, place, value in assignments(unknowns.parameters, given, "truth", on_bound=True):
        values[key].flat[place] = value
    flat = np.concatenate([np.zeros(0), *(values[block.name].ravel() for block in unknowns.outer)])
    coefficients = pd.Series(flat, index=unknowns.names(unknowns.outer))
    if coefficients.isna().any():
        missing = listing(coefficients.index[coefficients.isna()], 30)
        raise IncompleteTruthError(
            f"truth has no value for {missing}. Give every coefficient a true value."
        )
    model = model if resample else model.sized_for(values)
    source = Source(model.bare(), values, np.int64(checked_seed(seed)), resample)  # type: ignore[arg-type]
    return jax.device_put(source), coefficients


def observations(source: Source, replicate: int) -> dict[str, PyTree]:
    return jax.device_get(_observations(source, np.uint32(replicate)))


@compiled
def _observations(source: Source, replicate: jax.Array) -> dict[str, PyTree]:
    return source.draw(replicate)[0].observations()
