"""Tests of fit by the parametric bootstrap: MacKenzie and Bailey's (2004), and one for counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from operator import mul

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from ecojax.core import EcojaxError, Params, Scalar, Status
from ecojax.core.figures import COLOURS, Figure, key_above, panels
from ecojax.core.tiers import tiered
from ecojax.core.verbs import GOODNESS_OF_FIT
from ecojax.inference import Fit, Result
from ecojax.likelihoods.sites.visits import MISSING, Chances, chance_of
from ecojax.likelihoods.sites.windows import PerSite
from ecojax.numerics import hmm
from ecojax.occupancy.n_mixture.model import Abundance, NMixture, animals_of
from ecojax.occupancy.shared.chi_square import history_chi_square
from ecojax.occupancy.shared.model import SiteModel
from ecojax.occupancy.shared.species.model import SpeciesModel
from ecojax.studies import bootstrap

_BATCH_CELLS = 2**16
_HISTORIES = "MacKenzie-Bailey", "detection histories"


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Result):
    """How far the data are from what the model expects.

    Attributes:
        table: `chi_square`, its `expected` value in the bootstrap, `p` and `c_hat`, for each
            season, or for counts `between sites` and `within sites`, and in `total`.
        simulated: The total chi-square of each replicate that reached its optimum.
        failures: How many replicates did not.
        test: The test's name.
        compared: What its chi-square is of.
    """

    table: pd.DataFrame
    simulated: Float[np.ndarray, " replicates"]
    failures: int
    test: str = _HISTORIES[0]
    compared: str = _HISTORIES[1]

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
        axes.set(xlabel=f"chi-square of {self.compared}", ylabel="replicates")
        key_above(axes)
        return figure

    def opening(self) -> list[str]:
        failed = f" ({self.failures:,} more failed)" if self.failures else ""
        return [f"{self.test} test of fit: {len(self.simulated):,} replicates{failed}"]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"table": self.table}


@GOODNESS_OF_FIT.register(Abundance)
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

    For an N-mixture model it compares the counts, by Pearson's statistic.

    Args:
        fit: A fit of an occupancy model.
        replicates: How many data sets to simulate.
        seed: Seeds them.
        cores: As in `study`.
        progress: As in `study`.
    """
    if isinstance(model := getattr(fit, "model", None), SpeciesModel):
        raise EcojaxError(
            "A model of several species has its own tests. Use fit.goodness_of_fit()."
        )
    if not isinstance(model, SiteModel | Abundance):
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
    labels, names = pd.Index(["total"], name="season"), _HISTORIES
    if isinstance(model, NMixture):
        labels = pd.Index(["between sites", "within sites", "total"], name="counts")
        names = "Pearson", "counts"
    elif isinstance(model, SiteModel) and model.process.is_dynamic:
        labels = pd.Index([*model.info.details.grid.seasons, "total"], name="season")
    if len(labels) > 1:
        rows = np.column_stack([rows, rows.sum(1)])
    observed, simulated = rows[0], rows[1:]
    expected = simulated.mean(0)
    columns = {
        "chi_square": observed,
        "expected": expected,
        "p": (1 + (simulated >= observed * (1 - 1e-9)).sum(0)) / (1 + len(simulated)),
        "c_hat": observed / np.where(expected > 0, expected, np.nan),
    }
    table = pd.DataFrame(columns, index=labels)
    return GoodnessOfFit(table, simulated[:, -1], int((~reached).sum()), *names)


def chi_squares(model: SiteModel | Abundance, params: Params) -> Float[Array, " parts"]:
    """Pearson's statistic, in the parts that add up to it."""
    if isinstance(model, SiteModel):
        return _by_season(model, params)
    return (_of_counts if isinstance(model, NMixture) else _of_detections)(model, params)


def _of_counts(model: Abundance, params: Params) -> Float[Array, " 2"]:
    """That of the sites' totals, and that of how each total is shared between the visits."""
    values = model.values(params)
    means = animals_of(values.linear["abundance"], params).mean[:, None] * values["detection"]
    y, means = jnp.where(model.made, model.y, 0), jnp.where(model.made, means, 0)

    def pearson(observed: Array, expected: Array) -> Scalar:
        return jnp.where(observed == expected, 0, (observed - expected) ** 2 / expected).sum()

    between = pearson(y.sum(1), means.sum(1))
    return jnp.array([between, pearson(y, means) - between])


def _of_detections(model: Abundance, params: Params) -> Float[Array, " 1"]:
    values, y = model.values(params), jnp.where(model.made, model.y, MISSING).T.astype(jnp.int8)

    def chances(history: Int[Array, " visits"]) -> PerSite:
        alike = model.replace(y=jnp.broadcast_to(history, model.y.shape))
        return jnp.exp(alike.log_likelihood(values))

    return history_chi_square(y, 3, chances, 1)[None]


def _by_season(model: SiteModel, params: Params) -> Float[Array, " seasons"]:
    process, y = model.process, model.y
    parts = hmm.project(process.chain(params), len(y)), process.visit_chances(params)

    def statistic(season: Int[Array, ""]) -> Scalar:
        # An array that is the same in every season has one row, to which the index is clamped.
        records, states, seen = jax.tree.map(
            lambda a: jax.lax.dynamic_index_in_dim(a, season, 0, False), (y, *parts)
        )
        chances, batch = partial(_chances, states, seen), max(1, _BATCH_CELLS // records.size)
        return history_chi_square(records, 2 + max(map(max, seen)), chances, batch)

    return jax.lax.map(statistic, jnp.arange(len(y)))


def _chances(
    states: Sequence[Float[Array, " #sites"]], seen: list[Chances], history: Int[Array, " visits"]
) -> Float[Array, " #sites"]:
    given = [chance_of(chances, history[:, None]).prod(0) for chances in seen]
    return sum(map(mul, states, given), jnp.zeros(1))


_observed = tiered(chi_squares)
