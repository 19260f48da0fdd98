"""Bias-corrected estimates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ecojax.core import EcojaxError, Model, Status
from ecojax.core.figures import Figure, legend, literal, panels
from ecojax.inference import Fit, Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Correction(Result):
    """Bias-corrected estimates, with intervals by simulation.

    Attributes:
        fit: The fit that was corrected.
        converged: Whether some true values reproduce its estimates. If not, `coef` is NaN.
        message: The same in words, with the remedy.
    """

    fit: Fit
    converged: bool
    message: str
    replicates: int
    centre: str
    level: float
    _table: pd.DataFrame
    _params: dict[str, np.ndarray]
    _simulated: pd.DataFrame

    @property
    def model(self) -> Model:
        return self.fit.model

    @property
    def coef(self) -> pd.Series:
        """The corrected coefficients."""
        return self._table.loc[self.fit.coef.index, "estimate"]

    @property
    def boundary(self) -> tuple[str, ...]:
        """The coefficients that the correction took to the edge of their range."""
        return tuple(self._table.index[self._table["note"] == Status.BOUNDARY.value])

    @property
    def params(self) -> dict[str, np.ndarray]:
        """The corrected values, as `log_density` takes them."""
        if not self.converged:
            raise EcojaxError(self.message)
        return {key: np.array(value) for key, value in self._params.items()}

    def summary(self) -> pd.DataFrame:
        """Coefficients, then derived quantities at the corrected coefficients, with intervals."""
        return self._table.copy()

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"corrected": self.summary()}

    def plot(self) -> Figure:
        """The estimates simulated at the corrected values, for the first twelve coefficients."""
        names = self._simulated.columns[:12]
        figure, grid = panels(len(names), size=(3.8, 3.0))
        for name, axes in zip(names, grid, strict=True):
            row, draws = self._table.loc[name], self._simulated[name]
            draws = draws[np.isfinite(draws)]
            shown = tuple(draws.quantile([0.005, 0.99])) if len(draws) else None
            axes.hist(draws, 40, range=shown, color="0.8", label="Simulated estimates")
            axes.axvline(row["uncorrected"], color="C1", linestyle="--", label="Uncorrected")
            axes.axvline(row["estimate"], color="C0", label="Corrected")
            window = axes.get_xlim()  # held, so that a longer interval runs off the edge
            ends = np.clip([row["lower"], row["upper"]], *window)
            axes.axvspan(*ends, color="C0", alpha=0.12, label=f"{100 * self.level:g}% interval")
            axes.set(xlabel=literal(name), xlim=window, yticks=[])
        legend(figure, *grid[0].get_legend_handles_labels())
        return figure

    def opening(self) -> list[str]:
        heading = (
            f"Bias correction by the {self.centre} of {self.replicates:,} replicates, "
            f"with {100 * self.level:g}% intervals"
        )
        return [heading, *repr(self.model).splitlines(), self.message]
