"""Forecasts under catch or F scenarios, with parameter, state and process uncertainty."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any, Literal, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import EcojaxError, Params, checked_seed, numbers, one_of, suggestion, whole_number
from ecojax.core.figures import COLOURS, Figure, band, legend, panels
from ecojax.core.runtime import compiled
from ecojax.core.verbs import PREDICT
from ecojax.fisheries.shared.figures import finish
from ecojax.fisheries.shared.risks import Events, lognormal_risk, read_events
from ecojax.fisheries.shared.status import grouped_index, positive_table, trajectory
from ecojax.fisheries.shared.stock import SERIES, Control, Plan, StockModel, stock_of
from ecojax.inference import Fit, Fitted, Posterior, Result, constructor
from ecojax.inference.mcmc.draws import draw_table
from ecojax.tables import TableSource, read_table

Levels: TypeAlias = float | Sequence[float]
Scenarios: TypeAlias = Levels | Mapping[str, Levels] | None

_QUANTITIES = (*SERIES, "catch")
_DEFAULT_YEARS = 5
_TITLE = "Forecast, with biomass at the start of each year"
_LABELS = {
    Control.CATCH: "catch {}",
    Control.F: "F {}",
    Control.TIMES_CURRENT_F: "{} x current F",
    Control.TIMES_FMSY: "{} x Fmsy",
}


@dataclass(frozen=True, eq=False)
class Forecast(Result):
    """The stock's future under each scenario.

    Attributes:
        table: B, F, B/Bmsy, F/Fmsy and catch with intervals, by scenario, quantity and year.
        history: The fitted trajectory that leads up to it.
        risk: The probabilities that B is below Bmsy and that F is above Fmsy, and any others
            that were asked for, by scenario and year.
        notes: Doubts about the fit, and which catches the stock cannot supply.
    """

    table: pd.DataFrame
    history: pd.DataFrame
    risk: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """The estimates and risks, with a row for each scenario and year."""
        risk, estimates = self.risk, self.table["estimate"]
        columns = {
            name: estimates.xs(name, level="quantity").reindex(risk.index)
            for name in ("catch", *SERIES)
        }
        return pd.DataFrame(columns).join(risk)

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"summary": self.summary(), "forecast": self.table}

    def plot(self) -> Figure:
        figure, grid = panels(4, columns=2)
        labels = self.table.index.unique("scenario")
        for axes, name in zip(grid, ("B", "catch", "B/Bmsy", "F/Fmsy"), strict=True):
            if name in self.history.index.unique("quantity"):
                band(axes, self.history.loc[name], "0.3")
            scenarios = zip(labels, cycle(COLOURS))
            lines = [band(axes, self.table.loc[one].loc[name], colour) for one, colour in scenarios]
            finish(axes, name)
        legend(figure, lines, labels)
        return figure


@constructor("fisheries.forecast", tables=())
def forecast(
    fit: Fit | Posterior,
    *,
    years: int | None = None,
    catch: Scenarios = None,
    F: Scenarios = None,
    times_current_F: Scenarios = None,
    times_Fmsy: Scenarios = None,
    interim_catch: Levels | None = None,
    risks: Sequence[str] | Mapping[str, str] = (),
    level: float = 0.95,
    seed: int = 0,
) -> Forecast:
    """Project a fitted stock. With no scenario, fishing goes on at the current F.

    Each kind of scenario takes a number, one number for each year, or a mapping from labels to
    several of those. Kinds can be given together.

    Args:
        fit: The fit or the posterior of a stock model.
        years: How many years of fishing to project: 5, or as many as the scenarios list.
        catch: Catches to take.
        F: Fishing rates to keep to.
        times_current_F: Multiples of the latest fitted F.
        times_Fmsy: Multiples of Fmsy.
        interim_catch: Catches of the years that come first, in every scenario.
        risks: More events whose probabilities are wanted, such as "B<12000" or "F/Fmsy>1.7", or a
            mapping from their labels, such as {"B<Blim": "B/Bmsy<0.3"}.
        level: The coverage of the intervals.
        seed: Seeds the future noise that each draw of a posterior gets.
    """
    model = stock_of(fit, purpose="a forecast", sampled=True)
    given = {"catch": catch, "F": F, "times_current_F": times_current_F, "times_Fmsy": times_Fmsy}
    first, params = int(model.years[-1]) + 1, fit.params
    history = trajectory(fit, level=level)
    current_f = history.loc["F", "estimate"].iloc[-1]
    keys, estimates, variances = [], [], []
    notes = [] if fit.converged else [f"The fit's own message: {fit.message}"]
    plans, events = scenario_plans(given, years, _DEFAULT_YEARS, interim_catch), read_events(risks)
    if isinstance(fit, Posterior):
        table, risk, short = _sampled(model, fit.samples, plans, events, level, checked_seed(seed))
        return Forecast(table, history, risk, title=_TITLE, notes=(*notes, *short))
    for label, plan in plans.items():
        values, future = jax.device_get(_process_moments(model.bare(), params, plan))
        fitted = fit.delta(_expected, plan)
        rows = [(name, year) for name in _QUANTITIES for year in range(len(values[name]))]
        variance = fitted["se"] ** 2 + np.concatenate([future[name] for name in _QUANTITIES])
        if (failed := _first_shortfall(plan, values, current_f)) is not None:
            # A year's biomass is that at its start, which comes before the shortfall.
            variance = variance.mask([year - name.startswith("B") >= failed for name, year in rows])
            notes.append(
                f"'{label}' exhausts the stock in {first + failed}. From then on the catches fall "
                "short, and no intervals or risks are given."
            )
        keys += [(label, name, first + year) for name, year in rows]
        estimates.append(fitted["estimate"])
        variances.append(variance)
    index = grouped_index(keys, ["scenario", "quantity", "year"])
    table = positive_table(index, np.concatenate(estimates), np.concatenate(variances), level)
    return Forecast(table, history, lognormal_risk(table, events), title=_TITLE, notes=tuple(notes))


@PREDICT.register(StockModel)
def predict(
    fit: Fitted[StockModel],
    what: Literal["forecast"] = "forecast",
    data: TableSource | None = None,
    *,
    level: float = 0.95,
    **scenarios: Any,
) -> pd.DataFrame:
    """B, F, B/Bmsy, F/Fmsy and catch in the years ahead, by scenario, quantity and year.

    Args:
        what: "forecast", the only choice.
        data: A row for each `year` ahead. Each column `catch`, `F`, `times_current_F` or
            `times_Fmsy` is a scenario. With none, fishing goes on at the current F.
        level: The coverage of the intervals.
        scenarios: Those four, and the other options of `fisheries.forecast`.
    """
    one_of(what, "what", ("forecast",))
    if data is None:
        return forecast(fit, level=level, **scenarios).table
    table, first = read_table(data), fit.model.years[-1] + 1
    known = ("year", "catch", "F", "times_current_F", "times_Fmsy")
    given: dict[str, Any] = {n: table.numbers(n, required=True) for n in known if table.has(n)}
    for header in set(table.columns) - set(map(table.resolve, given)):
        raise table.error(None, header, f"this is no scenario. {suggestion(header, known)}")
    if "interim_catch" in scenarios:
        raise EcojaxError("data sets every year ahead. Leave out data, or interim_catch.")
    ahead = first + np.arange(len(table))
    message = f"{{}} is out of place. List every year from {first}, in order."
    table.refuse(given.pop("year", ahead) != ahead, "year", message)
    for name in scenarios.keys() & {"years", *given}:
        raise EcojaxError(f"data sets {name} already. Give it once.")
    return forecast(fit, years=len(table), level=level, **given, **scenarios).table


def _sampled(
    model: StockModel,
    samples: Mapping,
    plans: Mapping[str, Plan],
    events: Events,
    level: float,
    seed: int,
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The table, the risks and notes, from one path for each draw. Scenarios share the noise."""
    draws = jax.tree.map(np.concatenate, samples)
    first, count = int(model.years[-1]) + 1, len(next(iter(draws.values())))
    keys, columns, risks, notes = [], [], {}, []
    for label, plan in plans.items():
        shape = count, *model.noise_shape(len(plan.levels))
        noise = np.random.default_rng(seed).normal(size=shape)
        paths = jax.device_get(_paths(model.bare(), draws, plan, noise))
        for name in _QUANTITIES:
            keys += [(label, name, first + year) for year in range(paths[name].shape[1])]
            columns.append(paths[name])
        risk = pd.DataFrame(
            {name: pd.Series(one.holds(paths).mean(0)) for name, one in events.items()}
        )
        risks[label] = risk.set_axis(first + risk.index)
        quotas = plan.levels * (plan.control == Control.CATCH)
        if short := (paths["catch"][:, : len(quotas)] < quotas * (1 - 1e-9)).any(1).sum():
            notes.append(f"'{label}' exhausts the stock in {short:,} of {count:,} draws.")
    index = grouped_index(keys, ["scenario", "quantity", "year"])
    table = draw_table(index, np.hstack(columns)[None], level, diagnosed=False)
    return table, pd.concat(risks, names=["scenario", "year"]), notes


@compiled
def _paths(model: StockModel, draws: Params, plan: Plan, noise: Array) -> Params:
    return jax.lax.map(lambda draw: model.project(draw[0], plan, draw[1]), (draws, noise))


def _first_shortfall(plan: Plan, values: Params, current_f: float) -> int | None:
    """How many years pass before the stock cannot supply what the plan asks."""
    years = len(plan.levels)
    reached = [values[name][:years] for name in ("catch", "F", "F", "F/Fmsy")]
    sought = plan.levels * np.where(plan.control == Control.TIMES_CURRENT_F, current_f, 1)
    short = np.choose(plan.control, reached) < sought * (1 - 1e-9)
    return int(short.argmax()) if short.any() else None


def scenario_plans(
    given: Mapping[str, Scenarios],
    years: int | None,
    default_years: int,
    interim_catch: Levels | None,
) -> dict[str, Plan]:
    if all(value is None for value in given.values()):
        given = {**given, "times_current_F": {"current F": 1.0}}
    scenarios = list(_scenarios(given))
    if not scenarios:
        raise EcojaxError("There is no scenario. Give one, as in catch={'quota': 100}.")
    if years is None:
        sizes = [levels.size for *_, levels in scenarios if levels.ndim]
        years = max(sizes, default=default_years)
    years = whole_number(years, "years", most=200)
    interim = np.zeros(0) if interim_catch is None else numbers(interim_catch, "interim_catch")
    plans = {}
    for label, control, levels in scenarios:
        if levels.shape not in ((), (years,)):
            raise EcojaxError(
                f"Scenario '{label}' has {levels.size} values for {years} years. Give one number, "
                "or one for each year. For several scenarios, map labels to them: "
                "catch={'low': 10, 'high': 20}."
            )
        if label in plans:
            raise EcojaxError(f"Two scenarios are labelled '{label}'. Rename one.")
        controls = np.repeat([Control.CATCH, control], [len(interim), years])
        plans[label] = Plan(controls, np.append(interim, np.full(years, levels)))  # type: ignore[arg-type]
    return plans


def _scenarios(given: Mapping[str, Scenarios]) -> Iterator[tuple[str, Control, np.ndarray]]:
    for control, (argument, value) in zip(Control, given.items(), strict=True):
        if value is None:
            continue
        for label, entry in value.items() if isinstance(value, Mapping) else [(None, value)]:
            try:
                levels = np.asarray(entry, dtype=float)
            except (TypeError, ValueError):
                levels = np.array(np.nan)
            if not (np.isfinite(levels) & (levels >= 0)).all():
                raise EcojaxError(f"{argument} must hold numbers of zero or more, not {entry!r}.")
            default = _LABELS[control].format("(by year)" if levels.ndim else f"{levels:g}")
            yield default if label is None else str(label), control, levels


def _expected(model: StockModel, params: Params, plan: Plan) -> Float[Array, " outputs"]:
    values = model.project(params, plan, jnp.zeros(model.noise_shape(len(plan.levels))))
    return jnp.concatenate([values[name] for name in _QUANTITIES])


@compiled
def _process_moments(model: StockModel, params: Params, plan: Plan) -> tuple[Params, Params]:
    """The projection without noise, and the variance that future noise adds to it."""
    calm = jnp.zeros(model.noise_shape(len(plan.levels)))
    slopes, values = jax.jacrev(
        lambda noise: (model.project(params, plan, noise),) * 2, has_aux=True
    )(calm)
    return values, {key: (slope**2).reshape(len(slope), -1).sum(1) for key, slope in slopes.items()}
