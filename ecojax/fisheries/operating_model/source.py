"""What an operating model needs to know of its stock, whatever that came from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ecojax.fisheries.operating_model.populations import Population

# A file, values by name, or a result: a fit, a posterior or an assessment.
Described: TypeAlias = str | Mapping[str, Any] | Any

INDEX_SD = 0.2  # where the source has no index
NO_YEARS = np.zeros(0)
HELD = "Every replicate starts from the same stock, with the same parameters."


class Stocks(NamedTuple):
    """One row for each replicate."""

    population: Population
    q: np.ndarray
    index_sd: np.ndarray
    current_F: np.ndarray
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Conditioned:
    """A stock's best estimate, as one row, with a source of draws and the records so far.

    Attributes:
        indices: NaN where there is none. It may reach one year beyond the catches.
        exact_indices: Whether they still lack their observation errors.
        history: Past quantities by year, for figures.
        fit: The result whose likelihood is this stock's, if there is one.
        assumed: What else describes the stock, and is no part of that likelihood.
    """

    title: str
    estimate: Stocks
    draws: Callable[[int, int], Stocks]
    first_year: int
    catches: np.ndarray
    indices: np.ndarray
    exact_indices: bool = False
    history: Mapping[str, pd.Series] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    fit: object = None
    assumed: tuple[np.ndarray, ...] = ()
