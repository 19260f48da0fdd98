"""The closed loop: survey the stock, apply the rule, take the catch, and go on a year."""

from collections.abc import Mapping
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from ecojax.core import EcojaxError, Scalar
from ecojax.fisheries.evaluate_strategies.statistics import with_status
from ecojax.fisheries.operating_model.cases import Case, Paths
from ecojax.fisheries.rules.procedure import Observed, Procedure
from ecojax.studies.replicates import Driver, Shelf, each_row

Key = TypeVar("Key")


def run_scenarios(
    scenarios: Mapping[Key, tuple[Procedure, Case]],
    driver: Driver,
    shelves: Mapping[Key, Shelf] | None = None,
) -> dict[Key, Paths]:
    """Each scenario's paths. Those of the same form run as one batch, unless they are stored."""
    groups: dict[object, list[Key]] = {}
    for key, (procedure, cases) in scenarios.items():
        shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves(cases))
        constants = tuple(np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(procedure))
        form = jax.tree.structure((procedure, cases)), shapes, constants
        groups.setdefault(key if shelves else form, []).append(key)
    found = {}
    for keys in groups.values():
        procedures, batch = zip(*(scenarios[key] for key in keys), strict=True)
        cases = jax.tree.map(lambda *leaves: np.concatenate(leaves), *batch)
        procedure = procedures[0].for_records(cases.catches.shape[1])
        shelf = shelves[keys[0]] if shelves else None
        paths = each_row(closed_loop, procedure, cases, driver, shelf, procedure.rounding)
        for place, (key, own) in enumerate(zip(keys, batch, strict=True)):
            rows = slice(place * len(own.q), (place + 1) * len(own.q))
            part = {name: values[rows] for name, values in paths.items()}
            found[key] = with_status(part, own.truth, own.start[0])
    return {key: found[key] for key in scenarios}


def closed_loop(procedure: Procedure, case: Case) -> dict[str, Array]:
    """The record of each year. The stock's `levels` go on to the year after the last."""
    own = dict(case.parameters)
    fallback, max_change = own.pop("fallback"), own.pop("max_change")
    years, places = len(case.quotas), jnp.arange(len(case.catches))

    def decide(seen: Observed, memory: PyTree) -> tuple[Scalar, PyTree, Array]:
        try:
            advice, memory = procedure.advise(seen, memory, own)
        except jax.errors.JAXTypeError as error:
            raise EcojaxError(
                "A rule runs inside compiled code, so it must use jax.numpy, with jnp.where in "
                f"place of if, min and max. {str(error).splitlines()[0]}"
            ) from error
        if not isinstance(advice, float | int | jax.Array | np.ndarray) or np.size(advice) != 1:
            raise EcojaxError("A rule must return one number, the catch for the year.")
        advice, last = jnp.asarray(advice, float).reshape(()), seen.advice
        failed = ~(jnp.isfinite(advice) & (advice >= 0))
        # A fishery that was shut would otherwise stay so.
        bound = (last > 0) & (jnp.abs(advice - last) > max_change * last)
        advice = jnp.where(bound, last * (1 + jnp.sign(advice - last) * max_change), advice)
        return jnp.where(failed, fallback * last, advice), memory, failed

    def hold(seen: Observed, memory: PyTree) -> tuple[Scalar, PyTree, Array]:
        return seen.advice, memory, jnp.array(False)

    def year(before: tuple, inputs: tuple[Array, ...]) -> tuple[tuple, dict[str, Array]]:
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
    first: tuple = population, *records, case.advice, procedure.first_memory(case)
    errors = case.process_noise[1:], case.survey_error, case.implementation_error
    (population, *_), path = jax.lax.scan(year, first, (jnp.arange(years), *errors))
    return path | {name: jnp.append(path[name], end) for name, end in population.levels().items()}
