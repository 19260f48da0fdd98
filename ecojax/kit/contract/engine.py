"""Checks that a model suits the engine: both tiers, reuse of programs, studies and a GPU."""

import os
from contextlib import AbstractContextManager
from unittest.mock import patch

import jax
import numpy as np

from ecojax.core import Model
from ecojax.inference import fit, quick
from ecojax.kit.contract.case import Case, ContractError, require
from ecojax.studies import chunks, simulate
from ecojax.studies import study as run_study

_REPLICATES, _CONVERGED = 8, 6


def tiers(case: Case) -> None:
    fits = []
    for tier in ("quick", "tuned"):
        with _in_tier(tier):
            fits.append(fit(case.build()))
            fits[-1].derived  # noqa: B018 (it is computed when first asked for)
    ours, tuned = fits
    fault = (
        "The quick and the tuned tier give different {}. Look for a kink at the optimum. If the "
        "model sets its own Hessian, make `sets_curvature` true; if it has `shared`, check that."
    )
    require(
        (ours.status, ours.boundary) == (tuned.status, tuned.boundary), fault.format("verdicts")
    )
    require(abs(ours.loglik - tuned.loglik) <= 1e-7, fault.format("log-likelihoods"))
    for one, other in ((ours.summary(), tuned.summary()), (ours.derived, tuned.derived)):
        require(np.isclose(one["se"], other["se"], 1e-5, 1e-12, True), fault.format("errors"))
        close = (one["estimate"] - other["estimate"]).abs() < 1e-4 * other["se"]
        require(close[other["se"] > 0], fault.format("estimates"))


def shapes(case: Case) -> None:
    """New data of the same shape are not compiled for."""
    fitted = case.fit
    remedy = (
        "Keep data in array fields of one shape and type, and in static fields only values that "
        "compare equal: no arrays, and no function that is made anew by each call."
    )
    with _in_tier("quick"):
        first, second = (simulate(fitted.model, fitted, seed=seed) for seed in (0, 1))
        pairs = zip(*(jax.tree.leaves(one.observations()) for one in (first, second)), strict=True)
        require(
            not all(np.array_equal(a, b, equal_nan=True) for a, b in pairs),
            "Two seeds simulate the same data. Draw with the key, and name the fields that the "
            "simulator replaces in `observed`.",
        )
        require(_form(first) == _form(second), f"Two simulations differ in form. {remedy}")
        fit(fitted.model, start=fitted, starts=1)
        before = len(quick._value_and_gradient.programs)
        fit(case.build(), starts=1)
        if case.keeps_shape:
            fit(first, start=fitted, starts=1)
        require(
            len(quick._value_and_gradient.programs) == before,
            f"The same call, or its simulated data, compiles again. {remedy}",
        )


def study(case: Case) -> None:
    """It recovers the truth, and lowers for CUDA."""
    fitted, kernel = case.fit, chunks.run_chunk
    with patch.object(chunks, "run_chunk", side_effect=kernel) as watched:
        # Lanes, as on a GPU.
        done = run_study(fitted.model, fitted, replicates=_REPLICATES, seed=0, lanes=2, cores=1)
    converged = done.table[done.table["status"] == "converged"]
    require(
        len(converged) >= _CONVERGED,
        f"Only {len(converged)} of {_REPLICATES} simulated data sets converge "
        f"({done.table['status'].value_counts().loc[lambda n: n > 0].to_dict()}). Check the "
        "simulator, or give data that determine every parameter.",
    )
    free = fitted.se.index[fitted.se > 0]
    typical = np.median((converged[free] - fitted.coef[free]).abs() / fitted.se[free])
    require(
        0.1 < typical < 2,
        f"Estimates from simulated data lie {typical:.2g} standard errors from the truth, and "
        "not about 0.7. Check that the simulator draws from the density.",
    )
    traced = kernel.jitted.trace(*watched.call_args_list[0].args)
    fault = (
        "A study calls back to the host, so it cannot stay on a GPU. Use JAX's own operations, "
        "with no pure_callback or debug.print."
    )
    try:
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    except (NotImplementedError, ValueError) as error:
        raise ContractError(f"{fault} JAX says: {error}") from error
    require("lapack" not in text and "callback" not in text, fault)


def _in_tier(tier: str) -> AbstractContextManager[object]:
    return patch.dict(os.environ, ECOJAX_TIER=tier)


def _form(model: Model) -> tuple[object, list[object]]:
    leaves, tree = jax.tree.flatten(model.bare())
    return tree, [jax.typeof(leaf) for leaf in leaves]
