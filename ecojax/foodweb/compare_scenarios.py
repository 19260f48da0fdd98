"""Several runs side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from ecojax.core import EcojaxError, one_of
from ecojax.core.figures import Figure
from ecojax.foodweb.ecosim.result import Kind, runs_figure
from ecojax.foodweb.ecosim.run import Run
from ecojax.inference import Result


@dataclass(frozen=True, eq=False)
class Comparison(Result):
    """Its tables have groups in rows and scenarios in columns."""

    runs: Mapping[str, Run]
    baseline: str | None = None

    @property
    def biomass(self) -> pd.DataFrame:
        """The last year's mean biomass over that of the baseline, or of the balance."""
        last = self._last("annual_biomass")
        if self.baseline is None:
            return last / pd.DataFrame(
                {k: run.web.state.biomass for k, run in self.runs.items()}, last.index
            )
        return last.div(last[self.baseline].where(last[self.baseline] > 0), axis=0)

    @property
    def catch(self) -> pd.DataFrame:
        """The last year's catch, of the groups that are caught."""
        last = self._last("catch")
        return last[last.any(axis=1)]

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"biomass": self.biomass, "catch": self.catch}

    def plot(self, groups: Sequence[str] | None = None, *, kind: Kind = "biomass") -> Figure:
        """Relative biomass or catch, with a panel for each group and a line for each scenario."""
        return runs_figure(self.runs, groups, kind)

    def opening(self) -> list[str]:
        against = "the balance" if self.baseline is None else f"'{self.baseline}'"
        return [f"Mean biomass in the last year, relative to {against}"]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"biomass": self.biomass}

    def _last(self, table: str) -> pd.DataFrame:
        return pd.DataFrame({name: getattr(run, table).iloc[-1] for name, run in self.runs.items()})


def compare_scenarios(runs: Mapping[str, Run], *, baseline: str | None = None) -> Comparison:
    """Set runs of the same groups side by side.

    Args:
        runs: What `ecosim` or `ecospace` returned, by name.
        baseline: The run against which biomass is measured. By default, the balance.
    """
    if not (isinstance(runs, Mapping) and runs and all(isinstance(r, Run) for r in runs.values())):
        raise EcojaxError("runs must map names to what ecosim returned, as in {'closed': run}.")
    if len({(run.web.names.groups, run.period) for run in runs.values()}) > 1:
        raise EcojaxError("The runs must have the same groups and the same years.")
    return Comparison(dict(runs), None if baseline is None else one_of(baseline, "baseline", runs))
