"""Paired trials of foods, as the engine sees them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import (
    EcojaxError,
    Flaw,
    Model,
    Parameter,
    Params,
    Quantity,
    Scalar,
    Standardised,
    Status,
)
from ecojax.diet.preference import likelihood
from ecojax.diet.preference.likelihood import Rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEAST_PRECISION = 0.05  # of a simulated share, which is then nearly always 0 or 1


@dataclass(frozen=True, eq=False)
class Details:
    foods: tuple[str, ...]
    reference: int  # the food whose log rating is zero
    pairs: Int[np.ndarray, "2 rows"]
    totals: Float[np.ndarray, " rows"]  # of both foods' amounts or wins


class Preference(Model):
    """A row is a trial or a total of trials. For wins, it is all the trials of a pair."""

    share: Rows  # of the first food
    trials: Rows
    design: Float[Array, "rows ratings"]
    basis: Float[Array, "foods ratings"]
    binomial: bool = eqx.field(static=True)
    firth: bool = eqx.field(static=True)

    observed = ("share",)

    def parameters(self) -> dict[str, Parameter]:
        details: Details = self.info.details
        share, trials, design = map(np.asarray, (self.share, self.trials, self.design))
        tempered, weights = 0.05 + 0.9 * share, np.sqrt(trials)
        logits = np.log(tempered / (1 - tempered))
        start = np.linalg.lstsq(design * weights[:, None], logits * weights)[0]
        labels = [food for place, food in enumerate(details.foods) if place != details.reference]
        # This measures log ratings from their mean, so the default prior favours no food.
        factor = np.linalg.cholesky(np.eye(len(labels)) - 1 / len(details.foods)).T
        parameters = {"log_rating": Parameter(start, labels=labels, factor=factor)}
        if not self.binomial:
            residuals = weights * (share - 1 / (1 + np.exp(-design @ start)))
            parameters["sigma"] = Parameter(max(np.sqrt(np.mean(residuals**2)), 0.02), "positive")
        return parameters

    def pointwise(self, params: Params) -> Rows:
        advantage = self.design @ params["log_rating"]
        if self.binomial:
            return likelihood.binomial(self.share, self.trials, advantage)
        return likelihood.normal(self.share, self.trials, advantage, params["sigma"])

    def log_density(self, params: Params) -> Scalar:
        return self.pointwise(params).sum()

    def log_prior(self, params: Params) -> Scalar:
        if not self.firth:
            return jnp.zeros(())
        advantage = self.design @ params["log_rating"]
        return likelihood.firth_penalty(self.design, self.trials, advantage, wins=self.binomial)

    def for_sampling(self) -> Self:
        return self.replace(firth=False)

    def default_priors(self) -> dict[str, Any]:
        from numpyro import distributions

        sigma = {} if self.binomial else {"sigma": distributions.HalfNormal(0.5)}
        return {"log_rating": Standardised(2.5), **sigma}

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        """Shares come from a beta distribution with the model's mean and variance."""
        mean = self.expected(params)
        if self.binomial:
            return self.replace(share=jax.random.binomial(key, self.trials, mean) / self.trials)
        precision = self.trials * mean * (1 - mean) / params["sigma"] ** 2 - 1
        precision = jnp.maximum(precision, _LEAST_PRECISION)
        return self.replace(share=jax.random.beta(key, precision * mean, precision * (1 - mean)))

    def derived(self, params: Params) -> dict[str, Array]:
        return {"rating": jax.nn.softmax(self.log_ratings(params))}

    def quantities(self) -> dict[str, Quantity]:
        return {"rating": Quantity("unit", labels=self.info.details.foods)}

    def discrepancies(self, params: Params) -> dict[str, Array]:
        mean = self.expected(params)
        variance = mean * (1 - mean) if self.binomial else params["sigma"] ** 2
        squares = self.trials * (self.share - mean) ** 2 / variance
        return {"chi_square": squares.sum(), "largest_residual": jnp.sqrt(squares.max())}

    def flaws(self, params: Params, unaided: Mapping[str, Array]) -> Sequence[Flaw]:
        if self.binomial:
            return ()
        saturated = unaided["sigma"] & (len(self.share) <= unaided["log_rating"].sum())
        message = (
            "The ratings fit every trial exactly, which leaves nothing to measure the error. "
            "Repeat some trials, or fix sigma."
        )
        return [Flaw(saturated, message, ("sigma",), Status.NOT_IDENTIFIED)]

    def statistics(self, fit: Any) -> dict[str, float]:
        from ecojax.diet.preference.hypotheses import preference_tests

        table = preference_tests(fit)[["statistic", "df", "p"]].dropna()
        return {f"{test}_{name}": value for (test, name), value in table.stack().items()}

    def to_frame(self) -> pd.DataFrame:
        details: Details = self.info.details
        first, second = np.array(details.foods, dtype=object)[details.pairs]
        gained = np.asarray(self.share) * details.totals
        frame = pd.DataFrame({"food1": first, "food2": second})
        if self.binomial:
            wins = np.round(2 * gained) / 2
            return frame.assign(wins1=wins, wins2=details.totals - wins)
        trials = np.asarray(self.trials).astype(int)
        return frame.assign(amount1=gained, amount2=details.totals - gained, trials=trials)

    def predict(self, fit: Any, *arguments: Any, **options: Any) -> pd.DataFrame:
        from ecojax.diet.preference.reports import predict

        return predict(fit, *arguments, **options)

    def plot(self, fit: Any, *arguments: Any, **options: Any) -> "Figure":
        from ecojax.diet.preference.reports import plot

        return plot(fit, *arguments, **options)

    def log_ratings(self, params: Params) -> Float[Array, " foods"]:
        return self.basis @ params["log_rating"]

    def expected(self, params: Params) -> Rows:
        return jax.nn.sigmoid(self.design @ params["log_rating"])


def preference_model(fit: Any, kinds: Any, wanted: str) -> Preference:
    if not (isinstance(fit, kinds) and isinstance(fit.model, Preference)):
        raise EcojaxError(f"Give {wanted} of ej.diet.preference.")
    return fit.model
