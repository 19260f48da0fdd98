"""The growth rate from a life table, by the Euler-Lotka equation."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float

from ecojax.core import EcojaxError, number, one_of, positive
from ecojax.core.figures import Figure, key_above, literal, panels
from ecojax.inference import Result, constructor
from ecojax.tables import Table, TableSource, read_table
from ecojax.tables.checks import check_distinct, find_column, named_column

ByAge: TypeAlias = Float[np.ndarray, " ages"]

_SPELLINGS = {
    "age": ("age", "x"),
    "survivorship": ("survivorship", "lx"),
    "survival": ("survival", "px", "sx"),
    "fecundity": ("fecundity", "mx", "bx"),
}
_ONLY = "all"  # the label of a table with no groups
_PANELS = {
    "survivorship": "Survivorship",
    "fecundity": "Daughters per female",
    "reproductive_value": "Reproductive value",
}


class _Schedule(NamedTuple):
    """`onward` is the survival with which the last age repeats, one more gap later each time."""

    ages: ByAge
    alive: ByAge
    births: ByAge
    onward: float

    def repeats(self, r: float) -> tuple[ByAge, float]:
        """How many times each age counts, and by how many gaps the last is delayed on average."""
        gap = self.ages[-1] - self.ages[-2]
        kept = self.onward * np.exp(-r * gap) if self.onward else 0.0
        times = 1 / (1 - kept) if kept < 1 else np.inf
        return np.append(np.ones(len(self.ages) - 1), times), times - 1

    def discounted(self, r: float) -> ByAge:
        """The terms of the Euler-Lotka sum."""
        terms = np.where(self.alive * self.births > 0, -r * self.ages, -np.inf)
        return self.alive * self.births * np.exp(terms) * self.repeats(r)[0]

    def mean_age(self, r: float) -> float:
        terms, gap = self.discounted(r), self.ages[-1] - self.ages[-2]
        return float((terms @ self.ages + terms[-1] * gap * self.repeats(r)[1]) / terms.sum())

    def rate(self) -> float:
        from scipy.optimize import brentq

        # The rate is largest in size if all births come at the first age that has any.
        first = self.ages[self.alive * self.births > 0][0]
        reach = (abs(np.log(self.discounted(0).sum())) + 1) / first
        with np.errstate(over="ignore"):
            return brentq(
                lambda r: min(self.discounted(r).sum(), 2) - 1, -reach, reach, xtol=1e-16 * reach
            )


@constructor("extinction.life_table")
def life_table(
    data: TableSource,
    *,
    age: str | None = None,
    survivorship: str | None = None,
    survival: str | None = None,
    fecundity: str | None = None,
    plus_group: bool = False,
    by: str | None = None,
    control: str | None = None,
) -> "LifeTable":
    """The growth rate r that solves the Euler-Lotka equation, with the generation time.

    Args:
        data: A row for each age, with its fecundity and either survivorship or survival.
        age: The column of ages, at which the births occur; by default "age" or "x".
        survivorship: The column of the share of newborns alive at each age, or of their number if
            there is an age 0; by default "survivorship" or "lx".
        survival: In place of that, the column of the chance of living to the next row's age; by
            default "survival", "px" or "sx".
        fecundity: The column of daughters born to a female of that age; by default "fecundity",
            "mx" or "bx".
        plus_group: The last row stands for all later ages, with its fecundity and its survival.
        by: The column that tells several life tables apart, such as a toxicant's concentration.
        control: The group from which to measure each one's `decline` in r.
    """
    table = read_table(data)
    given = {"age": age, "survivorship": survivorship, "survival": survival, "fecundity": fecundity}
    columns, notes = _columns(table, given, by), list(table.notes)
    parts = {_ONLY: table}
    if by is not None:
        groups = table.labels(by)
        parts = {name: table.take(groups.codes == at) for at, name in enumerate(groups.levels)}
    rates, ages = {}, {}
    for name, part in parts.items():
        rates[name], ages[name] = _solved(_schedule(part, columns, plus_group, notes))
    found = pd.DataFrame(rates).T.rename_axis(by or "group")
    if control is not None:
        if by is None:
            raise EcojaxError("A control needs groups to compare. Name their column with by=.")
        label = f"{control:g}" if isinstance(control, float) else str(control)
        found["decline"] = found["r"][one_of(label, "control", parts)] - found["r"]
    return LifeTable(
        found,
        pd.concat(ages, names=[by]) if by else ages[_ONLY],
        title="Growth from a life table. Rates and times are in the unit of the ages.",
        notes=tuple(dict.fromkeys(notes)),
    )


def _columns(table: Table, given: dict[str, str | None], by: str | None) -> dict[str, str]:
    chosen = [role for role in ("survivorship", "survival") if given[role]]
    found = {
        role: named_column(table, name, role) if name else find_column(table, *_SPELLINGS[role])
        for role, name in given.items()
        if not chosen or role in ("age", "fecundity", *chosen)
    }
    columns = {role: name for role, name in found.items() if name}
    for role in (role for role in ("age", "fecundity") if role not in columns):
        raise table.error(None, None, f"there is no column '{role}'. Name it with {role}=.")
    if len(columns) != 3:
        raise table.error(
            None,
            None,
            "one column must say how many live. Name it with either survivorship=, if it counts "
            "from birth, or survival=, if it is from each age to the next.",
        )
    check_distinct(table, {**columns, "by": by and named_column(table, by, "by")})
    if not len(table):
        raise table.error(None, None, "there are no rows. Give one for each age.")
    return columns


def _schedule(table: Table, columns: dict[str, str], plus: bool, notes: list[str]) -> _Schedule:
    age, fecundity = columns["age"], columns["fecundity"]
    table = table.take(np.argsort(table.numbers(age, required=True), kind="stable"))
    ages, births = table.numbers(age), table.numbers(fecundity, required=True)
    if len(ages) < 2:
        raise table.error(0, age, "a life table needs two ages or more. Add the others.")
    table.refuse(ages < 0, age, "an age cannot be negative ({}). Correct it.")
    again = "age {} is repeated. Give one row an age, or tell the tables apart with by=."
    table.refuse(np.diff(ages, prepend=-1) == 0, age, again)
    table.refuse(births < 0, fecundity, "a fecundity cannot be negative ({}). Correct it.")
    early = "newborns cannot breed. Give the ages at which births occur, such as a class's middle."
    table.refuse((ages == 0) & (births > 0), fecundity, early)
    gaps = np.diff(ages[ages > 0])
    if not np.allclose(gaps, gaps[:1]):
        notes.append("The ages are unevenly spaced. There are no births between those listed.")
    if "survival" in columns:
        alive, onward = _from_survival(table, columns["survival"], ages, plus)
        if onward > 0 and not plus:
            notes.append(
                "None is taken to breed after the last age, so its survival is not used. If it "
                "stands for all later ages, give plus_group=True."
            )
    else:
        alive, onward = _from_survivorship(table, columns["survivorship"], ages)
    if not (alive * births).any():
        raise table.error(0, fecundity, "no female of this table lives to breed, so it has no r.")
    if plus and not (onward < 1 and alive[-1] * births[-1] > 0):
        message = "a plus group must be reached, breed, and have a survival below 1. Correct it."
        raise table.error(len(ages) - 1, None, message)
    return _Schedule(ages, alive, births, onward if plus else 0.0)


def _from_survival(table: Table, column: str, ages: ByAge, plus: bool) -> tuple[ByAge, float]:
    if ages[0] > 0:
        message = "the first age is not 0, so survival from birth is unknown. Add that row."
        raise table.error(0, column, message)
    chances = table.numbers(column)
    table.refuse(np.isnan(chances) & (plus | (ages < ages[-1])), column, "it is empty. Fill it in.")
    table.refuse((chances < 0) | (chances > 1), column, "{} is not from 0 to 1. Correct it.")
    return np.cumprod(np.append(1, chances[:-1])), float(chances[-1])


def _from_survivorship(table: Table, column: str, ages: ByAge) -> tuple[ByAge, float]:
    """A plus group survives as it did from the age before."""
    alive = table.numbers(column, required=True)
    table.refuse(alive < 0, column, "{} is negative. Correct it.")
    born = alive[0] if ages[0] == 0 else 1
    if not 0 < alive[0] <= born or born < 1:
        raise table.error(
            0,
            column,
            "survivorship must start from 1, or from the number born in a row for age 0. If "
            "these are chances from each age to the next, name the column with survival=.",
        )
    message = "{} is more than at the age before. If these are chances by age, use survival=."
    table.refuse(np.diff(alive, prepend=born) > 0, column, message)
    return alive / born, float(alive[-1] / alive[-2]) if alive[-2] else 0.0


def _solved(schedule: _Schedule) -> tuple[dict[str, float], pd.DataFrame]:
    r, (ages, alive, births, _) = schedule.rate(), schedule
    terms, generation, (times, delay) = (
        schedule.discounted(r),
        schedule.mean_age(r),
        schedule.repeats(r),
    )
    present, future = alive * np.exp(-r * ages), np.cumsum(terms[::-1])[::-1]
    rates = {
        "r": r,
        "lambda": np.exp(r),
        "R0": schedule.discounted(0).sum(),
        "generation_time": generation,
        "cohort_generation_time": schedule.mean_age(0),
        "r_per_generation": r * generation,
    }
    columns = {
        "survivorship": alive,
        "fecundity": births,
        "stable_share": present * times / (present @ times),
        "reproductive_value": future / np.where(alive > 0, present, np.nan),
        "fecundity_elasticity": terms / generation,
        "survival_elasticity": np.append(future[1:], terms[-1] * delay) / generation,
    }
    return rates, pd.DataFrame(columns, pd.Index(ages, name="age"))


@dataclass(frozen=True, eq=False)
class LifeTable(Result):
    """What one or more life tables imply.

    Attributes:
        rates: By group: `r`, `lambda`, `R0`, `generation_time` (the mean age of mothers in the
            stable population), `cohort_generation_time`, `r_per_generation` and any `decline`.
        ages: By age: the `stable_share`, the `reproductive_value`, and the slopes of r in the logs
            of fecundity and of survival to the next age.
    """

    rates: pd.DataFrame
    ages: pd.DataFrame

    def population(self, K: float, variance: float, group: str | None = None) -> dict[str, float]:
        """The parameters for `risks`. Mean vital rates give the Ito r, which this converts.

        Args:
            K: The mean size.
            variance: The environmental variance, per generation.
            group: Which table, if there are several.
        """
        names = list(self.rates.index)
        name = names[0] if group is None and len(names) == 1 else str(group)
        row = self.rates.loc[one_of(name, "group", names)]
        r = float(row["r_per_generation"]) - number(variance, "variance") / 2
        if r <= 0:
            raise EcojaxError(
                f"At this variance the population declines ({r:.3g} a generation), so it has no K. "
                "Use a life table from low density, or see extinction.density_independent."
            )
        time = float(row["generation_time"])
        return {"r": r, "K": positive(K, "K"), "variance": variance, "generation_time": time}

    def plot(self) -> Figure:
        figure, grid = panels(len(_PANELS))
        grouped = self.ages.index.nlevels > 1
        for axes, (column, label) in zip(grid, _PANELS.items(), strict=True):
            for name in self.rates.index:
                part = self.ages.loc[name] if grouped else self.ages
                axes.plot(part[column], "o-", markersize=3.5, linewidth=1, label=literal(name))
            axes.set(xlabel="Age", ylabel=label, ylim=(0, None))
            axes.locator_params("x", integer=True)
        if grouped:
            key_above(grid[0], literal(self.rates.index.name))
        return figure
