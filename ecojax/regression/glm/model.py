"""The regression model as the engine sees it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import log, sqrt
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from ecojax.core import EcojaxError, Parameter, Params, Quantity, Scalar
from ecojax.core.linear import padded_rows
from ecojax.core.runtime import compiled
from ecojax.core.tiers import tiered
from ecojax.predictors import LINKS, Predictor, PredictorModel, PredictorSpec, effect_pairs
from ecojax.regression.glm import advice
from ecojax.regression.shared.families import FAMILIES, Response, Rows, Summary
from ecojax.tables import Table

_GROUPED = "double_negative_binomial"
_PILOTS = 16


@dataclass(frozen=True, eq=False)
class Details:
    """What only the host needs.

    Attributes:
        columns: Where `to_frame` puts the responses: one name, or successes and failures.
        extra: For the use of a subclass.
    """

    table: Table
    specs: Mapping[str, PredictorSpec]
    columns: tuple[str, ...]
    planned: bool
    extra: Any = None


class Regression(PredictorModel[Details]):
    """A generalised linear, mixed or additive model. Make one with `glm`.

    Attributes:
        y: NaN in the rows that are masked.
        weight: How many times each row counts; zero if it lacks a covariate.
        summary: What the likelihood needs of `y`.
        predictors: "mean", and "zero" and "dispersion" if they have formulas.
        room: How large a total of simulated counts the double negative binomial can take.
    """

    y: Rows
    weight: Rows
    trials: Rows | None
    summary: Summary
    predictors: dict[str, Predictor]
    family: str = eqx.field(static=True)
    link: str = eqx.field(static=True)
    hurdle: bool = eqx.field(static=True)
    weighted: bool = eqx.field(static=True)
    room: int = eqx.field(static=True, default=0, kw_only=True)

    observed = ("y",)

    @property
    def quasi(self) -> bool:
        return self.family.startswith("quasi")

    @property
    def spread(self) -> str:
        """The name of the family's parameter that a dispersion formula describes."""
        if (name := FAMILIES[self.family].spread) is None:
            raise EcojaxError(f"The {self.family} family has no one dispersion. See fit.coef.")
        return name

    @property
    def planned(self) -> bool:
        return self.info.details.planned and not self.info.simulated

    @property
    def has_field(self) -> bool:
        return any(spec.regions for spec in self.predictor_specs().values())

    def predictor_specs(self) -> Mapping[str, PredictorSpec]:
        return self.info.details.specs

    def coefficient_links(self) -> dict[str, str]:
        return {"mean": self.link, "zero": "logit"} | (
            {"dispersion": "log"} if "dispersion" in self.predictors else {}
        )

    def parameters(self) -> dict[str, Parameter]:
        """With starts from the moments of the responses."""
        specs, kind = self.info.details.specs, FAMILIES[self.family]
        used = ~np.isnan(self.y)
        y = np.asarray(self.y)[used]
        if self.trials is not None:
            y = y / np.asarray(self.trials)[used]
        zeros = float(np.mean(y == 0))
        if self.hurdle and y.any():
            y = y[y != 0]
        mean = float(y.mean())
        variance = float(y.var()) or mean**2 or 1.0
        if self.link == "identity":
            found = specs["mean"].parameters(mean, sqrt(variance))
        elif self.link == "log":
            mean = mean if mean > 0 else sqrt(variance) / len(y)
            found = specs["mean"].parameters(log(mean))
        else:
            found = specs["mean"].parameters(LINKS[self.link].linear(_inside(mean, len(y))))
        if "zero" in specs:
            share = _inside(zeros if self.hurdle else zeros / 2, int(used.sum()))
            found |= specs["zero"].parameters(LINKS["logit"].linear(share))
        own = kind.parameters(mean, variance)
        if "dispersion" in specs:
            own |= specs["dispersion"].parameters(log(own.pop(self.spread).start))
            if (fixed := own.get("dispersion")) and fixed.factor is not None:
                # With a `factor` of their own, REML would integrate these out like the mean's.
                together = ("dispersion",), fixed.factor
                own["dispersion"] = replace(fixed, factor=None, together=together)
        return found | own

    def linear(self, params: Params) -> dict[str, Rows]:
        """The predictors of the fitted rows, with a harmless value where they are masked."""
        return {
            name: jnp.where(self.weight > 0, predictor(params), 0)
            for name, predictor in self.predictors.items()
        }

    def response(self, params: Params, linear: Mapping[str, Rows] | None = None) -> Response:
        """The distribution of the fitted rows, or of one trial with the predictors given."""
        trials = self.trials if linear is None else None
        linear = self.linear(params) if linear is None else linear
        own = self.own_parameters(params, linear)
        family = FAMILIES[self.family](linear["mean"], own, self.link, trials)
        return Response(family, linear.get("zero"), self.hurdle)

    def own_parameters(self, params: Params, linear: Mapping[str, Rows]) -> Params:
        """`params` as the family reads them, with each row's dispersion if that has a formula."""
        if "dispersion" not in linear:
            return params
        return params | {self.spread: jnp.exp(linear["dispersion"])}

    def per_unit_effort(
        self,
        table: Table,
        cells: Int[np.ndarray, "*cells"] | None = None,
        *,
        effects: bool = True,
        unseen: str | None = None,
    ) -> dict[str, Predictor]:
        """The predictors of new rows without their offsets, whose columns need not be there."""
        specs = {name: spec.without_offsets() for name, spec in self.info.details.specs.items()}
        if not effects:
            specs = {name: spec.without_fields() for name, spec in specs.items()}
        for spec in specs.values():
            for name in spec.formula.terms.covariates:
                if (missing := table.missing(name)).any():
                    message = "the value is missing. Fill it in, or remove the row."
                    raise table.error(int(missing.argmax()), name, message)
        found = {name: spec.predictor(table, cells, unseen)[0] for name, spec in specs.items()}
        return found if effects else {name: each.without_effects() for name, each in found.items()}

    def log_rows(self, params: Params) -> Rows:
        return self.response(params).log_density(self.summary, self.y == 0)

    def log_density(self, params: Params) -> Scalar:
        return self.add_effects(params, self.summary["weight"] @ self.log_rows(params))

    def score_terms(self, params: Params) -> Rows:
        return jnp.sqrt(self.summary["weight"]) * self.log_rows(params)

    def pointwise(self, params: Params) -> Rows:
        return self.summary["weight"] * self.log_rows(params)

    def discrepancies(self, params: Params) -> dict[str, Array]:
        weight = self.summary["weight"]
        return {
            "deviance": -2 * weight @ self.log_rows(params),
            "pearson": weight @ self.pearson(params) ** 2,
            "zeros": weight @ (self.y == 0),
            "largest": jnp.where(weight > 0, self.y, -jnp.inf).max(),
        }

    def for_sampling(self) -> Self:
        if self.quasi:
            raise EcojaxError(
                f"The family '{self.family}' has no likelihood, so it has no posterior. "
                "Use a family with a dispersion parameter, or a random effect for each row."
            )
        return self

    def pearson(self, params: Params) -> Rows:
        """Pearson residuals, and zero where masked."""
        response = self.response(params)
        usable = (self.summary["weight"] > 0) & (response.variance > 0)
        return jnp.where(usable, (self.y - response.mean) / jnp.sqrt(response.variance), 0)

    def variance_inflation(self, params: Params) -> Scalar | float:
        return self._c_hat(params) if self.quasi else 1.0

    def _c_hat(self, params: Params) -> Scalar:
        weight = self.summary["weight"]
        freedom = weight.sum() - sum(value.size for value in params.values())
        return weight @ self.pearson(params) ** 2 / freedom

    def derived(self, params: Params) -> dict[str, Array]:
        found = super().derived(params)
        if self.quasi:
            found["overdispersion"] = jax.lax.stop_gradient(self._c_hat(params))
        return found | ({"group_size": 1 + params["extra"]} if self.family == _GROUPED else {})

    def derived_variance(
        self, params: Params, variances: dict[str, Array]
    ) -> dict[str, tuple[Array, Array]]:
        if "overdispersion" not in variances:
            return {}
        weight, squares = self.summary["weight"], self.pearson(params) ** 2
        count = weight.sum()
        spread = weight @ (squares - weight @ squares / count) ** 2
        return {"overdispersion": (spread / (count - 1) / count, count - 1)}

    def quantities(self) -> dict[str, Quantity]:
        return super().quantities() | {
            "overdispersion": Quantity("positive", scored=False),
            "group_size": Quantity((1, np.inf)),
        }

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        if self.quasi or self.weighted:
            kind = "A quasi-likelihood" if self.quasi else "A model with weights"
            raise EcojaxError(
                f"{kind} does not say how to simulate. Give it to a study as an estimator, or "
                "bootstrap it with method='cases'."
            )
        params = self.redraw(params, key)
        drawn = self.response(params).draw(jax.random.fold_in(key, 0))
        return self.with_observations({"y": jnp.where(jnp.isnan(self.y), np.nan, drawn)}), params

    def resample(self, key: PRNGKeyArray) -> Self:
        if self.shares_effects:
            raise self._lacks("independent rows to resample", "Use method='parametric'.")
        weight = self.summary["weight"]
        used = weight > 0
        picks = jax.random.choice(key, len(weight), weight.shape, p=used / used.sum())
        copies = jnp.zeros_like(weight).at[picks].add(jnp.arange(len(weight)) < used.sum())
        return self.replace(summary=self.summary | {"weight": weight * copies})

    def with_observations(self, observations: Mapping[str, PyTree]) -> Self:
        y, design = observations["y"], (self.weight, self.trials)
        if not isinstance(y, np.ndarray):
            y = jnp.where(self.weight > 0, y, np.nan)
            return self.replace(y=y, summary=_summarise(self.family, self.room, y, *design))
        # On the host the total is known, so the sums need no spare room.
        y = np.where(self.weight > 0, y, np.nan)
        needed = _rounded_up(np.nansum(y)) if self.family == _GROUPED else 0
        if self.family == _GROUPED:
            summary = jax.device_get(_summarise_now(self.family, needed, y, *design))
        else:
            padded = jax.tree.map(lambda rows: np.asarray(rows)[padded_rows(len(y))], (y, *design))
            found = jax.device_get(_summarise_now(self.family, 0, *padded))
            summary = {name: values[: len(y)] for name, values in found.items()}
        return self.replace(y=y, summary=summary, room=2 * needed)

    def as_simulated(self, observations: Mapping[str, PyTree]) -> Self:
        if np.isinf(observations["y"]).any():
            raise EcojaxError("These values give responses too large to hold. Check the truth.")
        return super().as_simulated(observations)

    def sized_for(self, truth: Mapping[str, np.ndarray]) -> Self:
        if self.family != _GROUPED:
            return self
        totals = np.asarray(_pilot_totals(self.bare(), dict(truth)))
        return self.replace(room=_rounded_up(totals.max() + 6 * totals.std()))

    def sparsity(self) -> tuple[np.ndarray, np.ndarray]:
        apart = [name for name in self.predictors if self.hurdle and name == "zero"]
        joined = [each for name, each in self.predictors.items() if name not in apart]
        return effect_pairs(self.parameters(), [joined, *([self.predictors[n]] for n in apart)])

    def shared(self) -> Self | None:
        # Overdispersion counts the coefficients, and the others have arrays that are not by row.
        if self.quasi or self.family == _GROUPED or type(self) is not Regression:
            return None
        rows = padded_rows(len(self.y))
        predictors = {name: p.at_cells(rows) for name, p in self.predictors.items()}
        real = np.arange(len(rows)) == rows
        y, weight, trials, summary = jax.tree.map(
            lambda values: values[rows], (self.y, self.weight, self.trials, self.summary)
        )
        return self.replace(
            y=y,
            weight=weight * real,
            trials=trials,
            summary=summary | {"weight": summary["weight"] * real},
            predictors=predictors,
        )

    def unit_count(self) -> int:
        return super().unit_count() if self.family == _GROUPED else len(self.y)

    def subset(self, units: Int[Array, " chosen"]) -> Self:
        def chosen(rows: Array) -> Array:
            return rows if rows.shape[-1] == 1 else rows[..., units]

        arrays = {name: getattr(self, name) for name in ("y", "weight", "trials", "summary")}
        return self.replace(**jax.tree.map(chosen, arrays), predictors=self.predictors_at(chosen))

    def check_fittable(self) -> None:
        if self.planned:
            raise EcojaxError("A planned study has no responses yet. Use ej.simulate or ej.study.")

    def advice(self, params: dict[str, np.ndarray], flat: tuple[str, ...]) -> list[str]:
        sentences = super().advice(params, flat)
        fixed = {
            name: [label for column in spec.names if (label := f"{name}:{column}") in flat]
            for name, spec in self.predictor_specs().items()
        }
        if any(fixed.values()):
            fitted = jax.device_get(_fitted(self.bare(), params))
            mean, zero = (values[~np.isnan(self.y)] for values in fitted)
            sentences += advice.separation(self.family, self.link, fixed, mean, zero)
        return sentences + advice.limits(self.family, params, flat)

    def to_frame(self) -> pd.DataFrame:
        y = np.full(len(self.y), np.nan) if self.planned else np.asarray(self.y)
        values = [y] if self.trials is None else [y, self.trials - y]
        columns = dict(zip(self.info.details.columns, values, strict=False))
        return self.info.details.table.assign(columns).unchecked_frame()


def _inside(share: float, count: int) -> float:
    return (share * count + 0.5) / (count + 1)


def _summarise(family: str, room: int, y: Rows, weight: Rows, trials: Rows | None) -> Summary:
    kind = FAMILIES[family]
    unusable = jnp.isnan(y) | (y == 0) if kind.support == "positive" else jnp.isnan(y)
    safe = jnp.where(unusable, kind.harmless, y)
    return kind.summarise(safe, trials, room) | {"weight": jnp.where(jnp.isnan(y), 0.0, weight)}


_summarise_now = tiered(_summarise, static_argnums=(0, 1))


@tiered
def _fitted(model: Regression, params: Params) -> tuple[Rows, Rows]:
    response = model.response(params, model.linear(params))
    return response.family.mean, response.extra_zero


@compiled
def _pilot_totals(model: Regression, params: Params) -> Float[Array, " pilots"]:
    keys = jax.random.split(jax.random.key(0), _PILOTS)
    return jax.lax.map(lambda key: jnp.nansum(model.simulate(params, key).y), keys)


def _rounded_up(total: float) -> int:
    """One of a few sizes, so that similar data share their compiled code."""
    if not total <= 2e7:
        raise EcojaxError(
            f"The double negative binomial sums a term for every animal, and {total:,.0f} are too "
            "many. Use family='negative_binomial' or 'tweedie'."
        )
    return int(np.ceil(1.25 ** np.ceil(np.log(max(total, 64)) / np.log(1.25))))
