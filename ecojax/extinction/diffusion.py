"""The stochastic logistic model, fitted to a series of censuses."""

from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import Info, Parameter, Params, Quantity, Scalar, positive
from ecojax.core.intervals import COLUMNS, quantile
from ecojax.core.tiers import tiered
from ecojax.extinction.shared import passage
from ecojax.extinction.shared.censuses import TRIES, Censuses, normal
from ecojax.extinction.shared.dynamics import Dynamics, Shape
from ecojax.extinction.shared.reports import delta_table, risk_table
from ecojax.extinction.shared.series import read_series
from ecojax.extinction.shared.steps import censuses
from ecojax.inference import Fit, Fitted, constructor
from ecojax.numerics.roots import bisect
from ecojax.tables import TableSource, read_table

_DRAWS = 200
_HALVINGS = 26
_SLOWEST = 1e-5  # r times the length of the series
_FASTEST = 12.0  # r times the shortest gap: beyond it, r is infinite for all that the data show
_BIASED = (
    "Uncorrected estimates of r are too high, most of all from short series. "
    "Report those of ej.correct_bias or extinction.corrected_fit."
)


class Diffusion(Censuses):
    """The stochastic logistic model. Gaps and rates are in generations."""

    generation_time: Scalar
    theta: Scalar | None = None

    def pull(self, r: Scalar | float) -> Scalar | float:
        """The rate of return to K, which is all that small fluctuations show of r and theta."""
        return r if self.theta is None else r * self.theta

    def dynamics(self, params: Params) -> Dynamics:
        r, K = params["r"], params["K"]
        shape = None if self.theta is None else Shape(self.theta, K)
        return Dynamics(r, r / K, params["variance"], shape=shape)

    def parameters(self) -> dict[str, Parameter]:
        sizes, gap = np.asarray(self.sizes), np.median(self.gaps)
        K = float(np.nan_to_num(sizes.mean(), nan=1))
        y = np.nan_to_num(sizes / K - 1)
        spread = max(float(y.var()), 1e-12)
        r = -np.log(np.clip((y[1:] * y[:-1]).mean() / spread, 0.1, 0.95)) / gap
        variance = max(2 * r * spread - 1 / K, r * spread / 2)
        starts = {"r": r / self.pull(1), "K": K, "variance": variance}
        return {name: Parameter(start, "positive") for name, start in starts.items()}

    def pointwise(self, params: Params) -> Float[Array, " times"]:
        """Each size given the last, under the Ornstein-Uhlenbeck process near K."""
        r, K = self.pull(params["r"]), params["K"]
        stationary = (params["variance"] * K**2 + K) / (2 * r)
        memory = jnp.exp(-r * self.gaps)
        mean = K + jnp.append(0.0, memory * (self.sizes[:-1] - K))
        return normal(
            self.sizes, mean, stationary * jnp.append(1.0, -jnp.expm1(-2 * r * self.gaps))
        )

    def default_priors(self) -> dict[str, object]:
        from numpyro.distributions import LogNormal

        medians = {"r": 0.3, "K": float(np.mean(self.sizes)), "variance": 0.05}
        return {name: LogNormal(np.log(median), 2.0) for name, median in medians.items()}

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        """A series of the full model, not the linearised one, given that it survives."""

        def again(state: tuple[Array, Array]) -> tuple[Array, Array]:
            own = jax.random.fold_in(key, state[0])
            return state[0] + 1, censuses(params, self.gaps, own, self.theta)

        _, sizes = jax.lax.while_loop(
            lambda state: (state[1][-1] == 0) & (state[0] < TRIES),
            again,
            (jnp.zeros((), int), jnp.zeros(self.sizes.shape)),
        )
        return self.replace(sizes=jnp.where(sizes[-1] > 0, sizes, jnp.nan))

    def shortcut(self) -> "Shortcut":
        """What `correct_bias` uses in place of the general optimiser."""
        return Shortcut.of(np.asarray(self.gaps), self.theta)

    def derived(self, params: Params) -> dict[str, Array]:
        r, K, dynamics = params["r"], params["K"], self.dynamics(params)
        generations = passage.log_mean_time(dynamics, jnp.asarray(K), settled=self.theta is None)
        rate = r + params["variance"] / 2
        return {
            "log_mean_time": generations + jnp.log(self.generation_time),
            "r_ito": rate,
            "K_ito": dynamics.shape.size(K * rate / r) if dynamics.shape else K * rate / r,
        }

    def quantities(self) -> dict[str, Quantity]:
        positive = Quantity("positive", scored=False)
        return {"log_mean_time": Quantity(), "r_ito": positive, "K_ito": positive}

    def risk(self, params: Params, horizon: Scalar) -> Scalar:
        generations = horizon / self.generation_time
        return passage.probability_within(self.dynamics(params), self.sizes[-1], generations)

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        if self.pull(float(params["r"])) * np.min(self.gaps) > 5:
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


@constructor("extinction.diffusion")
def diffusion(
    data: TableSource,
    *,
    year: str = "year",
    count: str = "count",
    catch: str | None = None,
    effort: str | None = None,
    scale: float | None = None,
    generation_time: float = 1,
    planned: bool = False,
    theta: float | None = None,
) -> Diffusion:
    """The stochastic logistic model of a fluctuating population, for its risk of extinction.

    It estimates the Stratonovich r, K and environmental variance, per generation.

    Args:
        data: A row for each census, with its year and either a count or a catch and an effort.
        year: The column of times: years, which may be fractional and have gaps, or dates.
        count: The column of population sizes.
        catch: The column of catches, to use catch per effort in place of counts.
        effort: The column of efforts. With no counts, `catch` and `effort` are found by name.
        scale: Individuals per unit of the count, or of catch per effort, which requires it.
        generation_time: The length of a generation, in the unit of `year`.
        planned: There are no counts yet, and the model is for simulation.
        theta: A known exponent of theta-logistic growth, as in `mean_time`. The default is 1.
    """
    generation = positive(generation_time, "generation_time")
    table = read_table(data)
    series = read_series(table, year, count, catch, effort, scale, planned=planned, least=5)
    exponent = None if theta is None else np.asarray(positive(theta, "theta"))
    kind = "logistic model" if theta is None else f"theta-logistic model (theta = {theta:g})"
    title = f"Stochastic {kind}: {series.describe()}"
    notes = [*series.notes, _BIASED]
    if generation != 1:
        notes.append(
            f"r and variance are per generation of {generation:g}; "
            f"the mean time is in the unit of '{series.year}'."
        )
    size = len(series.sizes)
    return Diffusion(
        series.sizes,  # type: ignore[arg-type]
        np.diff(series.times) / generation,  # type: ignore[arg-type]
        np.asarray(generation),  # type: ignore[arg-type]
        exponent,  # type: ignore[arg-type]
        info=Info(title, tuple(notes), size, size, series),
    )


@risk_table.register(Diffusion)
def _risk_table(
    model: Diffusion, fit: Fitted[Diffusion], horizons: pd.Index, level: float
) -> pd.DataFrame:
    if isinstance(fit, Fit):
        return delta_table(fit, horizons, level)
    # Each probability takes milliseconds, which is too long for every draw of a posterior.
    quantile(level)
    flat = {name: np.ravel(draws) for name, draws in fit.samples.items()}
    stride = -(-len(flat["r"]) // _DRAWS)
    thinned = {name: draws[::stride] for name, draws in flat.items()}
    risks = np.asarray(_risks_by_draw(model.bare(), thinned, horizons.to_numpy()))
    ends = np.quantile(risks, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return pd.DataFrame(np.array([risks.mean(0), risks.std(0), *ends]).T, horizons, COLUMNS)


@tiered
def _risks_by_draw(model: Censuses, draws: Params, horizons: Array) -> Array:
    return jax.lax.map(lambda params: model.risks(params, horizons), draws)


class Shortcut(eqx.Module):
    """The maximum of the approximate likelihood from a few sums, for the bias correction's refits.

    Given r, the best K and stationary variance have closed forms, so one bisection finds all three.
    The gaps between censuses are sorted into classes of equal length.
    """

    gaps: Float[Array, " gaps"]
    lengths: Float[Array, " classes"]
    classes: Int[Array, " gaps"]
    theta: Scalar | None

    tested: ClassVar[str] = "K"

    @classmethod
    def of(cls, gaps: Float[np.ndarray, " gaps"], theta: Scalar | None = None) -> Self:
        rounded = np.round(np.log(gaps), 9)
        _, first, classes = np.unique(rounded, return_index=True, return_inverse=True)
        return cls(gaps, gaps[first], classes, theta)  # type: ignore[arg-type]

    def simulate(self, params: Params, key: PRNGKeyArray) -> Float[Array, " times"]:
        """One series, which is NaN if the population died out."""
        sizes = censuses(params, self.gaps, key, self.theta)
        return jnp.where(sizes[-1] > 0, sizes, jnp.nan)

    def estimate(self, sizes: Float[Array, " times"]) -> Params:
        """Where r is infinite, so is the variance."""
        centre = sizes.mean()
        r, _, level, spread = self._maximum(sizes / centre - 1, levelled=False)
        r, K = jnp.where(r * self.gaps.min() > 0.999 * _FASTEST, jnp.inf, r), centre * (1 + level)
        variance = jnp.maximum(2 * r * spread / (1 + level) ** 2 - 1 / K, 0)
        return {"r": self._growth(r), "K": K, "variance": variance}

    def test(self, params: Params, sizes: Float[Array, " times"]) -> tuple[Scalar, Params]:
        """The signed root of the likelihood ratio against this K, and `params` with its best r.

        A series far from K must return slowly. Testing the estimate of K at the corrected r
        ignores that, and its 95% intervals cover as little as 84% of the time.
        """
        y = sizes / params["K"] - 1
        _, least, level, _ = self._maximum(y, levelled=False)
        r, deviance, _, _ = self._maximum(y, levelled=True)
        root = jnp.sign(level) * jnp.sqrt(jnp.maximum(deviance - least, 0))
        return root, params | {"r": self._growth(r)}

    def _growth(self, pull: Scalar) -> Scalar:
        return pull if self.theta is None else pull / self.theta

    def _maximum(self, y: Float[Array, " times"], *, levelled: bool) -> tuple[Scalar, ...]:
        """The pull, deviance, level (held at 0 if `levelled`) and stationary variance."""
        before, change = y[:-1], jnp.diff(y)
        terms = jnp.ones_like(before), before, change, before**2, before * change, change**2
        n, b, c, bb, bc, cc = (self._by_class(term) for term in terms)

        def profile(log_r: Scalar) -> tuple[Scalar, tuple[Scalar, Scalar]]:
            pull = -jnp.expm1(-jnp.exp(log_r) * self.lengths)
            share = pull * (2 - pull)
            weight = 1 + (n * pull**2 / share).sum()
            total = 0 if levelled else y[0] + (pull * (c + pull * b) / share).sum()
            squares = y[0] ** 2 + ((cc + 2 * pull * bc + pull**2 * bb) / share).sum()
            spread = (squares - total**2 / weight) / len(y)
            deviance = len(y) * jnp.log(spread) + (n * jnp.log(share)).sum()
            return deviance, (total / weight, spread)

        def falling(log_r: Scalar) -> Scalar:
            return ~(jax.jvp(profile, [log_r], [jnp.ones(())], has_aux=True)[1] > 0)

        low, high = jnp.log(_SLOWEST / self.gaps.sum()), jnp.log(_FASTEST / self.gaps.min())
        low, high = bisect(falling, low, high, _HALVINGS)
        log_r = (low + high) / 2
        deviance, (level, spread) = profile(log_r)
        return jnp.exp(log_r), deviance, level, spread

    def _by_class(self, term: Float[Array, " gaps"]) -> Float[Array, " classes"]:
        if len(self.lengths) > 8:
            return jax.ops.segment_sum(term, self.classes, len(self.lengths))
        return jnp.where(self.classes == np.arange(len(self.lengths))[:, None], term, 0).sum(1)
