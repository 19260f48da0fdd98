"""A table of days in, the model of a daily fishery out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Bool, PyTree

from ecojax.core import EcojaxError, Info, Parameter
from ecojax.inference import constructor
from ecojax.likelihoods.daily_catch import outcomes
from ecojax.predictors import LINKS, PredictorSpec, learn_predictor
from ecojax.regression.daily_fishery.days import Part, Setting
from ecojax.regression.daily_fishery.feedback import (
    HISTORY,
    STOCK,
    THRESHOLD,
    Feedback,
    Values,
    split,
)
from ecojax.regression.daily_fishery.logbook import Logbook
from ecojax.regression.daily_fishery.model import DailyFishery, Details, state_of
from ecojax.tables import Formula, TableSource, read_table
from ecojax.tables.cells import fold

_RECORDS = {"closure": "closed", "boats": "boats", "catch": "catch"}


@constructor("regression.daily_fishery")
def daily_fishery(
    data: TableSource,
    *,
    closure: str | None = "~ 1",
    fishing: str = "~ 1",
    boats: str | None = "~ ar(day, 2)",
    catch: str = "~ log(boats) + ar(day, 2)",
    licensed: int | str = "licensed",
    threshold: float | str | None = None,
    day: str = "day",
    planned: bool = False,
) -> DailyFishery:
    """Closures, fishing days, boats and catches, fitted and simulated as one model.

    The formulas can use closed_yesterday, fished_yesterday and catch_yesterday, and with a
    threshold over_yesterday, excess and overdue.

    Args:
        data: One row a day, with the columns closed, boats and catch. A formula's left-hand side
            gives another name, as in catch='tonnes ~ 1'.
        closure: The log odds that a day is closed. None if there are no closures.
        fishing: The log odds that an open day is fished.
        boats: The log odds that each boat after the first goes out. None if they are not known.
        catch: The log of the mean catch on a fished day.
        licensed: How many boats may fish, or its column.
        threshold: The catch after which the next day should close, or its column.
        day: The column of dates, or of day numbers.
        planned: The fishery is yet to be simulated, and its records may be absent.
    """
    table = read_table(data)
    logbook = Logbook.of(table, day)
    if not table.has("day"):  # for the default formulas
        days = np.empty(len(table), logbook.calendar.times.dtype)
        days[logbook.rows[logbook.rows >= 0]] = logbook.calendar.times[logbook.rows >= 0]
        logbook = replace(logbook, table=table.assign({"day": days.astype(str)}))
    texts = {"closure": closure, "fishing": fishing, "boats": boats, "catch": catch}
    optional = [name for name in ("closure", "boats") if texts[name] is None]
    formulas = {n: Formula.parse(text, name=n) for n, text in texts.items() if n not in optional}  # type: ignore[arg-type]
    if formulas["fishing"].response is not None:
        raise EcojaxError("A day is fished if it has a catch. Begin the fishing formula with ~.")
    names = {r: formulas[n].response or r for n, r in _RECORDS.items() if n in formulas}
    states = {fold(name): name for name in (*HISTORY, *THRESHOLD, *STOCK, "boats")}
    states[fold(names.get("boats", "boats"))] = "boats"
    divided = {name: split(formula, states) for name, formula in formulas.items()}
    needed = _needed({name: feedback for name, (_, feedback) in divided.items()}, threshold)

    fleet = logbook.licensed(licensed) if "boats" in names else np.ones(len(table))
    unknown = np.full(len(logbook.rows), np.nan)
    given = {name: name for name in STOCK if name in needed}
    given |= {} if threshold is None else {"threshold": threshold}  # type: ignore[dict-item]
    values = {name: logbook.by_day(logbook.positive(v, name).values) for name, v in given.items()}
    values = dict.fromkeys(("threshold", *STOCK), unknown) | values
    setting = Setting(logbook.by_day(fleet), **values, fleet=int(np.nanmax(fleet)))  # type: ignore[arg-type]
    records = _placeholders(logbook) if planned else logbook.records(names, fleet)

    state, responses = state_of(setting, records, np), outcomes(setting.licensed, records, np)
    parts, specs, counts = {}, {}, {}
    parameters: dict[str, Parameter] = {}
    for name, (formula, feedback) in divided.items():
        predictor, specs[name] = learn_predictor(formula, logbook.table, cells=logbook.rows)
        complete: Any = logbook.rows >= 0
        for column in formula.variables:
            complete &= ~logbook.table.missing(column)[logbook.rows]
        for source in {"threshold" if m in THRESHOLD else m for _, m in feedback.variables}:
            complete &= ~np.isnan(values.get(source, 0.0))
        parts[name] = Part(replace(predictor, others=len(feedback.terms)), complete, feedback)
        used = complete & feedback.known(state, np) & ~np.isnan(responses[name])
        counts[name] = int(used.sum()), int((~np.isnan(responses[name])).sum())
        if not used.any():
            raise table.error(None, None, f"no day has all that the {name} formula needs.")
        columns = _feedback_columns(logbook, name, feedback, state, used, planned)
        level = _level(name, responses[name][used], np.asarray(setting.licensed)[used])
        parameters |= _parameters(specs[name], feedback, level, columns)
    parameters["shape"] = Parameter(1.0, "positive")

    info = Info(
        title=f"Daily fishery: {len(table):,} days",
        notes=(*table.notes, *_notes(logbook, records, {} if planned else counts)),
        sample_size=len(table),
        observations=sum(used for used, _ in counts.values()),
        details=Details(replace(logbook, table=table), names, specs, parameters, bool(planned)),
    )
    return DailyFishery(records, {}, parts, setting, info=info).with_observations(records)


def _needed(feedbacks: Mapping[str, Feedback], threshold: float | str | None) -> set[str]:
    needed = set()
    for name, feedback in feedbacks.items():
        for typed, meaning in feedback.variables:
            needed.add(meaning)
            if meaning in THRESHOLD and threshold is None:
                raise EcojaxError(f"'{typed}' in the {name} formula needs threshold=.")
            if meaning == "boats" and (name != "catch" or "boats" not in feedbacks):
                raise EcojaxError(
                    f"The {name} formula cannot use '{typed}'. Only the catch can depend on the "
                    "day's boats, and only if they have a formula of their own."
                )
    return needed


def _placeholders(logbook: Logbook) -> dict[str, PyTree]:
    ones = logbook.by_day(np.ones(len(logbook.table)))
    return {"closed": 0 * ones, "boats": ones, "catch": ones}


def _feedback_columns(
    logbook: Logbook,
    name: str,
    feedback: Feedback,
    state: Values,
    used: Bool[np.ndarray, " days"],
    planned: bool,
) -> list[np.ndarray]:
    """On the days in use."""
    with np.errstate(all="ignore"):
        columns = feedback.columns(state, np)
    labels = [*feedback.labels, *(node.text for node in feedback.offsets)]
    for label, column in zip(labels, columns, strict=True):
        wrong = ~np.isfinite(column) & feedback.known(state, np) & (logbook.rows >= 0)
        if wrong.any() and not planned:
            message = f"in the {name} formula, {label} is not a finite number. Try log1p for log."
            raise logbook.table.error(int(logbook.rows[wrong.argmax()]), None, message)
    return [np.nan_to_num(column[used], posinf=0, neginf=0) for column in columns]


def _level(name: str, y: np.ndarray, licensed: np.ndarray) -> float:
    if name == "catch":
        return float(np.log(y.mean()))
    trials = (licensed - 1).sum() if name == "boats" else len(y)
    return LINKS["logit"].linear((y.sum() + 0.5) / (trials + 1))


def _parameters(
    spec: PredictorSpec, feedback: Feedback, level: float, columns: list[np.ndarray]
) -> dict[str, Parameter]:
    """The feedback's coefficients follow the others, and are searched centred and scaled."""
    count, name = len(feedback.terms), spec.formula.name
    found = spec.parameters(level - sum(column.mean() for column in columns[count:]))
    if not count:
        return found
    size = len(spec.names)
    means = np.array([column.mean() for column in columns[:count]])
    spreads = np.array([column.std() if np.ptp(column) else 1.0 for column in columns[:count]])
    start, factor = np.zeros(size + count), np.diag(np.append(np.ones(size), spreads))
    if size:
        own = found.pop(name)
        constant = spec.parameters(1.0)[name].start - spec.parameters(0.0)[name].start
        start[:size] = own.start
        factor[:size] = own.factor @ np.hstack([np.eye(size), np.outer(constant, means)])
    return {name: Parameter(start, labels=[*spec.names, *feedback.labels], factor=factor)} | found


def _notes(logbook: Logbook, records: Values, counts: Mapping[str, tuple[int, int]]) -> list[str]:
    notes, present = [], logbook.rows >= 0
    if not present.all():
        notes.append(
            f"Days with no row are taken as unknown, not as unfished: {(~present).sum():,}."
        )
    for name, days in records.items():
        if blank := int((np.isnan(days) & present).sum()):
            notes.append(f"Days with no value of {name}, masked where it is needed: {blank:,}.")
    for name, (used, arising) in counts.items():
        if used < arising:
            notes.append(
                f"Days masked in the {name} part, for a missing covariate or an unknown day "
                f"before: {arising - used:,}."
            )
    return notes
