"""The daily fishery as the engine sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import ModuleType
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import PRNGKeyArray, PyTree

from ecojax.core import EcojaxError, Parameter, Params, Scalar
from ecojax.core.tiers import tiered
from ecojax.likelihoods.daily_catch import outcomes
from ecojax.predictors import Predictor, PredictorModel, PredictorSpec, effect_pairs
from ecojax.regression.daily_fishery.days import Days, Part, Setting, simulate_days
from ecojax.regression.daily_fishery.feedback import HISTORY, THRESHOLD, Values, history
from ecojax.regression.daily_fishery.logbook import Logbook
from ecojax.regression.shared.families import Binomial, Family, Gamma


@dataclass(frozen=True, eq=False)
class Details:
    """What only the host needs."""

    logbook: Logbook
    columns: Mapping[str, str]  # the user's names for closed, boats and catch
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
    summaries: dict[str, dict[str, PyTree]]
    parts: dict[str, Part]
    setting: Setting

    @property
    def predictors(self) -> dict[str, Predictor]:
        return {name: part.predictor for name, part in self.parts.items()}

    @property
    def planned(self) -> bool:
        return self.info.details.planned and not self.info.simulated

    def predictor_specs(self) -> Mapping[str, PredictorSpec]:
        return self.info.details.predictors

    def coefficient_links(self) -> dict[str, str]:
        return {name: "log" if name == "catch" else "logit" for name in self.parts}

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

    def observations(self) -> dict[str, Days]:
        return dict(self.records)

    def with_observations(self, observations: Mapping[str, PyTree]) -> Self:
        records = {name: observations[name] for name in self.records}
        on_host = isinstance(records["catch"], np.ndarray)
        summaries = (_summaries_now if on_host else _summaries)(self.parts, self.setting, records)
        return self.replace(records=records, summaries=summaries)

    def sparsity(self) -> tuple[np.ndarray, np.ndarray]:
        return effect_pairs(self.parameters(), [[part.predictor] for part in self.parts.values()])

    def check_fittable(self) -> None:
        if self.planned:
            raise EcojaxError("A planned fishery has no catches yet. Use ej.simulate or ej.study.")

    def to_frame(self) -> pd.DataFrame:
        """The table with its records, and with the covariates that they make."""
        logbook, names = self.info.details.logbook, self.info.details.columns
        records = jax.device_get(self.records)
        if self.planned:
            records = {name: np.nan * days for name, days in records.items()}
        state = state_of(self.setting, records, np)
        made = HISTORY + (() if np.isnan(self.setting.threshold).all() else THRESHOLD)
        columns = {own: records[name] for name, own in names.items()}
        columns |= {name: np.asarray(state[name]) for name in made}
        days = np.argsort(logbook.rows)[-len(logbook.table) :]
        by_row = {name: values[days] for name, values in columns.items()}
        return logbook.table.assign(by_row).unchecked_frame()


def state_of(setting: Setting, records: Values, xp: ModuleType = jnp) -> Values:
    """The covariates that the fishery made, on every day."""

    def lagged(name: str, days: int) -> Days:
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
) -> dict[str, dict[str, PyTree]]:
    state, responses, found = state_of(setting, records), outcomes(setting.licensed, records), {}
    for name, part in parts.items():
        known = part.complete & part.feedback.known(state)
        used = known & ~jnp.isnan(responses[name])
        columns = [jnp.where(known, column, 0) for column in part.feedback.columns(state)]
        kind, safe = (Gamma, 1.0) if name == "catch" else (Binomial, 0.0)
        trials = jnp.nan_to_num(setting.licensed - 1) if name == "boats" else None
        own = kind.summarise(jnp.where(used, responses[name], safe), trials, 0)
        summary = {"weight": 1.0 * used, "known": known, "columns": columns, "trials": trials}
        found[name] = own | summary
    return found


_summaries_now = tiered(_summaries)
