"""Runs the dynamics from the host, and makes sure that the step was short enough."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Bool

from ecojax.core import EcojaxError, listing
from ecojax.core.runtime import compiled
from ecojax.foodweb.shared.names import WebNames
from ecojax.likelihoods.webs.arena import separable
from ecojax.likelihoods.webs.arrays import Settings, Setup, State, Trajectory
from ecojax.likelihoods.webs.dynamics import STEP_TOLERANCE, integrate
from ecojax.likelihoods.webs.links import list_links

MOST_STEPS = 48 * 2**10  # a year
_MOST_UNASKED = 48 * 2**6
_SPARSE = 0.3  # the share of pairs that are linked, below which a list is faster than a matrix

_integrate = compiled(integrate)


def run_once(setup: Setup, state: State | None = None) -> Trajectory:
    linked = linked_pairs(setup)
    links = list_links(linked) if _pays_to_list(setup.settings, linked) else None
    return jax.tree.map(np.asarray, _integrate(setup, state, links))


def linked_pairs(setup: Setup) -> Bool[np.ndarray, "groups+1 groups"]:
    """Only the host can list a web's links: under a trace, any share of a diet may vary."""
    linked = setup.inputs.diet != 0
    linked[-1] |= setup.plan.producer
    if setup.inputs.autotrophy is not None:
        linked[-1] |= setup.inputs.autotrophy > 0
    return linked


def run_checked(
    setup: Setup,
    names: WebNames,
    notes: list[str],
    *,
    refine: bool,
    run: Callable[[Setup], Trajectory] = run_once,
) -> tuple[Setup, Trajectory]:
    """The run and its setup. If `refine`, the step is halved until it is short enough."""
    stiff = ""
    while not accurate(trajectory := run(setup)):
        stiff = stiff or _fastest_failing(setup, trajectory, names)
        steps = 12 * setup.steps_per_month
        if not refine or not can_refine(setup):
            remedy = "Check their rates, or raise" if refine else "Leave out or raise"
            raise EcojaxError(
                f"A step of 1/{steps} year is too long for this web: the error of one step "
                f"exceeds {STEP_TOLERANCE:.1%} of the biomass of {stiff}. "
                f"{remedy} steps_per_year."
            )
        setup = halved(setup)
    if stiff:
        notes.append(f"{12 * setup.steps_per_month} steps a year were needed for {stiff}.")
    return setup, trajectory


def accurate(trajectory: Trajectory) -> bool:
    return bool(trajectory.step_error.max() <= STEP_TOLERANCE)


def can_refine(setup: Setup) -> bool:
    return 12 * setup.steps_per_month < _MOST_UNASKED


def halved(setup: Setup) -> Setup:
    return dataclasses.replace(setup, steps_per_month=2 * setup.steps_per_month)


def _pays_to_list(settings: Settings, linked: Bool[np.ndarray, "groups+1 groups"]) -> bool:
    if separable(settings.vulnerability, settings.handling_time, settings.switching):
        return False
    return jax.default_backend() == "cpu" and bool(linked.mean() < _SPARSE)


def _fastest_failing(setup: Setup, trajectory: Trajectory, names: WebNames) -> str:
    """The fastest of the groups in error, since an instability spreads to the others."""
    failing = np.flatnonzero(~(trajectory.step_error <= STEP_TOLERANCE))
    turnover = np.where(setup.plan.consumer | setup.plan.producer, setup.inputs.pb, np.inf)
    turnover[np.isinf(turnover)] = np.median(setup.inputs.pb)
    order = sorted(failing, key=lambda group: -turnover[group])
    return listing((names.groups[group] for group in order), 4)
