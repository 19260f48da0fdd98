"""`mean_time` and `probability` as commands. The functions give arrays, and a command a table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ecojax.extinction import times
from ecojax.extinction.shared.checks import Amounts
from ecojax.extinction.times import Calculus
from ecojax.inference.recipes import constructor
from ecojax.inference.report import table_text


@dataclass(frozen=True, eq=False, repr=False)
class Cases:
    """A row for each set of parameters, with its answer."""

    title: str
    table: pd.DataFrame
    recipe: Any = None

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"cases": self.table}

    def __repr__(self) -> str:
        return f"{self.title}\n\n{table_text(self.table, 'cases.csv')}"


@constructor("extinction.mean_time", tables=())
def time_table(
    r: Amounts,
    K: Amounts,
    variance: Amounts,
    *,
    start: Amounts | None = None,
    mortality: Amounts | None = None,
    catch: Amounts | None = None,
    calculus: Calculus = "stratonovich",
) -> Cases:
    """The mean time to extinction of a stochastic logistic population, in generations.

    Any value may be a list, which gives a row for each. Lists must have the same length.

    Args:
        r: The growth rate per generation.
        K: The carrying capacity, in individuals.
        variance: The environmental variance of the growth rate, per generation.
        start: The present size. The default is K.
        mortality: An added death rate, from a toxicant or proportional harvest. It may exceed r.
        catch: Individuals removed in each generation, whatever the population's size.
        calculus: Whether r and K are the Stratonovich or the Ito parameters.
    """
    given: dict[str, Any] = {"r": r, "K": K, "variance": variance}
    given |= {"start": start, "mortality": mortality, "catch": catch}
    logs = np.asarray(times.mean_time(**given, log=True, calculus=calculus))
    with np.errstate(over="ignore"):
        answers = {"mean_time": np.exp(logs), "log_mean_time": logs}
    return _cases("Mean time to extinction, in generations", given, answers, calculus)


@constructor("extinction.probability", tables=())
def probability_table(
    r: Amounts,
    K: Amounts,
    variance: Amounts,
    horizon: Amounts,
    *,
    start: Amounts | None = None,
    mortality: Amounts | None = None,
    catch: Amounts | None = None,
    calculus: Calculus = "stratonovich",
) -> Cases:
    """The probability that a stochastic logistic population dies out within a horizon.

    Any value may be a list, which gives a row for each. Lists must have the same length.

    Args:
        r: The growth rate per generation.
        K: The carrying capacity, in individuals.
        variance: The environmental variance of the growth rate, per generation.
        horizon: In generations.
        start: The present size. The default is K.
        mortality: An added death rate, from a toxicant or proportional harvest. It may exceed r.
        catch: Individuals removed in each generation, whatever the population's size.
        calculus: Whether r and K are the Stratonovich or the Ito parameters.
    """
    given: dict[str, Any] = {"r": r, "K": K, "variance": variance, "horizon": horizon}
    given |= {"start": start, "mortality": mortality, "catch": catch}
    answers = {"probability": np.asarray(times.probability(**given, calculus=calculus))}
    return _cases("Probability of extinction", given, answers, calculus)


def _cases(
    title: str, given: Mapping[str, Any], answers: Mapping[str, np.ndarray], calculus: str
) -> Cases:
    columns = {name: value for name, value in given.items() if value is not None}
    other, convert = (
        ("stratonovich", times.to_stratonovich) if calculus == "ito" else ("ito", times.to_ito)
    )
    r, K = convert(given["r"], given["K"], given["variance"])
    columns |= {**answers, f"r_{other}": r, f"K_{other}": K}
    rows = np.column_stack([np.ravel(part) for part in np.broadcast_arrays(*columns.values())])
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="case"), list(columns))
    return Cases(f"{title}, for the {calculus.capitalize()} r and K", table)
