"""Von Bertalanffy growth: the model, its constructor, its predictions and its figure."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.scipy.stats import norm
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from ecojax.core import EcojaxError, Info, Parameter, Params, Quantity, one_of
from ecojax.core.constraints import Constraint
from ecojax.core.figures import COLOURS, Figure, band, key_above, literal, panels
from ecojax.core.parameter import Standardised
from ecojax.core.verbs import PLOT, PREDICT
from ecojax.fisheries.shared.columns import complete_rows
from ecojax.inference import Fitted, constructor
from ecojax.predictors import (
    Predictor,
    PredictorModel,
    PredictorSpec,
    effect_pairs,
    learn_predictor,
)
from ecojax.tables import Formula, Table, TableSource, read_table
from ecojax.tables.checks import amount_column

SYMBOLS = {"asymptote": "Linf", "rate": "K", "origin": "t0"}
_START_RATES = np.geomspace(0.1, 20, 40)  # times the range of ages
_CURVE_POINTS = 60


def von_bertalanffy(
    age: ArrayLike, asymptote: ArrayLike, rate: ArrayLike, origin: ArrayLike
) -> Array:
    """Length at age: Linf (1 - exp(-K (age - t0)))."""
    return -jnp.expm1(-jnp.subtract(age, origin) * rate) * asymptote


def _curve_parameters(predictors: Mapping[str, Predictor], params: Params) -> dict[str, Array]:
    """Linf and K are log-linear in their covariates, and t0 is linear."""
    linear = {name: predictor(params) for name, predictor in predictors.items()}
    return {name: value if name == "origin" else jnp.exp(value) for name, value in linear.items()}


@dataclass(frozen=True, eq=False)
class Details:
    """What only the host needs. Compiled code never sees it."""

    table: Table  # the rows in use
    specs: Mapping[str, PredictorSpec]
    age: str  # the names of the columns
    length: str


class Growth(PredictorModel[Details]):
    """Von Bertalanffy growth. Make one with `growth`. `constant` lists what has no covariates."""

    age: Float[Array, " fish"]
    length: Float[Array, " fish"]
    predictors: dict[str, Predictor]
    lognormal: bool = eqx.field(static=True)
    constant: tuple[str, ...] = eqx.field(static=True)

    observed = ("length",)

    def predictor_specs(self) -> Mapping[str, PredictorSpec]:
        return self.info.details.specs

    def coefficient_links(self) -> dict[str, str]:
        return {"asymptote": "log", "rate": "log", "origin": "identity"}

    def expected(self, params: Params) -> Float[Array, " fish"]:
        """The mean length, or with log-normal error the median."""
        return von_bertalanffy(self.age, **_curve_parameters(self.predictors, params))

    def pointwise(self, params: Params) -> Float[Array, " fish"]:
        expected = self.expected(params)
        if not self.lognormal:
            return norm.logpdf(self.length, expected, params["sigma"])
        # The density is of the length itself, so that AIC can choose between the errors.
        logs = jnp.log(self.length)
        density = norm.logpdf(logs, jnp.log(jnp.where(expected > 0, expected, 1)), params["sigma"])
        return jnp.where(expected > 0, density - logs, -jnp.inf)

    def parameters(self) -> dict[str, Parameter]:
        age, length = np.asarray(self.age), np.asarray(self.length)
        asymptote, rate, origin = _rough_curve(age, length, positive=self.lognormal)
        expected = -asymptote * np.expm1(-rate * (age - origin))
        misses = np.log(length / expected) if self.lognormal else length - expected
        levels = {"asymptote": np.log(asymptote), "rate": np.log(rate), "origin": origin}
        spreads = {"asymptote": 0.2, "rate": 0.4, "origin": np.ptp(age) / 20}
        sigma = Parameter(max(np.sqrt(np.mean(misses**2)), 1e-6), "positive")
        return self.predictor_parameters(levels, spreads) | {"sigma": sigma}

    def default_priors(self) -> dict[str, object]:
        from numpyro.distributions import LogNormal

        sigma = LogNormal(np.log(self.parameters()["sigma"].start), 3.0)
        own = dict.fromkeys(self.with_coefficients(), Standardised(25.0))
        return {**super().default_priors(), **own, "sigma": sigma}

    def derived(self, params: Params) -> dict[str, Array]:
        typical = {name: self.predictors[name].without_effects() for name in self.constant}
        values = _curve_parameters(typical, params)
        own = {SYMBOLS[name]: value.ravel()[0] for name, value in values.items()}
        return own | super().derived(params)

    def quantities(self) -> dict[str, Quantity]:
        own = {"Linf": Quantity("positive"), "K": Quantity("positive"), "t0": Quantity()}
        return own | super().quantities()

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        params = self.redraw(params, key, SYMBOLS)
        errors = params["sigma"] * jax.random.normal(jax.random.fold_in(key, 0), self.age.shape)
        expected = self.expected(params)
        drawn = expected * jnp.exp(errors) if self.lognormal else expected + errors
        return self.replace(length=drawn), params

    def resample(self, key: PRNGKeyArray) -> Self:
        if any(predictor.terms for predictor in self.predictors.values()):
            raise self._lacks("independent fish to resample", "Use method='parametric'.")
        picks = jax.random.randint(key, self.age.shape, 0, len(self.age))

        def picked(cells: Array) -> Array:
            return jnp.asarray(cells)[..., picks]

        predictors = self.predictors_at(picked)
        return self.replace(age=picked(self.age), length=picked(self.length), predictors=predictors)

    def sparsity(self) -> tuple[np.ndarray, np.ndarray]:
        return effect_pairs(self.parameters(), [list(self.predictors.values())])

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        found = super().advice(params, flat)
        if "rate" in params and (not flat or any(name.startswith("rate:") for name in flat)):
            found.append(
                "Linf and K can be told apart only if growth slows within the ages sampled. Add "
                "older and younger fish, or fix 'asymptote:Intercept' at the log of Linf."
            )
        return found

    def to_frame(self) -> pd.DataFrame:
        details = self.info.details
        return details.table.assign({details.length: np.asarray(self.length)}).unchecked_frame()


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


@constructor("fisheries.growth")
def growth(
    data: TableSource,
    *,
    error: Literal["normal", "lognormal"] = "normal",
    asymptote: str = "~1",
    rate: str = "~1",
    origin: str = "~1",
    age: str = "age",
    length: str = "length",
) -> Growth:
    """Von Bertalanffy growth: length = Linf (1 - exp(-K (age - t0))).

    Args:
        data: One row for each measurement, with its age, length and covariates.
        error: Normal with one standard deviation, or log-normal, which grows with length.
        asymptote: The formula of log Linf, such as "~ sex" or "~ (1 | cohort)".
        rate: The formula of log K.
        origin: The formula of t0, the age at which the curve is zero.
        age: The column of ages, which may have fractions.
        length: The column of lengths.
    """
    one_of(error, "error", ("normal", "lognormal"))
    texts = {"asymptote": asymptote, "rate": rate, "origin": origin}
    formulas = {name: Formula.parse(text, name=name) for name, text in texts.items()}
    for name, formula in formulas.items():
        if formula.left:
            raise EcojaxError(f"The {name} formula takes no response. Begin it with '~'.")
    covariates = [column for formula in formulas.values() for column in formula.required]
    table, notes = complete_rows(read_table(data), [age, length, *covariates])
    ages, lengths = amount_column(table, age), table.numbers(length)
    table.refuse(lengths <= 0, length, "{} is no length. Correct it, or leave the cell empty.")
    if len(np.unique(ages)) < 2:
        raise table.error(None, age, "all fish are of one age. A curve needs three or more.")
    learnt = {name: learn_predictor(formula, table) for name, formula in formulas.items()}
    specs = {name: spec for name, (_, spec) in learnt.items()}
    notes += tuple(note for spec in specs.values() for note in spec.notes)
    title = (
        f"Von Bertalanffy growth with {error} error: {len(table):,} lengths at ages "
        f"{ages.min():g} to {ages.max():g}"
    )
    details = Details(table, specs, table.resolve(age), table.resolve(length))
    arrays: dict[str, Any] = {"age": ages, "length": lengths}
    return Growth(
        **arrays,
        predictors={name: predictor for name, (predictor, _) in learnt.items()},
        lognormal=error == "lognormal",
        constant=tuple(name for name, formula in formulas.items() if not formula.terms.covariates),
        info=Info(title, notes, len(table), len(table), details),
    )


@PREDICT.register(Growth, first="data")
def predict(
    fit: Fitted[Growth],
    what: Literal["length", "Linf", "K", "t0"] = "length",
    data: TableSource | None = None,
    *,
    level: float = 0.95,
) -> pd.DataFrame:
    """The covariates of each row, with an estimate and its interval; NaN if any is missing.

    Args:
        what: "length", or the parameter "Linf", "K" or "t0".
        data: New rows, or by default the fitted ones. Groups that were not fitted, or whose
            column is absent, are taken as typical.
        level: The coverage of the intervals.
    """
    details = fit.model.info.details
    one_of(what, "what", ("length", *SYMBOLS.values()))
    table = details.table if data is None else read_table(data)
    names = [name for name, symbol in SYMBOLS.items() if what in ("length", symbol)]
    built = {name: details.specs[name].predictor(table) for name in names}
    age = table.numbers(details.age) if what == "length" else np.zeros(len(table))
    complete = np.all([np.isfinite(age), *(rows for _, rows in built.values())], axis=0)
    predictors = {name: predictor for name, (predictor, _) in built.items()}
    constraint: Constraint = "positive" if what in ("Linf", "K") else "real"
    found = fit.delta(_curve, predictors, np.nan_to_num(age), constraint=constraint, level=level)
    columns = [details.age] * (what == "length")
    columns += [c for name in names for c in details.specs[name].formula.variables if table.has(c)]
    frame = table.select(columns).to_frame().join(found[complete])
    return frame.set_axis(data.index) if isinstance(data, pd.DataFrame) else frame


def _curve(model: Growth, params: Params, predictors: dict[str, Predictor], age: Array) -> Array:
    values = _curve_parameters(predictors, params)
    if len(values) == len(SYMBOLS):
        return von_bertalanffy(age, **values)
    (value,) = values.values()
    return jnp.broadcast_to(value, age.shape)


@PLOT.register(Growth)
def plot(fit: Fitted[Growth], what: Literal["fit"] = "fit") -> Figure:
    """Lengths with a curve for each kind of fish, if the kinds are few, and the residuals.

    Args:
        what: "fit", the only figure.
    """
    one_of(what, "what", ("fit",))
    model, details = fit.model, fit.model.info.details
    covariates = (c for spec in details.specs.values() for c in spec.formula.terms.covariates)
    columns = list(dict.fromkeys(map(details.table.resolve, covariates)))
    age, length, fitted = model.age, np.asarray(model.length), predict(fit)["estimate"].to_numpy()
    misses = np.log(length / fitted) if model.lognormal else length - fitted
    figure, (left, right) = panels(2)
    for (label, rows), colour in zip(_kinds(details.table, columns).items(), COLOURS, strict=False):
        dots = {"color": colour, "alpha": 0.4, "markersize": 3, "markeredgewidth": 0}
        left.plot(age[rows], length[rows], "o", **dots)
        right.plot(age[rows], misses[rows], "o", **dots)
        if label is None:
            left.plot(age, fitted, "_", color="0.2", label="fitted")
            continue
        ages = np.linspace(age[rows].min(), age[rows].max(), _CURVE_POINTS)
        alike = details.table.select(columns).take([rows[0]] * _CURVE_POINTS)
        curve = predict(fit, "length", alike.assign({details.age: ages}))
        band(left, curve.set_axis(ages), colour, literal(label) or "fitted")
    key_above(left)
    left.set(xlabel=literal(details.age), ylabel=literal(details.length))
    right.axhline(0, color="0.6", linewidth=1)
    right.set(xlabel=literal(details.age), ylabel="Log residual" if model.lognormal else "Residual")
    return figure


def _kinds(table: Table, columns: list[str]) -> dict[str | None, np.ndarray]:
    """The rows of each combination of covariates. None stands for too many to draw."""
    if not columns:
        return {"": np.arange(len(table))}
    codes = np.column_stack([table.labels(column).codes for column in columns])
    _, firsts, kinds = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    if len(firsts) > len(COLOURS):
        return {None: np.arange(len(table))}
    return {
        ", ".join(f"{c} {table.cell(row, c)}" for c in columns): np.flatnonzero(kinds == kind)
        for kind, row in enumerate(firsts)
    }
