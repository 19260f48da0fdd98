"""The lengths of each age, from a growth curve that is taken as known."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from ecojax.core import EcojaxError
from ecojax.fisheries.growth import SYMBOLS, Growth, von_bertalanffy
from ecojax.likelihoods.stocks.selectivity import Gear, Lengths

MID_YEAR = 0.5
_CUTS = np.arange(-8.0, 9.0)  # in sds of each age's length
_NODES = 4  # between two cuts


class Sizes(NamedTuple):
    """`growth_values`, and the power of length to which weight is proportional."""

    growth: Mapping[str, float] | None
    exponent: float

    def means(self, ages: np.ndarray, needs: str) -> Float[np.ndarray, "ages 1"]:
        """`needs` begins the error if there is no curve."""
        if (growth := self.growth) is None:
            raise EcojaxError(
                f"{needs} growth: a fit of fisheries.growth, or values such as "
                "{'Linf': 80, 'K': 0.2, 't0': -0.5, 'cv': 0.1}."
            )
        mean = np.asarray(von_bertalanffy(ages, growth["Linf"], growth["K"], growth["t0"]))[:, None]
        if not (mean > 0).all():
            raise EcojaxError(f"growth gives no positive length at age {ages[0]:g}. Lower its t0.")
        return mean

    def scores(self, mean: np.ndarray, lengths: np.ndarray) -> Float[np.ndarray, "ages lengths"]:
        """How many sds each length is above each age's."""
        gaps = np.log(lengths / mean) if self._lognormal else lengths - mean
        return gaps / self._sd(mean)

    def lengths(
        self, ages: np.ndarray, gear: Gear, *, weighed: bool = False, edges: ArrayLike = ()
    ) -> Lengths | None:
        """Gauss-Legendre nodes, on pieces that are no wider than an sd and span none of `edges`."""
        from scipy.special import log_softmax

        if not gear.by_length:
            return None
        mean = self.means(ages, "Selectivity by length needs")
        steps = _CUTS * self._sd(mean)
        cuts = np.union1d(mean * np.exp(steps) if self._lognormal else mean + steps, edges)
        points, widths = np.polynomial.legendre.leggauss(_NODES)
        half = np.diff(cuts)[:, None] / 2
        nodes, widths = (cuts[:-1, None] + half * (1 + points)).ravel(), (half * widths).ravel()
        logs = np.log(widths / nodes if self._lognormal else widths)
        logs = log_softmax(logs - self.scores(mean, nodes) ** 2 / 2, axis=1)
        weights = (np.maximum(nodes, 0) / mean[-1]) ** (self.exponent * weighed)
        return Lengths(nodes, logs, weights, gear)  # type: ignore[arg-type]

    @property
    def _lognormal(self) -> bool:
        return "log_sd" in (self.growth or ())

    def _sd(self, mean: np.ndarray) -> np.ndarray | float:
        growth = self.growth or {}
        return growth.get("log_sd") or growth.get("sd") or growth["cv"] * mean


def normal_shares(scores: Float[np.ndarray, "rows edges"]) -> Float[np.ndarray, "rows edges+1"]:
    """The chances of the bins between these standard scores, and of the two tails."""
    from scipy.special import ndtr

    edges = np.pad(scores, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    # Each tail is taken from its own side, where it keeps its digits.
    return np.where(edges[:, :-1] > 0, -np.diff(ndtr(-edges)), np.diff(ndtr(edges)))


def growth_values(growth: object) -> dict[str, float] | None:
    """Linf, K, t0, and the sd of length or its cv, from a mapping or a fit of `growth`."""
    if growth is None:
        return None
    values = dict(growth) if isinstance(growth, Mapping) else _fitted_growth(growth)
    scatter = values.keys() - {"Linf", "K", "t0"}
    if not (
        len(values) == 4
        and scatter in ({"sd"}, {"cv"}, {"log_sd"})
        and all(isinstance(value, Real) and np.isfinite(float(value)) for value in values.values())
        and all(value > 0 for key, value in values.items() if key != "t0")
    ):
        raise EcojaxError(
            "growth must give t0, a positive Linf and K, and one of sd, cv and log_sd, as in "
            f"{{'Linf': 80, 'K': 0.2, 't0': -0.5, 'cv': 0.1}}, not {values!r}."
        )
    return values


def _fitted_growth(fit: Any) -> dict[str, float]:
    model, names = getattr(fit, "model", None), list(SYMBOLS.values())
    plain = isinstance(model, Growth) and len(model.constant) == len(names)
    if not plain or any(predictor.terms for predictor in fit.model.predictors.values()):
        raise EcojaxError(
            "growth must be a fit of fisheries.growth without covariates or random effects, or "
            "a mapping of Linf, K, t0 and cv."
        )
    if not fit.converged:
        raise EcojaxError("The fit of growth did not converge. Mend it, or state the values.")
    scatter = "log_sd" if fit.model.lognormal else "sd"
    return fit.derived.loc[names, "estimate"].to_dict() | {scatter: float(fit.coef["sigma"])}
