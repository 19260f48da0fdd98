"""Effect sizes from what studies reported, with their variances and shared controls."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import exp, lgamma, sqrt
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ecojax.core import listing, one_of
from ecojax.core.arguments import as_mapping
from ecojax.meta.shared.known_errors import Positions, Sampling, grouped
from ecojax.tables import Table, TableSource, read_table
from ecojax.tables.checks import first_column, row_list, row_name

Values = Float[np.ndarray, " rows"]
MeasureName: TypeAlias = Literal[
    "log_response_ratio", "hedges_d", "fisher_z", "log_odds_ratio", "log_risk_ratio"
]

_ARMS = ("treatment", "control")
# What each column holds, and the other names under which it is found unaided.
_ROLES = {
    "treatment_mean": ("m1i",),
    "treatment_sd": ("sd1i",),
    "treatment_n": ("n1i",),
    "treatment_events": ("ai", "tpos"),
    "treatment_nonevents": ("bi", "tneg"),
    "treatment_se": (),
    "control_mean": ("m2i",),
    "control_sd": ("sd2i",),
    "control_n": ("n2i",),
    "control_events": ("ci", "cpos"),
    "control_nonevents": ("di", "cneg"),
    "control_se": (),
    "r": ("ri",),
    "n": ("ni",),
}


class Effects(NamedTuple):
    """Two rows with one control have the covariance sum(s[i] * s[j] for s in `shared`)."""

    sizes: Values
    variances: Values
    shared: tuple[Values, ...] = ()


class Means(NamedTuple):
    mean: Values
    sd: Values
    n: Values


class Counts(NamedTuple):
    events: Values
    nonevents: Values


def log_response_ratio(treatment: Means, control: Means) -> Effects:
    """Hedges, Gurevitch and Curtis (1999), with the covariance of Lajeunesse (2011)."""
    own, common = (group.sd**2 / (group.n * group.mean**2) for group in (treatment, control))
    return Effects(np.log(treatment.mean / control.mean), own + common, (np.sqrt(common),))


def hedges_d(treatment: Means, control: Means) -> Effects:
    """The difference in pooled standard deviations, with the exact correction for small samples.

    A shared control enters through its mean, and through each row's pooled deviation.
    """
    total = treatment.n + control.n
    squares = sum((group.n - 1) * group.sd**2 for group in (treatment, control))
    correction = [exp(lgamma(df / 2) - lgamma((df - 1) / 2)) / sqrt(df / 2) for df in total - 2]
    d = np.array(correction) * (treatment.mean - control.mean) / np.sqrt(squares / (total - 2))
    variances = 1 / treatment.n + 1 / control.n + d**2 / (2 * total)
    return Effects(d, variances, (1 / np.sqrt(control.n), d * np.sqrt(control.n / 2) / total))


def fisher_z(r: Values, n: Values) -> Effects:
    return Effects(np.arctanh(r), 1 / (n - 3))


def log_odds_ratio(treatment: Counts, control: Counts) -> Effects:
    first, second = (np.log(group.events / group.nonevents) for group in (treatment, control))
    own, common = (1 / group.events + 1 / group.nonevents for group in (treatment, control))
    return Effects(first - second, own + common, (np.sqrt(common),))


def log_risk_ratio(treatment: Counts, control: Counts) -> Effects:
    risks = [group.events / (group.events + group.nonevents) for group in (treatment, control)]
    own, common = (1 - risks[0]) / treatment.events, (1 - risks[1]) / control.events
    return Effects(np.log(risks[0] / risks[1]), own + common, (np.sqrt(common),))


class Measure(NamedTuple):
    title: str
    source: str  # "means", "counts" or "correlations"
    compute: Callable[..., Effects]


MEASURES = {
    "log_response_ratio": Measure("Log response ratio", "means", log_response_ratio),
    "hedges_d": Measure("Hedges' d", "means", hedges_d),
    "fisher_z": Measure("Fisher's z", "correlations", fisher_z),
    "log_odds_ratio": Measure("Log odds ratio", "counts", log_odds_ratio),
    "log_risk_ratio": Measure("Log risk ratio", "counts", log_risk_ratio),
}


class Observed(NamedTuple):
    """Effect sizes for every row of a table, with NaN where something is missing."""

    effects: Values
    sampling: Sampling
    columns: tuple[str, ...]  # that were read
    notes: tuple[str, ...] = ()


def effect_sizes(
    data: TableSource, measure: MeasureName, *, columns: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """The table with effect sizes in `yi` and their sampling variances in `vi`.

    Args:
        data: A row for each comparison or correlation.
        measure: The effect size to compute.
        columns: Your names for the columns that it needs, as in {"treatment_mean": "mean_warm"}.
    """
    table = read_table(data)
    observed = computed_effects(table, measure, columns, [])
    for note in (*table.notes, *observed.notes):
        warnings.warn(note, stacklevel=2)
    frame = table.assign(
        {"yi": observed.effects, "vi": observed.sampling.variances}
    ).unchecked_frame()
    return frame.set_axis(data.index) if isinstance(data, pd.DataFrame) else frame


def computed_effects(
    table: Table, measure: str, columns: Mapping[str, str] | None, groups: list[Positions]
) -> Observed:
    """`groups` are the sets of rows that share a control."""
    chosen = MEASURES[one_of(measure, "measure", MEASURES)]
    columns = as_mapping(columns, "columns", "roles to your names, as in {'r': 'correlation'}")
    given = {one_of(role, "A key of columns", _ROLES): n for role, n in columns.items()}
    reader, notes = _Reader(table, given, groups, []), ()
    if chosen.source == "correlations":
        inputs: tuple = reader.correlations()
    elif chosen.source == "means":
        inputs = reader.means(as_ratio=measure == "log_response_ratio")
    else:
        inputs, notes = reader.counts()
    sizes, variances, shared = chosen.compute(*inputs)
    unknown = np.isnan(sizes + variances)
    parts = np.reshape(shared, (-1, len(table)))
    sampling = grouped(
        np.where(unknown, np.nan, variances), groups, lambda rows: parts[:, rows].T @ parts[:, rows]
    )
    return Observed(np.where(unknown, np.nan, sizes), sampling, tuple(reader.used), notes)


@dataclass(frozen=True)
class _Reader:
    table: Table
    given: Mapping[str, str]
    groups: list[Positions]
    used: list[str]

    def correlations(self) -> tuple[Values, Values]:
        r, n = self._numbers("r"), self._numbers("n")
        self._refuse(np.abs(r) >= 1, "r", "a correlation must lie strictly between -1 and 1")
        self._refuse(n <= 3, "n", "Fisher's z needs a sample of more than 3")
        return r, n

    def means(self, *, as_ratio: bool) -> tuple[Means, Means]:
        arms = []
        for arm in _ARMS:
            spread = self._either(f"{arm}_sd", f"{arm}_se")
            mean, sd, n = map(self._numbers, (f"{arm}_mean", spread, f"{arm}_n"))
            self._refuse(sd < 0, spread, "a standard deviation or error cannot be negative")
            self._refuse(n < 2, f"{arm}_n", "a standard deviation needs a sample of 2 or more")
            if as_ratio:
                problem = "a log response ratio needs positive means (hedges_d does not)"
                self._refuse(mean <= 0, f"{arm}_mean", problem)
            arms.append(Means(mean, sd * np.sqrt(n) if spread.endswith("_se") else sd, n))
        problem = "both groups have zero variance, so the effect cannot be weighted"
        self._refuse((arms[0].sd == 0) & (arms[1].sd == 0), spread, problem)
        return arms[0], arms[1]

    def counts(self) -> tuple[tuple[Counts, Counts], tuple]:
        cells = []
        for arm in _ARMS:
            rest = self._either(f"{arm}_nonevents", f"{arm}_n")
            events, others = self._numbers(f"{arm}_events"), self._numbers(rest)
            self._refuse(events < 0, f"{arm}_events", "a count cannot be negative")
            self._refuse(others < 0, rest, "a count cannot be negative")
            others = others - events if rest.endswith("_n") else others
            self._refuse(others < 0, rest, "the group is smaller than its number of events")
            self._refuse(events + others == 0, rest, "the group is empty")
            cells += [events, others]
        table = np.array(cells)
        padded = (table == 0).any(0) & ~np.isnan(table).any(0)
        for rows in self.groups:  # their control must stay the same
            padded[rows] = padded[rows].any()
        table += padded / 2
        arms = Counts(*table[:2]), Counts(*table[2:])
        if not padded.any():
            return arms, ()
        rows_named = row_list(self.table, padded)
        return arms, (f"Because of zero counts, 0.5 was added to every cell of {rows_named}.",)

    def _column(self, role: str) -> str | None:
        if role in self.given:
            return self.table.resolve(self.given[role])
        return first_column(self.table, (role, *_ROLES[role]))

    def _either(self, first: str, second: str) -> str:
        """The role that the user named, or else the one that the table has."""
        named = [role for role in (first, second) if role in self.given]
        return [*named, *filter(self._column, (first, second)), first][0]

    def _numbers(self, role: str) -> Values:
        column = self._column(role)
        if column is None:
            raise self.table.error(
                None,
                None,
                f"there is no column '{role}'. Say which it is with columns={{'{role}': ...}}. "
                f"The table has: {listing(self.table.columns, 30)}.",
            )
        self.used.append(column)
        values = self.table.numbers(column)
        for rows in self.groups if role.startswith("control") else ():
            known = rows[~np.isnan(values[rows])]
            if len(differing := known[values[known] != values[known[:1]]]):
                first = row_name(self.table, int(known[0]))
                raise self.table.error(
                    int(differing[0]),
                    column,
                    f"the value differs from that in {first}, which has the same control. If "
                    "controls are numbered within studies, use shared_control='study:control'.",
                )
        return values

    def _refuse(self, wrong: Bool[np.ndarray, " rows"], role: str, problem: str) -> None:
        remedy = "Correct it, or leave the cell empty to mask the row."
        message = f"the value is {{}}, but {problem}. {remedy}"
        self.table.refuse(wrong, self._column(role) or role, message)
