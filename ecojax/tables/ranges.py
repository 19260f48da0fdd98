"""Warnings of predictions beyond the covariates that a formula was fitted to."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from ecojax.tables.checks import row_name
from ecojax.tables.table import Table
from ecojax.tables.terms import Terms

Ranges = Mapping[str, tuple[float, float]]

_FOUND: ContextVar[dict[str, str] | None] = ContextVar("extrapolations", default=None)


class ExtrapolationWarning(UserWarning):
    """New data lie outside the range of the fitted data."""


def fitted_ranges(terms: Terms, table: Table) -> Ranges:
    """Offsets have no coefficient, so any effort is as well known as any other."""
    names = [*terms.fixed.columns, *(c for term in terms.smooths for c in term.columns)]
    values = {name: table.numbers(name, copy=False) for name in names if table.is_numeric(name)}
    return {name: (float(own.min()), float(own.max())) for name, own in values.items()}


def note_extrapolation(ranges: Ranges, table: Table) -> None:
    if (found := _FOUND.get()) is None:
        return
    for name, (low, high) in ranges.items():
        if not table.has(name):
            continue
        values, slack = table.readable_numbers(name), 1e-9 * (high - low)
        if len(outside := np.flatnonzero((values < low - slack) | (values > high + slack))):
            first = int(outside[0])
            found[name] = (
                f"'{name}' is outside its fitted range of {low:g} to {high:g} in {len(outside):,} "
                f"of the new rows, first in {row_name(table, first)} ({values[first]:g}). Those "
                "predictions are extrapolations."
            )


@contextmanager
def warning_of_extrapolation(stacklevel: int) -> Iterator[None]:
    """Around a user's own predictions. Figures and averages choose their rows knowingly."""
    if _FOUND.get() is not None:  # one warning serves all the fits of an average
        yield
        return
    found: dict[str, str] = {}
    token = _FOUND.set(found)
    try:
        yield
    finally:
        _FOUND.reset(token)
    for message in found.values():
        warnings.warn(message, ExtrapolationWarning, stacklevel=stacklevel + 1)
