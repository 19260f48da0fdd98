"""Abundance with its degrees of freedom, and the correction of group size for size bias."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax.flatten_util import ravel_pytree
from jaxtyping import Array
from numpy.typing import ArrayLike

from ecojax.core import EcojaxError, Params
from ecojax.core.constraints import Bounds
from ecojax.core.figures import Figure, panels
from ecojax.core.intervals import quantile
from ecojax.core.tiers import tiered
from ecojax.distance.shared.estimates import multiplier_variances
from ecojax.distance.shared.model import DistanceModel
from ecojax.distance.shared.reports import distance_model
from ecojax.inference import Fit, Result


def abundance(fit: Fit, level: float = 0.95) -> pd.DataFrame:
    """Density, abundance and their ingredients, by quantity and stratum.

    Returns:
        The `estimate`, `se`, `cv`, Satterthwaite's `df`, the log-normal limits `lower` and `upper`,
        and the share of the variance that comes from the `detection` function, and from any
        `multipliers`.
    """
    model = distance_model(fit, "abundance")
    if model.survey is None:
        raise EcojaxError("Abundance needs transects. Add the columns Sample.Label and Effort.")
    detection = fit.delta(_flat_derived)["se"].to_numpy() ** 2
    values, parts, totals = jax.device_get(_with_variances(model.bare(), fit.params, detection))
    tables = {}
    for name, quantity in model.quantities().items():
        if quantity.labels and name in totals:
            total, df = totals[name]
            shares = {k: own[name] / np.where(total > 0, total, np.nan) for k, own in parts.items()}
            tables[name] = _table(values[name], total, df, level, quantity.labels).assign(**shares)
    return pd.concat(tables, names=["quantity"])


@dataclass(frozen=True, eq=False)
class SizeBias(Result):
    """A regression of log group size on the detection function (Buckland and others 1993).

    Attributes:
        regression: Its `intercept` and `slope`, the `slope_se`, and the two-sided `p` of the slope.
        corrected: Whether the slope is significant. If not, the plain mean size is used.
        sizes: The `mean` size, the size from the `regression`, and the one `used`, with errors.
        table: Density and abundance of individuals from that size, as in `abundance`.
        points: The `detection` and `size` of each sighting.
    """

    regression: pd.Series
    corrected: bool
    sizes: pd.DataFrame
    table: pd.DataFrame | None
    points: pd.DataFrame

    def tables(self) -> dict[str, pd.DataFrame]:
        found = {"regression": self.regression.to_frame("value"), "sizes": self.sizes}
        return found | ({} if self.table is None else {"table": self.table})

    def opening(self) -> list[str]:
        verdict = "the regression is used" if self.corrected else "the plain mean is used"
        return [f"Size bias: the slope has p = {self.regression['p']:.3g}, so {verdict}."]

    def plot(self) -> Figure:
        figure, (axes,) = panels()
        ends = np.array([self.points["detection"].min(), 1])
        axes.plot(self.points["detection"], self.points["size"], ".")
        axes.plot(ends, np.exp(self.regression["intercept"] + self.regression["slope"] * ends))
        axes.set(xlabel="Detection relative to distance zero", ylabel="Group size", yscale="log")
        return figure


def size_bias(fit: Fit, *, alpha: float = 0.15, level: float = 0.95) -> SizeBias:
    """Mean group size at distance zero, where small groups are not missed more than large ones.

    Args:
        fit: A fit whose data have sizes, and whose formulas do not use them.
        alpha: The regression is used if its slope is significant at this level. 1 always uses it.
        level: The coverage of the intervals.
    """
    from scipy.stats import linregress

    model = distance_model(fit, "size_bias")
    used = np.asarray(model.records["weight"]) > 0
    if model.reads_size or model.sums_sizes:
        raise EcojaxError("Size is a covariate of this fit, so fit.derived is free of size bias.")
    if not 0 <= alpha <= 1:
        raise EcojaxError(f"alpha must lie between 0 and 1, not {alpha!r}.")
    size = np.asarray(model.records["size"])[used]
    g, count = np.asarray(_relative_detection(model.bare(), fit.params))[used], len(size)
    if count < 3 or np.ptp(size) == 0 or np.ptp(g) == 0:
        raise EcojaxError(
            "A size-bias regression needs three or more sightings, a column 'size' that varies, "
            "and detection that changes with distance."
        )
    line = linregress(g, np.log(size))
    residual = ((np.log(size) - line.intercept - line.slope * g) ** 2).sum() / (count - 2)
    spread = (1 + 1 / count + (1 - g.mean()) ** 2 / (count * g.var())) * residual
    expected = np.exp(line.intercept + line.slope + spread / 2)
    sizes = {
        "mean": (size.mean(), size.std(ddof=1) / count**0.5, count - 1),
        "regression": (expected, expected * np.sqrt((1 + spread / 2) * spread / count), count - 2),
    }
    corrected = bool(line.pvalue <= alpha)
    sizes["used"] = sizes["regression" if corrected else "mean"]
    regression = {"intercept": line.intercept, "slope": line.slope, "slope_se": line.stderr}
    return SizeBias(
        pd.Series(regression | {"p": line.pvalue}).rename_axis("name"),
        corrected,
        pd.DataFrame(sizes, index=["estimate", "se", "df"]).T.rename_axis("size"),
        None if model.survey is None else _individuals(abundance(fit), *sizes["used"], level),
        pd.DataFrame({"detection": g, "size": size}),
    )


def _individuals(
    groups: pd.DataFrame, size: float, se: float, df: int, level: float
) -> pd.DataFrame:
    tables = {}
    for name in ("density", "abundance"):
        if f"group_{name}" in groups.index:
            own = groups.loc[f"group_{name}"]
            first, second = (own["se"] * size) ** 2, (own["estimate"] * se) ** 2
            freedom = (first + second) ** 2 / (first**2 / own["df"] + second**2 / df)
            tables[name] = _table(own["estimate"] * size, first + second, freedom, level, own.index)
    return pd.concat(tables, names=["quantity"])


def _table(
    estimate: ArrayLike, variance: ArrayLike, df: ArrayLike, level: float, strata: Sequence[str]
) -> pd.DataFrame:
    estimate, se, df = np.asarray(estimate), np.sqrt(np.asarray(variance)), np.asarray(df)
    lower, upper = Bounds.of("lognormal").interval(estimate, se, quantile(level, df))
    cv = se / np.where(estimate > 0, estimate, np.nan)
    columns = {"estimate": estimate, "se": se, "cv": cv, "df": df, "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=pd.Index(strata, name="stratum"))


def _flat_derived(model: DistanceModel, params: Params) -> Array:
    return ravel_pytree(model.derived(params))[0]


@tiered
def _with_variances(model: DistanceModel, params: Params, detection: Array) -> tuple:
    values = model.derived(params)
    own = ravel_pytree(values)[1](detection)
    parts = {"detection": own}
    if model.survey is not None and model.multipliers is not None:
        each = multiplier_variances(model.survey, model.tally(params))
        parts["multipliers"] = {name: part.sum(-1) for name, part in each.items()}
    return values, parts, model.derived_variance(params, own)


@tiered
def _relative_detection(model: DistanceModel, params: Params) -> Array:
    each, x = model.for_rows(), model.records["distance"]
    return each.detection(params, x) / each.detection(params, jnp.zeros_like(x))
