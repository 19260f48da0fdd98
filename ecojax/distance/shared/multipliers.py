"""Rates from outside the survey that turn a density of cues, dung or nests into one of animals."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, PRNGKeyArray

from ecojax.core import listing
from ecojax.likelihoods.domains import Values
from ecojax.tables import Table
from ecojax.tables.cells import fold

_COLUMNS = ("name", "rate", "SE", "CV", "df", "operation")
_POWERS = {"divide": -1.0, "multiply": 1.0}
_STREAM = 2**30  # beyond any that the survey's own draws take from the same key


class Multipliers(eqx.Module):
    """Independent estimates. A unit is a stratum, or a segment of a density surface.

    Attributes:
        powers: -1 where one divides a unit's density, 1 where it multiplies it, and otherwise 0.
        errors: In a replicate, the logs of each estimate and of its CV over the stated ones.
    """

    log_rate: Float[Values, " multipliers"]
    stated_cv: Float[Values, " multipliers"]
    df: Float[Values, " multipliers"]
    powers: Float[Values, "multipliers units"]
    errors: Float[Values, "multipliers 2"]
    labels: tuple[str, ...] = eqx.field(static=True)

    @property
    def cv(self) -> Float[Values, " multipliers"]:
        return self.stated_cv * jnp.exp(self.errors[:, 1])

    def log_factor(self) -> Float[Values, " units"]:
        return (self.log_rate + self.errors[:, 0]) @ self.powers

    def stated(self) -> Self:
        return replace(self, errors=0 * self.errors)

    def redrawn(self, key: PRNGKeyArray) -> Self:
        """As if estimated again: log-normal about each, with a chi-square squared CV."""
        rates, spreads = jax.random.split(jax.random.fold_in(key, _STREAM))
        variance, known = jnp.log1p(self.cv**2), jnp.isinf(self.df)
        rate = jnp.sqrt(variance) * jax.random.normal(rates, variance.shape) - variance / 2
        half = jnp.where(known, 1, self.df / 2)
        cv = jnp.where(known, 0, (jax.random.loggamma(spreads, half) - jnp.log(half)) / 2)
        return replace(self, errors=self.errors + jnp.stack([rate, cv], 1))

    def observations(self) -> dict[str, Values]:
        return {f"multiplier {label}": self.errors[i] for i, label in enumerate(self.labels)}

    def with_observations(self, observations: Mapping[str, Values]) -> Self:
        """Errors go by label, so that a study's other estimators keep their own rates."""
        rows = [observations.get(name, own) for name, own in self.observations().items()]
        numpy = np if all(isinstance(row, np.ndarray) for row in rows) else jnp
        return replace(self, errors=numpy.stack(rows))


def read_multipliers(table: Table, units: Table) -> tuple[Multipliers, list[str]]:
    """With their notes. A row applies to the `units` that match it in the columns both have."""
    if not len(table):
        raise table.error(None, None, "there are no multipliers. Add a row, or leave them out.")
    names, rate = np.array(table.texts("name")), table.numbers("rate", required=True)
    table.refuse(rate <= 0, "rate", "{} is not above zero. Correct it.")
    cv, df, power = _cvs(table, rate), _freedoms(table), _powers(table)
    others = [column for column in table.columns if fold(column) not in map(fold, _COLUMNS)]
    keys = [column for column in others if units.has(column)]
    applies = np.ones((len(table), len(units)), bool)
    for key in keys:
        applies &= _matches(table, units, key)
    for name in dict.fromkeys(names):
        _check_once_each(table, units, keys, applies & (names == name)[:, None], name)

    rows = np.flatnonzero(applies.any(1))
    labels = tuple(
        ",".join(filter(None, [str(names[row]), *(table.cell(row, key) for key in keys)]))
        for row in range(len(table))
    )
    terms = [
        f"{'divided' if power[row] < 0 else 'multiplied'} by {labels[row]} = {rate[row]:g} "
        f"({f'CV {cv[row]:.2g}' if cv[row] else 'exact'})"
        for row in rows
    ]
    notes = [*table.notes, f"Density is {listing(terms)}."]
    if idle := [label for row, label in enumerate(labels) if row not in rows]:
        notes.append(f"Multipliers that match no part of the survey: {listing(idle)}.")
    if unread := [f"'{column}'" for column in others if column not in keys]:
        notes.append(
            f"Columns of the multipliers that are not used: {listing(unread)}. Those read are "
            f"{listing(_COLUMNS)}, and the survey's own columns of strata and times."
        )
    arrays = np.log(rate), cv, df, power[:, None] * applies, np.zeros((len(table), 2))
    log_rate, cv, df, powers, errors = (values[rows] for values in arrays)
    return Multipliers(log_rate, cv, df, powers, errors, tuple(labels[r] for r in rows)), notes


def _cvs(table: Table, rate: Float[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
    if not (table.has("SE") or table.has("CV")):
        message = "multipliers need a column 'SE' or 'CV'. Give 0 for one that is exact."
        raise table.error(None, None, message)
    se, cv = (table.numbers(c) if table.has(c) else rate * np.nan for c in ("SE", "CV"))
    table.refuse(se < 0, "SE", "{} is negative. Correct it.")
    table.refuse(cv < 0, "CV", "{} is negative. Correct it.")
    table.refuse(cv > 2, "CV", "{} looks like a percentage. Give 0.2 for 20%.")
    column = "SE" if table.has("SE") else "CV"
    table.refuse(np.isnan(se) & np.isnan(cv), column, "it is missing. Give 0 if the rate is exact.")
    table.refuse(abs(se / rate - cv) > 0.01, "CV", "{} is not SE over rate. Give only one of them.")
    return np.where(np.isnan(se), cv, se / rate)


def _freedoms(table: Table) -> Float[np.ndarray, " rows"]:
    if not table.has("df"):
        return np.full(len(table), np.inf)
    endless = [fold(table.cell(row, "df")) in ("inf", "infinity") for row in range(len(table))]
    df, finite = np.full(len(table), np.inf), ~(np.array(endless) | table.missing("df"))
    df[finite] = table.take(finite).numbers("df")
    table.refuse(df < 1, "df", "{} is below 1. Correct it, or empty it if the error is known.")
    return df


def _powers(table: Table) -> Float[np.ndarray, " rows"]:
    if not table.has("operation"):
        return np.full(len(table), _POWERS["divide"])
    words = [fold(table.cell(row, "operation")) for row in range(len(table))]
    powers = np.array([_POWERS.get(word, 0.0) for word in words])
    table.refuse(powers == 0, "operation", "write divide or multiply, not '{}'.")
    return powers


def _matches(table: Table, units: Table, key: str) -> Bool[np.ndarray, "rows units"]:
    """An empty cell matches every unit."""
    if table.is_numeric(key) and units.is_numeric(key):
        ours, theirs = table.numbers(key), units.numbers(key)
    else:
        both = table.labels(key, required=False), units.labels(key, required=False)
        ours, theirs = (np.array([*labels.levels, ""])[labels.codes] for labels in both)
    return (ours[:, None] == theirs) | table.missing(key)[:, None]


def _check_once_each(
    table: Table, units: Table, keys: list[str], applies: Bool[np.ndarray, "rows units"], name: str
) -> None:
    table.refuse(
        (applies & (applies.cumsum(0) > 1)).any(1),
        "name",
        "'{}' is given twice for the same part of the survey. Rename or remove this row, or tell "
        "the rows apart by a column of strata or times that the survey has too.",
    )
    if not (covered := applies.any(0)).all():
        where = " and ".join(f"{key} {units.cell(int(covered.argmin()), key)}" for key in keys)
        raise table.error(
            table.texts("name").index(name),
            "name",
            f"'{name}' has no row for {where}. Add one, with a rate of 1 if none applies.",
        )
