"""Habitat loss, toxicants and harvests on one scale: the change in the log mean time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, listing, number, one_of, positive
from ecojax.core.figures import COLOURS, Figure, panels
from ecojax.core.runtime import compiled
from ecojax.extinction.diffusion import Diffusion
from ecojax.extinction.shared import passage
from ecojax.extinction.shared.checks import Amounts, numbers
from ecojax.extinction.shared.dynamics import Dynamics, Shape
from ecojax.inference import Fit, Posterior, Result, constructor
from ecojax.studies import Correction

_LEAST_HABITAT = 1e-9
_log_mean_time = compiled(passage.log_mean_time)
_probability = compiled(passage.probability_within)


@runtime_checkable
class Corrected(Protocol):
    """A `Correction`. Naming that class would make the command ask for a file of counts."""

    @property
    def fit(self) -> Fit: ...

    @property
    def coef(self) -> pd.Series: ...


class _Population(NamedTuple):
    r: float
    K: float
    variance: float
    generation_time: float
    theta: float | None = None

    def under(self, risk: str, amount: float) -> Dynamics:
        """Rates are given for each unit of time, and the dynamics run in generations."""
        rate = amount * self.generation_time
        growth = self.r - rate * (risk in ("toxicant", "harvest"))
        left = 1 - amount * (risk == "habitat_loss")
        rates = np.array([growth, self.r / self.K / left, self.variance, rate * (risk == "catch")])
        shape = None if self.theta is None else Shape(*np.array([self.theta, self.K * left]))
        return Dynamics(*rates)._replace(shape=shape)


@constructor("extinction.risks", tables=())
def risks(
    population: Fit | Posterior | Corrected | Mapping[str, float],
    *,
    habitat_loss: Amounts = (),
    toxicant: Amounts = (),
    harvest: Amounts = (),
    catch: Amounts = (),
    horizon: float = 100,
    start: float | Literal["present", "equilibrium"] = "present",
) -> "Risks":
    """The mean time to extinction and its probability, alone and under each of some risks.

    Each risk is also given as the loss of habitat that would shorten the mean time as much.
    Rates and times are per year, or whatever unit `generation_time` is in.

    Args:
        population: A fit of `diffusion`, its correction or its posterior; or values by name, as in
            r=0.1,K=50,variance=0.05. Those are per generation, and may include generation_time
            and theta.
        habitat_loss: Shares of the habitat lost, from 0 up to 1.
        toxicant: Added instantaneous death rates.
        harvest: Instantaneous rates of proportional harvest.
        catch: Numbers of individuals taken, whatever the population's size.
        horizon: The time within which to give the probability of extinction.
        start: The size when the risk begins: "present" is the unharmed K, and "equilibrium" is
            where the population would settle under the risk.
    """
    unharmed = _population(population)
    horizon = positive(horizon, "horizon")
    if isinstance(start, str):
        start = one_of(start, "start", ("present", "equilibrium"))  # type: ignore[assignment]
    size = unharmed.K if isinstance(start, str) else positive(start, "start")
    given = {"habitat_loss": habitat_loss, "toxicant": toxicant, "harvest": harvest, "catch": catch}
    cases = [("none", 0.0)]
    for risk, amounts in given.items():
        cases += [(risk, a) for a in np.ravel(numbers(amounts, risk, "zero or more")).tolist()]
    for amount in (a for risk, a in cases if risk == "habitat_loss" and a >= 1):
        raise EcojaxError(f"habitat_loss is a share below 1, as 0.3 is for 30%, not {amount:g}.")

    scale = _Scale(unharmed, None if start == "equilibrium" else size)
    table = pd.DataFrame([scale.row(risk, amount, horizon) for risk, amount in cases])
    notes = _notes(population, (table["note"] != "").any(), start == "equilibrium")
    return Risks(table.set_index(["risk", "amount"]), horizon, unharmed, start, notes=notes)


def _notes(population: object, collapses: bool, settled: bool) -> tuple[str, ...]:
    notes = []
    if isinstance(population, Fit):
        notes.append(
            "These estimates are not corrected for bias, so they tend to understate the risk. "
            "Prefer those of ej.correct_bias or extinction.corrected_fit."
        )
    if isinstance(population, Posterior):
        notes.append("These are the risks at the posterior means.")
    if collapses:
        notes.append(
            "A population collapses when its added deaths exceed all that it can replace. It "
            "then has no equilibrium, and "
            + (
                "so no time from one. Use start='present' for the length of its decline."
                if settled
                else "the mean time is the length of its decline."
            )
        )
    return tuple(notes)


@dataclass(frozen=True)
class _Scale:
    """Mean times for one population, from one starting size or, for None, from equilibrium."""

    population: _Population
    start: float | None

    def row(self, risk: str, amount: float, horizon: float) -> dict[str, object]:
        dynamics, generation = self.population.under(risk, amount), self.population.generation_time
        settled, size = _equilibrium(dynamics), self._size(dynamics)
        log_time = self._log_time(dynamics)
        chance = _probability(dynamics, size, np.float64(horizon / generation)) if size else 1
        with np.errstate(over="ignore"):
            time = np.exp(log_time)
        return {
            "risk": risk,
            "amount": amount,
            "equilibrium": settled,
            "mean_time": time,
            "log_mean_time": log_time,
            "change": log_time - self._log_time(self.population.under("none", 0)),
            "equivalent_loss": amount if risk == "habitat_loss" else self._loss(log_time),
            "probability": float(chance),
            "note": "" if settled else "collapses",
        }

    def _size(self, dynamics: Dynamics) -> np.float64:
        return np.float64(_equilibrium(dynamics) if self.start is None else self.start)

    def _log_time(self, dynamics: Dynamics) -> float:
        if not (size := self._size(dynamics)):
            return -np.inf
        return float(_log_mean_time(dynamics, size)) + np.log(self.population.generation_time)

    def _loss(self, log_time: float) -> float:
        from scipy.optimize import brentq

        def excess(log_left: float) -> float:
            harmed = self.population.under("habitat_loss", -np.expm1(log_left))
            return self._log_time(harmed) - log_time

        if excess(0) <= 0:
            return 0.0
        if excess(np.log(_LEAST_HABITAT)) >= 0:
            return 1.0
        return -np.expm1(brentq(excess, np.log(_LEAST_HABITAT), 0, xtol=1e-11))


@dataclass(frozen=True, eq=False)
class Risks(Result):
    """Risks on one scale.

    Attributes:
        table: By risk and amount: the `equilibrium` size, `mean_time`, `log_mean_time`, its
            `change`, the `equivalent_loss` of habitat, and the `probability` within `horizon`.
    """

    table: pd.DataFrame
    horizon: float
    _population: _Population
    _start: float | str

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"risks": self.table.reset_index()}

    def plot(self) -> Figure:
        table = self.table
        figure, (times, losses) = panels(2, size=(4.6, 1.2 + 0.32 * len(table)), sharey=True)
        rows, kinds = -np.arange(len(table)), table.index.get_level_values("risk")
        colours = [("0.5", *COLOURS)[code] for code in pd.factorize(kinds)[0]]
        decades = (table["log_mean_time"] / np.log(10)).replace(-np.inf, np.nan)
        times.axvline(decades.iloc[0], color="0.8", linewidth=1, zorder=0)
        times.scatter(decades, rows, color=colours)
        labels = [f"{risk.replace('_', ' ').capitalize()} {size:g}" for risk, size in table.index]
        labels = np.where(kinds == "none", "No added risk", labels).tolist()
        noted = zip(labels, table["note"], strict=True)
        times.set_yticks(rows, [f"{label} ({note})" if note else label for label, note in noted])
        times.set_xlabel("Mean time to extinction (log$_{10}$)")
        losses.barh(rows, 100 * table["equivalent_loss"], 0.6, color=colours)
        losses.set(xlabel="Equivalent loss of habitat (%)", xlim=(0, 100))
        return figure

    def opening(self) -> list[str]:
        values = listing(
            f"{name} {value:.4g}"
            for name, value in self._population._asdict().items()
            if value is not None
        )
        begin = {"present": "K", "equilibrium": "each equilibrium"}.get(str(self._start))
        return [
            f"Extinction risk for {values}",
            f"From {begin or self._start}, with the probability within {self.horizon:g}.",
            *self.notes,
        ]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"table": self.table}


def _equilibrium(dynamics: Dynamics) -> float:
    """The stable size without noise, or zero if there is none."""
    if dynamics.shape is not None and dynamics.growth > 0:
        return _shaped_equilibrium(dynamics, dynamics.shape)
    room = dynamics.growth**2 - 4 * dynamics.crowding * (dynamics.catch or 0)
    if dynamics.growth <= 0 or room < 0:
        return 0.0
    return float((dynamics.growth + np.sqrt(room)) / (2 * dynamics.crowding))


def _shaped_equilibrium(dynamics: Dynamics, shape: Shape) -> float:
    from scipy.optimize import brentq

    top, theta = float(shape.size(dynamics.growth / dynamics.crowding)), float(shape.theta)

    def surplus(share: float) -> float:
        return float(dynamics.growth * top * share * (1 - share**theta) - (dynamics.catch or 0))

    peak = (1 + theta) ** (-1 / theta)
    return top * brentq(surplus, peak, 1, xtol=1e-14) if surplus(peak) >= 0 else 0.0


def _population(given: object) -> _Population:
    if isinstance(given, Fit | Posterior | Correction) and isinstance(given.model, Diffusion):
        if isinstance(given, Fit) and given.unidentified + tuple({"r", "K"} & {*given.boundary}):
            raise EcojaxError(f"This fit does not determine the risk. {given.message}")
        if isinstance(given, Fit) and not given.status.at_optimum:
            raise EcojaxError(f"This fit did not reach its optimum. {given.message}")
        if isinstance(given, Correction) and {"r", "K"} & {*given.boundary}:
            raise EcojaxError(
                f"This correction does not determine the risk. {given.message} Or give r from "
                "the life history, as in fixed={'r': 0.3}, or see extinction.density_independent."
            )
        model = given.model
        given = {**given.params, "generation_time": model.generation_time, "theta": model.theta}
    if not hasattr(given, "items"):
        raise EcojaxError(
            "population must be a fit of extinction.diffusion, or values as in "
            "{'r': 0.1, 'K': 50, 'variance': 0.05}."
        )
    values = {"generation_time": 1, "theta": None, **dict(given.items())}
    for name in values:
        one_of(name, "A name in population", _Population._fields)
    if missing := [name for name in _Population._fields if name not in values]:
        raise EcojaxError(f"population has no value for {listing(missing)}.")
    if values["theta"] is None:
        del values["theta"]
    return _Population(**{k: number(v, k, ends=k == "variance") for k, v in values.items()})
