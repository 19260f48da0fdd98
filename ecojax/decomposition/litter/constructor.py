"""The litter model that users build."""

from typing import Any, Literal, TypeAlias

import numpy as np

from ecojax.core import EcojaxError, Info, listing, number, one_of
from ecojax.decomposition.litter.bags import Bags, Columns, read_bags, time_column
from ecojax.decomposition.litter.climate import read_climate
from ecojax.decomposition.litter.likelihood import Conditions
from ecojax.decomposition.litter.model import Details, Litter
from ecojax.decomposition.litter.schedule import lay_out, months_out
from ecojax.inference import constructor
from ecojax.tables import Formula, TableSource, read_table

Dynamics: TypeAlias = Literal["state_space", "one_pool", "two_pool"]

_TITLES = {"state_space": "state-space", "one_pool": "one pool", "two_pool": "two pools"}
_FEWEST_SITES = 3  # for a variance between them


@constructor("decomposition.litter", tables=("data", "climate"))
def litter(
    data: TableSource,
    *,
    climate: TableSource | None = None,
    dynamics: Dynamics = "state_space",
    rate: str = "~1",
    site_effects: bool | None = None,
    placed: int | str = "placed",
    initial: float | str = "initial",
    initial_sd: float | None = 0.0,
    rain_carryover: float = 0.0,
    site: str = "site",
    replicate: str = "replicate",
    time: str | None = None,
    mass: str = "mass",
    temperature: str | None = "temperature",
    rain: str | None = "rain",
    planned: bool = False,
) -> Litter:
    """The decay of litter in bags, and its response to temperature and rain.

    The state-space model is that of Nishina (2016).

    Args:
        data: A row for each bag that was weighed. With no masses, it is a planned experiment.
        climate: Temperature and rain by site and month. Without it, the rate is constant in time.
        dynamics: "state_space" has process error. "one_pool" and "two_pool" are exponential curves.
        rate: Formula for the log of the decay rate, as in "~ species".
        site_effects: Whether each site's rate has a random effect. By default it has with three
            sites or more, unless `rate` uses the site.
        placed: When the litter was put out: a column, a month from 1 to 12, or a date.
        initial: The initial mass: a column or a number. By default, the masses at time 0.
        initial_sd: The state-space model's error of a series' initial mass. None estimates it.
        rain_carryover: The weight of the previous month's rain, from 0 to 1.
        site: The column that names the site, in both tables.
        replicate: The column that tells a site's series apart, such as the block.
        time: The column of dates, or of the time since placement: in months, or in the days, weeks
            or years that its name says. By default, the one with such a name, or "date" or "time".
        mass: The column of remaining masses.
        temperature: The climate's column of mean temperatures in Celsius. None leaves it out.
        rain: The climate's column of monthly rain in millimetres. None leaves it out.
        planned: There are no masses yet, nor need there be a column for them. Give `initial`.
    """
    _check_options(dynamics, initial_sd, rain_carryover)
    formula, weighings = Formula.parse(rate, name="rate"), read_table(data)
    if planned and isinstance(mass, str) and not weighings.has(mass):
        weighings = weighings.assign({mass: np.nan})
    names = Columns(site, replicate, time_column(weighings) if time is None else time, mass)
    bags, notes = read_bags(weighings, names, placed, initial, formula)
    table = None if climate is None else read_table(climate)
    drivers = {"temperature": temperature, "rain": rain}
    weather, remarks = read_climate(table, bags, site, drivers, rain_carryover)
    effects = _has_site_effects(site_effects, bags, formula, notes)

    rows = np.flatnonzero(bags.used)
    schedule, slots = lay_out(bags, weather, rows)
    rows, examples = np.where(slots < 0, -1, rows[slots]), bags.examples
    arrays: dict[str, Any] = {driver: weather.drivers.get(driver) for driver in drivers}
    arrays |= {"site": bags.sites.codes[examples], "covariates": bags.design.matrix[examples, 1:]}
    fields: dict[str, Any] = {
        "mass": np.where(slots < 0, 0, np.nan_to_num(bags.mass[rows])),
        "months_out": months_out(schedule, (len(examples), weather.needed.shape[1])),
        "initial_sd": None if initial_sd is None else np.float64(initial_sd),
    }
    count, sites = int(bags.used.sum()), len(bags.sites.levels)
    title = (
        f"Litter decomposition ({', '.join([_TITLES[dynamics], *weather.drivers])}): "
        f"{count:,} bags in {slots.shape[1]:,} series at {sites:,} site{'s' * (sites > 1)}, "
        f"up to {bags.age[bags.used].max():.4g} months"
    )
    details = Details(bags, weather, rows, effects)
    return Litter(
        Conditions(**arrays, months=weather.needed.shape[1]),
        schedule,
        **fields,
        dynamics=dynamics,
        info=Info(title, tuple(dict.fromkeys(notes + remarks)), count, count, details),
    )


def _check_options(dynamics: str, initial_sd: float | None, carryover: float) -> None:
    one_of(dynamics, "dynamics", _TITLES)
    if initial_sd is not None:
        number(initial_sd, "initial_sd, unless None to estimate it,")
    if initial_sd != 0 and dynamics != "state_space":
        raise EcojaxError(
            "Exponential curves take the initial mass as known. Leave out initial_sd."
        )
    number(carryover, "rain_carryover", 0, 1)


def _has_site_effects(wanted: bool | None, bags: Bags, rate: Formula, notes: list[str]) -> bool:
    if wanted not in (None, True, False):
        raise EcojaxError(f"site_effects must be True, False or None, not {wanted!r}.")
    sites = bags.sites.levels
    weighed = np.bincount(bags.sites.codes[bags.used], minlength=len(sites)) > 0
    if not weighed.all():
        empty = listing(np.array(sites)[~weighed])
        notes.append(f"No collected bag was weighed at site {empty}, whose rate is only predicted.")
    if wanted and weighed.sum() == 1:
        raise EcojaxError("Site effects need several sites. Leave out site_effects.")
    if wanted is not None or bags.columns.site in [*map(bags.table.resolve, rate.variables)]:
        return bool(wanted)
    if 1 < weighed.sum() < _FEWEST_SITES:
        notes.append("Two sites are too few for random effects. rate='~ site' gives each its rate.")
    return bool(weighed.sum() >= _FEWEST_SITES)
