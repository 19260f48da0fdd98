"""Length at age, as the engine sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import Model, Parameter, Params, Quantity, Scalar
from ecojax.core.parameter import Standardised
from ecojax.fisheries.growth.curve import von_bertalanffy
from ecojax.predictors import Predictor, PredictorSpec, effect_pairs
from ecojax.tables import Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SYMBOLS = {"asymptote": "Linf", "rate": "K", "origin": "t0"}
_START_RATES = np.geomspace(0.1, 20, 40)  # times the range of ages


@dataclass(frozen=True, eq=False)
class Details:
    table: Table  # the rows in use
    specs: Mapping[str, PredictorSpec]
    age: str
    length: str


def curve_parameters(predictors: Mapping[str, Predictor], params: Params) -> dict[str, Array]:
    """Linf and K are log-linear in their covariates, and t0 is linear."""
    linear = {name: predictor(params) for name, predictor in predictors.items()}
    return {name: value if name == "origin" else jnp.exp(value) for name, value in linear.items()}


class Growth(Model):
    """Von Bertalanffy growth. Make one with `growth`. `constant` lists what has no covariates."""

    age: Float[Array, " fish"]
    length: Float[Array, " fish"]
    predictors: dict[str, Predictor]
    lognormal: bool = eqx.field(static=True)
    constant: tuple[str, ...] = eqx.field(static=True)

    observed = ("length",)

    def expected(self, params: Params) -> Float[Array, " fish"]:
        """The mean length, or with log-normal error the median."""
        return von_bertalanffy(self.age, **curve_parameters(self.predictors, params))

    def pointwise(self, params: Params) -> Float[Array, " fish"]:
        expected = self.expected(params)
        if not self.lognormal:
            return norm.logpdf(self.length, expected, params["sigma"])
        # The density is of the length itself, so that AIC can choose between the errors.
        logs = jnp.log(self.length)
        density = norm.logpdf(logs, jnp.log(jnp.where(expected > 0, expected, 1)), params["sigma"])
        return jnp.where(expected > 0, density - logs, -jnp.inf)

    def log_density(self, params: Params) -> Scalar:
        effects = (predictor.log_density(params) for predictor in self.predictors.values())
        return sum(effects, self.pointwise(params).sum())

    def parameters(self) -> dict[str, Parameter]:
        age, length, specs = np.asarray(self.age), np.asarray(self.length), self.info.details.specs
        asymptote, rate, origin = _rough_curve(age, length, positive=self.lognormal)
        expected = -asymptote * np.expm1(-rate * (age - origin))
        misses = np.log(length / expected) if self.lognormal else length - expected
        return {
            **specs["asymptote"].parameters(np.log(asymptote), 0.2),
            **specs["rate"].parameters(np.log(rate), 0.4),
            **specs["origin"].parameters(origin, np.ptp(age) / 20),
            "sigma": Parameter(max(np.sqrt(np.mean(misses**2)), 1e-6), "positive"),
        }

    def default_priors(self) -> dict[str, Any]:
        from numpyro.distributions import LogNormal

        parameters = self.parameters()
        blocks = {name: Standardised(25.0) for name in SYMBOLS if name in parameters}
        return blocks | {"sigma": LogNormal(np.log(parameters["sigma"].start), 3.0)}

    def derived(self, params: Params) -> dict[str, Array]:
        typical = {name: self.predictors[name].without_effects() for name in self.constant}
        values = curve_parameters(typical, params)
        found = {k: v for p in self.predictors.values() for k, v in p.derived(params).items()}
        return {SYMBOLS[name]: value.ravel()[0] for name, value in values.items()} | found

    def quantities(self) -> dict[str, Quantity]:
        specs = self.info.details.specs.values()
        own = {"Linf": Quantity("positive"), "K": Quantity("positive"), "t0": Quantity()}
        return own | {key: quantity for spec in specs for key, quantity in spec.quantities.items()}

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        for index, name in enumerate(SYMBOLS, 1):
            params = self.predictors[name].redraw(params, jax.random.fold_in(key, index))
        errors = params["sigma"] * jax.random.normal(jax.random.fold_in(key, 0), self.age.shape)
        expected = self.expected(params)
        drawn = expected * jnp.exp(errors) if self.lognormal else expected + errors
        return self.replace(length=drawn), params

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        return self.simulate_joint(params, key)[0]

    def resample(self, key: PRNGKeyArray) -> Self:
        if any(predictor.terms for predictor in self.predictors.values()):
            raise self._lacks("independent fish to resample", "Use method='parametric'.")
        picks = jax.random.randint(key, self.age.shape, 0, len(self.age))

        def picked(cells: Array) -> Array:
            return cells if cells.shape[-1] == 1 else jnp.asarray(cells)[..., picks]

        predictors = {name: one.map_cells(picked) for name, one in self.predictors.items()}
        return self.replace(age=picked(self.age), length=picked(self.length), predictors=predictors)

    def sparsity(self) -> tuple[np.ndarray, np.ndarray]:
        return effect_pairs(self.parameters(), [list(self.predictors.values())])

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        found = [text for spec in self.info.details.specs.values() for text in spec.advice(flat)]
        if "rate" in params and (not flat or any(name.startswith("rate:") for name in flat)):
            found.append(
                "Linf and K can be told apart only if growth slows within the ages sampled. Add "
                "older and younger fish, or fix 'asymptote:Intercept' at the log of Linf."
            )
        return found

    def to_frame(self) -> "pd.DataFrame":
        details: Details = self.info.details
        return details.table.assign({details.length: np.asarray(self.length)}).unchecked_frame()

    def predict(self, fit: Any, *arguments: Any, **options: Any) -> "pd.DataFrame":
        from ecojax.fisheries.growth.reports import predict

        return predict(fit, *arguments, **options)

    def plot(self, fit: Any) -> "Figure":
        from ecojax.fisheries.growth.reports import plot

        return plot(fit)


def _rough_curve(age: np.ndarray, length: np.ndarray, positive: bool) -> tuple[float, float, float]:
    """Given K the curve is linear in exp(-K age), so least squares can scan K."""
    span, youngest = np.ptp(age), age.min()
    best, least = (1.1 * length.max(), 2 / span, youngest - span / 10), np.inf
    for rate in _START_RATES / span:
        decay = np.exp(-rate * (age - youngest))
        slope = np.cov(decay, length, ddof=0)[0, 1] / decay.var()
        asymptote, squares = length.mean() - slope * decay.mean(), -(slope**2) * decay.var()
        if slope < 0 < asymptote and squares < least:
            origin = youngest + np.log(-slope / asymptote) / rate
            best, least = (asymptote, rate, origin), squares
    return best[0], best[1], min(best[2], youngest - span / 100) if positive else best[2]
