"""Data simulated from the posterior, and how they compare with the real data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, TypeAlias

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, PyTree

from ecojax.core import Model, Params, checked_seed, whole_number
from ecojax.core.figures import COLOURS, Figure, literal, panels
from ecojax.core.parameter import indexed_names
from ecojax.inference.analysis import Result
from ecojax.inference.mcmc.draws import at_draws

if TYPE_CHECKING:
    from ecojax.inference.mcmc.posterior import Posterior

Figures: TypeAlias = Array | Mapping[str, Array]
Statistic: TypeAlias = Callable[..., Figures]
_NUMBER = "draw number"


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Result):
    """Each statistic of the real and of the simulated data, with a row for each draw."""

    observed: pd.DataFrame
    simulated: pd.DataFrame

    @property
    def table(self) -> pd.DataFrame:
        """Means, and `p`: the share of draws in which the simulated value is the larger.

        Ties count a half. A `p` near 0 or 1 shows something that the model does not reproduce.
        """
        gaps = self.simulated - self.observed
        figures = {
            "observed": self.observed.mean(),
            "simulated": self.simulated.mean(),
            "lower": self.simulated.quantile(0.025),
            "upper": self.simulated.quantile(0.975),
            "p": (np.sign(gaps).mean() + 1) / 2,
            "undefined": gaps.isna().sum(),
        }
        return pd.DataFrame(figures).rename_axis("statistic")

    def plot(self) -> Figure:
        """The first nine statistics."""
        table = self.table.head(9)
        figure, grid = panels(len(table))
        for axes, (name, row) in zip(grid, table.iterrows(), strict=True):
            observed, simulated = self.observed[name], self.simulated[name]
            if observed.nunique() == 1:
                finite = simulated[np.isfinite(simulated)].to_numpy(float)
                axes.hist(finite, _bins(finite))
                axes.axvline(row["observed"], color=COLOURS[1])
                axes.set(xlabel="Simulated, with a line at the observed", ylabel="Draws")
            else:
                axes.plot(observed, simulated, ".", alpha=0.3)
                axes.axline((row["observed"],) * 2, slope=1, color=COLOURS[1])
                axes.set(xlabel="Observed", ylabel="Simulated")
            axes.set_title(f"{literal(name)}, p = {row['p']:.2f}")
        return figure

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"check": self.table, "observed": self.observed, "simulated": self.simulated}

    def opening(self) -> list[str]:
        return [f"Posterior predictive check, {len(self.observed):,} simulated data sets"]

    def printed(self) -> dict[str, pd.DataFrame]:
        return {"check.table": self.table}


def predictive(posterior: "Posterior", draws: int, seed: int) -> dict[str, PyTree]:
    return _at_some_draws(_observations, posterior, draws, seed)


def check(
    posterior: "Posterior", statistic: Statistic | None, draws: int, seed: int
) -> PredictiveCheck:
    return PredictiveCheck(*map(_frame, _at_some_draws(_paired(statistic), posterior, draws, seed)))


def _at_some_draws(
    function: Callable[..., PyTree], posterior: "Posterior", count: int, seed: int
) -> PyTree:
    chains, draws = posterior.sampler["diverging"].shape
    count = whole_number(count, "draws")
    chain, draw = np.divmod(np.arange(count) * chains * draws // count, draws)
    chosen = {key: value[chain, draw][None] for key, value in posterior.samples.items()}
    chosen[_NUMBER] = np.arange(count)[None]
    model = posterior.model.for_sampling().sized_for(posterior.params)
    results = at_draws(function, model, chosen, np.int64(checked_seed(seed)))
    return jax.tree.map(lambda leaf: leaf[0], results)


def _simulated(model: Model, params: Params, seed: Array) -> tuple[Params, Model, Params]:
    key = jax.random.fold_in(jax.random.key(seed), params[_NUMBER])
    params = {name: value for name, value in params.items() if name != _NUMBER}
    return params, *model.simulate_joint(params, key)


def _observations(model: Model, params: Params, seed: Array) -> dict[str, PyTree]:
    return _simulated(model, params, seed)[1].observations()


@lru_cache(maxsize=16)
def _paired(statistic: Statistic | None) -> Callable[..., tuple[Figures, Figures]]:
    def measure(model: Model, params: Params) -> Figures:
        return model.discrepancies(params) if statistic is None else statistic(model, params)

    def pair(model: Model, params: Params, seed: Array) -> tuple[Figures, Figures]:
        params, simulated, redrawn = _simulated(model, params, seed)
        return measure(model, params), measure(simulated, redrawn)

    return pair


def _frame(values: np.ndarray | Mapping[str, np.ndarray]) -> pd.DataFrame:
    values = values if isinstance(values, Mapping) else {"statistic": values}
    names = [name for key, value in values.items() for name in indexed_names(key, value.shape[1:])]
    columns = np.hstack([value.reshape(len(value), -1) for value in values.values()])
    return pd.DataFrame(columns.astype(float), columns=names).rename_axis("draw")


def _bins(values: np.ndarray, most: int = 30) -> np.ndarray | int:
    """Each bar of a count spans as many whole numbers, or the histogram shows false dips."""
    if not values.size or (values % 1).any():
        return most
    span = np.ptp(values) + 1
    width = np.ceil(span / most)
    return values.min() - 0.5 + width * np.arange(np.ceil(span / width) + 1)
