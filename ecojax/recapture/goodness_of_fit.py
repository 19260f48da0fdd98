"""Tests of a capture-recapture model's fit, by the parametric bootstrap."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Array

from ecojax.core import EcojaxError, Params, Status
from ecojax.core.figures import COLOURS, Figure, legend, panels
from ecojax.core.tiers import tiered
from ecojax.core.verbs import GOODNESS_OF_FIT
from ecojax.inference import Fit, Result
from ecojax.recapture.shared.model import Recapture
from ecojax.studies import bootstrap

_MEANINGS = {
    "overall": "Freeman-Tukey statistic of recaptures",
    "transience": "z: new animals return less often",
    "trap response": "z: a capture makes the next likelier",
    "memory": "z: animals go back to where they were",
}


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Result):
    """How far the histories are from those that the model gives.

    Attributes:
        table: Each test's `statistic`, its `expected` value in the bootstrap, and `p`.
        simulated: The statistics of each replicate that reached its optimum.
    """

    table: pd.DataFrame
    simulated: pd.DataFrame

    @property
    def p(self) -> float:
        """The chance of so large an overall statistic if the model is right."""
        return float(self.table.loc["overall", "p"])

    @property
    def c_hat(self) -> float:
        """The overdispersion, for QAIC."""
        return float(self.table.loc["overall", "statistic"] / self.table.loc["overall", "expected"])

    def opening(self) -> list[str]:
        return [*super().opening(), f"Overdispersion (c-hat): {self.c_hat:.3g}"]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"table": self.table}

    def plot(self) -> Figure:
        figure, all_axes = panels(len(self.table), columns=2 + len(self.table) % 2)
        for axes, (name, row) in zip(all_axes, self.table.iterrows(), strict=True):
            axes.hist(self.simulated[name], bins=30, color=COLOURS[5], label="simulated")
            axes.axvline(row["statistic"], color=COLOURS[1], label="observed")
            axes.set(
                title=f"{name} (p = {row['p']:.2g})", xlabel=_MEANINGS[name], ylabel="replicates"
            )
        legend(figure, *all_axes[0].get_legend_handles_labels())
        return figure


@GOODNESS_OF_FIT.register(Recapture)
def goodness_of_fit(
    fit: Fit,
    *,
    replicates: int = 1000,
    seed: int = 0,
    cores: int | None = None,
    progress: bool | None = None,
) -> GoodnessOfFit:
    """Test for overdispersion, transients, a response to traps, and a memory of earlier states.

    Args:
        fit: A fit of a capture-recapture model.
        replicates: How many data sets to simulate from it and fit again.
        seed: Seeds them.
        cores: As in `study`.
        progress: As in `study`.
    """
    if not (isinstance(fit, Fit) and isinstance(fit.model, Recapture)):
        raise EcojaxError(
            "goodness_of_fit takes what ej.fit returns for a capture-recapture model. For a "
            "posterior use check()."
        )
    running = {"cores": cores, "progress": progress}
    drawn = bootstrap(fit, replicates=replicates, seed=seed, statistic=_statistics, **running)  # type: ignore[arg-type]
    sound = drawn.table["status"].map(lambda status: Status(status).at_optimum).to_numpy(bool)
    if not sound.any():
        raise EcojaxError("No replicate reached an optimum. Simplify the model.")
    found = _observed(fit.model.bare(), fit.params)
    # The design may leave a test nothing to compare, as one cohort does that of transience.
    names = [name for name in _MEANINGS if name in found and drawn.statistics[name].any()]
    observed = pd.Series({name: float(found[name]) for name in names})
    simulated = drawn.statistics.loc[sound, observed.index]
    expected = simulated.mean()
    # Only a large overall statistic is a fault, but the others may err either way.
    ours, theirs = (observed - expected).abs(), (simulated - expected).abs()
    ours["overall"], theirs["overall"] = observed["overall"], simulated["overall"]
    p = (1 + (theirs >= ours - 1e-9).sum()) / (1 + len(simulated))
    table = pd.DataFrame({"statistic": observed, "expected": expected, "p": p}).rename_axis("test")
    failed = int(np.sum(~sound))
    title = f"Tests of fit: {len(simulated):,} replicates" + f" ({failed:,} more failed)" * (
        failed > 0
    )
    return GoodnessOfFit(table, simulated, title=title)


def _statistics(model: Recapture, params: Params) -> dict[str, Array]:
    return model.discrepancies(params)


_observed = tiered(_statistics)
