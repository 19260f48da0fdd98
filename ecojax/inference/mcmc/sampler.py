"""`sample`: the mode, coordinates around it, the chains, and the result."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from numbers import Real
from typing import Literal

import numpy as np

from ecojax.core import EcojaxError, Model, checked_seed, listing, one_of, whole_number
from ecojax.core.progress import progress_bar
from ecojax.core.runtime import stream_count
from ecojax.core.waits import awaited
from ecojax.inference.fits import Fit, starting_values
from ecojax.inference.mcmc.chains import Tuning, run_chains, settled_states
from ecojax.inference.mcmc.frame import Survey, survey
from ecojax.inference.mcmc.posterior import Posterior, Settings
from ecojax.inference.mcmc.target import located, posterior_target
from ecojax.inference.solver import Start
from ecojax.inference.starts import scattered
from ecojax.inference.unknowns import Options, Unknowns, declare

_MOST_VALUES = 2**30  # 8 GB of draws


class SamplingWarning(UserWarning):
    """A reason not to trust a posterior's draws."""


@awaited("Sampling")
def sample(
    model: Model,
    *,
    seed: int = 0,
    priors: Mapping[str, object] | None = None,
    fixed: Mapping[str, object] | None = None,
    start: Mapping[str, object] | Fit | None = None,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    effects: Literal["sample", "integrate"] = "sample",
    target_accept: float = 0.8,
    max_depth: int = 10,
    cores: int | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Draw from the posterior by NUTS, with discrete states summed out.

    Chains that went badly are still returned, with a warning: see `converged` and `warnings`.

    Args:
        model: What a constructor or `custom` returned.
        seed: Chain k depends on this and on k alone.
        priors: NumPyro distributions by name. The rest get defaults, which the result lists.
            None makes a prior flat.
        fixed: Values to hold, by name.
        start: Where the search for the mode begins: values by name, or a fit.
        chains: How many chains to run.
        draws: How many draws each chain keeps.
        warmup: How many steps each chain takes first, to tune itself.
        effects: Sample the random effects exactly, or integrate them out by the Laplace
            approximation.
        target_accept: The acceptance rate to tune for. Nearer 1, steps are smaller and safer.
        max_depth: A draw takes fewer than 2 to this power of steps.
        cores: How many chains run at once. The default is one for each core.
        progress: Whether to show a progress bar. By default it shows in terminals and notebooks.
    """
    if not (isinstance(target_accept, Real) and 0 < target_accept < 1):
        raise EcojaxError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
    settings = Settings(
        seed=checked_seed(seed),
        warmup=whole_number(warmup, "warmup", 20),
        effects=one_of(effects, "effects", ("sample", "integrate")),
        target_accept=float(target_accept),
        max_depth=whole_number(max_depth, "max_depth", 1, 20),
    )
    chains, draws = whole_number(chains, "chains", 1, 1024), whole_number(draws, "draws", 10)
    options = Options.of(fixed=fixed, priors=priors)
    plain = model.for_sampling() if isinstance(model, Model) else model
    unknowns = declare(plain, options)
    model.check_fittable()
    _check_size(unknowns, chains * draws)
    if model.sweeps and effects == "integrate":
        raise EcojaxError("This model's states need its effects. Use effects='sample'.")

    target, words = posterior_target(plain, unknowns, options)
    values = starting_values(unknowns, start)
    if model.sweeps:
        target = replace(target, model=settled_states(target.model, values, settings.seed))
    x = located(target, unknowns.outer.join(values))
    first = Start(x, unknowns.inner.free(values), None, False, None)
    starts = scattered(first, unknowns, 2 if unknowns.inner.size else 5, settings.seed)
    found = survey(target, starts, effects == "integrate")
    tuning = Tuning(np.float64(target_accept), settings.warmup, settings.max_depth)
    with progress_bar(chains * (settings.warmup + draws), progress, "Sampling") as advance:
        record = run_chains(
            target,
            found.frame,
            tuning,
            chains=chains,
            draws=draws,
            seed=settings.seed,
            cores=stream_count(cores),
            advance=advance,
        )
    posterior = Posterior(
        model=model,
        options=options,
        settings=settings,
        priors=words,
        samples={key: np.asarray(record.params[key]) for key in unknowns.parameters},
        sampler={key: np.asarray(value) for key, value in record.stats.items()},
        doubts=_doubts(found, unknowns),
        recorded={key: np.asarray(value) for key, value in record.derived.items()} or None,
    )
    for warning in posterior.warnings:
        warnings.warn(warning, SamplingWarning, stacklevel=3)
    return posterior


def _check_size(unknowns: Unknowns, draws: int) -> None:
    if unknowns.held.all() and not unknowns.inner.size:
        raise EcojaxError("Every parameter is fixed, so there is nothing to sample. Free one.")
    if (count := draws * (unknowns.outer.size + unknowns.inner.size)) > _MOST_VALUES:
        raise EcojaxError(
            f"The draws would hold {count:,} numbers, and the limit is {_MOST_VALUES:,}. "
            "Ask for fewer draws or chains."
        )


def _doubts(found: Survey, unknowns: Unknowns) -> tuple[str, ...]:
    doubts = []
    if flat := list(compress(unknowns.names(unknowns.outer), found.flat > 0.05)):
        doubts.append(
            f"The posterior has no clear peak in {listing(flat)}, so it may not be a distribution "
            "at all. Give proper priors, or fix a value."
        )
    if found.multimodal:
        doubts.append(
            "The posterior has a second peak of about the same height, far from where the chains "
            "began. Choose one with priors or start, or sample each and compare."
        )
    return tuple(doubts)
