"""MacKenzie and Bailey's (2004) test of fit, by the parametric bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import mul

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int

from ecojax.core import EcojaxError, Params, Scalar, Status
from ecojax.core.figures import COLOURS, Figure, panels
from ecojax.core.tiers import tiered
from ecojax.core.verbs import GOODNESS_OF_FIT
from ecojax.inference import Fit, Result
from ecojax.likelihoods.sites.visits import MISSING, Chances, chance_of
from ecojax.numerics import hmm
from ecojax.occupancy.shared.model import SiteModel
from ecojax.studies import bootstrap

_BATCH_CELLS = 2**16


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Result):
    """How far the counts of detection histories are from those that the model expects.

    Attributes:
        table: `chi_square`, its `expected` value in the bootstrap, `p` and `c_hat`, for each
            season and in `total`.
        simulated: The total chi-square of each replicate that reached its optimum.
        failures: How many replicates did not.
    """

    table: pd.DataFrame
    simulated: Float[np.ndarray, " replicates"]
    failures: int

    @property
    def chi_square(self) -> float:
        return float(self.table["chi_square"].iloc[-1])

    @property
    def p(self) -> float:
        """The chance of so large a chi-square if the model is right."""
        return float(self.table["p"].iloc[-1])

    @property
    def c_hat(self) -> float:
        """The overdispersion, for QAIC."""
        return float(self.table["c_hat"].iloc[-1])

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"goodness_of_fit": self.table}

    def plot(self) -> Figure:
        figure, (axes,) = panels()
        axes.hist(self.simulated, bins=40, color=COLOURS[0], label="simulated")
        axes.axvline(self.chi_square, color=COLOURS[1], label=f"observed (p = {self.p:.3g})")
        axes.set(xlabel="chi-square of detection histories", ylabel="replicates")
        axes.legend(frameon=False)
        return figure

    def opening(self) -> list[str]:
        failed = f" ({self.failures:,} more failed)" if self.failures else ""
        return [f"MacKenzie-Bailey test of fit: {len(self.simulated):,} replicates{failed}"]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"table": self.table}


@GOODNESS_OF_FIT.register(SiteModel)
def goodness_of_fit(
    fit: Fit,
    *,
    replicates: int = 1000,
    seed: int = 0,
    cores: int | None = None,
    progress: bool | None = None,
) -> GoodnessOfFit:
    """Compare each season's detection histories with those simulated from the fit and refitted.

    Args:
        fit: A fit of an occupancy model.
        replicates: How many data sets to simulate.
        seed: Seeds them.
        cores: As in `study`.
        progress: As in `study`.
    """
    if not isinstance(model := getattr(fit, "model", None), SiteModel):
        raise EcojaxError("goodness_of_fit takes what ej.fit returns for an occupancy model.")
    if not isinstance(fit, Fit):
        raise EcojaxError("goodness_of_fit takes what ej.fit returns. For a posterior use check().")
    drawn = bootstrap(
        fit, replicates=replicates, seed=seed, statistic=chi_squares, cores=cores, progress=progress
    )
    reached = drawn.table["status"].isin([s.value for s in Status if s.at_optimum]).to_numpy()
    if not reached.any():
        raise EcojaxError("No replicate could be fitted. Simplify the model, or use more of them.")
    rows = np.vstack([_observed(model.bare(), fit.params), drawn.statistics.to_numpy()[reached]])
    labels = ["total"]
    if model.process.is_dynamic:
        rows = np.column_stack([rows, rows.sum(1)])
        labels = [*model.info.details.grid.seasons, "total"]
    observed, simulated = rows[0], rows[1:]
    expected = simulated.mean(0)
    columns = {
        "chi_square": observed,
        "expected": expected,
        "p": (1 + (simulated >= observed * (1 - 1e-9)).sum(0)) / (1 + len(simulated)),
        "c_hat": observed / np.where(expected > 0, expected, np.nan),
    }
    table = pd.DataFrame(columns, index=pd.Index(labels, name="season"))
    return GoodnessOfFit(table, simulated[:, -1], int((~reached).sum()))


def chi_squares(model: SiteModel, params: Params) -> Float[Array, " seasons"]:
    """Pearson's statistic for each season."""
    process, y = model.process, model.y
    parts = hmm.project(process.chain(params), len(y)), process.visit_chances(params)

    def statistic(season: Int[Array, ""]) -> Scalar:
        # An array that is the same in every season has one row, to which the index is clamped.
        now = jax.tree.map(lambda a: jax.lax.dynamic_index_in_dim(a, season, 0, False), (y, *parts))
        return _chi_square(*now)

    return jax.lax.map(statistic, jnp.arange(len(y)))


def _chi_square(
    y: Int[Array, "visits sites"], states: Sequence[Float[Array, " #sites"]], seen: list[Chances]
) -> Scalar:
    """Sites that lack the same visits form a cohort, and are compared within it.

    The sum of (O - E)^2 / E over all possible histories is that of O^2 / E over those that occur,
    less the number of sites.
    """
    visits, sites = y.shape
    most = (2 + max(map(max, seen))) ** visits
    histories, counts = jnp.unique(y.T, axis=0, size=min(sites, most), return_counts=True)

    def expected(history: Int[Array, " visits"]) -> Scalar:
        cohort: Bool[Array, " sites"] = ((y == MISSING) == (history == MISSING)[:, None]).all(0)
        given = [chance_of(chances, history[:, None]).prod(0) for chances in seen]
        return (cohort * sum(map(mul, states, given))).sum()

    batch = min(len(histories), max(1, _BATCH_CELLS // y.size))
    expectations = jax.lax.map(expected, histories, batch_size=batch)
    counted = (counts > 0) & (histories != MISSING).any(1)
    return jnp.where(counted, counts**2 / expectations - counts, 0).sum()


_observed = tiered(chi_squares)
