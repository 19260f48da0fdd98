"""WAIC and leave-one-out accuracy, after Vehtari, Gelman and Gabry (2017)."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from ecojax.core import EcojaxError, Model, Params
from ecojax.inference.analysis import Result
from ecojax.inference.convergence import effective_size

if TYPE_CHECKING:
    from ecojax.inference.mcmc.posterior import Posterior

_WAIC_VARIANCE = 0.4
_PARETO_K = 0.7


@dataclass(frozen=True, eq=False, repr=False)
class Accuracy(Result):
    """How well a model would predict new units like its own.

    Attributes:
        pointwise: For each unit in use: `elpd`, `parameters` and, for LOO, `pareto_k`.
        unreliable: The units for which the approximation fails.
    """

    criterion: str
    pointwise: pd.DataFrame
    unreliable: pd.Index

    @property
    def elpd(self) -> float:
        """The expected log predictive density. Higher is better."""
        return float(self.pointwise["elpd"].sum(skipna=False))

    @property
    def se(self) -> float:
        return _sum_error(self.pointwise["elpd"])

    @property
    def parameters(self) -> float:
        """The effective number of parameters."""
        return float(self.pointwise["parameters"].sum(skipna=False))

    @property
    def deviance(self) -> float:
        """The criterion on the scale of AIC."""
        return -2 * self.elpd

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"pointwise": self.pointwise}

    def printed(self) -> dict[str, pd.DataFrame]:
        return {}

    def opening(self) -> list[str]:
        text = (
            f"{self.criterion} {self.deviance:.2f}, elpd {self.elpd:.2f} (se {self.se:.2f}), "
            f"{self.parameters:.1f} effective parameters, {len(self.pointwise):,} units."
        )
        if len(self.unreliable):
            remedy = "Use loo()." if self.criterion == "WAIC" else "Refit without them to check."
            text += (
                f" Warning: {len(self.unreliable):,} units (see `unreliable`) sway the posterior "
                f"too much for this approximation. {remedy}"
            )
        return [text]


def log_likelihoods(
    posterior: "Posterior",
) -> tuple[pd.Index, Float[np.ndarray, "chains draws units"]]:
    """The units that are not masked, and their log densities."""
    if posterior.model.sweeps:
        raise EcojaxError(
            "This model's units are tied by its states, so none can be left out alone. "
            "Judge it with check()."
        )
    values = posterior.apply(_held_out)
    values = values.reshape(*values.shape[:2], -1)
    used = np.flatnonzero((values != 0).any((0, 1)))
    return pd.Index(used, name="unit"), values[..., used]


def waic(posterior: "Posterior") -> Accuracy:
    units, values = log_likelihoods(posterior)
    penalty = values.var((0, 1), ddof=1)
    table = pd.DataFrame({"elpd": _log_mean(values) - penalty, "parameters": penalty}, units)
    return Accuracy("WAIC", table, units[~(penalty <= _WAIC_VARIANCE)])


def loo(posterior: "Posterior") -> Accuracy:
    from arviz_stats.base import array_stats

    units, values = log_likelihoods(posterior)
    count, fitted = values[..., 0].size, _log_mean(values)
    efficiency = np.nanmean(effective_size(posterior._named(random=False)[1])) / count
    elpd, shape = fitted.copy(), np.zeros(len(units))
    moving = np.ptp(values, axis=(0, 1)) > 1e-9
    if moving.any():
        columns = np.moveaxis(values[..., moving], -1, 0)
        elpd[moving], shape[moving], _ = array_stats.loo(columns, -2, -1, efficiency)
    table = pd.DataFrame({"elpd": elpd, "parameters": fitted - elpd, "pareto_k": shape}, units)
    return Accuracy("LOO", table, units[~(shape <= min(_PARETO_K, 1 - 1 / np.log10(count)))])


def compare_posteriors(posteriors: Mapping[str, "Posterior"], criterion: str) -> pd.DataFrame:
    """Best first. `delta` is on the scale of AIC, and its error is of the paired differences."""
    scores = {label: (loo if criterion == "LOO" else waic)(p) for label, p in posteriors.items()}
    best = max(scores.values(), key=lambda score: score.elpd)
    for label, score in scores.items():
        if not score.pointwise.index.equals(best.pointwise.index):
            raise EcojaxError(
                f"'{label}' does not have the same observations as the others, so {criterion} "
                "cannot compare them. Sample every model on the same rows."
            )
        if len(score.unreliable):
            warnings.warn(f"{label}: {score!r}", stacklevel=3)
    rows = {
        label: {
            "parameters": score.parameters,
            "elpd": score.elpd,
            criterion: score.deviance,
            "delta": score.deviance - best.deviance,
            "se_delta": 2 * _sum_error(score.pointwise["elpd"] - best.pointwise["elpd"]),
            "unreliable": len(score.unreliable),
            "converged": posteriors[label].converged,
        }
        for label, score in scores.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    support = np.exp(-table["delta"] / 2)
    table.insert(5, "weight", support / support.sum())
    return table.sort_values("delta")


def _held_out(model: Model, params: Params) -> Array:
    return model.held_out(params)


def _log_mean(values: np.ndarray) -> np.ndarray:
    largest = values.max((0, 1))
    return largest + np.log(np.exp(values - largest).mean((0, 1)))


def _sum_error(terms: pd.Series) -> float:
    return float(np.sqrt(len(terms) * terms.var(skipna=False)))
