"""Overdispersion, and how many degrees of freedom a fit has spent."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Params, Scalar, Status, checked_seed, one_of, whole_number
from ecojax.core.figures import Figure
from ecojax.core.intervals import quantile
from ecojax.core.verbs import GOODNESS_OF_FIT
from ecojax.inference import Fit, Result
from ecojax.regression.glm import figures
from ecojax.regression.glm.model import Regression
from ecojax.regression.glm.reports import regression_model
from ecojax.regression.glm.residuals import fitted_rows
from ecojax.regression.shared.families import FAMILIES, Binomial, Rows
from ecojax.studies import bootstrap


@dataclass(frozen=True, eq=False)
class DispersionTest(Result):
    """`table` has one row, which is what `overdispersion` returns for `fit`."""

    table: pd.DataFrame
    fit: Fit[Regression]

    @property
    def c_hat(self) -> float:
        return float(self.table["estimate"].iloc[0])

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"overdispersion": self.table}

    def plot(self) -> Figure:
        """The residuals."""
        return figures.plot(self.fit)


@GOODNESS_OF_FIT.register(Regression)
def goodness_of_fit(
    fit: Fit[Regression],
    *,
    method: Literal["residuals", "parametric"] = "residuals",
    replicates: int = 2000,
    seed: int = 0,
    level: float = 0.95,
) -> DispersionTest:
    """The test of `regression.overdispersion`: whether Pearson's c-hat exceeds 1.

    Args:
        fit: A regression fit, usually Poisson or binomial.
        method: "residuals" resamples the Pearson residuals. "parametric" simulates and refits;
            prefer it for random effects or very small means.
        replicates: The size of the bootstrap.
        seed: Seeds it.
        level: The coverage of the interval.
    """
    found = overdispersion(fit, method=method, replicates=replicates, seed=seed, level=level)
    table = found.to_frame("c_hat").T.astype({"replicates": int})
    own = FAMILIES[fit.model.family].parameters(1, 1)
    notes = ("This family estimates its own dispersion, so the test has little power.",)
    title = "Overdispersion: Pearson's c-hat, and a bootstrap test of whether it exceeds 1"
    return DispersionTest(table, fit, title=title, notes=notes if own else ())


def overdispersion(
    fit: Fit,
    *,
    method: Literal["residuals", "parametric"] = "residuals",
    replicates: int = 2000,
    seed: int = 0,
    level: float = 0.95,
) -> pd.Series:
    """Pearson's c-hat, with a bootstrap test of whether it exceeds 1.

    Args:
        fit: A regression fit, usually Poisson or binomial.
        method: "residuals" resamples the Pearson residuals, and p is the share of replicates with
            c-hat below 1. "parametric" simulates and refits, and p is the share with a chi-square
            as large as that observed. Prefer it for random effects or very small means.
        replicates: The size of the bootstrap.
        seed: Seeds it.
        level: The coverage of the interval, which comes from the residuals in either case.

    Returns:
        The `estimate`, `lower`, `upper`, `p`, the residual `df`, and the `replicates` behind p.
    """
    model = regression_model(fit, "overdispersion")
    one_of(method, "method", ("residuals", "parametric"))
    replicates, _ = whole_number(replicates, "replicates"), quantile(level)
    if FAMILIES[model.family] is Binomial and (model.trials is None or model.trials.max() == 1):
        raise EcojaxError(
            "Responses of 0 and 1 cannot show overdispersion. Group them into counts."
        )
    if not fit.status.at_optimum:
        raise EcojaxError(f"The fit reached no optimum. {fit.message}")
    used = ~np.isnan(model.y)
    weight, found = np.asarray(model.weight)[used], fitted_rows(model, fit.params)
    squares, spent = found["pearson"][used] ** 2, float(fit.n_parameters)
    if any(predictor.terms for predictor in model.predictors.values()):
        # Shrunken effects cost less than one each. The leverages add up to what they do cost.
        errors = fit.delta(_means)["se"].to_numpy()[used]
        spent = np.nansum(weight * errors**2 / found["variance"][used])
    freedom = weight.sum() - spent
    if freedom < 1:
        raise EcojaxError("The fit leaves no degrees of freedom. Use fewer terms.")

    generator, count = np.random.default_rng(checked_seed(seed)), round(weight.sum())
    shares = weight / weight.sum()
    draws = np.array([generator.multinomial(count, shares) @ squares for _ in range(replicates)])
    extreme = draws < freedom
    if method == "parametric":
        extreme = _simulated_chi_squares(fit, model, replicates, seed) >= weight @ squares
    lower, upper = np.quantile(draws / freedom, [(1 - level) / 2, (1 + level) / 2])
    found = {"estimate": weight @ squares / freedom, "lower": lower, "upper": upper}
    p = (1 + extreme.sum()) / (1 + len(extreme))
    return pd.Series(found | {"p": p, "df": freedom, "replicates": len(extreme)})


def effective_df(fit: Fit) -> pd.Series:
    """The effective degrees of freedom of each smooth: 1 for a straight line, 2 for a plane.

    One that is close to its k - 1 calls for a larger k.
    """
    specs = regression_model(fit, "effective_df").info.details.specs
    smooths = [(n, *entry) for n, spec in specs.items() for entry in spec.smooths.items()]
    if not smooths:
        raise EcojaxError("This model has no smooth. Add one to its formula, as in s(depth).")
    # With the coefficients held, the effects' errors are those given the smoothness.
    errors = fit.refit(fit.model, fixed=fit.coef, reml=False).random["se"]
    found = {}
    for predictor, name, term in smooths:
        own = errors[errors.index.str.startswith(f"{predictor}:effect({name})[")]
        bends = (1 - (own / fit.coef[f"{predictor}:sd({name})"]) ** 2).sum()
        found[f"{predictor}:{name}"] = bends + (0 if term.cyclic else len(term.arguments))
    return pd.Series(found, name="effective_df")


def with_likelihood(model: Regression) -> Regression:
    """The Poisson or binomial model behind a quasi-likelihood."""
    return model.replace(family=model.family.removeprefix("quasi"))


def _simulated_chi_squares(fit: Fit, model: Regression, replicates: int, seed: int) -> np.ndarray:
    null = fit.refit(with_likelihood(model)) if model.quasi else fit
    drawn = bootstrap(null, replicates=replicates, seed=seed, statistic=_chi_square)
    fitted = [Status(status).at_optimum for status in drawn.table["status"]]
    return drawn.statistics["statistic"].to_numpy()[fitted]


def _chi_square(model: Regression, params: Params) -> Scalar:
    return model.summary["weight"] @ model.pearson(params) ** 2


def _means(model: Regression, params: Params) -> Rows:
    return model.response(params).mean
