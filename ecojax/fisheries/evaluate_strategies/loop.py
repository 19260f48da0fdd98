"""The closed loop: survey the stock, apply the rule, take the catch, and go on a year."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ecojax.core import EcojaxError, Params, Scalar
from ecojax.fisheries.operating_model.populations import Points, Population

Record = Float[Array, " past+years"]
Years = Float[Array, " years"]


class Case(eqx.Module):
    """One replicate of one scenario, with all its random numbers. It is data for the loop."""

    population: Population
    truth: Points
    believed: Points
    catches: Record  # zero in the years to come
    indices: Record  # NaN where there is none
    q: Scalar
    scale: Scalar  # what the manager multiplies the index by to estimate biomass
    index_sd: Scalar
    process_noise: Float[Array, " years+1"]
    survey_error: Years  # factors
    implementation_error: Years
    quotas: Years  # those that hold until the rule's advice takes over
    advice: Scalar  # the last before the rule's first
    start: Int[Array, ""]  # how many of the years pass before the rule begins
    lag: Int[Array, ""]
    interval: Int[Array, ""]
    parameters: Params  # the rule's


class Observed(eqx.Module):
    """What a rule knows at the start of a year.

    Attributes:
        year: How many years have passed since the rule began.
        advice: The last catch that was advised, or at first the last that was taken.
        index_sd: The sd of the log index.
        points: The believed `B0`, `MSY`, `Bmsy` and `Fmsy`, which stay as they were at the start.
    """

    year: Int[Array, ""]
    advice: Scalar
    index_sd: Scalar
    points: Points
    catch_record: Record  # in calendar order, with zeros to come
    index_record: Record
    position: Int[Array, ""]  # this year's, in the records
    _error: Scalar
    _population: Population

    @property
    def index(self) -> Record:
        """The index by year, ending with this year's. It is NaN where there is none."""
        return _ending(self.index_record, self.position + 1)

    @property
    def catch(self) -> Record:
        """The catch by year, ending with last year's. It is NaN before the first."""
        return _ending(self.catch_record, self.position)

    @property
    def baseline(self) -> Scalar:
        """The mean of the index up to the year in which the rule began."""
        early = jnp.arange(len(self.index_record)) <= self.position - self.year
        return jnp.nanmean(jnp.where(early, self.index_record, jnp.nan))

    @property
    def biomass(self) -> Scalar:
        """This year's estimate of B, which is spawning biomass if the stock has ages."""
        return self._error * self._population.levels()["B"]

    @property
    def exploitable(self) -> Scalar:
        """This year's estimate of the biomass that the fishery meets."""
        return self._error * self._population.exploitable()

    def catch_at(self, F: Any) -> Scalar:
        """The catch that this F would take if the estimate were right."""
        return self._error * self._population.catch_at(F)


class Procedure(eqx.Module):
    """How a rule turns what it sees into a catch. NaN or a negative catch is a failure."""

    function: Callable[..., Any] = eqx.field(static=True)
    options: tuple[tuple[str, Any], ...] = eqx.field(static=True, default=())

    def for_records(self, length: int) -> "Procedure":
        """This procedure, made ready on the host for records of so many years."""
        return self

    def first_memory(self, case: Case) -> Any:
        return ()

    def advise(self, seen: Observed, memory: Any, parameters: Params) -> tuple[Any, Any]:
        return self.function(seen, **parameters, **dict(self.options)), memory


def closed_loop(procedure: Procedure, case: Case) -> dict[str, Array]:
    """The record of each year. The stock's `levels` go on to the year after the last."""
    own = dict(case.parameters)
    fallback, max_change = own.pop("fallback"), own.pop("max_change")
    years, places = len(case.quotas), jnp.arange(len(case.catches))

    def decide(seen: Observed, memory: Any) -> tuple[Scalar, Any, Array]:
        advice, memory = procedure.advise(seen, memory, own)
        if not isinstance(advice, float | int | jax.Array | np.ndarray) or np.size(advice) != 1:
            raise EcojaxError("A rule must return one number, the catch for the year.")
        advice, last = jnp.asarray(advice, float).reshape(()), seen.advice
        failed = ~(jnp.isfinite(advice) & (advice >= 0))
        # A fishery that was shut would otherwise stay so.
        bound = (last > 0) & (jnp.abs(advice - last) > max_change * last)
        advice = jnp.where(bound, last * (1 + jnp.sign(advice - last) * max_change), advice)
        return jnp.where(failed, fallback * last, advice), memory, failed

    def hold(seen: Observed, memory: Any) -> tuple[Scalar, Any, Array]:
        return seen.advice, memory, jnp.array(False)

    def year(before: Any, inputs: Any) -> tuple[Any, dict[str, Array]]:
        population, catches, indices, quotas, advice, memory = before
        time, noise, survey_error, implementation_error = inputs
        now, elapsed = len(places) - years + time, time - case.start
        exploitable = population.exploitable()
        index = case.q * exploitable * survey_error
        index = jnp.where(jnp.isnan(indices[now]), index, indices[now])  # the data may have it
        indices = jnp.where(places == now, index, indices)
        error = case.scale * jnp.where(exploitable > 0, index / exploitable, case.q)
        seen = Observed(
            elapsed, advice, case.index_sd, case.believed, catches, indices, now, error, population
        )
        due = (elapsed >= 0) & (elapsed % case.interval == 0)
        advice, memory, failed = jax.lax.cond(due, decide, hold, seen, memory)
        quotas = jnp.where((jnp.arange(years) == time + case.lag) & (elapsed >= 0), advice, quotas)
        wanted = quotas[time] * implementation_error
        population, record = population.fished(wanted, noise)
        catches = jnp.where(places == now, record["catch"], catches)
        record |= {
            "index": index,
            "quota": quotas[time],
            "short": record["catch"] < wanted * (1 - 1e-6),
            "decided": due,
            "failed": failed,
        }
        return (population, catches, indices, quotas, advice, memory), record

    population = case.population.started(case.process_noise[0])
    records = case.catches, case.indices, case.quotas
    first: Any = population, *records, case.advice, procedure.first_memory(case)
    errors = case.process_noise[1:], case.survey_error, case.implementation_error
    (population, *_), path = jax.lax.scan(year, first, (jnp.arange(years), *errors))
    return path | {name: jnp.append(path[name], end) for name, end in population.levels().items()}


def _ending(record: Record, count: Int[Array, ""]) -> Record:
    padded = jnp.append(jnp.full_like(record, jnp.nan), record)
    return jax.lax.dynamic_slice_in_dim(padded, count, len(record))
