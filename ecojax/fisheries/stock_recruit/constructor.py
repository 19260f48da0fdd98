"""Builds a stock-recruit model from a table or from an assessment."""

from collections.abc import Sequence
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from ecojax.core import Info, listing, one_of, whole_number
from ecojax.fisheries.shared.age_stock import checked_span
from ecojax.fisheries.shared.columns import year_column
from ecojax.fisheries.shared.sources import history_of, read_source
from ecojax.fisheries.stock_recruit.model import Loss, Pairs, StockRecruit
from ecojax.inference import constructor
from ecojax.tables import Table, read_table
from ecojax.tables.lookalikes import Role, lookalike_notes
from ecojax.tables.times import gap_notes

CURVES = {"beverton_holt": "Beverton-Holt", "ricker": "Ricker", "hockey_stick": "Hockey-stick"}


@constructor("fisheries.stock_recruit", tables=(), readers={"data": read_source})
def stock_recruit(
    data: Any,
    *,
    curve: Literal["beverton_holt", "ricker", "hockey_stick"] = "beverton_holt",
    loss: Loss = "squares",
    ar1: bool = False,
    lag: int | None = None,
    years: Sequence[int] | None = None,
    year: str = "year",
    ssb: str = "ssb",
    recruits: str = "recruits",
) -> StockRecruit:
    """A curve for the median recruitment from a spawning biomass S.

    Args:
        data: A table with a row for each year, or a VPA, or a fit of `catch_at_age`.
        curve: a S / (1 + b S), a S exp(-b S), or a min(S, b) with b inside the range of the data.
        loss: Least squares or least absolute deviations, of log recruits.
        ar1: Whether the deviations are autocorrelated.
        lag: How many years after spawning the recruits are counted. By default the rows of a
            table are already paired, and for an assessment it is the first age.
        years: The first and last year of recruitment to use.
        year: The column of years. Without AR(1), a lag or `years` it can be left out.
        ssb: The column of spawning biomass.
        recruits: The column of recruits.
    """
    one_of(curve, "curve", CURVES)
    one_of(loss, "loss", get_args(Loss))
    if not isinstance(data, Table):
        history = history_of(data)
        lag = history.first_age if lag is None else lag
        columns = {ssb: np.asarray(history.spawners), recruits: np.asarray(history.numbers)[:, 0]}
        frame = pd.DataFrame(columns, history.first_year + np.arange(len(history.numbers)))
        data = read_table(frame.assign(**{year: frame.index}), name="the assessment")
    lag = whole_number(0 if lag is None else lag, "lag", 0, 100)
    dated = data.has(year) or ar1 or lag > 0 or years is not None or year != "year"
    times = year_column(data, year) if dated else np.arange(1, len(data) + 1)
    spawners, young = (pd.Series(data.numbers(name), times) for name in (ssb, recruits))
    pairs = pd.DataFrame({"spawners": spawners.reindex(times - lag).to_numpy(), "young": young})
    pairs = pairs.sort_index().loc[times.min() + lag :]
    if span := checked_span(years, "years", range(times.min(), times.max() + 1)):
        pairs = pairs.loc[span[0] : span[1]]
    notes = list(data.notes)
    if dated:
        notes += gap_notes(data, year, times)
    notes += lookalike_notes(data, Role(year, "rows are numbered from 1", ["yr"], "give year='{}'"))
    if len(masked := pairs.index[pairs.isna().any(axis=1)]):
        where = "years" if dated else "data rows"
        notes.append(f"Masked, for want of spawners or recruits: {where} {listing(masked)}.")
    pairs = pairs.dropna()
    for column, values, used in ((ssb, spawners, times + lag), (recruits, young, times)):
        wrong = np.isin(used, pairs.index) & (values.to_numpy() <= 0)
        data.refuse(wrong, column, "{} has no logarithm. Correct it, or leave the cell empty.")
    if len(pairs) < 4 + ar1 or pairs["spawners"].nunique() < 3:
        raise data.error(
            None,
            None,
            f"there are {len(pairs)} complete pairs, with {pairs['spawners'].nunique()} different "
            f"spawning biomasses. The curve needs at least {4 + ar1} pairs and 3 biomasses.",
        )
    gaps = np.diff(pairs.index, prepend=pairs.index[0] - 1)
    method = "least squares" if loss == "squares" else "least absolute deviations"
    names = data.resolve(year) if dated else year, data.resolve(ssb), data.resolve(recruits)
    return StockRecruit(
        spawners=pairs["spawners"].to_numpy(),
        log_recruits=np.log(pairs["young"].to_numpy()),
        gaps=np.arange(gaps.max()) < gaps[:, None] if ar1 else None,
        curve=curve,
        loss=loss,
        info=Info(
            f"{CURVES[curve]} stock-recruit curve by {method}{' with AR(1)' * bool(ar1)}: "
            f"{len(pairs)} pairs{f', lag {lag}' * (lag > 0)}",
            tuple(notes),
            sample_size=len(pairs),
            observations=len(pairs),
            details=Pairs(pairs.index.to_numpy(), names),
        ),
    )
