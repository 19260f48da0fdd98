"""The two models of a series of censuses."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import EcojaxError, Model, Parameter, Params, Quantity, Scalar
from ecojax.core.intervals import COLUMNS, quantile
from ecojax.core.tiers import tiered
from ecojax.extinction.diffusion import likelihood
from ecojax.extinction.diffusion.shortcut import Shortcut
from ecojax.extinction.shared import figures, passage
from ecojax.extinction.shared.checks import number, numbers
from ecojax.extinction.shared.dynamics import Dynamics
from ecojax.extinction.shared.steps import censuses
from ecojax.inference import Fit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS = 200
_TRIES = 1000  # at a series that survives


class Censuses(Model):
    """Population sizes, and the gaps between them in the model's unit of time."""

    sizes: Float[Array, " times"]
    gaps: Float[Array, " gaps"]

    observed: ClassVar[tuple[str, ...]] = ("sizes",)

    @abstractmethod
    def risk(self, params: Params, horizon: Scalar) -> Scalar:
        """The probability of extinction within `horizon` of the last census, in years."""

    def log_density(self, params: Params) -> Scalar:
        return self.pointwise(params).sum()

    def check_fittable(self) -> None:
        series = self.info.details
        if series.planned and not self.info.simulated:
            raise EcojaxError("A planned series has no counts. Use ej.simulate or ej.study.")
        if np.isnan(self.sizes).any():
            raise EcojaxError(
                f"The population died out in each of {_TRIES:,} simulated series. "
                "Shorten the series, or raise r or K."
            )
        if np.ptp(self.sizes) == 0:
            raise series.table.error(
                None, series.column, "every size is the same, so there is no variance to estimate."
            )

    def to_frame(self) -> pd.DataFrame:
        return self.info.details.frame(np.asarray(self.sizes))

    def predict(
        self, fit: Any, horizon: Any = (10, 20, 50, 100), *, level: float = 0.95
    ) -> pd.DataFrame:
        """The probability of extinction within each `horizon` of the last census."""
        horizons = np.ravel(numbers(horizon, "horizon", "above zero"))
        labels = pd.Index(horizons, name="horizon")
        return self._risk_table(fit, labels, level)

    def plot(self, fit: Any, horizon: float = 100) -> "Figure":
        """The series, and the probability of extinction up to `horizon`."""
        shares = np.linspace(0.2, 1, 16) ** 2
        risk = self.predict(fit, number(horizon, "horizon", "above zero") * shares)
        return figures.series_figure(self.info.details, np.asarray(self.sizes), fit.params, risk)

    def discrepancies(self, params: Params) -> dict[str, Array]:
        logs = jnp.log(self.sizes)
        return super().discrepancies(params) | {
            "smallest size": self.sizes.min(),
            "sd of log size": logs.std(),
            "largest fall": -jnp.diff(logs).min(),
        }

    def _risk_table(self, fit: Any, horizons: pd.Index, level: float) -> pd.DataFrame:
        values = horizons.to_numpy()
        return fit.delta(_risks, values, constraint="unit", labels=horizons, level=level)


class Diffusion(Censuses):
    """The stochastic logistic model. Gaps and rates are in generations."""

    generation_time: Scalar

    def parameters(self) -> dict[str, Parameter]:
        sizes, gap = np.asarray(self.sizes), np.median(self.gaps)
        K = float(np.nan_to_num(sizes.mean(), nan=1))
        y = np.nan_to_num(sizes / K - 1)
        spread = max(float(y.var()), 1e-12)
        r = -np.log(np.clip((y[1:] * y[:-1]).mean() / spread, 0.1, 0.95)) / gap
        starts = {"r": r, "K": K, "variance": max(2 * r * spread - 1 / K, r * spread / 2)}
        return {name: Parameter(start, "positive") for name, start in starts.items()}

    def pointwise(self, params: Params) -> Float[Array, " times"]:
        return likelihood.linearised(params, self.sizes, self.gaps)

    def default_priors(self) -> dict[str, Any]:
        from numpyro.distributions import LogNormal

        medians = {"r": 0.3, "K": float(np.mean(self.sizes)), "variance": 0.05}
        return {name: LogNormal(np.log(median), 2.0) for name, median in medians.items()}

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        """A series of the full model, not the linearised one, given that it survives."""

        def again(state: tuple[Array, Array]) -> tuple[Array, Array]:
            return state[0] + 1, censuses(params, self.gaps, jax.random.fold_in(key, state[0]))

        _, sizes = jax.lax.while_loop(
            lambda state: (state[1][-1] == 0) & (state[0] < _TRIES),
            again,
            (jnp.zeros((), int), jnp.zeros(self.sizes.shape)),
        )
        return self.replace(sizes=jnp.where(sizes[-1] > 0, sizes, jnp.nan))

    def shortcut(self) -> Shortcut:
        """What `correct_bias` uses in place of the general optimiser."""
        return Shortcut.of(np.asarray(self.gaps))

    def derived(self, params: Params) -> dict[str, Array]:
        r, K = params["r"], params["K"]
        generations = passage.log_mean_time(_dynamics(params), jnp.asarray(K), settled=True)
        rate = r + params["variance"] / 2
        return {
            "log_mean_time": generations + jnp.log(self.generation_time),
            "r_ito": rate,
            "K_ito": K * rate / r,
        }

    def quantities(self) -> dict[str, Quantity]:
        positive = Quantity("positive", scored=False)
        return {"log_mean_time": Quantity(), "r_ito": positive, "K_ito": positive}

    def risk(self, params: Params, horizon: Scalar) -> Scalar:
        generations = horizon / self.generation_time
        return passage.probability_within(_dynamics(params), self.sizes[-1], generations)

    def _risk_table(self, fit: Any, horizons: pd.Index, level: float) -> pd.DataFrame:
        if isinstance(fit, Fit):
            return super()._risk_table(fit, horizons, level)
        # Each probability takes milliseconds, which is too long for every draw of a posterior.
        quantile(level)
        flat = {name: np.ravel(draws) for name, draws in fit.samples.items()}
        stride = -(-len(flat["r"]) // _DRAWS)
        thinned = {name: draws[::stride] for name, draws in flat.items()}
        risks = np.asarray(_risks_by_draw(self.bare(), thinned, horizons.to_numpy()))
        ends = np.quantile(risks, [(1 - level) / 2, (1 + level) / 2], axis=0)
        return pd.DataFrame(np.array([risks.mean(0), risks.std(0), *ends]).T, horizons, COLUMNS)

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        if params["r"] * np.min(self.gaps) > 5:
            return [
                "Successive sizes are not positively correlated, so r cannot be estimated: the "
                "series is too short, counted too seldom, or mostly counting error. "
                "Fix r at a value from the life history, as in fixed={'r': 0.3}."
            ]
        if "variance" in flat:
            return [
                "The sizes vary no more than births and deaths alone would make them. Check that "
                "they are individuals, and check generation_time."
            ]
        return []


class DensityIndependent(Censuses):
    """The log size is a Brownian motion with drift. Gaps and rates are in years."""

    threshold: Scalar

    def parameters(self) -> dict[str, Parameter]:
        changes, gaps = np.diff(np.log(np.asarray(self.sizes))), np.asarray(self.gaps)
        r = changes.sum() / gaps.sum()
        variance = max(float(np.mean((changes - r * gaps) ** 2 / gaps)), 1e-12)
        unit = np.array([[np.sqrt(gaps.mean() / variance)]])
        return {"r": Parameter(r, factor=unit), "variance": Parameter(variance, "positive")}

    def pointwise(self, params: Params) -> Float[Array, " gaps"]:
        return likelihood.drifting(params, self.sizes, self.gaps)

    def default_priors(self) -> dict[str, Any]:
        from numpyro.distributions import LogNormal, Normal

        return {"r": Normal(0.0, 1.0), "variance": LogNormal(np.log(0.05), 2.0)}

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        noise = jnp.sqrt(params["variance"] * self.gaps) * jax.random.normal(key, self.gaps.shape)
        logs = jnp.append(0.0, jnp.cumsum(params["r"] * self.gaps + noise))
        return self.replace(sizes=self.sizes[0] * jnp.exp(logs))

    def derived(self, params: Params) -> dict[str, Array]:
        r, variance, distance = params["r"], params["variance"], self._distance()
        return {
            "growth_factor": jnp.exp(r + variance / 2),
            "eventual_probability": jnp.exp(-2 * jnp.maximum(r, 0) * distance / variance),
            "mean_time": distance / jnp.abs(r),
        }

    def quantities(self) -> dict[str, Quantity]:
        return {
            "growth_factor": Quantity("positive"),
            "eventual_probability": Quantity("unit", scored=False),
            "mean_time": Quantity("positive", scored=False),
        }

    def risk(self, params: Params, horizon: Scalar) -> Scalar:
        return likelihood.drifting_probability(params, self._distance(), horizon)

    def _risk_table(self, fit: Any, horizons: pd.Index, level: float) -> pd.DataFrame:
        """The probit is nearly linear in r. Limits on the logit would fall as the horizon grows."""
        from scipy.special import ndtr, ndtri

        table = super()._risk_table(fit, horizons, level)
        if not isinstance(fit, Fit):
            return table
        z = ndtri(table["estimate"].where(table["estimate"].between(1e-300, 1, "neither")))
        reach = quantile(level) * table["se"] * np.sqrt(2 * np.pi) * np.exp(z**2 / 2)
        limits = {"lower": ndtr(z - reach), "upper": ndtr(z + reach)}
        return table.assign(**{end: limits[end].fillna(table[end]) for end in limits})

    def _distance(self) -> Scalar:
        # A simulated series may end below the threshold, and is then already lost.
        return jnp.maximum(jnp.log(self.sizes[-1] / self.threshold), 0)


def _dynamics(params: Params) -> Dynamics:
    return Dynamics(params["r"], params["r"] / params["K"], params["variance"])


def _risks(model: Censuses, params: Params, horizons: Array) -> Array:
    return jax.lax.map(lambda horizon: model.risk(params, horizon), horizons)


@tiered
def _risks_by_draw(model: Censuses, draws: Params, horizons: Array) -> Array:
    return jax.lax.map(lambda params: _risks(model, params, horizons), draws)
