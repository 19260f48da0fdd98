"""Statistical catch-at-age: a stock run forwards from random recruits under a given F.

Each field of the `Age` tuples has batch axes first, and then those shown.
"""

from typing import Literal, NamedTuple, TypeAlias, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Params, Scalar, one_of, whole_number
from ecojax.likelihoods.calls import Arrays, Call, Numbers
from ecojax.likelihoods.domains import FINITE, NONNEGATIVE, POSITIVE, SHARE, Domain, known, whole
from ecojax.likelihoods.stocks.age_dynamics import Biology
from ecojax.likelihoods.stocks.age_sources import BY_FLEET, LOGNORMAL, drawn, log_densities
from ecojax.likelihoods.stocks.population import Grid, Population

StockRecruit: TypeAlias = Literal["beverton_holt", "ricker", "constant"]

_GRID = "years ages"
_STATES = {"log_recruits": "years", "log_initial": "ages-1", "log_survivors": "years-1 ages-1"}
_STEEPNESS = {
    "beverton_holt": Domain("above 0.2 and up to 1", lambda x: (x > 0.2) & (x <= 1)),
    "ricker": Domain("a finite number above 0.2", lambda x: (x > 0.2) & (x < np.inf)),
}
_CORRELATION = Domain("between -1 and 1", lambda x: (x > -1) & (x < 1))


class AgeData(NamedTuple):
    """What was observed, with NaN where it is missing. Leave out the sources that a stock lacks.

    Attributes:
        catch: (years, ages). Numbers caught, with lognormal errors.
        indices: (years, indices). Abundance indices, with lognormal errors.
        total_catch: (years). The weight caught, with lognormal errors.
        aged: (years, ages). A multinomial sample of the catch, scaled to its effective size.
    """

    catch: Numbers | None = None
    indices: Numbers | None = None
    total_catch: Numbers | None = None
    aged: Numbers | None = None


class AgeStates(NamedTuple):
    """The logs of the numbers that are random, at the start of each year.

    Attributes:
        log_recruits: (years). At the first age.
        log_initial: (ages - 1). At the older ages in the first year.
        log_survivors: (years - 1, ages - 1). At those ages later, if survival has error.
    """

    log_recruits: Numbers
    log_initial: Numbers
    log_survivors: Numbers | None = None


class AgeStock(NamedTuple):
    """A stock's biology and recruitment. Fields by year and age broadcast.

    Attributes:
        natural_mortality: (years, ages). M, per year.
        weight: (years, ages). Of a fish in the stock.
        maturity: (years, ages). The share that is mature.
        R0: (). The median recruits of the unfished stock.
        steepness: (). The share of them at a fifth of its spawners. None for a constant curve.
        recruitment_sd: (). Of the innovations in log recruits.
        recruitment_rho: (). The autocorrelation of their deviations from the curve.
        initial_recruits: (). The stock starts around the equilibrium of these recruits under the
            first year's F and M. By default it starts unfished, from `R0`.
        survival_sd: (). Of `log_survivors`, if there are any.
        catch_weight: (years, ages). Of a fish in the catch. By default it is `weight`.
        F_before_spawning: (years, ages). The share of F that comes before spawning.
        M_before_spawning: (years, ages). The same of M.
    """

    natural_mortality: Numbers
    weight: Numbers
    maturity: Numbers
    R0: Numbers
    steepness: Numbers | None
    recruitment_sd: Numbers
    recruitment_rho: Numbers = 0.0
    initial_recruits: Numbers | None = None
    survival_sd: Numbers | None = None
    catch_weight: Numbers | None = None
    F_before_spawning: Numbers = 0.0
    M_before_spawning: Numbers = 0.0


class AgeSampling(NamedTuple):
    """How the sources in `AgeData` are observed. Each sd is that of a log, and all broadcast.

    Attributes:
        catch_sd: (years, ages).
        q: (years, indices, ages). What one fish adds to the median of each index: zero at the ages
            that it does not cover, and a multiple of weight for an index of biomass.
        index_sd: (years, indices).
        timing: (indices). The share of the year gone by when each index is taken.
        total_catch_sd: (years).
        sample_size: (years). How many fish a simulation ages. The density reads it from `aged`.
    """

    catch_sd: Numbers | None = None
    q: Numbers | None = None
    index_sd: Numbers | None = None
    timing: Numbers = 0.0
    total_catch_sd: Numbers | None = None
    sample_size: Numbers | None = None


class _Structure(NamedTuple):
    curve: StockRecruit
    first_age: int
    plus_group: bool
    recent_years: int
    fleets: bool


class _Fished(Population):
    """A population whose F at age is given."""

    @property
    def wandering(self) -> bool:
        return False

    def fishing(self, params: Params) -> Grid:
        fishing = params["fishing"]
        return fishing.sum(0) if fishing.ndim == 3 else fishing


def catch_at_age(
    data: AgeData,
    states: AgeStates,
    fishing: Numbers,
    stock: AgeStock,
    sampling: AgeSampling,
    *,
    stock_recruit: StockRecruit = "beverton_holt",
    first_age: int = 1,
    plus_group: bool = True,
    recent_years: int = 3,
    fleets: bool = False,
    ageing_error: Numbers | None = None,
    length_key: Numbers | None = None,
) -> Float[Array, "..."]:
    """The joint log density of each stock's states, log catches, log indices and aged fish.

    Args:
        data: What was observed.
        states: The log numbers that are random.
        fishing: (..., years, ages). F, per year.
        stock: The biology and recruitment.
        sampling: The errors and catchabilities of the data.
        stock_recruit: The curve of median recruitment.
        first_age: The age of a recruit, and so the years since its parents spawned.
        plus_group: Whether the last age holds all older fish.
        recent_years: Over how many last years to average the biology to which R0 refers.
        fleets: Whether there is an axis of fleets, after the batch axes, in `fishing`, the catches
            and `aged`, their sds and sizes, `catch_weight`, and the next two.
        ageing_error: (..., ages, ages). The chance that a fish of the row's age is read as the
            column's, in `catch` and `aged`. For an index by age, put its column in `q`.
        length_key: (..., ages, bins). The chance that a caught fish of each age is in each bin of
            length. `aged` then counts lengths, by years and bins.
    """
    call = Call("catch_at_age")
    _check_kinds(call, data=(data, AgeData), states=(states, AgeStates))
    structure = _Structure(stock_recruit, first_age, plus_group, recent_years, bool(fleets))
    structure = _take_stock(call, fishing, stock, sampling, structure)
    _take_keys(call, structure, ageing_error=ageing_error, length_key=length_key)
    if (states.log_survivors is None) != (stock.survival_sd is None):
        raise call.error("give both log_survivors and survival_sd, or neither.")
    for name, axes in _STATES.items():
        if name != "log_survivors" or stock.survival_sd is not None:
            call.given(name, getattr(states, name), axes, FINITE, stretch=False)
    for name, (sd, own) in LOGNORMAL.items():
        if getattr(data, name) is not None:
            axes = _axes(name, own, structure)
            seen = known(call.observed(name, getattr(data, name), axes, POSITIVE))
            call.given(sd, getattr(sampling, sd), axes, POSITIVE, used=seen)
            if name == "indices":
                call.given("q", sampling.q, "years indices ages", NONNEGATIVE, used=seen[..., None])
                call.given("timing", sampling.timing, "indices", SHARE)
    if data.aged is not None:
        axes = _axes("aged", _GRID if length_key is None else "years bins", structure)
        seen = known(call.observed("aged", data.aged, axes, NONNEGATIVE))
        rule = "a year without a sample must have NaN at every age of aged"
        call.require(seen.all(-1) | ~seen.any(-1), 1 + structure.fleets, rule)
    return call.each(_log_density, structure=structure)


def simulate_catch_at_age(
    key: PRNGKeyArray,
    fishing: Numbers,
    stock: AgeStock,
    sampling: AgeSampling,
    *,
    stock_recruit: StockRecruit = "beverton_holt",
    first_age: int = 1,
    plus_group: bool = True,
    recent_years: int = 3,
    fleets: bool = False,
    ageing_error: Numbers | None = None,
    length_key: Numbers | None = None,
) -> tuple[AgeData, AgeStates]:
    """Draw `data` and `states` for `catch_at_age`.

    The data have each source whose sd or sample size is in `sampling`, with NaN where there are no
    fish to observe. There is an index for each row of `q`.
    """
    call = Call("simulate_catch_at_age")
    structure = _Structure(stock_recruit, first_age, plus_group, recent_years, bool(fleets))
    structure = _take_stock(call, fishing, stock, sampling, structure)
    _take_keys(call, structure, ageing_error=ageing_error, length_key=length_key)
    if sampling.index_sd is not None:
        call.given("q", sampling.q, "years indices ages", NONNEGATIVE)
        call.given("timing", sampling.timing, "indices", SHARE)
    for sd, axes in LOGNORMAL.values():
        if getattr(sampling, sd) is not None:
            call.given(sd, getattr(sampling, sd), _axes(sd, axes, structure), NONNEGATIVE)
    if sampling.sample_size is not None:
        axes = _axes("sample_size", "years", structure)
        call.given("sample_size", sampling.sample_size, axes, whole(0))
    return call.each_drawn(_simulate, key, structure=structure)


def _check_kinds(call: Call, **arguments: tuple[object, type]) -> None:
    for name, (value, kind) in arguments.items():
        if not isinstance(value, kind):
            raise call.error(f"{name} must be an {kind.__name__}, not a {type(value).__name__}.")


def _axes(name: str, own: str, structure: _Structure) -> str:
    return f"fleets {own}" if structure.fleets and name in BY_FLEET else own


def _take_keys(call: Call, structure: _Structure, **keys: Numbers | None) -> None:
    for (name, key), own in zip(keys.items(), ("ages ages", "ages bins"), strict=True):
        if key is not None:
            sums = call.given(name, key, _axes(name, own, structure), SHARE).sum(-1)
            rule = f"each row of {name}, a true age, must sum to 1"
            call.require(abs(sums - 1) < 1e-6, 1 + structure.fleets, rule, sums)


def _take_stock(
    call: Call, fishing: Numbers, stock: AgeStock, sampling: AgeSampling, structure: _Structure
) -> _Structure:
    _check_kinds(call, stock=(stock, AgeStock), sampling=(sampling, AgeSampling))
    call.given("fishing", fishing, _axes("fishing", _GRID, structure), NONNEGATIVE, stretch=False)
    years, curve = call.lengths["years"], structure.curve
    if call.lengths["ages"] < 2:
        raise call.error("fishing has one age, but needs at least two.")
    one_of(curve, f"{call.function}: stock_recruit", get_args(StockRecruit))
    first_age = whole_number(structure.first_age, f"{call.function}: first_age", 0, years)
    recent = whole_number(structure.recent_years, f"{call.function}: recent_years", 1, years)

    call.given("natural_mortality", stock.natural_mortality, _GRID, POSITIVE)
    weight = call.given("weight", stock.weight, _GRID, NONNEGATIVE)
    spawning = weight * call.given("maturity", stock.maturity, _GRID, SHARE) > 0
    if stock.catch_weight is not None:
        axes = _axes("catch_weight", _GRID, structure)
        call.given("catch_weight", stock.catch_weight, axes, NONNEGATIVE)
    for name in ("F_before_spawning", "M_before_spawning"):
        call.given(name, getattr(stock, name), _GRID, SHARE)
    for name in ("R0", "recruitment_sd", "initial_recruits", "survival_sd"):
        if name not in AgeStock._field_defaults or getattr(stock, name) is not None:
            call.given(name, getattr(stock, name), "", POSITIVE)
    call.given("recruitment_rho", stock.recruitment_rho, "", _CORRELATION)
    if curve != "constant":
        call.given("steepness", stock.steepness, "", _STEEPNESS[curve])
        call.require(spawning.any(-1), 1, "some age must have both weight and maturity each year")
        if not first_age:
            call.require(~spawning[..., 0], 1, "fish of age 0 must have a maturity of 0")
    elif stock.steepness is not None:
        raise call.error("a constant stock_recruit has no steepness. Give None.")
    return _Structure(curve, first_age, bool(structure.plus_group), recent, structure.fleets)


def _population(given: Arrays, structure: _Structure) -> tuple[Population, Params]:
    # The catch weights are each fleet's own affair.
    biology = Biology(*((given | {"catch_weight": given["weight"]})[n] for n in Biology._fields))
    population = _Fished(
        biology,
        first_age=structure.first_age,
        plus_group=structure.plus_group,
        curve=structure.curve,
        free_ages=0,
        state_space="survival_sd" in given,
        unfished_start="initial_recruits" not in given,
        recent_years=structure.recent_years,
    )
    return population, given | {"M_scale": jnp.ones(())}


def _log_density(given: Arrays, structure: _Structure) -> Scalar:
    population, params = _population(given, structure)
    stock = population.stock(params)
    terms = [errors.log_densities() for errors in population.errors(params, stock).values()]
    terms += [log_densities(name, given, stock) for name in AgeData._fields if name in given]
    return sum((term.sum() for term in terms), jnp.zeros(()))


def _simulate(given: Arrays, structure: _Structure) -> tuple[AgeData, AgeStates]:
    population, params = _population(given, structure)
    keys, (years, ages) = iter(jax.random.split(given["key"], 7)), given["weight"].shape
    shapes = zip(_STATES, [(years,), (ages - 1,), (years - 1, ages - 1)], strict=True)
    noise = {name: jax.random.normal(next(keys), shape) for name, shape in shapes}
    params = population.unfold(params, noise)
    stock = population.stock(params)
    needs = {name: sd for name, (sd, _) in LOGNORMAL.items()} | {"aged": "sample_size"}
    data = {name: drawn(name, given, stock, next(keys)) for name in needs if needs[name] in given}
    return AgeData(**data), AgeStates(**{name: params[name] for name in _STATES if name in params})
