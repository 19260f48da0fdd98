"""The three sessile models as the engine sees them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from ecojax.core import EcojaxError, Model, Parameter, Params, Quantity, Scalar, listing
from ecojax.likelihoods.sites.visits import MISSING, Histories
from ecojax.numerics import hmm
from ecojax.occupancy.sessile import gibbs, likelihood, starts
from ecojax.occupancy.sessile.likelihood import States
from ecojax.occupancy.sessile.records import PLANNED, Records
from ecojax.occupancy.sessile.surroundings import Neighbours, Plots
from ecojax.tables.cells import as_text

_FIRST_ERROR = 0.2
_ROUNDING = 0.011  # how far printed probabilities may be from summing to one


class Sessile(Model[Records]):
    """Fixed points whose states follow one transition matrix. Resampling error is ignored here.

    Every subclass simulates from the exact model, in which resampling errors land on real points.
    """

    y: Histories
    plots: Plots

    observed = ("y",)

    @property
    def records(self) -> Records:
        return self.info.details

    @property
    def around(self) -> Plots | Neighbours:
        return self.plots

    def parameters(self) -> dict[str, Parameter]:
        records = self.records
        first, moves = starts.counts(np.asarray(self.y), records)
        states, ends = records.states, likelihood.destinations(len(records.states))
        prefixes = [f"{plot}:" for plot in records.plots] if len(records.plots) > 1 else [""]
        return {
            "start": Parameter(
                likelihood.sticks(first + 0.5),
                "unit",
                labels=[prefix + state for prefix in prefixes for state in states[:-1]],
            ),
            "move": Parameter(
                likelihood.sticks(np.take_along_axis(moves + 0.5, ends, axis=1)),
                "unit",
                labels=[f"{states[row[-1]]}>{states[end]}" for row in ends for end in row[:-1]],
            ),
        }

    def coefficients(
        self, *, transition: ArrayLike, initial: ArrayLike | None = None, **others: float
    ) -> Mapping[str, np.ndarray | float]:
        """The coefficients that give these probabilities, for `truth=` or `start=`.

        Args:
            transition: A row for each state that is left, which sums to one. A frame is matched
                by its labels.
            initial: The first season's composition, for all plots or for each. By default, the
                stationary one.
            others: `error`, and `bandwidth` if there is a kernel.
        """
        records, count = self.records, len(self.records.states)
        matrix = _probabilities(transition, "transition", records.states, (count, count))
        if initial is None:
            system = (np.eye(count) - matrix + 1).T
            if np.linalg.matrix_rank(system) < count:
                raise EcojaxError(
                    "This matrix has more than one stationary composition. Give initial."
                )
            initial = np.linalg.solve(system, np.ones(count)).clip(0)
        first = _probabilities(initial, "initial", records.states, (len(records.plots), count))
        moves = np.take_along_axis(matrix, likelihood.destinations(count), axis=1)
        return {"start": likelihood.sticks(first), "move": likelihood.sticks(moves), **others}

    def default_priors(self) -> dict[str, object]:
        """These beta distributions make each set of shares Dirichlet."""
        from numpyro.distributions import Beta

        count, each = len(self.records.states), self.records.concentration
        later = each * np.arange(count - 1, 0, -1.0)
        rows = {"start": len(self.records.plots), "move": count}
        return {key: Beta(each, np.tile(later, (size, 1))) for key, size in rows.items()}

    def pointwise(self, params: Params) -> Float[Array, " points"]:
        return likelihood.path_densities(params, likelihood.first_visits(self.y), self.plots.plot)

    def log_density(self, params: Params) -> Scalar:
        return likelihood.path_density(params, likelihood.first_visits(self.y), self.plots.plot)

    def discrepancies(self, params: Params) -> dict[str, Array]:
        """How often a point's records differ: one or two seasons apart, over all, and in one."""

        def differing(one: Array, other: Array) -> Array:
            both = (one != MISSING) & (other != MISSING)
            return (both & (one != other)).sum() / both.sum()

        seen, seasons = likelihood.first_visits(self.y), len(self.y)
        lags = sorted({1, min(2, seasons - 1), seasons - 1})
        found = {f"changed after {lag}": differing(seen[:-lag], seen[lag:]) for lag in lags}
        if self.y.shape[1] > 1:
            found["visits disagree"] = differing(self.y[:, :-1], self.y[:, 1:])
        return found

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        return self.replace(y=self._draw(params, key)[0])

    def resample(self, key: PRNGKeyArray) -> Self:
        """Points drawn within their plots."""
        return self.replace(y=self.y[..., self.plots.landings({}, self.y.shape[-1:], key)])

    def derived(self, params: Params) -> dict[str, Array]:
        matrix = likelihood.transition(params)
        settled = likelihood.stationary(matrix)
        turnover = settled @ (1 - jnp.diagonal(matrix))
        return {"transition": matrix, "stationary": settled, "turnover": turnover}

    def quantities(self) -> dict[str, Quantity]:
        states = self.records.states
        return {
            "transition": Quantity("unit", labels=[f"{a}>{b}" for a in states for b in states]),
            "stationary": Quantity("unit", labels=states),
            "turnover": Quantity("unit"),
        }

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        advice = []
        if "error" in flat and len(self.y) < 3 and self.y.shape[1] == 1:
            advice.append("With single visits, it takes three seasons to tell errors from change.")
        if any(name.startswith("move") for name in flat):
            advice.append(
                "Changes that are never seen are estimated as zero. ej.sample gives them "
                "intervals, and recode= merges rare states."
            )
        return advice

    def check_fittable(self) -> None:
        if PLANNED in self.info.notes:
            raise EcojaxError(f"{PLANNED} Use ej.simulate or ej.study, or fill the states in.")

    def with_observations(self, observations: Mapping[str, Array]) -> Self:
        if (shape := observations["y"].shape) != self.y.shape:
            raise EcojaxError(
                f"it has {self.y.shape} seasons, visits and points, but the data have {shape}. "
                "Build both models from the same table."
            )
        return self.replace(y=observations["y"])

    def as_simulated(self, observations: Mapping[str, Array]) -> Self:
        model = super().as_simulated(observations)
        notes = tuple(note for note in model.info.notes if note != PLANNED)
        return model.replace(info=replace(model.info, notes=notes))

    def to_frame(self) -> pd.DataFrame:
        """A row for each observation."""
        grid, frame = self.records.grid, self.records.table.unchecked_frame()
        if self.info.simulated:
            codes = grid.gather(np.asarray(self.y))
            frame[grid.columns.y] = pd.Categorical.from_codes(codes, list(self.records.states))
        return frame

    def _draw(self, params: Params, key: PRNGKeyArray) -> tuple[Histories, States]:
        keys, shape = jax.random.split(key, 3), self.y.shape
        states = likelihood.draw_states(params, self.plots.plot, len(self.y), keys[0])
        missed = jax.random.uniform(keys[1], shape) < params.get("error", 0.0)
        points = jnp.where(
            missed, self.around.landings(params, shape, keys[2]), jnp.arange(shape[-1])
        )
        seen = jnp.take_along_axis(states[:, None], points, axis=-1)
        return jnp.where(self.y == MISSING, self.y, seen), states


class ExpectedSessile(Sessile):
    """Resampling errors draw from the plot's expected composition, so states can be summed out."""

    def parameters(self) -> dict[str, Parameter]:
        return super().parameters() | {"error": Parameter(_FIRST_ERROR, "unit")}

    def pointwise(self, params: Params) -> Float[Array, " points"]:
        chain, emission, logs = likelihood.hidden_chain(params, self.y, self.plots.plot)
        return hmm.log_likelihood(chain, emission) + logs

    def log_density(self, params: Params) -> Scalar:
        return self.pointwise(params).sum()


class ExactSessile(Sessile):
    """Resampling errors draw from the true states around the point, which the sampler updates."""

    states: States
    neighbours: Neighbours | None

    @property
    def around(self) -> Plots | Neighbours:
        return self.plots if self.neighbours is None else self.neighbours

    def parameters(self) -> dict[str, Parameter]:
        parameters = super().parameters() | {"error": Parameter(_FIRST_ERROR, "unit")}
        if (bandwidth := self.records.bandwidth) is not None:
            parameters["bandwidth"] = bandwidth
        return parameters

    def default_priors(self) -> dict[str, object]:
        from numpyro.distributions import LogNormal

        priors, bandwidth = super().default_priors(), self.records.bandwidth
        if bandwidth is not None:
            priors["bandwidth"] = LogNormal(np.log(bandwidth.start), 1.0)
        return priors

    def pointwise(self, params: Params) -> Float[Array, " points"]:
        raise self._lacks("independent points", "Use composition='expected' for WAIC and LOO.")

    def log_density(self, params: Params) -> Scalar:
        paths = likelihood.path_density(params, self.states, self.plots.plot)
        return paths + self.around.log_likelihood(params, self.states, self.y)

    def sweep(self, params: Params, key: PRNGKeyArray) -> Self:
        states = gibbs.sweep(params, self.states, self.y, self.plots.plot, self.around, key)
        return self.replace(states=states)

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        y, states = self._draw(params, key)
        return self.replace(y=y, states=states)

    def as_simulated(self, observations: Mapping[str, Array]) -> Self:
        model = super().as_simulated(observations)
        return model.replace(states=starts.states(np.asarray(model.y), self.records, self.around))

    def derived(self, params: Params) -> dict[str, Array]:
        held = jax.nn.one_hot(self.states, len(params["move"]))
        return super().derived(params) | {"cover": held.mean(1)}

    def quantities(self) -> dict[str, Quantity]:
        records = self.records
        labels = [
            f"{season},{state}" for season in records.grid.seasons for state in records.states
        ]
        return super().quantities() | {"cover": Quantity("unit", labels=labels, scored=False)}


def _probabilities(
    given: Any, name: str, states: tuple[str, ...], shape: tuple[int, int]
) -> Float[np.ndarray, "rows states"]:
    order = f"The states are {listing(states, 30)}."
    if isinstance(given, dict | pd.Series):
        given = pd.Series(given).rename(as_text).reindex(states)
    elif isinstance(given, pd.DataFrame):
        given = given.rename(index=as_text, columns=as_text).reindex(columns=states)
        given = given.reindex(states) if name == "transition" else given
    try:
        values = np.asarray(given, dtype=float)
        values = np.broadcast_to(values, shape) if name == "initial" else values
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.shape != shape or not (values >= 0).all():
        raise EcojaxError(f"{name} must be {shape[0]} by {shape[1]} probabilities. {order}")
    totals = values.sum(1, keepdims=True)
    if (wrong := np.abs(totals - 1) > _ROUNDING).any():
        raise EcojaxError(
            f"Row {wrong.argmax() + 1} of {name} sums to {totals[wrong][0]:g}, not 1. If the "
            "columns sum to one, transpose it."
        )
    return values / totals
