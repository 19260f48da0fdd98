"""Ecosim as a model of time series."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, PRNGKeyArray

from ecojax.core import EcojaxError, Model, Parameter, Params, Quantity, Scalar
from ecojax.core.arguments import one_of
from ecojax.core.tiers import tiered
from ecojax.foodweb.ecosim.figures import series_figure
from ecojax.foodweb.ecosim.result import Ecosim
from ecojax.foodweb.ecosim.steps import run_checked
from ecojax.foodweb.shared.names import locate
from ecojax.foodweb.shared.overrides import Places, varied
from ecojax.inference import Fit
from ecojax.likelihoods.webs.arrays import Setup, Trajectory
from ecojax.likelihoods.webs.balance import balance
from ecojax.likelihoods.webs.dynamics import by_year, integrate
from ecojax.likelihoods.webs.series import (
    Observed,
    Sampling,
    log_expected,
    log_sds,
    lognormal_density,
    unless_unstable,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OVERDRAWN = 0.005  # EE this far above one costs one unit of log density


@dataclass(frozen=True, eq=False)
class Details:
    """`data` has a row for each observation: its kind, series, group, year and month."""

    run: Ecosim
    data: pd.DataFrame
    parameters: Mapping[str, Parameter]


class SeriesModel(Model):
    """A run whose chosen inputs are unknown, seen through series with lognormal errors."""

    setup: Setup
    places: Places
    sampling: Sampling
    values: Observed
    estimated: tuple[str, ...] = eqx.field(static=True)  # the parameters that `places` counts
    rebalances: bool = eqx.field(static=True)

    observed: ClassVar[tuple[str, ...]] = ("values",)

    def parameters(self) -> dict[str, Parameter]:
        return dict(self.info.details.parameters)

    def setup_at(self, params: Params) -> Setup:
        return varied(self.setup, self.places, _joined(params, self.estimated))

    def pointwise(self, params: Params) -> Observed:
        run = integrate(self.setup_at(params))
        density = lognormal_density(self.values, *self.distribution(run, params))
        return density + unless_unstable(run)

    def log_density(self, params: Params) -> Scalar:
        return self.pointwise(params).sum()

    def log_prior(self, params: Params) -> Scalar:
        """Keeps the web balanced while its inputs move."""
        if not self.rebalances:
            return jnp.zeros(())
        setup = self.setup_at(params)
        excess = jnp.maximum(balance(setup.inputs, setup.plan).ee - 1, 0)
        return -((excess / _OVERDRAWN) ** 3).sum()

    def distribution(self, run: Trajectory, params: Params) -> tuple[Observed, Observed]:
        """The mean and standard deviation of each log observation."""
        centre = log_expected(run, self.sampling, _joined(params, ["catchability"]))
        return centre, log_sds(self.sampling, _joined(params, ["sigma", "catch_sigma"]))

    def simulate(self, params: Params, key: PRNGKeyArray) -> Self:
        centre, sd = self.distribution(integrate(self.setup_at(params)), params)
        return self.replace(values=jnp.exp(centre + sd * jax.random.normal(key, centre.shape)))

    def derived(self, params: Params) -> dict[str, Array]:
        setup = self.setup_at(params)
        start = balance(setup.inputs, setup.plan)
        final = {"relative_biomass": integrate(setup).biomass[-1] / start.biomass}
        return final | ({"B": start.biomass, "EE": start.ee} if self.rebalances else {})

    def quantities(self) -> dict[str, Quantity]:
        positive = Quantity("positive", labels=self.info.details.run.web.names.groups, scored=False)
        return dict.fromkeys(["relative_biomass", *["B", "EE"] * self.rebalances], positive)

    def to_frame(self) -> pd.DataFrame:
        return self.info.details.data.assign(value=np.asarray(self.values))

    def predict(self, fit: Fit, kind: str = "biomass", *, level: float = 0.95) -> pd.DataFrame:
        """Annual "biomass" or "catch" of every group, or what is expected of the "observations"."""
        run = self.info.details.run
        if one_of(kind, "kind", ("biomass", "catch", "observations")) == "observations":
            table = fit.delta(_expected, constraint="positive", level=level)
            table = self.to_frame().join(table.reset_index(drop=True))
            return table.assign(residual=np.log(table["value"] / table["estimate"]))
        index = pd.MultiIndex.from_product([run.period.labels, run.annual_biomass.columns])
        return fit.delta(_annual, kind == "catch", constraint="positive", labels=index, level=level)

    def plot(
        self, fit: Fit, series: Sequence[str] | None = None, *, level: float = 0.95
    ) -> "Figure":
        """Each series with its fitted course and interval, in the series' own units."""
        data, coef = self.to_frame(), fit.coef
        fitted = {kind: self.predict(fit, kind, level=level) for kind in data["kind"].unique()}
        curves, points = {}, {}
        for (kind, name), rows in data.groupby(["kind", "series"], sort=False):
            title = name if kind == "biomass" else f"{name}, catch"
            scale = coef.get(f"catchability:{name}", 1) if kind == "biomass" else 1
            curves[title] = fitted[kind].xs(rows["group"].iloc[0], level="group") * scale
            monthly = rows["month"].notna()
            per_year = rows["value"] * np.where(monthly & (kind == "catch"), 12, 1)
            points[title] = per_year.set_axis(rows["year"] + (rows["month"].fillna(6.5) - 6.5) / 12)
        titles = list(curves)
        asked = titles if series is None else [series] if isinstance(series, str) else series
        shown = [titles[locate(name, titles, "series", "series")] for name in asked]
        line, lower, upper = (
            pd.DataFrame({title: curve[column] for title, curve in curves.items()})
            for column in ("estimate", "lower", "upper")
        )
        return series_figure(
            {"": line}, shown, "Observed and fitted", band=(lower, upper), points=points
        )


def fitted_run(fit: Fit) -> Ecosim:
    """The run at a fit's estimates, to plot, extend into the future or analyse further."""
    if not isinstance(fit, Fit) or not isinstance(fit.model, SeriesModel):
        raise EcojaxError("fitted_run takes what ej.fit returned for an ecosim_model.")
    run = fit.model.info.details.run
    setup = jax.device_get(_setup_at(fit.model.bare(), fit.params))
    state = balance(setup.inputs, setup.plan)
    web = dataclasses.replace(run.web, inputs=setup.inputs, state=state, recipe=None)
    notes = [*run.remarks, *([] if web.balanced else [web.message])]
    setup, trajectory = run_checked(setup, web.names, notes, refine=run.refine)
    return Ecosim(web, setup, trajectory, run.period, run.dated, run.refine, tuple(notes))


def _joined(params: Params, keys: Sequence[str]) -> Array:
    return jnp.concatenate(
        [jnp.zeros(0), *(jnp.ravel(params[key]) for key in keys if key in params)]
    )


def _expected(model: SeriesModel, params: Params) -> Observed:
    return jnp.exp(model.distribution(integrate(model.setup_at(params)), params)[0])


def _annual(model: SeriesModel, params: Params, catch: Any) -> Array:
    run = integrate(model.setup_at(params))
    return by_year(jnp.where(catch, run.catch.sum(2), run.mean_biomass / 12)).ravel()


_setup_at = tiered(SeriesModel.setup_at)
