"""Paired trials of foods, as the engine sees them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, PRNGKeyArray

from ecojax.core import Flaw, Model, Parameter, Params, Quantity, Scalar, Standardised, Status
from ecojax.diet.preference import likelihood
from ecojax.diet.preference.likelihood import Rows
from ecojax.inference import Fit

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_LEAST_PRECISION = 0.05  # of a simulated share, which is then nearly always 0 or 1


@dataclass(frozen=True, eq=False)
class Details:
    foods: tuple[str, ...]
    reference: int  # the food whose log rating is zero
    pairs: Int[np.ndarray, "2 rows"]
    totals: Float[np.ndarray, " rows"]  # of both foods' amounts or wins


class Preference(Model[Details]):
    """A row is a trial or a total of trials. For wins, it is all the trials of a pair."""

    share: Rows  # of the first food
    trials: Rows
    design: Float[Array, "rows ratings"]
    basis: Float[Array, "foods ratings"]
    binomial: bool = eqx.field(static=True)
    firth: bool = eqx.field(static=True)

    observed = ("share",)

    def parameters(self) -> dict[str, Parameter]:
        details = self.info.details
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

    def default_priors(self) -> dict[str, "Distribution | Standardised"]:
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

    def statistics(self, fit: Fit) -> dict[str, float]:
        table = preference_tests(self, fit)[["statistic", "df", "p"]].dropna()
        return {f"{test}_{name}": value for (test, name), value in table.stack().items()}

    def to_frame(self) -> pd.DataFrame:
        details = self.info.details
        first, second = np.array(details.foods, dtype=object)[details.pairs]
        gained = np.asarray(self.share) * details.totals
        frame = pd.DataFrame({"food1": first, "food2": second})
        if self.binomial:
            wins = np.round(2 * gained) / 2
            return frame.assign(wins1=wins, wins2=details.totals - wins)
        trials = np.asarray(self.trials).astype(int)
        return frame.assign(amount1=gained, amount2=details.totals - gained, trials=trials)

    def log_ratings(self, params: Params) -> Float[Array, " foods"]:
        return self.basis @ params["log_rating"]

    def expected(self, params: Params) -> Rows:
        return jax.nn.sigmoid(self.design @ params["log_rating"])


def preference_tests(model: Preference, fit: Fit) -> pd.DataFrame:
    """The rows `lack_of_fit` and `equal_preference`, with NaN where the data allow no test.

    Three nested models are compared: a free share for each pair, the ratings, and all shares 1/2.
    """
    from scipy.special import chdtrc, expit, fdtrc, rel_entr

    tests = pd.Index(["lack_of_fit", "equal_preference"], name="test")
    table = pd.DataFrame(np.nan, tests, ["statistic", "df", "p", "F", "p_F"])
    if not fit.status.at_optimum:
        return table
    share, trials, params = np.asarray(model.share), np.asarray(model.trials), fit.params
    pairs, notes = model.info.details.pairs, fit.summary()["note"]
    turned = pairs[0] > pairs[1]
    pair = np.unique(np.sort(pairs, axis=0), axis=1, return_inverse=True)[1].ravel()
    free = np.bincount(pair, trials * np.where(turned, 1 - share, share)) / np.bincount(
        pair, trials
    )
    saturated = np.where(turned, 1 - free[pair], free[pair])
    fitted = expit(np.asarray(model.design) @ params["log_rating"])
    means = np.array([saturated, fitted, np.full(len(share), 0.5)])

    if model.binomial:
        misfit = 2 * (rel_entr(share, means) + rel_entr(1 - share, 1 - means)) @ trials
    else:
        misfit = (share - means) ** 2 @ trials
    ratings = int((notes.drop("sigma", errors="ignore") != "fixed").sum())
    sizes = np.array([len(free), ratings, 0])
    freedom, gain = -np.diff(sizes), np.maximum(np.diff(misfit), 0)
    if model.binomial:
        table["statistic"] = gain
    elif notes["sigma"] == "fixed":
        table["statistic"] = gain / params["sigma"] ** 2
    else:
        left = len(share) - sizes[:2]
        error = np.where((left > 0) & (misfit[:2] > 1e-20), misfit[:2], np.nan)
        table["statistic"] = len(share) * np.log1p(gain / error)
        table["F"] = gain / np.maximum(freedom, 1) / error * left
        table["p_F"] = fdtrc(freedom, left, table["F"])
    table["df"], table["p"] = freedom, chdtrc(freedom, table["statistic"])
    # Equal ratings are no special case of a model in which some are fixed.
    testable = (freedom > 0) & np.array([True, ratings == params["log_rating"].size])
    return table.where(pd.Series(testable, table.index), axis=0)
