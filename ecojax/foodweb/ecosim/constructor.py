"""`ecosim`: a web and a scenario in, a checked run out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ecojax.core import EcojaxError, whole_number
from ecojax.foodweb.ecopath.result import Ecopath
from ecojax.foodweb.ecosim.drivers import Period, build_drivers
from ecojax.foodweb.ecosim.result import MOST_YEARS, Ecosim
from ecojax.foodweb.ecosim.settings import ByName, by_group, by_link
from ecojax.foodweb.ecosim.steps import MOST_STEPS, run_checked
from ecojax.inference import constructor
from ecojax.likelihoods.webs.arrays import Settings, Setup
from ecojax.likelihoods.webs.dynamics import FORAGING_UPDATES
from ecojax.tables import TableSource, read_table


@constructor("foodweb.ecosim", tables=("series",))
def ecosim(
    web: Ecopath,
    *,
    years: int,
    effort: Mapping[str, Any] | None = None,
    vulnerability: ByName = 2,
    producer_vulnerability: float = 2,
    handling_time: ByName = 1000,
    switching: ByName = 1,
    foraging_adjustment: ByName = 0,
    fishing_mortality: Mapping[str, Any] | None = None,
    forced_catch: Mapping[str, Any] | None = None,
    forcing: Mapping[str, Any] | None = None,
    seasonal: Mapping[str, Any] | None = None,
    mortality: Mapping[str, Any] | None = None,
    recruitment: Mapping[str, Any] | None = None,
    series: TableSource | None = None,
    remove: Sequence[str] = (),
    initial: ByName = 1,
    first_year: int | None = None,
    steps_per_year: int | None = None,
    allow_unbalanced: bool = False,
) -> Ecosim:
    """Run a balanced web forward in time.

    A series is one number, one for each year, one for each month, or a mapping from years.

    Args:
        web: What `ecopath` returned.
        years: How long to run.
        effort: By fleet, a series of multipliers of the balanced effort.
        vulnerability: From 1 (donor control) to infinity (Lotka-Volterra). One number, or a
            mapping from "predator", "prey>predator" and "*" (all the rest).
        producer_vulnerability: The same for primary production.
        handling_time: The most that intake can rise with prey, as a multiple. Given likewise.
        switching: The exponent on prey biomass. Given likewise.
        foraging_adjustment: How fast foraging time responds to hunger, from 0 to 1. One number,
            or a mapping from groups.
        fishing_mortality: By group, a series of F per year that replaces effort; or by fleet and
            then by group.
        forced_catch: By group, a series of yearly catches that replaces effort and F.
        forcing: By group, a series of multipliers of primary production or of feeding.
        seasonal: By group, 12 such multipliers that repeat each year.
        mortality: By group, a series of multipliers of other mortality.
        recruitment: By species with stanzas, a series of multipliers of recruits.
        series: A table of such series, with columns year, type, name, value and optionally month.
        remove: Groups that are taken out of the web at the start.
        initial: By group, the starting biomass relative to the balance.
        first_year: The calendar year at the start. Without it, time starts at 0 in year 1.
        steps_per_year: A multiple of 12. By default 48, doubled until the step is short enough.
        allow_unbalanced: Run a web with EE above 1, whose other mortality is then negative.
    """
    if not isinstance(web, Ecopath):
        raise EcojaxError(f"web must be what ecopath returned, not a {type(web).__name__}.")
    if not web.balanced and (not allow_unbalanced or (web.state.biomass <= 0).any()):
        raise EcojaxError(web.message)
    start = 1 if first_year is None else whole_number(first_year, "first_year", -(10**5), 10**5)
    period = Period(start, whole_number(years, "years", 1, MOST_YEARS))
    exponents = by_link(web, switching, "switching")
    speeds = by_group(web.names, foraging_adjustment, "foraging_adjustment")
    settings = Settings(
        vulnerability=by_link(web, vulnerability, "vulnerability", producer_vulnerability),
        handling_time=by_link(web, handling_time, "handling_time"),
        switching=None if (exponents == 1).all() else exponents,
        foraging_adjustment=speeds if speeds.any() else None,
        effort=np.ones(len(web.names.fleets)),
        initial=by_group(web.names, initial, "initial"),
    )
    steps = 48 if steps_per_year is None else steps_per_year
    multiple = 12 * FORAGING_UPDATES if speeds.any() else 12
    if whole_number(steps, "steps_per_year", 12, MOST_STEPS) % multiple:
        raise EcojaxError(f"steps_per_year must be a multiple of {multiple}, not {steps}.")
    notes = [] if web.balanced else [web.message]
    given = {
        "effort": effort,
        "fishing_mortality": fishing_mortality,
        "forced_catch": forced_catch,
        "forcing": forcing,
        "seasonal": seasonal,
        "mortality": mortality,
        "recruitment": recruitment,
    }
    table = None if series is None else read_table(series)
    drivers = build_drivers(web, period, given, table, remove, notes)
    setup = Setup(web.inputs, web.plan, settings, drivers, int(steps) // 12)
    refine = steps_per_year is None
    setup, trajectory = run_checked(setup, web.names, notes, refine=refine)
    return Ecosim(web, setup, trajectory, period, first_year is not None, refine, tuple(notes))
