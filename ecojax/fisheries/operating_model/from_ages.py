"""Age-structured stocks for operating models, from whatever `stock_at_age` takes."""

import inspect
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import EcojaxError, listing
from ecojax.core.arguments import refuse_unknown
from ecojax.core.runtime import compiled
from ecojax.fisheries.operating_model.populations import Cohorts
from ecojax.fisheries.operating_model.source import (
    HELD,
    INDEX_SD,
    NO_YEARS,
    Conditioned,
    Described,
    Stocks,
)
from ecojax.fisheries.shared.age_stock import AgeHistory, AgeState, summary_f
from ecojax.fisheries.stock_at_age.constructor import stock_at_age
from ecojax.fisheries.stock_at_age.result import AgeStock
from ecojax.likelihoods.stocks import age_dynamics as dynamics
from ecojax.studies.replicates import repeated

ARGUMENTS = tuple(inspect.signature(stock_at_age).parameters)


def of_ages(source: Described, stock_recruit: Described, uncertain: bool) -> Conditioned:
    options = dict(source) if isinstance(source, Mapping) else {"source": source}
    refuse_unknown(options, ARGUMENTS, "An age-structured stock has no")
    options |= {} if stock_recruit is None else {"stock_recruit": stock_recruit}
    stock = stock_at_age(**options)
    if stock.state.recruitment is None:
        raise EcojaxError(
            "This stock has no stock-recruit curve, so it has no future. Give one, as in "
            "stock_recruit='beverton_holt'."
        )

    def rows(state: AgeState) -> Stocks:
        state = jax.tree.map(lambda leaf: np.asarray(leaf, float), state)
        ones = np.ones(len(state.current_f))
        return Stocks(Cohorts(state), ones, INDEX_SD * ones, state.current_f)

    @lru_cache(maxsize=4)  # they may take a bootstrap
    def draws(count: int, seed: int) -> Stocks:
        if not uncertain:
            return rows(repeated(stock.state, count))._replace(notes=(HELD,))
        states, parts, notes = stock.noted_draws(count, seed)
        note = f"Replicates differ by the uncertainty of {listing(parts)}." if parts else HELD
        return rows(states)._replace(notes=(note, *notes))

    past, first = dict.fromkeys(("catch", "exploitable"), NO_YEARS), int(stock.last_year) + 1
    if stock.history is not None:
        past = jax.device_get(_age_records(stock.history, stock.state.selectivity))
    return Conditioned(
        f"Age-structured stock, ages {stock.ages[0]} to {stock.ages[-1]}",
        rows(repeated(stock.state, 1)),
        draws,
        first,
        past["catch"],
        past["exploitable"],
        exact_indices=True,
        history={name: pd.Series(v, range(first - len(v), first)) for name, v in past.items()},
        notes=stock.notes,
        **_evidence(stock),
    )


def _evidence(stock: AgeStock) -> dict[str, Any]:
    """A curve that is fitted afterwards is judged by its own likelihood, given the stock."""
    origin, state = stock._origin, stock.state
    if origin.curve_fit is None:
        return {"fit": origin.assessment if origin.own_curve and not origin.values else None}
    # Without an assessment or stated numbers, those follow from the curve.
    known = stock.history is not None or "numbers" in origin.values
    assumed = *state.biology, state.selectivity, state.current_f, *[state.numbers] * known
    return {"fit": origin.curve_fit, "assumed": assumed}


@compiled
def _age_records(history: AgeHistory, selectivity: Array) -> dict[str, Array]:
    weight, mortality = history.biology.catch_weight, history.biology.natural_mortality
    caught = dynamics.catch_numbers(history.numbers, history.fishing, mortality, history.equation)
    return {
        "catch": (caught * weight).sum(-1),
        "exploitable": (history.numbers * selectivity * weight).sum(-1),
        "B": history.spawners,
        "F": summary_f(history.fishing, history.F_ages, history.first_age),
        "recruits": history.numbers[:, 0],
    }
