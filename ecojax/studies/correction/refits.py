"""Simulates and refits a model at any true values, with the same random numbers each time."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ecojax.core import Model, Params, Status
from ecojax.core.code_digests import shapes_of
from ecojax.core.constraints import Bounds
from ecojax.core.intervals import ordered_quantities
from ecojax.core.memory import device_bytes, is_accelerated, lanes_for, narrowed, traced_bytes
from ecojax.core.model import Shortcut
from ecojax.core.runtime import compiled
from ecojax.inference import Fit
from ecojax.inference.fits import start_at
from ecojax.inference.preparation import prepare
from ecojax.inference.unknowns import declare
from ecojax.studies.chunks import Batches
from ecojax.studies.kernel import Orders, Starts, Task
from ecojax.studies.replicates import Collector, Driver, Job
from ecojax.studies.results import AT_OPTIMUM
from ecojax.studies.simulation import make_source
from ecojax.studies.sources import Scored, Source

_CPU_LANES = 50  # of a shortcut, whose few short operations a CPU does best in batches


class Refits(NamedTuple):
    """Coefficients and then quantities. NaN is a failed fit, and infinity one that ran away."""

    value: Float[np.ndarray, "replicates names"]
    se: Float[np.ndarray, "replicates names"]


class Refitter:
    """The engine's own fit, repeated. It serves any model that can simulate."""

    def __init__(self, fit: Fit, replicates: int, seed: int, driver: Driver) -> None:
        self.replicates, self._driver, self._fit = replicates, driver, fit
        self._unknowns = declare(fit.model, fit.options)
        self._source = make_source(fit.model, fit, fit.options, seed)[0]
        shapes = shapes_of(type(fit.model).derived, fit.model.bare(), fit.params)
        declared = ordered_quantities(fit.model.quantities(), shapes)
        self.quantities = tuple(k for k, q in declared.items() if q.scored and not shapes[k].shape)
        self.names = [*fit.coef.index, *self.quantities]
        self.bounds = [b.bounds for b in self._unknowns.coefficients for _ in range(b.size)]
        self.bounds += [Bounds.of(declared[key].constraint) for key in self.quantities]
        self.estimated = ~fit.coef.index.isin(self._unknowns.held_names())
        self._prepare()

    def _prepare(self) -> None:
        fit = self._fit
        self._task = Task(
            source=self._source,
            problem=prepare(fit.model, self._unknowns, fit.options),
            coefficients=self._unknowns.coefficients,
            scored=Scored(self.quantities),
            alternative=False,
            statistic=None,
        )
        self._fitted = start_at(self._unknowns, fit.params)
        self._batches = Batches(self._task, (self._fitted, self._fitted), self.replicates)

    def pivoted(self, name: str) -> bool:
        """Whether its test divides by the standard error. Near a bound that would mislead."""
        return self.bounds[self.names.index(name)] == Bounds()

    def test(self, name: str, coefficients: np.ndarray, true: float) -> tuple[np.ndarray, float]:
        """How far above `true` the refits at these values put `name`, and how far the fit does."""
        place = self.names.index(name)

        def statistic(refits: Refits) -> np.ndarray:
            error = refits.value[..., place] - true
            if not self.pivoted(name):
                return error
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.where(np.isinf(error), error, error / refits.se[..., place])

        refits = self.run(coefficients, name if name in self.quantities else None)
        return statistic(refits), float(statistic(self.observed))

    def params(self, coefficients: np.ndarray) -> dict[str, np.ndarray]:
        """The fit's `params` with these coefficients."""
        layout = self._unknowns.coefficients
        return self._fit.params | {b.name: coefficients[b.span].reshape(b.shape) for b in layout}

    def truth(self, coefficients: np.ndarray) -> Float[np.ndarray, " names"]:
        """The true value of each name; NaN for one that changes with the data or the effects."""
        if not self.quantities:
            return coefficients
        first, *others = np.asarray(_true_quantities(self._at(coefficients), self.quantities))
        steady = np.isclose(others, first, rtol=1e-10, atol=0).all(0)
        return np.append(coefficients, np.where(steady, first, np.nan))

    @cached_property
    def observed(self) -> Refits:
        derived = self._fit.derived.loc[list(self.quantities)] if self.quantities else None
        extra = ([], []) if derived is None else (derived["estimate"], derived["se"])
        return Refits(np.append(self._fit.coef, extra[0]), np.append(self._fit.se, extra[1]))

    def run(self, coefficients: np.ndarray, quantity: str | None = None) -> Refits:
        """Refits at these true values. Of the quantities, only `quantity` need be computed."""
        task = replace(self._task, source=self._at(coefficients))
        near = start_at(self._unknowns, self.params(coefficients))
        starts = near, self._fitted
        count, blank = self.replicates, np.zeros((0, len(self.names)))
        chunks = max(-(-count // self._batches.capacity), min(self._driver.streams, count))
        found = Collector({"status": np.zeros(0, int), "value": blank, "variance": blank}, count)
        job = _Refits(self._batches, task, starts, -(-count // chunks))
        self._driver.run(job, found, lambda rows: np.arange(rows.start, rows.stop), lambda _, c: c)
        status, value, variance = found.columns.values()
        # An estimate with no error has gone to an end of its range, which may be infinite.
        size = len(coefficients)
        low, high = np.array([(bounds.low, bounds.high) for bounds in self.bounds[:size]]).T
        above = value[:, :size] > np.maximum(coefficients, self._fit.coef.to_numpy())
        end = np.where(above, high, low)
        flat = ~np.isfinite(variance[:, :size]) & (status != Status.CONVERGED.code)[:, None]
        value[:, :size] = np.where(flat & np.isinf(end) & self.estimated, end, value[:, :size])
        value[~AT_OPTIMUM[status]] = np.nan
        return Refits(value, np.sqrt(variance))

    def _at(self, coefficients: np.ndarray) -> Source:
        truth: Any = self.params(coefficients)
        return replace(self._source, truth=truth)


class ShortcutRefitter(Refitter):
    """For a model that has a `Shortcut`."""

    def _prepare(self) -> None:
        model = self._fit.model
        (data,) = model.observations().values()
        self._shortcut, self._data = jax.device_put((model.shortcut(), data))
        self._lanes = _CPU_LANES
        if is_accelerated():
            needed = traced_bytes(_one_quick, self._shortcut, self._source, np.False_, np.uint32(0))
            self._lanes = lanes_for(needed, device_bytes(), self.replicates)

    def _each(self, source: Source, testing: bool) -> Params:
        """At least `replicates` of them."""
        while True:
            count = self.replicates + -self.replicates % self._lanes
            numbers = np.arange(count, dtype=np.uint32).reshape(-1, self._lanes)
            try:
                return _quick(self._shortcut, source, numbers, np.bool_(testing))
            except (RuntimeError, ValueError, MemoryError) as error:
                self._lanes = narrowed(self._lanes, error)

    def pivoted(self, name: str) -> bool:
        return False

    def test(self, name: str, coefficients: np.ndarray, true: float) -> tuple[np.ndarray, float]:
        if name != self._shortcut.tested:
            return super().test(name, coefficients, true)
        observed, truth = _test(self._shortcut, self.params(coefficients), self._data)
        source = replace(self._source, truth=truth)
        statistics = self._each(source, testing=True)[name]
        return np.asarray(statistics)[: self.replicates], float(observed)

    def truth(self, coefficients: np.ndarray) -> Float[np.ndarray, " names"]:
        derived = _derived(self._source.model, self.params(coefficients), self.quantities)
        return np.append(coefficients, derived)

    @cached_property
    def observed(self) -> Refits:
        return Refits(self.truth(self._fit.coef.to_numpy()), np.full(len(self.names), np.nan))

    def run(self, coefficients: np.ndarray, quantity: str | None = None) -> Refits:
        found = self._each(self._at(coefficients), testing=False)
        if quantity is not None:
            found[quantity] = _each_derived(self._source.model, found, quantity)
        blank = np.full_like(next(iter(found.values())), np.nan, float)
        value = np.array([found.get(name, blank) for name in self.names]).T[: self.replicates]
        return Refits(value, np.full_like(value, np.nan))


def refitter(fit: Fit, replicates: int, seed: int, driver: Driver) -> Refitter:
    plain = not (fit.options.fixed or fit.options.priors or fit.options.reml) and fit.converged
    kind = ShortcutRefitter if plain and fit.model.shortcut() is not None else Refitter
    return kind(fit, replicates, seed, driver)


class _Refits(Job[np.ndarray, dict[str, np.ndarray]]):
    """A failed fit is tried again from the real data's estimates."""

    def __init__(self, batches: Batches, task: Task, starts: Starts, size: int) -> None:
        self._batches, self._task, self._starts = batches, task, starts
        self.width = self.longest = size  # a search makes many short runs, so each is split evenly

    def chunk(self, numbers: np.ndarray) -> dict[str, np.ndarray]:
        found: dict[str, np.ndarray] = {}
        pending = np.arange(len(numbers))
        for attempt, start in enumerate(self._starts):
            orders = Orders.of(numbers[pending], start.x, attempt, afresh=attempt > 0)
            new = self._batches.run(self._task, self._starts, orders)
            for name in ("status", "value", "variance"):
                values = getattr(new, name)
                found.setdefault(name, values)[pending] = values
            if not len(pending := np.flatnonzero(~AT_OPTIMUM[found["status"]])):
                break
        return found


@partial(compiled, static_argnums=1)
def _true_quantities(source: Source, keys: tuple[str, ...]) -> Float[Array, "draws keys"]:
    def one(replicate: Array) -> Array:
        data, realised = source.draw(replicate)
        values = data.true_derived(realised)
        return jnp.array([values.get(key, jnp.nan) for key in keys], float)

    return jax.lax.map(one, jnp.arange(4, dtype=jnp.uint32))


@compiled
def _test(shortcut: Shortcut, params: Params, data: Array) -> tuple[Array, Params]:
    return shortcut.test(params, data)


@compiled
def _quick(
    shortcut: Shortcut, source: Source, numbers: Int[Array, "rows lanes"], testing: Bool[Array, ""]
) -> Params:
    """Each replicate's estimates or, if `testing`, its statistic under every name."""
    one = partial(_one_quick, shortcut, source, testing)
    return jax.tree.map(jnp.ravel, jax.lax.map(jax.vmap(one), numbers))


def _one_quick(shortcut: Shortcut, source: Source, testing: Array, replicate: Array) -> Params:
    data = shortcut.simulate(source.truth, source.key(replicate))
    return jax.lax.cond(
        testing,
        lambda: dict.fromkeys(source.truth, shortcut.test(source.truth, data)[0]),
        lambda: shortcut.estimate(data),
    )


@partial(compiled, static_argnums=2)
def _derived(model: Model, params: Params, keys: tuple[str, ...]) -> Float[Array, " keys"]:
    values = model.derived(params)
    return jnp.array([values[key] for key in keys], float)


@partial(compiled, static_argnums=2)
def _each_derived(model: Model, estimates: Params, key: str) -> Float[Array, " replicates"]:
    return jax.lax.map(lambda params: model.derived(params)[key], estimates)
