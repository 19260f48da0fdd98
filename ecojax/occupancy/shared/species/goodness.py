"""Tests of fit for several species, by the parametric bootstrap."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from ecojax.core import EcojaxError, Params, Scalar, Status
from ecojax.core.figures import COLOURS, Figure, panels
from ecojax.core.tiers import tiered
from ecojax.core.verbs import GOODNESS_OF_FIT
from ecojax.inference import Fit, Result
from ecojax.likelihoods.sites.visits import MISSING
from ecojax.occupancy.shared.chi_square import history_chi_square
from ecojax.occupancy.shared.species.model import SpeciesModel
from ecojax.studies import bootstrap

_TESTS = {"histories": "detection histories", "association": "species seen together"}


@dataclass(frozen=True, eq=False, repr=False)
class SpeciesGoodness(Result):
    """How far several species' detections are from those that the model expects.

    Attributes:
        table: `chi_square`, its `expected` value in the bootstrap, `p` and `c_hat`, for the
            `histories` of all species and for their `association` at sites.
        species: The same for each species' histories.
        simulated: Both chi-squares of each replicate that reached its optimum.
        failures: How many replicates did not.
    """

    table: pd.DataFrame
    species: pd.DataFrame
    simulated: pd.DataFrame
    failures: int

    @property
    def c_hat(self) -> float:
        """The overdispersion of the histories, for QAIC."""
        return float(self.table.loc["histories", "c_hat"])

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"goodness_of_fit": self.table, "species": self.species}

    def plot(self) -> Figure:
        figure, grid = panels(len(_TESTS))
        for axes, (test, words) in zip(grid, _TESTS.items(), strict=True):
            observed, p = self.table.loc[test, ["chi_square", "p"]]
            axes.hist(self.simulated[test], bins=30, color=COLOURS[0])
            axes.axvline(observed, color=COLOURS[1])
            axes.set(xlabel=f"chi-square of {words}", ylabel="replicates")
            axes.set_title(f"observed: p = {p:.3g}", fontsize="medium", color=COLOURS[1])
        return figure

    def opening(self) -> list[str]:
        total = len(self.simulated) + self.failures
        return [f"Tests of fit: {len(self.simulated):,} of {total:,} replicates could be fitted"]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"table": self.table, "species": self.species}


@GOODNESS_OF_FIT.register(SpeciesModel)
def goodness_of_fit(
    fit: Fit[SpeciesModel],
    *,
    replicates: int = 200,
    seed: int = 0,
    cores: int | None = None,
    progress: bool | None = None,
) -> SpeciesGoodness:
    """Compare detection histories, and the species seen together, with simulated and refitted data.

    Args:
        fit: A fit of co-occurrence or of a community.
        replicates: How many data sets to simulate.
        seed: Seeds them.
        cores: As in `study`.
        progress: As in `study`.
    """
    if not isinstance(fit, Fit):
        raise EcojaxError("Only a fit has this test. For a posterior use check().")
    options = {"replicates": replicates, "seed": seed, "cores": cores, "progress": progress}
    drawn = bootstrap(fit, statistic=chi_squares, **options)  # type: ignore[arg-type]
    reached = np.array([Status(status).at_optimum for status in drawn.table["status"]])
    if not reached.any():
        raise EcojaxError("None of the replicates could be fitted. Simplify the model.")
    simulated = drawn.statistics.to_numpy()[reached]
    observed = np.asarray(_observed(fit.model.bare(), fit.params))
    larger = (simulated >= observed * (1 - 1e-9)).sum(0)
    table = pd.DataFrame({"chi_square": observed, "expected": simulated.mean(0)})
    table = table.assign(p=(1 + larger) / (1 + len(simulated)), c_hat=observed / table["expected"])
    tests = pd.Index(list(_TESTS), name="test")
    return SpeciesGoodness(
        table.iloc[: len(tests)].set_axis(tests),
        table.iloc[len(tests) :].set_axis(fit.model.records.grid.labels[1]),
        pd.DataFrame(simulated[:, : len(tests)], columns=tests),
        int((~reached).sum()),
    )


def chi_squares(model: SpeciesModel, params: Params) -> Float[Array, " statistics"]:
    """Those of `_TESTS`, and then MacKenzie and Bailey's (2004) of each species alone."""
    values = model.values(params)
    y = (
        jnp.where(jnp.isnan(model.y.T) | ~model.used, MISSING, model.y.T)
        .astype(jnp.int8)
        .swapaxes(0, 1)
    )

    detection = model.detection_chances(values).swapaxes(0, 1)
    each = jax.lax.map(lambda own: _of_species(*own), (y, model.presence(values), detection))
    return jnp.concatenate([jnp.stack([each.sum(), model.association(values)]), each])


def _of_species(
    y: Int[Array, "visits sites"],
    present: Float[Array, " sites"],
    detection: Float[Array, "visits sites"],
) -> Scalar:
    def chances(history: Int[Array, " visits"]) -> Float[Array, " sites"]:
        column = history[:, None]
        given = jnp.select([column == 1, column == 0], [detection, 1 - detection], 1).prod(0)
        return present * given + (1 - present) * (history != 1).all()

    return history_chi_square(y, 3, chances, 1)


_observed = tiered(chi_squares)
