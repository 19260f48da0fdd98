"""The daily fishery as the engine sees it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Int, PRNGKeyArray

from ecojax.core import EcojaxError, Parameter, Params, Scalar
from ecojax.core.tiers import tiered
from ecojax.likelihoods.daily_catch import outcomes
from ecojax.predictors import Predictor, PredictorModel, PredictorSpec, effect_pairs
from ecojax.regression.daily_fishery.days import Days, Part, Setting, simulate_days
from ecojax.regression.daily_fishery.feedback import Values, history
from ecojax.regression.families import Binomial, Family, Gamma
from ecojax.tables import Calendar, Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Details:
    """What only the host needs. `rows` has the table's row for each day, or -1."""

    table: Table
    rows: Int[np.ndarray, " days"]
    calendar: Calendar
    columns: Mapping[str, str]  # the user's names for day, closed, boats and catch
    predictors: Mapping[str, PredictorSpec]
    parameters: Mapping[str, Parameter]
    planned: bool


class DailyFishery(PredictorModel[Details]):
    """Each day may be closed; if not, it may be fished, by some boats, for some catch.

    Attributes:
        records: `closed`, `boats` and `catch` for each day of the calendar; NaN if unknown.
        summaries: What each part's likelihood needs of them.
    """

    records: dict[str, Days]
    summaries: dict[str, dict[str, Any]]
    parts: dict[str, Part]
    setting: Setting

    @property
    def predictors(self) -> dict[str, Predictor]:
        return {name: part.predictor for name, part in self.parts.items()}

    def predictor_specs(self) -> Mapping[str, PredictorSpec]:
        return self.info.details.predictors

    def parameters(self) -> dict[str, Parameter]:
        return dict(self.info.details.parameters)

    def linear(self, params: Params, name: str) -> Days:
        """One part's predictor given the days before, and zero where they are unknown."""
        part, summary = self.parts[name], self.summaries[name]
        linear = part.with_feedback(params, part.predictor(params), summary["columns"])
        return jnp.where(summary["known"], linear, 0)

    def family(self, params: Params, name: str) -> Family:
        linear = self.linear(params, name)
        if name == "catch":
            return Gamma(linear, params, "log")
        return Binomial(linear, params, "logit", self.summaries[name].get("trials"))

    def log_density(self, params: Params) -> Scalar:
        total = jnp.zeros(())
        for name in self.parts:
            days = self.family(params, name).log_density(self.summaries[name])
            total += self.add_effects(params, (self.summaries[name]["weight"] * days).sum(), [name])
        return total

    def simulate_joint(self, params: Params, key: PRNGKeyArray) -> tuple[Self, Params]:
        params = self.redraw(params, key, sorted(self.parts))
        season = simulate_days(self.parts, self.setting, params, jax.random.fold_in(key, 0))
        # A day is recorded if it was before, and if its own covariates made it.
        described = jnp.stack([part.complete for part in self.parts.values()]).all(0)
        records = {
            name: jnp.where(described & ~jnp.isnan(days), getattr(season, name), np.nan)
            for name, days in self.records.items()
        }
        return self.with_observations(records), params

    def observations(self) -> dict[str, Any]:
        return dict(self.records)

    def with_observations(self, observations: Mapping[str, Any]) -> Self:
        records = {name: observations[name] for name in self.records}
        on_host = isinstance(records["catch"], np.ndarray)
        summaries = (_summaries_now if on_host else _summaries)(self.parts, self.setting, records)
        return self.replace(records=records, summaries=summaries)

    def as_simulated(self, observations: Mapping[str, Any]) -> Self:
        model = super().as_simulated(observations)
        details = dataclasses.replace(model.info.details, planned=False)
        return model.replace(info=dataclasses.replace(model.info, details=details))

    def sparsity(self) -> tuple[np.ndarray, np.ndarray]:
        return effect_pairs(self.parameters(), [[part.predictor] for part in self.parts.values()])

    def check_fittable(self) -> None:
        if self.info.details.planned:
            raise EcojaxError("A planned fishery has no catches yet. Use ej.simulate or ej.study.")

    def to_frame(self) -> "pd.DataFrame":
        from ecojax.regression.daily_fishery.reports import to_frame

        return to_frame(self)

    def predict(self, fit: Any, *arguments: Any, **options: Any) -> "pd.DataFrame":
        from ecojax.regression.daily_fishery.reports import predict

        return predict(fit, *arguments, **options)

    def plot(self, fit: Any, *arguments: Any, **options: Any) -> "Figure":
        from ecojax.regression.daily_fishery.reports import plot

        return plot(fit, *arguments, **options)


def state_of(setting: Setting, records: Mapping[str, Any], xp: Any = jnp) -> Values:
    """The covariates that the fishery made, on every day."""

    def lagged(name: str, days: int) -> Any:
        return xp.concatenate([xp.full(days, np.nan), records[name][:-days]])

    lags = lagged("closed", 1), lagged("catch", 1), lagged("catch", 2)
    return {
        **history(*lags, setting.threshold, xp),
        "boats": xp.where(records["boats"] > 0, records["boats"], np.nan),
        "biomass": setting.biomass,
        "previous_biomass": setting.previous_biomass,
    }


def _summaries(
    parts: dict[str, Part], setting: Setting, records: dict[str, Days]
) -> dict[str, dict[str, Any]]:
    state, responses, found = state_of(setting, records), outcomes(setting.licensed, records), {}
    for name, part in parts.items():
        known = part.complete & part.feedback.known(state)
        used = known & ~jnp.isnan(responses[name])
        columns = [jnp.where(known, column, 0) for column in part.feedback.columns(state)]
        kind, safe = (Gamma, 1.0) if name == "catch" else (Binomial, 0.0)
        trials = jnp.nan_to_num(setting.licensed - 1) if name == "boats" else None
        own = kind.summarise(jnp.where(used, responses[name], safe), trials, 0)
        found[name] = {
            **own,
            "weight": 1.0 * used,
            "known": known,
            "columns": columns,
            "trials": trials,
        }
    return found


_summaries_now = tiered(_summaries)
