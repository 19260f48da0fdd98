"""A stationary latent AR(1) or AR(2), with a state in every step whether or not it has data."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import Parameter, Params, Quantity, Scalar
from ecojax.predictors.effects import Declarations, Effects, Keys, log_normal, select
from ecojax.tables import Series


class Autoregression(Effects):
    """u[t] = phi[1] u[t - 1] + phi[2] u[t - 2] + an innovation.

    The parameters are the stationary `sd`, the correlation `rho` of neighbours, and for order 2 the
    `partial` correlation at lag 2. The series is stationary just when both lie between -1 and 1.
    """

    codes: Int[Array, "*cells"]
    order: int = eqx.field(static=True)

    def __call__(self, params: Params) -> Float[Array, "*cells"]:
        return select(params[self.keys("effect")].ravel(), self.codes)

    def log_density(self, params: Params) -> Scalar:
        states, total = params[self.keys("effect")], jnp.zeros(())
        for start, (phi, sd) in enumerate(self._forecasts(params)):
            end = states.shape[1] if start == self.order else start + 1
            past = (slope * states[:, start - lag : end - lag] for lag, slope in enumerate(phi, 1))
            total += log_normal(states[:, start:end] - sum(past), sd)
        return total

    def draw(self, params: Params, key: PRNGKeyArray) -> Params:
        *early, (phi, sd) = self._forecasts(params)
        noise = jax.random.normal(key, params[self.keys("effect")].shape[::-1])

        def step(past: list[Array], shock: Array, phi: list[Array] = phi) -> tuple[list, Array]:
            state = sum((slope * before for slope, before in zip(phi, past, strict=True)), shock)
            return [state, *past][: self.order], state

        past: list[Array] = []
        for time, (slopes, spread) in enumerate(early):
            past = step(past, spread * noise[time], slopes)[0]
        later = jax.lax.scan(step, past, sd * noise[self.order :])[1]
        return {self.keys("effect"): jnp.concatenate([jnp.stack(past[::-1]), later]).T}

    def map_cells(self, function: Callable[[Array], Array]) -> Self:
        return replace(self, codes=function(self.codes))

    def footprint(self) -> tuple[list[Array], int]:
        return [self.codes], 1

    def neighbours(self, runs: int) -> Int[np.ndarray, "2 pairs"]:
        lags = range(self.order + 1)
        return np.hstack([[np.arange(lag, runs), np.arange(runs - lag)] for lag in lags])

    def derived(self, params: Params) -> dict[str, Array]:
        phi, sd = self._forecasts(params)[-1]
        found = {self.keys("phi"): jnp.stack(phi)} if self.order > 1 else {}
        return found | {self.keys("innovation_sd"): sd}

    def _forecasts(self, params: Params) -> list[tuple[list[Array], Array]]:
        """The coefficients and error of a state given 0 to `order` earlier ones (Levinson)."""
        phi: list[Array] = []
        forecasts = [(phi, sd := params[self.keys("sd")])]
        for role in ("rho", "partial")[: self.order]:
            partial = params[self.keys(role)]
            phi = [*(a - partial * b for a, b in zip(phi, phi[::-1], strict=True)), partial]
            sd = sd * jnp.sqrt((1 - partial) * (1 + partial))
            forecasts.append((phi, sd))
        return forecasts


def declare_series(found: Declarations, keys: Keys, series: Series) -> None:
    name, length = series.term.name, series.calendar.length
    gap = np.median(np.diff(np.unique(series.codes[series.codes >= 0])))
    at_zero = f"Zero variance: {name} adds nothing, so it can be removed."
    found.parameters[keys("sd")] = Parameter(0.5, "positive", at_zero=at_zero)
    # Whatever the spacing of the data, neighbouring rows start with a correlation of one half.
    found.parameters[keys("rho")] = Parameter(0.5 ** (1 / gap), (-1.0, 1.0))
    if series.term.order > 1:
        found.parameters[keys("partial")] = Parameter(0.0, (-1.0, 1.0))
    times = series.calendar.times.astype(str).tolist()
    labels = [f"{g}:{time}" for g in series.levels for time in times] if series.levels else times
    states = np.zeros((len(labels) // length, length))
    found.parameters[keys("effect")] = Parameter(states, random=True, labels=labels)
    found.quantities[keys("phi")] = Quantity(labels=["1", "2"])
    found.quantities[keys("innovation_sd")] = Quantity("positive")
    found.remedies[keys("partial")] = f"The data do not support order 2 in {name}. Try order 1."
