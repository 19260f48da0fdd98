"""Normal priors on the logs of positive quantities, stated by a median and a log-scale sd."""

from collections.abc import Mapping, Sequence
from math import inf
from numbers import Real
from typing import TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ecojax.core import EcojaxError, LogFlat
from ecojax.core.arguments import as_mapping, refuse_unknown
from ecojax.likelihoods.densities import normal

Stated: TypeAlias = Mapping[str, Sequence[float] | None]

ALWAYS = ("r", "K", "MSY", "q", "index_sd")
PROCESS = ("process_sd", "index_ratio")
PER_INDEX = ("q", "index_sd", "index_ratio")

_FOR_SAMPLING = {
    "r": (0.3, 1.0),
    "K": (10.0, 1.5),  # in units of the largest catch
    "shape": (2.0, 0.5),
    "initial_depletion": (0.8, 0.5),
    "q": (1.0, 1e3),
    "index_sd": (0.2, 1.0),
    "process_sd": (0.1, 0.75),
    "fishing_sd": (0.2, 1.0),
    "catch_sd": (0.1, 1.0),
}
# The log of each of these differs from the log of its parameter by a shift, with no Jacobian.
_STANDS_FOR = {"K": "MSY", "index_sd": "index_ratio", "catch_sd": "catch_ratio"}


class LogPrior(eqx.Module):
    """The density of a log, with the methods that the engine asks of a distribution.

    Elements with an infinite sd have no prior.
    """

    median: Float[np.ndarray, "..."]
    sd: Float[np.ndarray, "..."]

    def log_prob(self, value: Float[Array, "..."]) -> Float[Array, "..."]:
        stated = jnp.isfinite(self.sd)
        error = jnp.log(jnp.where(stated, value, 1) / self.median)
        return jnp.where(stated, normal(error, jnp.where(stated, self.sd, 1)), 0)

    def support(self, value: Float[Array, "..."]) -> Bool[Array, "..."]:
        return value >= 0

    def shape(self) -> tuple[int, ...]:
        return np.shape(self.median)


def checked_priors(
    defaults: Stated, given: Stated | None, names: Sequence[str], indices: Sequence[str]
) -> dict[str, LogPrior]:
    """The defaults with the user's changes. `<name>:<index>` sets that of one index."""
    meaning = "names to (median, log sd), as in {'r': (0.3, 0.5)}"
    stated = {**defaults, **as_mapping(given or None, "priors", meaning)}
    single = [f"{name}:{index}" for name in names if name in PER_INDEX for index in indices]
    refuse_unknown(stated, [*names, *single], "priors: this model has no")
    pairs = {name: _pair(name, value) for name, value in stated.items()}
    priors = {}
    for name in names:
        shared = pairs.get(name, (1.0, inf))
        each = [pairs.get(f"{name}:{index}", shared) for index in indices]
        median, sd = np.array(each if name in PER_INDEX else shared).T
        if np.isfinite(sd).any():
            priors[name] = LogPrior(np.array(median), np.array(sd))
    return priors


def sampling_priors(
    stated: Mapping[str, LogPrior], shapes: Mapping[str, tuple[int, ...]], largest_catch: float
) -> dict[str, object]:
    """Each parameter's stated or default prior, as a distribution of its value.

    A parameter is flat in the log where a prior on MSY or on a ratio takes the place of its own.
    """
    from numpyro.distributions import LogNormal

    priors: dict[str, object] = {}
    for name, shape in shapes.items():
        own, other = stated.get(name), stated.get(_STANDS_FOR.get(name, ""))
        if own is None and (name == "q" or (other is not None and np.isfinite(other.sd).all())):
            priors[name] = LogFlat()
            continue
        default = np.multiply(_FOR_SAMPLING[name], [largest_catch if name == "K" else 1, 1])
        given = np.array([1.0, inf] if own is None else [own.median, own.sd])
        median, sd = (
            np.resize(np.where(np.isfinite(given[1]), *pair), shape)
            for pair in zip(given, default, strict=True)
        )
        priors[name] = LogNormal(np.log(median), sd)
    return priors


def listed(
    priors: Mapping[str, LogPrior], indices: Sequence[str]
) -> dict[str, tuple[float, float]]:
    """Each prior as the constructors take it."""
    pairs: dict[str, tuple[float, float]] = {}
    for name, prior in priors.items():
        labels = [f"{name}:{index}" for index in indices] if np.size(prior.sd) > 1 else [name]
        each = zip(labels, np.ravel(prior.median), np.ravel(prior.sd), strict=True)
        pairs |= {label: (float(median), float(sd)) for label, median, sd in each if sd < inf}
    return pairs


def _pair(name: str, value: object) -> tuple[float, float]:
    if value is None:
        return 1.0, inf
    parts = list(value) if isinstance(value, list | tuple | np.ndarray) else []
    if len(parts) != 2 or not all(isinstance(x, Real) and 0 < float(x) < inf for x in parts):
        raise EcojaxError(
            f"priors: give '{name}' two positive numbers, its median and the sd of its log, or "
            f"None for no prior, not {value!r}. NumPyro distributions go to ej.fit(priors=...)."
        )
    return float(parts[0]), float(parts[1])
