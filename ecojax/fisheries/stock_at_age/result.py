"""An age-structured stock, as reference points and projections take it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, checked_seed, listing, whole_number
from ecojax.core.figures import Figure
from ecojax.fisheries.shared.age_stock import AgeHistory, AgeState
from ecojax.fisheries.shared.age_tables import age_frame
from ecojax.fisheries.stock_at_age.figures import stock_figure
from ecojax.fisheries.stock_at_age.uncertainty import Draws, Origin
from ecojax.inference import Result


@dataclass(frozen=True, eq=False)
class AgeStock(Result):
    """A stock's biology, fishing and recruitment, with their uncertainty.

    Attributes:
        state: The estimates, as arrays for compiled code.
        history: The assessment's estimates by year, if it came from one.
        last_year: The last year of the data.
    """

    state: AgeState
    history: AgeHistory | None
    last_year: int
    _origin: Origin

    @property
    def ages(self) -> np.ndarray:
        return self.state.first_age + np.arange(len(self.state.selectivity))

    @property
    def uncertainty(self) -> tuple[str, ...]:
        """What may vary among the draws."""
        return self._origin.parts()

    @property
    def table(self) -> pd.DataFrame:
        """Biology, selectivity and current F by age, in the layout that `stock_at_age` reads."""
        state = self.state
        fishing = {"selectivity": state.selectivity, "F": state.current_f * state.selectivity}
        return pd.DataFrame(state.biology._asdict() | fishing, pd.Index(self.ages, name="age"))

    @property
    def numbers(self) -> pd.DataFrame:
        """The assessment's numbers at the start of each year, ages by years."""
        return self._by_year("numbers")

    @property
    def fishing_mortality(self) -> pd.DataFrame:
        """The assessment's F, ages by years."""
        return self._by_year("fishing")

    def draws(self, count: int, seed: int = 0) -> AgeState:
        """`state` with a first axis of `count` draws. They are alike if nothing is uncertain."""
        return self.noted_draws(count, seed).states

    def noted_draws(self, count: int, seed: int = 0) -> Draws:
        """The draws as `states`, with the `parts` that vary and `notes` on refits that failed."""
        return self._origin.draws(self.state, whole_number(count, "draws"), checked_seed(seed))

    def tables(self) -> dict[str, pd.DataFrame]:
        yearly = ("numbers", "fishing_mortality") if self.history else ()
        return {"ages": self.table} | {name: getattr(self, name) for name in yearly}

    def plot(self) -> Figure:
        return stock_figure(self.table)

    def opening(self) -> list[str]:
        state = self.state
        lines = [f"Stock of ages {self.ages[0]} to {self.ages[-1]}{'+' * state.plus_group}"]
        if curve := state.recruitment:
            values = (f"{key} {getattr(curve, key):.4g}" for key in ("a", "b", "sd", "rho"))
            lines.append(f"Recruitment: {curve.curve}, {listing(values)}")
        return [*lines, *self.notes]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"stock.table": self.table.loc[:, self.table.any()]}

    def _by_year(self, name: str) -> pd.DataFrame:
        if self.history is None:
            raise EcojaxError("This stock has no estimates by year. Describe it by an assessment.")
        years = range(self.history.first_year, self.last_year + 1)
        return age_frame(getattr(self.history, name).T, self.ages, years)
